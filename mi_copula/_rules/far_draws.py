"""Warn of a column with many draws far outside the range in which it was observed."""

from collections.abc import Collection, Hashable, Iterator, Mapping

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Array, Floats
from mi_copula._base.shares import percent
from mi_copula._data.columns.levels import first_rows
from mi_copula._data.columns.schema import Column, Schema

# How far beyond an end, as a share of the observed range.
_FAR = 0.5
# Many is this share of the draws; and with few observed values, what this many of them would be.
_MANY, _CHANCE_VALUES = 0.02, 2.0
_FEWEST_DRAWS, _MOST_JUDGED = 5, 20_000


def far_notes(
    schema: Schema,
    observed: Floats,
    frame: pd.DataFrame,
    filled: Mapping[Hashable, Array],
    exempt: Collection[Hashable],
    defaults: Mapping[Hashable, object],
) -> Iterator[str]:
    """A note for each. The model was fitted to `observed`, and has `filled` the gaps of `frame`.

    `defaults` are the values of cells that do not apply, which are no draws.
    """
    for k, column in enumerate(schema.columns):
        is_drawn = column.varies and column.label in filled and column.label not in exempt
        if not is_drawn or column.kind not in ("continuous", "count"):
            continue
        gaps, fitted = np.flatnonzero(frame[column.label].isna()), observed
        if column.level:
            # The rows of a cluster share one value, which counts once.
            key = schema.levels[column.level - 1]
            gaps = gaps[~frame[[schema.columns[j].label for j in key]].iloc[gaps].duplicated()]
            fitted = observed[:, first_rows(schema.clusters(observed)[column.level - 1])]
        completed = filled[column.label]
        draws = completed[:, gaps[:: completed.shape[0] * len(gaps) // _MOST_JUDGED + 1]].ravel()
        # Repeated measures share their range.
        alike = [k]
        if column.family is not None:
            alike = [j for j, other in enumerate(schema.columns) if other.family == column.family]
        draws = draws[~pd.isna(draws)]
        if (default := defaults.get(column.label)) is not None:
            draws = draws[draws != default]
        if note := _note(column, fitted[alike], draws):
            yield note


def _note(column: Column, seen: Floats, draws: Array) -> str | None:
    values = draws if draws.dtype.kind in "iuf" else column.coding.encode(pd.Series(draws))
    low, high = np.fmin.reduce(seen, axis=None), np.fmax.reduce(seen, axis=None)
    beyond = np.maximum(low - values, values - high)
    far = np.count_nonzero(beyond > _FAR * (high - low))
    if far < _FEWEST_DRAWS:
        return None
    if far < len(values) * max(_MANY, _CHANCE_VALUES / np.count_nonzero(~np.isnan(seen))):
        return None
    ends = column.as_series(np.array([low, high, values[beyond.argmax()]], float))
    first, last, furthest = (f"{x:,.6g}" if isinstance(x, float) else str(x) for x in ends)
    return (
        f"{percent(far / len(values))} of the draws for column {column.label!r} lie far outside "
        f"its observed range of {first} to {last}, as far as {furthest}. If such values cannot "
        f"be, limit them, as with bounds={{{column.label!r}: 'observed'}}."
    )
