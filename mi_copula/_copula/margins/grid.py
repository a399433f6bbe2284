"""Where a flexible margin may bend, and the positions that this gives to values."""

import itertools
import statistics
from dataclasses import dataclass

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._base.support import Support
from mi_copula._base.tallies import count_below, tally
from mi_copula._copula.margins.margin import mid_scores, score_edges

# How far the curve of slopes is followed beyond the data, in normal scores.
_REACH = 0.2
_MOST_TROUGHS = 6


@dataclass(frozen=True)
class Grid:
    """The values at positions 0, 1, ..., S. A point mass is a segment with equal ends."""

    points: Floats
    support: Support
    half_step: float
    """0.5 where a value stands for the interval that rounds to it, otherwise 0."""
    walled: bool
    """Whether values approach a bound exponentially, rather than run into it."""

    def intervals(self, values: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest position of each value."""
        lower = self._positions(values - self.half_step, False)
        exact = not self.half_step and np.all(np.diff(self.points) > 0)
        upper = lower.copy() if exact else self._positions(values + self.half_step, True)
        lower[values <= self.support.low] = -np.inf
        upper[values >= self.support.high] = np.inf
        return lower, upper

    def values(self, positions: Floats) -> Floats:
        """The value at each position, before any rounding."""
        s = np.clip(positions, 0, len(self.points) - 2).astype(int)
        values = self.points[s] + (positions - s) * np.diff(self.points)[s]
        for knot, room in self._walls():
            beyond = (values - knot) / room > 0
            values[beyond] = knot - room * np.expm1((knot - values[beyond]) / room)
        return values

    def _walls(self) -> list[tuple[float, float]]:
        """The outermost knot, and the signed room beyond it, at each bound that has no mass."""
        ends = (self.points[1], self.support.low), (self.points[-2], self.support.high)
        return [
            (knot, bound - knot)
            for knot, bound in ends
            if np.isfinite(bound) and bound != knot and self.walled
        ]

    def _positions(self, values: Floats, is_upper: bool) -> Floats:
        values, points = values.copy(), self.points
        for knot, room in self._walls():
            beyond = (values - knot) / room > 0
            left = np.maximum(1.0 - (values[beyond] - knot) / room, 1e-12)
            values[beyond] = knot - room * np.log(left)
        s = count_below(points[1:-1], values, or_equal=is_upper)
        width = np.diff(points)[s]
        return s + np.divide(values - points[s], width, out=np.zeros(len(s)), where=width > 0)


def lay_out(
    observed: Floats, support: Support, half_step: float, spread: float, beyond: tuple[int, int]
) -> tuple[Floats, Floats, Bools]:
    """The grid's points, their observed normal scores, and the segments that are *loose*.

    Loose segments are point masses and the empty stretches beside them. Their widths owe
    nothing to the smooth shape. So many more values lie `beyond` the observed ones, on each side.
    """
    unique, counts = tally(observed)
    mass = np.isin(unique, [support.low, *support.masses, support.high])
    padded = np.concatenate([beyond[:1], counts, beyond[1:]]).astype(float)
    # The observed quantile function, as two vertices per value.
    y = np.column_stack([unique - half_step, unique + half_step]).ravel()
    t = np.repeat(mid_scores(padded)[1:-1], 2)
    if (wide := np.repeat(mass | (half_step > 0), 2)).any():
        t[wide] = np.repeat(score_edges(padded)[1:-1], 2)[1:-1][wide]
    floor, ceiling = unique[0] <= support.low, unique[-1] >= support.high
    first, last = int(floor), len(y) - 1 - int(ceiling)
    beside = [2 * k + d for k in np.flatnonzero(mass) for d in (-1, 0, 1, 2)]
    shores = [2 * k + d for k in _troughs(unique, counts, spread) for d in (1, 2)]
    breaks = np.unique(np.clip([first, last, *beside, *shores], first, last))

    step = float(np.interp(np.log(len(observed)), np.log([100, 10_000]), [0.6, 0.3]))
    points, scores, loose = [y[first]], [t[first]], []
    for a, b in itertools.pairwise(breaks):
        is_loose = bool(b == a + 1 and (mass[a // 2] or mass[b // 2]))
        pieces = 1 if is_loose else max(1, round((t[b] - t[a]) / step))
        inner = np.interp(np.linspace(t[a], t[b], pieces + 1)[1:-1], t[a : b + 1], y[a : b + 1])
        for point in [*(np.floor(inner) + 0.5 if half_step else inner), y[b]]:
            if point > points[-1] or (is_loose and a // 2 == b // 2):
                points.append(point)
                scores.append(np.interp(point, y[a : b + 1], t[a : b + 1]))
                loose.append(is_loose)

    # Each open end gets a segment whose middle lies `_REACH` beyond the data.
    near = min(2, len(points) - 1)
    reach = [
        2.0 * _REACH * abs(points[i] - points[j]) / max(abs(scores[i] - scores[j]), step)
        or np.ptp(unique)
        for i, j in ((0, near), (-1, -1 - near))
    ]
    shut = 2.0 * half_step
    return (
        np.array(
            [
                y[first] - (shut if floor else reach[0]),
                *points,
                y[last] + (shut if ceiling else reach[1]),
            ]
        ),
        np.array([scores[0] - 2.0 * _REACH, *scores, scores[-1] + 2.0 * _REACH]),
        np.array([floor, *loose, ceiling]),
    )


def _troughs(unique: Floats, counts: Ints, spread: float) -> Ints:
    """The values that are followed by a wide, empty stretch, as between two modes."""
    spacing = np.diff(unique)
    below = np.cumsum(counts)[:-1]
    inside = (below >= 5) & (below <= counts.sum() - 5) & (spacing > 0.1 * spread)
    # The median is at least the least, which rules out most at little cost.
    inside &= spacing > 15 * spacing.min()
    near = {k: spacing[max(k - 6, 0) : k + 7].tolist() for k in np.flatnonzero(inside)}
    wide = [k for k in near if spacing[k] > 15 * statistics.median(near[k])]
    return np.array(sorted(wide, key=lambda k: -spacing[k])[:_MOST_TROUGHS], int)
