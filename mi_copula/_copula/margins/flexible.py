"""The default margin of continuous columns and counts, whose shape is learned.

Knots sit at quantiles of the observed values. That only decides where the map may bend: the
prior is centred on a straight line, softened near a bound, and not on the observed margin, which
is biased under dropout. Beyond the observed range the map is straight, or approaches a bound
exponentially, so no parameter value gives an explosive tail.
"""

from dataclasses import dataclass

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._base.support import Support
from mi_copula._copula.margins.grid import Grid, lay_out
from mi_copula._copula.margins.margin import ShapePrior

# Prior scales of the terms in the log slope.
_SKEW_SD = 0.3
_TAIL_SD = 0.3
_POWER_SD = 0.5
_WALK_SCALE = 0.18
# The walk is freer where the data are dense, so that they, not the prior, set the middle.
_WALK_SCALE_DENSE = 0.5
_LOOSE_SD = 0.7
# How far a bound is felt, in units of the column's spread.
_WALL = 0.25
# Whole numbers that spread further than this are as good as continuous.
_WIDEST_INTERVALS = 25.0
_QUARTILES = np.array([0.25, 0.75])


@dataclass(frozen=True)
class FlexibleMargin:
    """A smooth margin, with any point masses, on the support it is given."""

    grid: Grid
    prior: ShapePrior

    @classmethod
    def fit(
        cls,
        observed: Floats,
        support: Support,
        straight: bool = False,
        beyond: tuple[int, int] = (0, 0),
    ) -> "FlexibleMargin":
        """Lay out the margin for at least two distinct `observed` values.

        A `straight` margin keeps the support and its point masses, but has no curve to learn.
        `beyond` counts the values that are censored below and above.
        """
        observed = np.sort(observed)
        spread = _spread(observed, support)
        half_step = 0.5 if support.whole and spread < _WIDEST_INTERVALS else 0.0
        points, scores, loose = lay_out(observed, support, half_step, spread, beyond)
        grid = Grid(points, support, half_step, walled=not (straight or half_step))
        return cls(grid, _prior(grid, scores, loose, spread, len(observed), beyond, straight))

    def intervals(self, values: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest position of each observed value."""
        return self.grid.intervals(values)

    def values(self, positions: Floats, pushed: Floats | float = 0.0) -> Floats:
        """The value at each position. Those that a delta has `pushed` towards zero may reach it."""
        return self._in_support(self.grid.values(positions), pushed)

    def shifted(self, positions: Floats, amounts: Floats) -> tuple[Floats, bool]:
        """The values plus `amounts`, added before any rounding; and whether some met a bound."""
        # Just under half a step, so that a value at a bound still rounds to that bound.
        half, (low, high) = 0.999 * self.grid.half_step, self.grid.support.drawn_range()
        values = np.clip(self.grid.values(positions), low - half, high + half) + amounts
        low, high = self.grid.support.drawn_range(amounts)
        stopped = np.any((values < low - half) | (values > high + half))
        return self._in_support(values, amounts), bool(stopped)

    def _in_support(self, values: Floats, pushed: Floats | float) -> Floats:
        whole = self.grid.support.whole
        return np.clip(np.rint(values) if whole else values, *self.grid.support.drawn_range(pushed))


def _spread(observed: Floats, support: Support) -> float:
    """A robust sd of the sorted values outside point masses."""
    rest = observed[~np.isin(observed, [support.low, *support.masses, support.high])]
    places = np.arange(len(rest), dtype=float)
    low, high = np.interp(places[-1] * _QUARTILES, places, rest) if len(rest) else (0.0, 0.0)
    return float((high - low) / 1.35 or np.std(observed))


def _prior(
    grid: Grid,
    scores: Floats,
    loose: Bools,
    spread: float,
    seen: int,
    beyond: tuple[int, int],
    straight: bool,
) -> ShapePrior:
    """Smooth segments share a curve of log slopes; inner loose ones have a parameter each."""
    n = seen + sum(beyond)
    widths = np.maximum(np.diff(scores), 0.5 / n)
    observed = scores[0] + np.append(0.0, np.cumsum(widths))
    smooth, free = np.flatnonzero(~loose), np.flatnonzero(loose[1:-1]) + 1
    terms, heavy, start = np.zeros((len(loose), 0)), np.zeros(0, bool), np.zeros(0)
    if len(smooth):
        t = 0.5 * (scores[:-1] + scores[1:])[smooth]
        weights = n * widths[smooth] * np.exp(-0.5 * t**2) / np.sqrt(2 * np.pi)
        slopes, powers = _bound_terms(grid, spread)
        centre = np.log(np.diff(grid.points)[smooth]) + slopes[smooth]
        wanted = np.log(widths[smooth]) - centre
        level = weights @ wanted / weights.sum()
        widths[smooth] = np.exp(centre + level)
    if len(smooth) and not straight:
        curve, heavy = _curve_terms(
            t, powers[smooth], wanted - level, weights, smooth, len(loose), beyond
        )
        information = curve.T * weights @ curve + np.eye(curve.shape[1])
        start = np.linalg.solve(information, curve.T @ (weights * (wanted - level)))
        terms = np.zeros((len(loose), curve.shape[1]))
        terms[smooth] = curve
    own = _LOOSE_SD * np.eye(len(loose))[:, free]
    prior = ShapePrior.fixed(widths, observed).extended(terms, heavy, start)
    return prior.extended(own, np.zeros(len(free), bool), np.zeros(len(free)))


def _bound_terms(grid: Grid, spread: float) -> tuple[Floats, Floats]:
    """The log slope of the prior's centre in each segment, and a power term for each bound.

    Near a bound without mass the centre is y + c log(y - bound), which keeps draws off the bound
    without piling them up beside it. A coefficient of 1 on the power term makes it a logarithm.
    """
    points, softness = grid.points, _WALL * spread + grid.half_step
    middles = grid.values(np.arange(len(points) - 1) + 0.5)
    slopes, powers = np.ones(len(middles)), []
    for sign, bound in (1.0, grid.support.low), (-1.0, grid.support.high):
        if not np.isfinite(bound):
            continue
        distance = np.maximum(sign * (middles - bound), 0.0)
        powers.append(-np.log(distance + softness))
        if grid.walled and bound not in points[1:-1]:
            # Within the exponential tail, positions are linear in log(y - bound) already.
            distance[0 if sign > 0 else -1] = abs(points[1 if sign > 0 else -2] - bound)
            logs, span = np.diff(np.log(np.abs(points[1:-1] - bound))), np.diff(points[1:-1])
            mean_inverse = 1.0 / distance
            np.divide(np.abs(logs), span, out=mean_inverse[1:-1], where=span > 0)
            slopes += softness * mean_inverse
    return np.log(slopes), np.reshape(powers, (-1, len(middles))).T


def _curve_terms(
    t: Floats,
    powers: Floats,
    wanted: Floats,
    weights: Floats,
    smooth: Ints,
    segments: int,
    beyond: tuple[int, int],
) -> tuple[Floats, Bools]:
    """The basis of the log slope at normal scores `t`: skew, tail weight, powers and a walk.

    Only the walk's steps among the data are heavy-tailed: they let the map cross a trough or
    reach an outlier, while nothing heavy-tailed is left to extrapolate.
    """

    def centred(terms: Floats) -> Floats:
        return np.asarray(terms - weights @ terms / weights.sum())

    skew = centred(t)
    observed_skew = float(weights @ (skew * wanted) / (weights @ skew**2 + _SKEW_SD**-2))
    scales = _WALK_SCALE + _WALK_SCALE_DENSE * np.exp(-0.125 * (t[:-1] + t[1:]) ** 2)
    # A limit may lie in the middle, but no data lie beyond it.
    scales[:1] = _WALK_SCALE if beyond[0] else scales[:1]
    scales[-1:] = _WALK_SCALE if beyond[1] else scales[-1:]
    walk = np.tri(len(t), len(t) - 1, -1) * scales * np.sqrt(np.diff(t))
    shapes = [skew * max(_SKEW_SD, 0.5 * abs(observed_skew)), _TAIL_SD * np.hypot(1.0, t)]
    curve = centred(np.column_stack([*shapes, _POWER_SD * powers, walk]))
    inner = (smooth[:-1] > 0) & (smooth[1:] < segments - 1)
    return curve, np.append(np.zeros(2 + powers.shape[1], bool), inner)
