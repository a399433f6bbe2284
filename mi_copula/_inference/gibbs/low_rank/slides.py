"""A move of a parent's weights that carries its gaps along.

A parent's gaps count in its regression and in its children's. In a row unlike any other, such a gap
and those weights pin each other. So the weights change by δ, the gaps by δ times the regressors,
and each child's weights by -δ times its link, which leaves every residual in those rows as it is.
"""

import math

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.latents.cells import Cells
from mi_copula._copula.low_rank.network import Graph, Network
from mi_copula._copula.low_rank.steps import Rows, conditional, inner, subtract, unpack
from mi_copula._numerics.jit import compiled
from mi_copula._numerics.linalg import cholesky, solve_lower, solve_upper
from mi_copula._numerics.vectorised import ONE, ZERO


@compiled
def slide_weights(
    rng: Generator,
    cells: Cells,
    graph: Graph,
    network: Network,
    rows: Rows,
    precisions: Floats,
    parents: Ints,
    grams: Floats,
) -> None:
    """Draw δ for each of the `parents`, whose `grams` cover their observed cells."""
    (r, n), weights = rows.regressors.shape, network.weights
    root, change, work = np.empty((r, r)), np.empty(r), np.empty((6, n), np.float32)
    pulls, falls = work[0], work[1]
    for turn, j in enumerate(parents):
        chunk, own, lower = (
            conditional(cells, graph, network, rows, j, work),
            rows.latents[j],
            cells.lower[j],
        )
        outward, variance = (
            graph.by_parent[graph.outward[j] : graph.outward[j + 1]],
            float(chunk.sd) ** 2,
        )
        for i in range(n):
            pulls[i], falls[i] = ZERO if math.isnan(lower[i]) else own[i] - chunk.mean[i], ZERO
        unpack(grams[turn], r, root)
        for a in range(r):
            precision, pull = precisions[j, a], -precisions[j, a] * weights[j, a]
            for link in outward:
                child, slope = graph.children[link], network.links[link]
                precision += precisions[child, a] * slope * slope
                pull += precisions[child, a] * slope * weights[child, a]
            root[a, a] += variance * precision
            change[a] = inner(pulls, rows.regressors[a]) + variance * pull
        cholesky(root, r)
        solve_lower(root, change, r)
        for a in range(r):
            change[a] += chunk.sd * rng.standard_normal()
        solve_upper(root, change, r)
        for a in range(r):
            weights[j, a] += change[a]
            subtract(np.float32(change[a]), rows.regressors[a], falls)
        for i in range(n):
            carried = falls[i] if math.isnan(lower[i]) else ZERO
            own[i] -= carried
            falls[i] -= carried
        subtract(-ONE, falls, rows.residuals[j])
        for link in outward:
            child, slope = graph.children[link], network.links[link]
            subtract(np.float32(slope), falls, rows.residuals[child])
            for a in range(r):
                weights[child, a] -= slope * change[a]
