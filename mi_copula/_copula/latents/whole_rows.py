"""Draws of all the latents of a row. `one_latent` explains `table` and `quadratic`."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.latents.cells import ORDINARY, OUTCOME, Cells, is_nominal
from mi_copula._copula.latents.one_latent import (
    CHUNK,
    chunk_of,
    draw_nominal,
    draw_positions,
    place,
    start_mean,
)
from mi_copula._copula.margins.knots import TO_LATENTS, apply_map, latent_at, position_at
from mi_copula._numerics.jit import compiled, step
from mi_copula._numerics.linalg import cholesky, dot, invert, solve_lower, solve_upper
from mi_copula._numerics.vectorised import ZERO

# The data rows to work on, from the first up to the second: one stratum.
Span = tuple[Any, Any]
# Gaps are drawn jointly if, one at a time, they would keep more than this share of their state.
_TANGLED = 0.7


@step
def mark_tangled(cells: Cells, quadratic: Floats, span: Span, tangled: Bools) -> None:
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
    for i in range(span[0], span[1]):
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
def _factorise(quadratic: Floats, gaps: Ints, count: int, factor: Floats) -> None:
    """Fill `factor` with the Cholesky factor of the precision of the first `count` gaps."""
    for a in range(count):
        for b in range(a + 1):
            factor[a, b] = quadratic[gaps[a], gaps[b]]
    cholesky(factor, count)


@step
def draw_gaps(
    rng: Generator, cells: Cells, quadratic: Floats, span: Span, chosen: Bools, table: Floats
) -> None:
    """Draw each chosen row's ordinary gaps jointly. Neighbours with one pattern share a factor."""
    lower = cells.lower
    p, size = len(lower), len(table)
    gaps, known, row = np.zeros(p, np.int64), 0, np.empty(size)
    factor, shift = np.empty((p, p)), np.empty(p)
    for i in range(span[0], span[1]):
        if not chosen[i]:
            continue
        count, same = 0, True
        for j in range(p):
            if math.isnan(lower[j, i]) and cells.roles[j] == ORDINARY:
                same = same and gaps[count] == size - p + j
                gaps[count] = size - p + j
                count += 1
        if count == 0:
            continue
        if not same or count != known:
            known = count
            _factorise(quadratic, gaps, count, factor)
        for k in range(size):
            row[k] = table[k, i]
        for a in range(count):
            shift[a] = -dot(quadratic[gaps[a]], row, size)
        solve_lower(factor, shift, count)
        for a in range(count):
            shift[a] += rng.standard_normal()
        solve_upper(factor, shift, count)
        for a in range(count):
            table[gaps[a], i] += shift[a]


@compiled
def start_latents(cells: Cells, knots: Floats, table: Floats) -> None:
    """Fill the latents of `table` with values that fit every observed cell."""
    p, n = cells.lower.shape
    latents = table[len(table) - p :]
    for j in range(p):
        nominal, segments = is_nominal(cells, j), cells.segments[j]
        lower, upper, own = cells.lower[j], cells.upper[j], knots[j]
        if not cells.inexact[j]:
            values = latents[j]
            apply_map(own[: segments + 1], TO_LATENTS, lower, values)
            for i in range(n):
                values[i] = ZERO if math.isnan(lower[i]) else values[i]
            continue
        for i in range(n):
            low, high = np.float64(lower[i]), np.float64(upper[i])
            if math.isnan(low):
                position = position_at(own, segments, 0.0)
            elif nominal:
                position = 1.5 if low == j - cells.rivals[j, 0] + 1 else 0.5
            else:
                position = high - 0.5 if math.isinf(low) else min(low + 0.5, 0.5 * (low + high))
            latents[j, i] = latent_at(own, segments, position)


@compiled
def draw_latents(
    rng: Generator, cells: Cells, knots: Floats, quadratic: Floats, passes: int, table: Floats
) -> None:
    """Make Gibbs passes over the latents of `table`, then draw every row's gaps jointly.

    Without intervals, categories or sources, that draw is exact and needs no passes.
    """
    p, n = cells.lower.shape
    q, span, chosen = len(table) - p, (np.int64(0), n), np.ones(n, np.bool_)
    work = np.empty((5, CHUNK), np.float32)
    if passes:
        mark_tangled(cells, quadratic, span, chosen)
    for _ in range(passes):
        for start in range(0, n, CHUNK):
            count = min(CHUNK, n - start)
            for j in range(p):
                if cells.roles[j] == OUTCOME:
                    continue
                own = knots[j, : cells.segments[j] + 1]
                chunk = chunk_of(cells, quadratic, j, start, work[3, :count], work[4, :count])
                start_mean(table, quadratic, q + j, q + p, q + p, chunk)
                if is_nominal(cells, j):
                    draw_nominal(rng, cells, chunk, table[q:], work)
                else:
                    draw_positions(rng, cells, own, chunk, table[q + j], work)
                    place(rng, own, chunk, table[q + j], work)
        draw_gaps(rng, cells, quadratic, span, chosen, table)
    draw_gaps(rng, cells, quadratic, span, np.ones(n, np.bool_), table)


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
        _factorise(quadratic, gaps, count, factor)
        for a in range(count):
            shift[a] = -dot(quadratic[gaps[a]], row, size)
        solve_lower(factor, shift, count)
        solve_upper(factor, shift, count)
        covariance = invert(factor, count)
        for a in range(count):
            means[gaps[a] - size + p, i] = row[gaps[a]] + shift[a]
            sds[gaps[a] - size + p, i] = math.sqrt(covariance[a, a])
