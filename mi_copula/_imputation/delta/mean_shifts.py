"""How far a delta moves the mean of a whole column."""

from collections.abc import Hashable, Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.arrays import Array
from mi_copula._data.columns.coding import LabelCoding, TimeCoding
from mi_copula._data.columns.schema import Column
from mi_copula._data.labels import from_json
from mi_copula._data.stacks.stack import read_record
from mi_copula._data.tables.encoded import EncodedTable
from mi_copula._imputation.fitted import Fitted

ATTRIBUTE = "mean_shift"


def column_means(
    fitted: Fitted, table: EncodedTable, filled: Mapping[Hashable, Array], columns: list[Column]
) -> dict[Hashable, float]:
    """With any weights, and 0 for a column that has no gaps. Categories count as their places."""
    weights = np.ones(len(table.frame))
    for label in fitted.settings.roles.design.weights:
        weights = table.frame[label].to_numpy(float)
    means = dict.fromkeys((column.label for column in columns), 0.0)
    for column in (each for each in columns if each.label in filled):
        values = column.coding.encode(pd.Series(filled[column.label].ravel()))
        values = values.reshape(-1, len(weights))
        if isinstance(column.coding, TimeCoding):
            values = column.coding.seconds(values, is_spread=True) / 86_400
        totals = np.maximum(~np.isnan(values) @ weights, 1e-300)
        means[column.label] = float(np.mean(np.nan_to_num(values) @ weights / totals))
    return means


def shift_remarks(
    fitted: Fitted, columns: list[Column], shifts: Mapping[Hashable, float]
) -> Iterator[str]:
    """A sentence for each column."""
    weighted = "weighted " * bool(fitted.settings.roles.design.weights)
    for column in columns:
        what, unit, coding = f"mean of {column.label!r}", "", column.coding
        if isinstance(coding, LabelCoding) and len(coding.labels) == 2:
            what = f"share of {coding.labels[1]!r} in {column.label!r}"
        elif isinstance(coding, LabelCoding | TimeCoding):
            unit = " levels" if isinstance(coding, LabelCoding) else " days"
        yield f"The delta moved the {weighted}{what} by {shifts[column.label]:.4g}{unit}."


def note_shifts(stack: xr.Dataset, shifts: Mapping[Hashable, float]) -> None:
    """Give each shifted variable its attribute."""
    for column in read_record(stack)["columns"] if shifts else ():
        if (label := from_json(column["label"])) in shifts:
            stack.variables[column["name"]].attrs[ATTRIBUTE] = shifts[label]


def mean_shifts(stack: xr.Dataset) -> dict[Hashable, float]:
    """By variable."""
    return {k: x.attrs[ATTRIBUTE] for k, x in stack.variables.items() if ATTRIBUTE in x.attrs}
