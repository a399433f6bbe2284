"""Columns as normal scores, each by its own observed margin."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError, warn
from mi_copula._copula.margins.knots import interpolate
from mi_copula._copula.margins.margin import Margin
from mi_copula._data.columns.coding import NumberCoding
from mi_copula._data.columns.describing import describe
from mi_copula._data.columns.roles import Roles, column_list
from mi_copula._data.tables.frames import as_frame
from mi_copula._model.margin_choice import fit_margin, read_margins
from mi_copula._model.specification import Specification


class NormalScores(NamedTuple):
    """The whole table, and the chosen columns' labels, margins and scores (columns, rows)."""

    frame: pd.DataFrame
    labels: tuple[Hashable, ...]
    margins: list[Margin]
    scores: Floats


def score_columns(
    data: Any, columns: Iterable[Hashable] | None, margins: Any, numeric: bool = False
) -> NormalScores:
    """Score `columns`, or all. They need an order, and to be numbers if `numeric`."""
    frame = as_frame(data)
    labels = column_list("columns", frame.columns if columns is None else columns, frame.columns)
    if len(labels) < 2:
        raise DataError("At least two columns are needed.")
    part = frame[list(labels)]
    schema = describe(part, Roles((), (), (), {}, {}))
    for column in schema.columns:
        unusable = numeric and not isinstance(column.coding, NumberCoding)
        if unusable or not column.varies or column.kind == "nominal":
            raise DataError(
                f"Column {column.label!r} is not a measurement that varies. Name the columns to "
                "use, in time order, in `columns`."
            )
    for note in schema.notes:
        warn(note)
    choices, numbers = read_margins(margins, schema.columns), schema.encode(part)
    fitted = [
        fit_margin([column], choices[column.label], row[~np.isnan(row)], ties_as_points=True)
        for column, row in zip(schema.columns, numbers, strict=True)
    ]
    scores = [observed_scores(margin, row) for margin, row in zip(fitted, numbers, strict=True)]
    return NormalScores(frame, labels, fitted, np.array(scores))


def observed_scores(margin: Margin, values: Floats) -> Floats:
    """The normal scores of `values` under the observed margin; for an interval, its middle."""
    scores, seen, knots = np.full(len(values), np.nan), ~np.isnan(values), margin.prior.observed
    places = np.arange(len(knots), dtype=float)
    lower, upper = (interpolate(end, places, knots) for end in margin.intervals(values[seen]))
    scores[seen] = np.where(lower == upper, lower, ndtri(0.5 * (ndtr(lower) + ndtr(upper))))
    return scores


def residual_scores(specification: Specification, numbers: Floats) -> tuple[Floats, Floats, Floats]:
    """The responses' scores less their least-squares means, the coefficients, and the sds.

    Without predictors the scores are standard normal as they stand.
    """
    scores = np.array(
        [observed_scores(r.margin, numbers[r.column]) for r in specification.responses]
    )
    design = specification.design(numbers)
    coefficients, sds = np.zeros((len(scores), len(design))), np.ones(len(scores))
    for j, row in enumerate(scores if len(design) > 1 else ()):
        seen = ~np.isnan(row)
        fitted, _, rank, _ = np.linalg.lstsq(design[:, seen].T, row[seen], rcond=1e-9)
        if seen.sum() > rank:
            coefficients[j] = fitted
            row -= fitted @ design
            sds[j] = max(np.sqrt(np.nansum(row**2) / (seen.sum() - rank)), 1e-4)
    return scores, coefficients, sds
