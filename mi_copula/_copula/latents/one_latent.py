"""Draws of one latent in many rows, given the rest of each row.

`table` holds one row of the data per *column*: first the predictors, then the latents.
The model enters as `quadratic`, the matrix Q for which a data row w has log density -wᵀQw / 2.
Its latent corner is the inverse covariance, so the draws are N(rᵀR⁻¹z, 1 - rᵀR⁻¹r), moved and
scaled, without a matrix being inverted.

Work goes in chunks of rows that stay in the cache, by loops that vectorise.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Floats
from mi_copula._copula.latents.cells import ORDINARY, SOURCE, Cells
from mi_copula._copula.margins.knots import fill_latents
from mi_copula._numerics.jit import lean, step
from mi_copula._numerics.variates import truncated_normal
from mi_copula._numerics.vectorised import (
    INFINITY,
    ONE,
    ZERO,
    clamp,
    fill_uniform,
    normal_quantile,
    normal_tail,
)

CHUNK = 4096
# An interval this many sds from the mean is drawn by rejection, which is exact however far out.
_FAR = np.float32(5.0)


class LatentChunk(NamedTuple):
    """One latent in one chunk of rows."""

    j: int
    start: int
    mean: Floats
    sd: np.float32


@step
def chunk_of(cells: Cells, quadratic: Floats, j: int, start: int, mean: Floats) -> LatentChunk:
    """The chunk that `mean` covers."""
    row = len(quadratic) - len(cells.lower) + j
    return LatentChunk(j, start, mean, np.float32(1.0 / math.sqrt(quadratic[row, row])))


@step
def add_to_mean(
    table: Floats, quadratic: Floats, row: int, first: int, stop: int, chunk: LatentChunk
) -> None:
    """Add to the mean of `table[row]` what the rows from `first` up to `stop` contribute.

    Four are read at a time, to save stores.
    """
    mean, start, last = chunk.mean, chunk.start, stop - 1
    weights = np.zeros(stop + 3, np.float32)
    for k in range(first, stop):
        weights[k] = -quadratic[row, k] / quadratic[row, row] * (k != row)
    for k in range(first, stop, 4):
        a, b = table[k, start:], table[min(k + 1, last), start:]
        c, d = table[min(k + 2, last), start:], table[min(k + 3, last), start:]
        wa, wb, wc, wd = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for i in range(len(mean)):
            mean[i] += wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]


@step
def start_mean(
    table: Floats, quadratic: Floats, row: int, first: int, stop: int, chunk: LatentChunk
) -> None:
    """Fill the mean of `table[row]` from all rows but those from `first` up to `stop`."""
    for i in range(len(chunk.mean)):
        chunk.mean[i] = ZERO
    add_to_mean(table, quadratic, row, 0, first, chunk)
    add_to_mean(table, quadratic, row, stop, len(table), chunk)


@lean
def draw_between(rng: Generator, low: Floats, high: Floats, draws: Floats) -> None:
    """Standard normal draws between limits, by inverting Φ on the side where it is small."""
    fill_uniform(rng, draws)
    far = False
    for i in range(len(draws)):
        a, b = min(low[i], -high[i]), min(high[i], -low[i])
        below, tail = normal_tail(-a), normal_tail(abs(b))
        draws[i] = below + draws[i] * ((tail if b < ZERO else ONE - tail) - below)
        far |= b < -_FAR
    for i in range(len(draws)):
        draw = normal_quantile(draws[i])
        draws[i] = -draw if low[i] > -high[i] else draw
    for i in range(len(draws) if far else 0):
        if low[i] > _FAR or high[i] < -_FAR:
            draws[i] = truncated_normal(rng, np.float64(low[i]), np.float64(high[i]))


@step
def fill_limits(
    cells: Cells, knots: Floats, j: int, start: int, values: Floats, limits: Floats
) -> None:
    """The least and most that latent `j` may be, in the rows of `values`, from `start` on.

    The gap of a source keeps its value.
    """
    lower, is_free = cells.lower[j, start:], cells.roles[j] == ORDINARY
    low, high = limits[0, : len(values)], limits[1, : len(values)]
    fill_latents(knots, lower, low)
    fill_latents(knots, cells.upper[j, start:], high)
    for i in range(len(values)):
        if math.isnan(lower[i]):
            low[i], high[i] = (-INFINITY, INFINITY) if is_free else (values[i], values[i])


@lean
def draw_in_limits(
    rng: Generator, chunk: LatentChunk, limits: Floats, values: Floats, work: Floats
) -> None:
    """Draw the chunk's `values` within those `limits`."""
    mean, sd, count, least, most = chunk.mean, chunk.sd, len(values), limits[0], limits[1]
    low, high, draws = work[0, :count], work[1, :count], work[2, :count]
    for i in range(count):
        low[i] = (least[i] - mean[i]) / sd if least[i] < most[i] else ZERO
        high[i] = (most[i] - mean[i]) / sd if least[i] < most[i] else ZERO
    draw_between(rng, low, high, draws)
    for i in range(count):
        values[i] = clamp(mean[i] + sd * draws[i], least[i], most[i])


@lean
def draw_nominal(
    rng: Generator, cells: Cells, chunk: LatentChunk, latents: Floats, work: Floats
) -> None:
    """Draw a latent of a nominal column, so that the observed category stays the winner.

    Category 0 wins when every latent is negative; otherwise the largest latent wins. The gap of
    a source keeps the category that it has.
    """
    j, mean, sd, count = chunk.j, chunk.mean, chunk.sd, len(chunk.mean)
    first, stop, category = cells.rivals[j, 0], cells.rivals[j, 1], cells.lower[j, chunk.start :]
    low, high, draws = work[0, :count], work[1, :count], work[2, :count]
    for i in range(count):
        floor, ceiling, winner = -math.inf, math.inf, category[i]
        if math.isnan(winner) and cells.roles[j] == SOURCE:
            winner, best = ZERO, ZERO
            for k in range(first, stop):
                if latents[k, chunk.start + i] > best:
                    winner, best = np.float32(k - first + 1), latents[k, chunk.start + i]
        if winner == j - first + 1:
            floor = 0.0
            for k in range(first, stop):
                if k != j:
                    floor = max(floor, latents[k, chunk.start + i])
        elif winner == 0:
            ceiling = 0.0
        elif winner > 0:
            ceiling = latents[first + int(winner) - 1, chunk.start + i]
        low[i], high[i] = (floor - mean[i]) / sd, (ceiling - mean[i]) / sd
    draw_between(rng, low, high, draws)
    for i in range(count):
        latents[j, chunk.start + i] = mean[i] + sd * min(max(draws[i], low[i]), high[i])
