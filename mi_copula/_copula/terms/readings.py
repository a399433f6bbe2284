"""A margin's map from positions to values, in the form that compiled code reads."""

import math
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._copula.margins.categories import NominalMargin, OrdinalMargin
from mi_copula._copula.margins.flexible import FlexibleMargin
from mi_copula._copula.margins.margin import Margin
from mi_copula._copula.margins.outcomes import FactorMargin, LinearMargin
from mi_copula._copula.terms.curves import pruned
from mi_copula._numerics.jit import lean

# Where a curve follows the exponential approach to a bound, in positions beyond the last knot.
_TAIL = np.append(np.linspace(0.05, 4.0, 80), np.geomspace(4.2, 200.0, 80))
# Of a margin with a given shape, the positions from 8 sds below the middle to 8 above.
_FINE = np.linspace(-11.0, 21.0, 1601)
_TINY = 1e-7


class Reading(NamedTuple):
    """The value is on the curve, rounded if `whole`, and then kept from `low` to `high`."""

    curve: Floats
    low: float = -np.inf
    high: float = np.inf
    whole: bool = False

    @property
    def extremes(self) -> tuple[float, float]:
        """The lowest and highest value. A curve that ends flat, as levels do, stops there."""
        values = self.curve[1] if self.curve[1, 0] <= self.curve[1, -1] else self.curve[1, ::-1]
        low = values[0] if values[0] == values[1] else -np.inf
        return max(low, self.low), min(
            values[-1] if values[-1] == values[-2] else np.inf, self.high
        )


def reading_of(margin: Margin) -> Reading:
    """For a nominal column, the position is the place of the winning level."""
    if isinstance(margin, FactorMargin | LinearMargin):
        curve, support = margin.scale.inverse(), margin.scale.support
        positions = np.array([margin.positions_of(curve[0]), curve[1]])
        return Reading(positions, *support.drawn_range(), support.whole)
    if isinstance(margin, OrdinalMargin | NominalMargin):
        edges = np.repeat(np.arange(len(margin.levels) + 1.0), 2)[1:-1]
        return Reading(np.array([edges, np.repeat(margin.levels, 2)]))
    if isinstance(margin, FlexibleMargin):
        grid, last = margin.grid, len(margin.grid.points) - 1.0
        tails = (1.0 - _TAIL, last - 1.0 + _TAIL) if grid.walled else ()
        positions = np.unique(np.concatenate([np.arange(last + 1.0), *tails]))
        curve = np.array([positions, grid.values(positions)])
        return Reading(curve, *grid.support.drawn_range(), grid.support.whole)
    values = margin.values(_FINE)
    return Reading(pruned(np.array([_FINE, values])), whole=not np.any(values % 1))


@lean
def _crossing(
    curves: Floats, first: int, stop: int, sign: float, y: float, is_upper: bool
) -> float:
    """The first argument at which `sign` times a rising curve reaches `y`, or the last."""
    low, high = first, stop
    while low < high:
        middle = (low + high) >> 1
        below = sign * curves[1, middle] <= y if is_upper else sign * curves[1, middle] < y
        low, high = (middle + 1, high) if below else (low, middle)
    left = min(max(low - 1, first), stop - 2)
    rise = sign * (curves[1, left + 1] - curves[1, left])
    if not rise > 0.0 or math.isinf(y):
        return -math.inf if low == first else math.inf
    run = curves[0, left + 1] - curves[0, left]
    return float(curves[0, left] + run * ((y - sign * curves[1, left]) / rise))


@lean
def arguments_between(
    curves: Floats, first: int, stop: int, ends: tuple[float, float, bool], low: float, high: float
) -> tuple[float, float]:
    """Where a reading lies from `low` to `high`. `ends` has its other fields, in order."""
    least, most, whole = ends
    if whole:
        low, high = np.ceil(low - _TINY), np.floor(high + _TINY)
    if not (low <= high and low <= most and high >= least):
        return 0.0, 0.0
    low = -math.inf if low <= least else low - 0.5 * whole
    high = math.inf if high >= most else high + 0.5 * whole
    sign = 1.0 if curves[1, first] <= curves[1, stop - 1] else -1.0
    low, high = (low, high) if sign > 0 else (-high, -low)
    return _crossing(curves, first, stop, sign, low, False), _crossing(
        curves, first, stop, sign, high, True
    )


def positions_between(reading: Reading, low: Floats, high: Floats) -> Floats:
    """The lowest and highest position for each range of values; equal if it holds none."""
    ranges, places = np.unique(np.column_stack([low, high]).view(complex), return_inverse=True)
    curve, ends = reading.curve, (reading.low, reading.high, reading.whole)
    found = [
        arguments_between(curve, 0, curve.shape[1], ends, x.real, x.imag) for x in ranges.tolist()
    ]
    return np.reshape(found, (-1, 2))[places.ravel()].T
