"""Draws of all the latents of a row. `one_latent` explains `table` and `quadratic`."""

import math

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.latents.cells import ORDINARY, OUTCOME, Cells, is_nominal
from mi_copula._copula.latents.one_latent import (
    CHUNK,
    chunk_of,
    draw_in_limits,
    draw_nominal,
    fill_limits,
    start_mean,
)
from mi_copula._copula.margins.knots import fill_latents
from mi_copula._numerics.in_turn import Call
from mi_copula._numerics.jit import compiled, inlined, step
from mi_copula._numerics.linalg import cholesky, dot, invert, pivot_of, solve_lower, solve_upper
from mi_copula._numerics.vectorised import HALF, INFINITY, ZERO

# Gaps are drawn jointly if, one at a time, they would keep more than this share of their state.
_TANGLED = 0.7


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
def _draw_gaps(
    rng: Generator,
    cells: Cells,
    quadratic: Floats,
    first: int,
    stop: int,
    chosen: Bools,
    table: Floats,
) -> None:
    """Draw each chosen row's ordinary gaps jointly."""
    lower, p, size = cells.lower, len(cells.lower), len(table)
    gaps, factored, known = np.empty(p + 1, np.int64), np.empty(p, np.int64), 0
    factor, shift, row = np.empty((p, p)), np.empty(p), np.empty(size)
    for i in range(first, stop):
        if not chosen[i]:
            continue
        count = same = 0
        for j in range(p):
            gaps[count] = size - p + j
            count += math.isnan(lower[j, i]) & (cells.roles[j] == ORDINARY)
        # Neighbours tend to share their first gaps, and so the first rows of their factor.
        while same < min(count, known) and gaps[same] == factored[same]:
            same += 1
        for a in range(same, count):
            factored[a], known = gaps[a], a + 1
            _extend_factor(quadratic, gaps, a, factor)
        for k in range(size if count else 0):
            row[k] = table[k, i]
        for a in range(count):
            rest, own = 0.0, gaps[a]
            for k in range(size):
                rest -= quadratic[own, k] * row[k]
            for k in range(a):
                rest -= factor[a, k] * shift[k]
            shift[a] = rest * factor[a, a]
        for a in range(count):
            shift[a] += rng.standard_normal()
        for a in range(count - 1, -1, -1):
            move = shift[a] * factor[a, a]
            table[gaps[a], i] += move
            for k in range(a):
                shift[k] -= factor[a, k] * move


@inlined
def _extend_factor(quadratic: Floats, gaps: Ints, a: int, factor: Floats) -> None:
    """Fill in row `a` of the Cholesky factor of the gaps' precision, with its pivot inverted."""
    own = quadratic[gaps[a]]
    for b in range(a + 1):
        rest = own[gaps[b]]
        for k in range(b):
            rest -= factor[a, k] * factor[b, k]
        factor[a, b] = rest * factor[b, b] if b < a else 1.0 / pivot_of(rest, own[gaps[a]])


@compiled
def draw_gaps(
    rng: Generator, cells: Cells, forms: Floats, strata: Ints, chosen: Bools, table: Floats
) -> None:
    """The same in each stratum, whose rows run from `strata[g]` up to `strata[g + 1]`."""
    for g in range(len(forms)):
        _draw_gaps(rng, cells, forms[g], strata[g], strata[g + 1], chosen, table)


@compiled
def start_latents(cells: Cells, knots: Floats, table: Floats) -> None:
    """Fill the latents of `table` with values that fit every observed cell, and 0 in the gaps."""
    p, n = cells.lower.shape
    positions = np.empty(n, np.float32)
    for j in range(p):
        lower, upper, values = cells.lower[j], cells.upper[j], table[len(table) - p + j]
        own = np.float32(j - cells.rivals[j, 0] + 1)
        for i in range(n):
            within = min(lower[i] + HALF, HALF * (lower[i] + upper[i]))
            positions[i] = upper[i] - HALF if lower[i] == -INFINITY else within
        for i in range(n if is_nominal(cells, j) else 0):
            positions[i] = HALF + np.float32(lower[i] == own)
        fill_latents(knots[j, : cells.segments[j] + 1], positions, values)
        for i in range(n):
            values[i] = ZERO if math.isnan(lower[i]) else values[i]


def latent_steps(
    cells: Cells, knots: Floats, forms: Floats, passes: int, table: Floats
) -> list[Call]:
    """Gibbs passes over the latents of `table`, then a joint draw of every row's gaps.

    Without intervals, categories or sources, that draw is exact and needs no passes.
    """
    n = table.shape[1]
    last = draw_gaps, (cells, forms, np.array([0, n]), np.ones(n, bool), table)
    return [(_make_passes, (cells, knots, forms[0], passes, table)), last] if passes else [last]


@compiled
def _make_passes(
    rng: Generator, cells: Cells, knots: Floats, quadratic: Floats, passes: int, table: Floats
) -> None:
    p, n = cells.lower.shape
    q, tangled = len(table) - p, np.empty(n, np.bool_)
    work, limits = (
        np.empty((4, CHUNK), np.float32),
        np.empty((p, 2, min(n, CHUNK)), np.float32),
    )
    for start in range(0, n, CHUNK):
        stop = min(start + CHUNK, n)
        mean = work[3, : stop - start]
        mark_tangled(cells, quadratic, start, stop, tangled)
        for j in range(p):
            own = knots[j, : cells.segments[j] + 1]
            fill_limits(cells, own, j, start, table[q + j, start:stop], limits[j])
        for _ in range(passes):
            for j in range(p):
                if cells.roles[j] == OUTCOME:
                    continue
                chunk = chunk_of(cells, quadratic, j, start, mean)
                start_mean(table, quadratic, q + j, q + p, q + p, chunk)
                if is_nominal(cells, j):
                    draw_nominal(rng, cells, chunk, table[q:], work)
                else:
                    draw_in_limits(rng, chunk, limits[j], table[q + j, start:stop], work)
            _draw_gaps(rng, cells, quadratic, start, stop, tangled, table)


@compiled
def gap_moments(
    cells: Cells, forms: Floats, labels: Ints, table: Floats, means: Floats, sds: Floats
) -> None:
    """Fill in the mean and sd of each ordinary gap, given its row's form and other latents.

    The gaps of sources and nominal columns count as known, at their values in `table`.
    """
    p, n = cells.lower.shape
    size = len(table)
    gaps, row = np.zeros(p, np.int64), np.empty(size)
    factor, shift = np.empty((p, p)), np.empty(p)
    for i in range(n):
        count, quadratic = 0, forms[labels[i]]
        for j in range(p):
            if (
                math.isnan(cells.lower[j, i])
                and cells.roles[j] == ORDINARY
                and not is_nominal(cells, j)
            ):
                gaps[count] = size - p + j
                count += 1
        for k in range(size):
            row[k] = table[k, i]
        for a in range(count):
            for b in range(a + 1):
                factor[a, b] = quadratic[gaps[a], gaps[b]]
        cholesky(factor, count)
        for a in range(count):
            shift[a] = -dot(quadratic[gaps[a]], row, size)
        solve_lower(factor, shift, count)
        solve_upper(factor, shift, count)
        covariance = invert(factor, count)
        for a in range(count):
            means[gaps[a] - size + p, i] = row[gaps[a]] + shift[a]
            sds[gaps[a] - size + p, i] = math.sqrt(covariance[a, a])
