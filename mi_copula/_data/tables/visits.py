"""The visits of long data: their order, and their places in time."""

import re
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Array, Floats
from mi_copula._base.errors import DataError
from mi_copula._data.storage import to_array

# A grid with many visits must be at least this full, or the times are not visits.
_SPARSEST, _FEW_VISITS = 0.2, 12
_NUMBER = re.compile(r"((?:(?<!\w)-)?\d+(?:\.\d+)?)")
# Labels without a number that mark the start of a study, in their order.
_OPENINGS = ("screening", "baseline", "pre", "before")


def find_visits(times: pd.Series, subjects: int) -> Array:
    """The distinct times, in a category's declared order or else in natural order."""
    distinct = times.drop_duplicates()
    count, rows = len(distinct), len(times)
    sparse = count > _FEW_VISITS and rows < _SPARSEST * subjects * count
    if sparse or (subjects > 1 and count > max(0.8 * rows, 2)):
        raise DataError(
            f"The time {times.name!r} has {count:,} distinct values in {rows:,} rows. The model "
            "needs visits that subjects share: give the visit number, or round the times to the "
            "planned visits. To keep the times, leave out `id`, `time` and `outcome`, and pass "
            "the subject as `cluster`, with a slope for each in `analysis`, as in "
            "'y ~ time + (1 + time | subject)'."
        )
    if _is_declared(times) or to_array(distinct).dtype != object:
        return to_array(distinct.sort_values())
    return to_array(distinct.iloc[sorted(range(count), key=lambda k: _natural(distinct.iloc[k]))])


def _is_declared(times: pd.Series) -> bool:
    """Whether a Categorical's order was chosen. Libraries sort by spelling or by appearance."""
    if not isinstance(times.dtype, pd.CategoricalDtype):
        return False
    seen = times.drop_duplicates()
    order = seen.sort_values().tolist()
    by_default = order == sorted(order, key=str) or (order == seen.tolist() and _is_settled(order))
    return bool(times.dtype.ordered) or not by_default


def _is_settled(labels: Any) -> bool:
    """Whether labels differ in one number only, or in those of a date that starts with its year."""
    parts = [parts for opening, parts in map(_natural, labels) if opening == len(_OPENINGS)]
    if len({tuple(each[::2]) for each in parts}) > 1:
        return False
    numbers = np.array([each[1::2] for each in parts])
    changing = np.count_nonzero(np.ptp(numbers, axis=0)) if numbers.size else 0
    return bool(changing < 2 or numbers[0, 0] > 999)


def _natural(label: Any) -> tuple[Any, ...]:
    """A key under which "baseline" comes first, and "week 2" before "week 10"."""
    text = str(label).strip().lower()
    parts = _NUMBER.split(text)
    opening = _OPENINGS.index(text) if text in _OPENINGS else len(_OPENINGS)
    return opening, [float(part) if k % 2 else part.strip() for k, part in enumerate(parts)]


def order_is_a_guess(times: pd.Series, visits: Array) -> bool:
    """Whether the order rests on the alphabet, as it does for "day 10" and "week 1"."""
    return visits.dtype == object and not _is_declared(times) and not _is_settled(visits)


def uneven_times(times: pd.Series, visits: Array) -> Floats | None:
    """The time since the first visit, in days for dates; None if it rises in equal steps."""
    if isinstance(times.dtype, pd.CategoricalDtype) or visits.dtype.kind not in "iufMm":
        return None
    elapsed = visits - visits[0]
    elapsed = elapsed / (np.timedelta64(1, "D") if visits.dtype.kind in "Mm" else 1.0)
    return None if np.allclose(np.diff(elapsed), elapsed[1:2], atol=0) else elapsed
