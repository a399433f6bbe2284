"""Draws of all the latents of a row. `one_latent` explains `table` and `quadratic`."""

import math

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.latents.cells import ORDINARY, OUTCOME, Cells, is_nominal
from mi_copula._copula.latents.joint_gaps import draw_jointly, mark_tangled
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
from mi_copula._numerics.jit import compiled
from mi_copula._numerics.linalg import cholesky, dot, invert, solve_lower, solve_upper
from mi_copula._numerics.vectorised import HALF, INFINITY, ZERO


@compiled
def draw_gaps(
    rng: Generator, cells: Cells, forms: Floats, strata: Ints, chosen: Bools, table: Floats
) -> None:
    """Draw each chosen row's ordinary gaps jointly. Stratum g starts at row `strata[g]`."""
    for g in range(len(forms)):
        draw_jointly(rng, cells, forms[g], strata[g], strata[g + 1], chosen, table)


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
            draw_jointly(rng, cells, quadratic, start, stop, tangled, table)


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
