"""Functions of one number as tables, which compiled code can read and a file can hold.

A curve has shape (2, points): rising arguments, then values. It is straight between them, and its
first and last pieces run on. An argument that occurs twice makes a step, and NaN is "undefined".
"""

from collections.abc import Callable

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._numerics.jit import inlined

_ERROR = 1e-4
_MOST_HALVINGS, _MOST_POINTS = 30, 4000


@inlined
def read_curve(curves: Floats, first: int, stop: int, x: float) -> float:
    """The value at `x` of the curve whose points run from `first` up to `stop`."""
    low, count = first, stop - first - 1
    while count > 1:
        half = count >> 1
        low, count = low + half * (x >= curves[0, low + half]), count - half
    high = low + 1
    if x == curves[0, high] or x == curves[0, low]:
        return float(curves[1, high if x == curves[0, high] else low])
    slope = (curves[1, high] - curves[1, low]) / (curves[0, high] - curves[0, low])
    return float(curves[1, low] + (x - curves[0, low]) * slope)


def along(curve: Floats, x: Floats) -> Floats:
    """`read_curve` for an array."""
    points, values = curve
    low = np.clip(np.searchsorted(points, x, side="right") - 1, 0, len(points) - 2)
    with np.errstate(all="ignore"):
        found = values[low] + (x - points[low]) * (np.diff(values) / np.diff(points))[low]
    found = np.where(x == points[low], values[low], found)
    return np.where(x == points[low + 1], values[low + 1], found)


def lookup(keys: Floats, values: Floats) -> Floats:
    """The curve that is defined only at the sorted `keys`."""
    curve = np.full((2, 2 * len(keys) + 1), np.nan)
    curve[:, 1::2] = keys, values
    room = np.abs(keys).max() + 1.0
    curve[0, ::2] = keys[0] - room, *(0.5 * (keys[1:] + keys[:-1])), keys[-1] + room
    return curve


def tabulate(
    function: Callable[[Floats], Floats], points: Floats, spreads: Floats, whole: bool = False
) -> list[Floats]:
    """A curve for each row of the function's result, good to a small share of its spread.

    Pieces between the starting `points` are halved until they are straight, so steps and the ends
    of the domain are found too. If the arguments are `whole` numbers, halving stops at them.
    """

    def at(x: Floats) -> Floats:
        values = function(x)
        return np.where(np.isfinite(values), values, np.nan)

    points = np.unique(np.rint(points) if whole else points)
    values, open_ = at(points), np.ones(len(points) - 1, bool)
    for _ in range(_MOST_HALVINGS):
        left = np.flatnonzero(open_ & (np.diff(points) > whole))
        if not len(left) or len(points) > _MOST_POINTS:
            break
        # Off the centre, where a symmetric bend could hide.
        inner = points[left] + 0.45 * np.diff(points)[left]
        inner = np.ceil(inner) if whole else inner
        found, ends = at(inner), (values[:, left], values[:, left + 1])
        line = ends[0] + (ends[1] - ends[0]) * (inner - points[left]) / np.diff(points)[left]
        allowed = _ERROR * (
            spreads[:, None] + np.abs(found - np.median(np.nan_to_num(values))) / 100
        )
        undefined = np.isnan(found) & np.isnan(ends[0]) & np.isnan(ends[1])
        bent = ~np.all((np.abs(found - line) <= allowed) | undefined, axis=0)
        open_[:] = False
        open_[left[bent]] = True
        open_ = np.insert(open_, left[bent], True)
        points = np.insert(points, left[bent] + 1, inner[bent])
        values = np.insert(values, left[bent] + 1, found[:, bent], axis=1)
    return [pruned(np.array([points, row])) for row in values]


def pruned(curve: Floats) -> Floats:
    """Without the points at which it does not bend."""
    slopes = np.diff(curve[1]) / np.diff(curve[0])
    straight = np.abs(np.diff(slopes)) <= 1e-9 * np.abs(slopes[1:])
    undefined = np.isnan(curve[1])
    straight |= undefined[:-2] & undefined[1:-1] & undefined[2:]
    return curve[:, np.concatenate([[True], ~straight, [True]])]
