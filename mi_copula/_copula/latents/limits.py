"""What rules allow the sources of a row to hold. Elsewhere the row has no density.

Where a total is known, one gap could not move alone. So the last of its parts *follows*: it keeps
its share of the way across whatever room the others leave it, and the width of that room joins
the density, as the Jacobian of that change of variable.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.latents.source_rows import Row, settle
from mi_copula._copula.terms import sources as at
from mi_copula._copula.terms.readings import arguments_between
from mi_copula._copula.terms.sources import Sources
from mi_copula._numerics.jit import lean

# The entries of a condition's row in `conditions`, and its kinds.
KIND, FIRST, STOP, FOLLOWS, TABLE_START = range(5)
SUM, SUM_OF_LOGS, TABLE = range(3)
_MOST_TRIES = 500
_EDGE = 1e-6


class Limits(NamedTuple):
    """C conditions with M members in all. In a row, a follower comes after all that it follows."""

    starts: Ints  # (rows + 1,) where each row's conditions start; empty if there are none
    conditions: Ints  # (C, 5)
    ends: Floats  # (C, 3) a sum's lowest and highest value, and a margin for its last member
    members: Ints  # (M, 3) the source, then for a table the range of its classes in `edges`
    weights: Floats  # (M, 3) in a sum; then the least and the most that later members add
    edges: Floats  # the lowest value of each class
    heights: Floats  # the tables, of log weights

    @classmethod
    def none(cls) -> "Limits":
        """For rows without any."""
        whole, real = np.zeros((0, 3), np.int64), np.zeros((0, 3))
        return cls(
            whole[:, 0].copy(),
            np.zeros((0, 5), np.int64),
            real,
            whole,
            real,
            np.zeros(0),
            np.zeros(0),
        )


@lean
def _value(sources: Sources, limits: Limits, row: Row, member: int) -> float:
    return float(row.nodes[sources.places[limits.members[member, 0], at.NODE]])


@lean
def _room(sources: Sources, limits: Limits, row: Row, c: int, member: int) -> tuple[float, float]:
    """The values that a sum leaves one member, given those before it."""
    total, in_logs = 0.0, limits.conditions[c, KIND] == SUM_OF_LOGS
    for earlier in range(limits.conditions[c, FIRST], member):
        value = _value(sources, limits, row, earlier)
        total += limits.weights[earlier, 0] * (math.log(value) if in_logs else value)
    weight, margin = limits.weights[member, 0], limits.ends[c, 2]
    low = (limits.ends[c, 0] - total - limits.weights[member, 2]) / weight
    high = (limits.ends[c, 1] - total - limits.weights[member, 1]) / weight
    low, high = (low, high) if weight > 0 else (high, low)
    low, high = (math.exp(low), math.exp(high)) if in_logs else (low, high)
    return low - margin, high + margin


@lean
def _latents(sources: Sources, row: Row, s: int, low: float, high: float) -> tuple[float, float]:
    first, stop, marks = (
        sources.places[s, at.CURVE_FIRST],
        sources.places[s, at.CURVE_STOP],
        sources.marks,
    )
    ends = marks[s, at.LOW], marks[s, at.HIGH], marks[s, at.WHOLE] > 0
    return arguments_between(row.readings, first, stop, ends, low, high)


@lean
def _looked_up(sources: Sources, limits: Limits, row: Row, c: int) -> float:
    index = 0
    for member in range(limits.conditions[c, FIRST], limits.conditions[c, STOP]):
        first, stop, value = (
            limits.members[member, 1],
            limits.members[member, 2],
            _value(sources, limits, row, member),
        )
        index *= stop - first
        for edge in range(first + 1, stop):
            index += value >= limits.edges[edge]
    return float(limits.heights[limits.conditions[c, TABLE_START] + index])


@lean
def _squashed(latent: float) -> float:
    """On a scale from -1 to 1, so that a room without end has a width too."""
    return math.copysign(1.0 - 1.0 / (1.0 + abs(latent)), latent)


@lean
def _put(sources: Sources, row: Row, s: int) -> None:
    settle(sources, row, s)


@lean
def conform(sources: Sources, limits: Limits, row: Row) -> float:
    """Move the followers. Returns what the limits add to the row's log density.

    A follower whose share is negative takes it from where it is now.
    """
    total = 0.0
    for c in range(row.span[0], row.span[1]):
        last = limits.conditions[c, STOP] - 1
        if limits.conditions[c, KIND] == TABLE:
            total += _looked_up(sources, limits, row, c)
            if not total > -math.inf:
                return -math.inf
            continue
        low, high = _room(sources, limits, row, c, last)
        if not limits.conditions[c, FOLLOWS]:
            if not low <= _value(sources, limits, row, last) <= high:
                return -math.inf
            continue
        s = limits.members[last, 0]
        low, high = _latents(sources, row, s, low, high)
        if not low < high:
            return -math.inf
        place, start = row.counts[3] + sources.places[s, at.FIRST], _squashed(low)
        width = _squashed(high) - start
        if row.shares[s] < 0.0:
            share = (_squashed(row.trial[place]) - start) / width
            row.shares[s] = share if _EDGE < share < 1.0 - _EDGE else 0.5
        squashed = start + row.shares[s] * width
        row.trial[place] = squashed / (1.0 - abs(squashed))
        _put(sources, row, s)
        total += math.log(width) - 2.0 * math.log(1.0 - abs(squashed))
    return total


@lean
def take_up(limits: Limits, row: Row, i: int, wanted: bool) -> None:
    """Prepare for the conditions of row `i`. A source that does not follow has no share."""
    wanted &= len(limits.starts) > 0
    if wanted or row.span[1]:
        for s in range(len(row.shares)):
            row.shares[s] = math.nan
    row.span[0], row.span[1] = (limits.starts[i], limits.starts[i + 1]) if wanted else (0, 0)
    for c in range(row.span[0], row.span[1]):
        if limits.conditions[c, FOLLOWS]:
            row.shares[limits.members[limits.conditions[c, STOP] - 1, 0]] = -1.0


@lean
def enter(rng: Generator, sources: Sources, limits: Limits, row: Row) -> None:
    """Try to bring a row that starts outside its limits within them, with little change."""
    for c in range(row.span[1] - 1, row.span[0] - 1, -1):
        first, stop = limits.conditions[c, FIRST], limits.conditions[c, STOP]
        is_table = limits.conditions[c, KIND] == TABLE
        for _ in range(_MOST_TRIES if is_table else 1):
            if is_table and _looked_up(sources, limits, row, c) > -math.inf:
                break
            for member in range(first, stop):
                s = limits.members[member, 0]
                for j in range(sources.places[s, at.FIRST], sources.places[s, at.STOP]):
                    latent = row.trial[row.counts[3] + j]
                    if is_table:
                        latent = row.typical[s, 0] + 2.0 * row.typical[s, 1] * rng.standard_normal()
                    else:
                        low, high = _room(sources, limits, row, c, member)
                        low, high = _latents(sources, row, s, low, high)
                        inward = min(high - low, 0.3) * rng.random()
                        if low < high and not low < latent < high:
                            latent = low + inward if latent <= low else high - inward
                    row.trial[row.counts[3] + j] = latent
                _put(sources, row, s)
