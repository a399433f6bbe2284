"""The compiled parts of a draw of the rows, at given parameters.

A cell *counts* if it is observed, or is the parent of one that counts. The others say nothing of
the parameters or the factors, and are integrated out when those move. So a row or a column that is
mostly gaps mixes as well as any.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Floats
from mi_copula._copula.latents.cells import Cells, is_nominal
from mi_copula._copula.latents.one_latent import (
    LatentChunk,
    draw_in_limits,
    draw_nominal,
    fill_limits,
)
from mi_copula._copula.low_rank.network import Graph, Network
from mi_copula._numerics.jit import compiled, step
from mi_copula._numerics.vectorised import ONE, ZERO, normal_quantile, uniform


class Rows(NamedTuple):
    """In single precision."""

    regressors: Floats  # (q + k, n) the terms, then the factors
    latents: Floats  # (p, n)
    residuals: Floats  # (p, n)
    counts: Floats  # (p, n) 1 or 0


@compiled
def mark_counting(cells: Cells, graph: Graph, network: Network, counts: Floats) -> None:
    """Fill in which cells count."""
    for place_in_order in range(len(graph.order) - 1, -1, -1):
        j = graph.order[place_in_order]
        own, lower = counts[j], cells.lower[j]
        for i in range(len(own)):
            own[i] = ZERO if math.isnan(lower[i]) else ONE
        for link in graph.by_parent[graph.outward[j] : graph.outward[j + 1]]:
            theirs = counts[graph.children[link]]
            for i in range(len(own) if network.links[link] else 0):
                own[i] = max(own[i], theirs[i])


@step
def unpack(triangle: Floats, size: int, matrix: Floats) -> None:
    """Fill the lower triangle of `matrix`, row by row."""
    for a in range(size):
        own = triangle[a * (a + 1) // 2 :]
        for b in range(a + 1):
            matrix[a, b] = own[b]


@step
def settle(rng: Generator, graph: Graph, network: Network, rows: Rows, j: int) -> None:
    """Draw afresh the cells of latent `j` that do not count, and fill in its residuals."""
    own, residuals, counts = rows.latents[j], rows.residuals[j], rows.counts[j]
    n, sd = len(own), np.float32(math.sqrt(network.variances[j]))
    for i in range(n):
        residuals[i] = own[i]
    for a in range(len(rows.regressors)):
        subtract(network.weights[j, a], rows.regressors[a], residuals)
    for link in range(graph.inward[j], graph.inward[j + 1]):
        if network.links[link]:
            subtract(np.float32(network.links[link]), rows.latents[graph.parents[link]], residuals)
    key = np.uint64(rng.random() * 2.0**53)
    for i in range(n):
        change = (ONE - counts[i]) * (sd * normal_quantile(uniform(key, i)) - residuals[i])
        own[i] += change
        residuals[i] += change


@step
def subtract(weight: np.float32, values: Floats, total: Floats) -> None:
    """Take a multiple of the `values` from `total`."""
    for i in range(len(total)):
        total[i] -= weight * values[i]


@step
def inner(left: Floats, right: Floats) -> float:
    """The inner product, in single precision."""
    total = ZERO
    for i in range(len(left)):
        total += left[i] * right[i]
    return float(total)


@step
def conditional(
    cells: Cells, graph: Graph, network: Network, rows: Rows, j: int, work: Floats
) -> LatentChunk:
    """Latent `j` given all else. It takes rows 3 to 5 of `work`, the last for its old values."""
    own, mean, before = rows.latents[j], work[3], work[5]
    precision = 1.0 / network.variances[j]
    for i in range(len(own)):
        mean[i] = before[i] = own[i]
    outward = graph.by_parent[graph.outward[j] : graph.outward[j + 1]]
    for link in outward:
        precision += network.links[link] ** 2 / network.variances[graph.children[link]]
    subtract(np.float32(1.0 / (precision * network.variances[j])), rows.residuals[j], mean)
    for link in outward:
        if network.links[link]:
            child = graph.children[link]
            weight = -network.links[link] / (precision * network.variances[child])
            subtract(np.float32(weight), rows.residuals[child], mean)
    return LatentChunk(j, np.int64(0), mean, np.float32(1.0 / math.sqrt(precision)))  # type: ignore[arg-type]


@step
def pass_on(graph: Graph, network: Network, rows: Rows, j: int, work: Floats) -> None:
    """Bring the residuals up to date, once latent `j` has moved since `conditional`."""
    fall = work[5]
    subtract(ONE, rows.latents[j], fall)
    subtract(ONE, fall, rows.residuals[j])
    for link in graph.by_parent[graph.outward[j] : graph.outward[j + 1]]:
        if network.links[link]:
            subtract(np.float32(-network.links[link]), fall, rows.residuals[graph.children[link]])


@compiled
def draw_cells(
    rng: Generator,
    cells: Cells,
    knots: Floats,
    graph: Graph,
    network: Network,
    rows: Rows,
    moments: tuple[Floats, Floats],
) -> None:
    """One pass over the latents, given the factors. Fills in each one's conditional `moments`."""
    work = np.empty((8, rows.latents.shape[1]), np.float32)
    for j in graph.order:
        settle(rng, graph, network, rows, j)
    for j in graph.order:
        chunk, own = (
            conditional(cells, graph, network, rows, j, work),
            knots[j, : cells.segments[j] + 1],
        )
        if is_nominal(cells, j):
            draw_nominal(rng, cells, chunk, rows.latents, work)
        else:
            fill_limits(cells, own, j, 0, rows.latents[j], work[6:])
            draw_in_limits(rng, chunk, work[6:], rows.latents[j], work)
        pass_on(graph, network, rows, j, work)
        moments[1][j] = chunk.sd
        for i in range(len(chunk.mean)):
            moments[0][j, i] = chunk.mean[i]
