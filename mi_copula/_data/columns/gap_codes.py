"""Numbers that look like codes for a gap, such as 999, -1 among incomes or 9 on a rating."""

import re

import numpy as np

from mi_copula._base.arrays import Array, Bools, Floats, Ints
from mi_copula._base.tallies import tally

_LONG_CODE = re.compile(r"-?(9{2,}(\.9+)?|9+[678]|8{2,}|7{2,}|6{3,})|-9")
_MOST_CODES, _MANY_LEVELS, _DECADES = 4, 20, 20 * 365


def suspected_codes(observed: Floats) -> list[float]:
    """The usual codes that lie at an end of the values, and apart from the others."""
    levels, counts = tally(observed)
    if len(levels) > _MANY_LEVELS:
        # Of many levels, only a long number at an end, or one of a few below 0, can be a code.
        ends = [*levels[:_MOST_CODES], *levels[-_MOST_CODES:]]
        if not (levels[0] < 0 <= levels[_MOST_CODES] or any(map(_is_long, ends))):
            return []
    outer = np.abs(np.arange(len(levels)) - (len(levels) - 1) / 2) > len(levels) / 2 - _MOST_CODES
    long = outer.copy()
    long[outer] = list(map(_is_long, levels[outer]))
    found = _far_away(levels, long)
    for rule in _piled_above, _below_zero, _above_a_rating:
        rest = np.flatnonzero(~found)
        found[rest] = rule(levels[rest], counts[rest], long[rest])
    return [int(code) if code % 1 == 0 else float(code) for code in levels[found]]


def _is_long(level: float) -> bool:
    return bool(_LONG_CODE.fullmatch(f"{level:.12g}"))


def suspected_dates(observed: Array) -> list[str]:
    """Days such as 9999-12-31 and 1900-01-01, if they lie far from all the others."""
    days = np.unique(observed.astype("M8[D]"))
    usual = np.array([str(day).endswith(("-12-31", "-01-01", "-09-09")) for day in days[[0, -1]]])
    ends = np.isin(days, days[[0, -1]][usual])
    numbers = days.astype(float) - days[0].astype(float)
    distant = (
        np.isin(days, days[[0, -1]][np.diff(numbers)[[0, -1]] > _DECADES])
        if len(days) > 2
        else False
    )
    return [str(day) for day in days[_far_away(numbers, ends & distant)]]


def _far_away(levels: Floats, long: Bools) -> Bools:
    """Further from the other values than these reach, or alone below zero."""
    rest = levels[~long]
    if len(rest) < 2:
        return np.zeros(len(levels), bool)
    far = (levels > rest[-1] + np.ptp(rest)) | (levels < rest[0] - np.ptp(rest))
    return long & (far | ((levels < 0) & (rest[0] >= 0)))


def _piled_above(levels: Floats, counts: Ints, long: Bools) -> Bools:
    """A pile beyond an empty stretch, as 99 is among ages."""
    found = np.logical_and.accumulate(long[::-1])[::-1] & (levels > 0)
    rest, seen = levels[~found], counts[~found]
    if not found.any() or len(rest) < 10:
        return found & False
    apart = levels[found][0] - rest[-1] > 3 * np.median(np.diff(rest[-10:]))
    return (
        found & apart & (counts[found].max() >= max(4, 0.005 * counts.sum(), seen[-3:].mean() / 2))
    )


def _below_zero(levels: Floats, counts: Ints, long: Bools) -> Bools:
    """A few negative codes, where the other values do not lead down to them."""
    found = levels < 0
    codes, rest, seen = levels[found], levels[~found], counts[~found]
    usual = long[found] | ((codes % 1 == 0) & (codes >= -9))
    if not 0 < len(codes) <= _MOST_CODES or len(rest) < 2 or not usual.all():
        return found & False
    if rest[-1] <= -codes[0] and len(rest) <= len(codes) + 1:
        return found & False  # a scale that is symmetric about zero
    median = rest[np.searchsorted(np.cumsum(seen), seen.sum() / 2)]
    piled, whole = counts[found].max(), not (rest % 1).any()
    # As many values should lie just above zero as just below it.
    beside = seen[(rest > 0) & (rest <= 3)].sum()
    skips_zero = rest[0] >= 1 and (seen[0] >= 5 or piled >= 3 or rest[0] >= 10)
    return found & (
        skips_zero
        or piled >= max(3, beside if whole else 0)
        or median >= 1000
        or long.any(where=found)
    )


def _above_a_rating(levels: Floats, counts: Ints, _: Bools) -> Bools:
    """7, 8 or 9 after a break, above a scale that does not thin out at its top."""
    starts = np.append(False, np.diff(levels) > 1) & (levels >= 7)
    found = np.logical_or.accumulate(starts)
    codes, rest = levels[found], levels[~found]
    is_scale = len(rest) > 1 and rest[0] in (0, 1) and rest[-1] <= len(rest) + 1
    if not is_scale or not len(codes) or codes[-1] > 9 or (levels % 1).any():
        return found & False
    empty, top = codes[0] - rest[-1] - 1, counts[~found][-1]
    steep = top >= max(8, 0.04 * counts.sum()) and (
        9 in codes or (8 in codes and empty > 1 and len(rest) > 3)
    )
    return found & (steep or (9 in codes and counts[-1] * empty >= 8))
