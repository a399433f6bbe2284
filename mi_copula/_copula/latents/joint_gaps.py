"""Joint draws of a row's ordinary gaps. `one_latent` explains `table` and `quadratic`.

With L the Cholesky factor of the gaps' precision, they move by L⁻ᵀ(L⁻¹ gradient + noise). Rows lie
in the order of their patterns, so neighbours share much or all of L.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.latents.cells import ORDINARY, Cells
from mi_copula._numerics.jit import inlined, lean, step
from mi_copula._numerics.linalg import pivot_of
from mi_copula._numerics.vectorised import fill_uniform, normal_quantile

# So many rows of one pattern are drawn side by side.
_FEWEST_ALIKE, _MOST_ALIKE = 6, 128
# Gaps are drawn jointly if, one at a time, they would keep more than this share of their state.
_TANGLED = 0.7


class _Room(NamedTuple):
    gaps: Ints  # the places of the present row's
    factored: Ints  # those that the rows of the factor are for
    factor: Floats
    single: Floats  # (2, q + p) one row's values and shifts
    shifts: Floats  # (p, rows)
    noise: Floats  # (rows,)


@step
def mark_tangled(cells: Cells, quadratic: Floats, first: int, stop: int, tangled: Bools) -> None:
    """Mark the rows whose gaps need a joint draw, which costs far more than single ones.

    The share that single draws keep is the squared spectral radius of the gaps' partial
    correlations, and the row sums of that matrix's square bound it. Rows in which a source has a
    gap are left out, since `source_gaps` draws them jointly.
    """
    p = len(cells.lower)
    q, links = len(quadratic) - p, np.empty((p, p))
    for a in range(p):
        for b in range(p):
            scale = quadratic[q + a, q + a] * quadratic[q + b, q + b]
            links[a, b] = abs(quadratic[q + a, q + b]) / math.sqrt(scale) if a != b else 0.0
    gaps, sums = np.empty(p, np.int64), np.empty(p)
    for i in range(first, stop):
        count, plain = 0, True
        for j in range(p):
            gaps[count], lacks = j, math.isnan(cells.lower[j, i])
            count, plain = count + lacks, plain and not (lacks and cells.roles[j] != ORDINARY)
        count *= plain
        for a in range(count):
            sums[a] = 0.0
            for b in range(count):
                sums[a] += links[gaps[a], gaps[b]]
        tangled[i] = False
        for a in range(count):
            kept = 0.0
            for b in range(count):
                kept += links[gaps[a], gaps[b]] * sums[b]
            tangled[i] |= kept > _TANGLED


@step
def draw_jointly(
    rng: Generator,
    cells: Cells,
    quadratic: Floats,
    first: int,
    stop: int,
    chosen: Bools,
    table: Floats,
) -> None:
    """In the `chosen` rows from `first` up to `stop`."""
    p, size = len(cells.lower), len(table)
    room = _Room(
        np.empty(p + 1, np.int64),
        np.empty(p, np.int64),
        np.empty((p, p)),
        np.empty((2, size)),
        np.empty((p, _MOST_ALIKE)),
        np.empty(_MOST_ALIKE, np.float32),
    )
    _go_through(rng, cells, quadratic, first, stop, chosen, table, room)


@lean
def _go_through(
    rng: Generator,
    cells: Cells,
    quadratic: Floats,
    first: int,
    stop: int,
    chosen: Bools,
    table: Floats,
    room: _Room,
) -> None:
    lower, p, size, known, end = cells.lower, len(cells.lower), len(table), 0, first
    gaps, factored, factor, single, shifts, noise = room
    for i in range(first, stop):
        if i < end or not chosen[i]:
            continue
        count = same = 0
        for j in range(p):
            gaps[count] = size - p + j
            count += math.isnan(lower[j, i]) & (cells.roles[j] == ORDINARY)
        while same < min(count, known) and gaps[same] == factored[same]:
            same += 1
        for a in range(same, count):
            factored[a], known = gaps[a], a + 1
            _extend_factor(quadratic, gaps, a, factor)
        alike = _alike(lower, chosen, i, min(i + _MOST_ALIKE, stop)) if count else 0
        if alike >= _FEWEST_ALIKE:
            _draw_rows(rng, quadratic, gaps[:count], factor, table, i, shifts, noise[:alike])
            end = i + alike
        elif count:
            _draw_row(rng, quadratic, gaps[:count], factor, table, i, single)


@inlined
def _alike(lower: Floats, chosen: Bools, first: int, stop: int) -> int:
    """How many chosen rows from `first` on have its pattern."""
    for i in range(first + 1, stop):
        differs = not chosen[i]
        for j in range(len(lower) - 1, -1, -1):
            if differs or math.isnan(lower[j, i]) != math.isnan(lower[j, first]):
                return i - first
    return stop - first


@inlined
def _extend_factor(quadratic: Floats, gaps: Ints, a: int, factor: Floats) -> None:
    """Fill in row `a` of the Cholesky factor of the gaps' precision, with its pivot inverted."""
    own = quadratic[gaps[a]]
    for b in range(a + 1):
        rest = own[gaps[b]]
        for k in range(b):
            rest -= factor[a, k] * factor[b, k]
        factor[a, b] = rest * factor[b, b] if b < a else 1.0 / pivot_of(rest, own[gaps[a]])


@lean
def _draw_row(
    rng: Generator,
    quadratic: Floats,
    gaps: Ints,
    factor: Floats,
    table: Floats,
    i: int,
    room: Floats,
) -> None:
    row, shift = room[0], room[1]
    for k in range(len(table)):
        row[k] = table[k, i]
    for a in range(len(gaps)):
        rest, own = 0.0, quadratic[gaps[a]]
        for k in range(len(table)):
            rest -= own[k] * row[k]
        for k in range(a):
            rest -= factor[a, k] * shift[k]
        shift[a] = rest * factor[a, a]
    for a in range(len(gaps) - 1, -1, -1):
        move = (shift[a] + rng.standard_normal()) * factor[a, a]
        table[gaps[a], i] += move
        for k in range(a):
            shift[k] -= factor[a, k] * move


@lean
def _draw_rows(
    rng: Generator,
    quadratic: Floats,
    gaps: Ints,
    factor: Floats,
    table: Floats,
    first: int,
    shifts: Floats,
    noise: Floats,
) -> None:
    """The same for as many rows as there is `noise`."""
    count = len(noise)
    for a in range(len(gaps)):
        own = shifts[a]
        for i in range(count):
            own[i] = 0.0
        for k in range(len(table)):
            _take_off(own, quadratic[gaps[a], k] * factor[a, a], table[k, first:], count)
        for k in range(a):
            _take_off(own, factor[a, k] * factor[a, a], shifts[k], count)
    for a in range(len(gaps) - 1, -1, -1):
        own, values, sd = shifts[a], table[gaps[a], first:], factor[a, a]
        fill_uniform(rng, noise)
        for i in range(count):
            noise[i] = normal_quantile(noise[i])
        for i in range(count):
            own[i] = (own[i] + noise[i]) * sd
            values[i] += own[i]
        for k in range(a):
            _take_off(shifts[k], factor[a, k], own, count)


@lean
def _take_off(totals: Floats, weight: float, values: Floats, count: int) -> None:
    for i in range(count):
        totals[i] -= weight * values[i]
