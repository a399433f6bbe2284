"""The update of each latent's regression, and then of its margin."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Bools, Floats
from mi_copula._copula.latents.cells import Cells, is_nominal
from mi_copula._copula.latents.one_latent import draw_nominal
from mi_copula._copula.latents.runs import Runs, draw_positions, place, runs_of
from mi_copula._copula.low_rank.network import Graph, Network
from mi_copula._copula.low_rank.steps import Rows, conditional, inner, pass_on, settle, unpack
from mi_copula._inference.gibbs.shapes import update_shape, update_shared
from mi_copula._inference.gibbs.sweep import ANCHOR_PULL
from mi_copula._inference.prior_arrays import Shapes
from mi_copula._numerics.jit import compiled, step
from mi_copula._numerics.linalg import cholesky, dot, log_determinant, solve_lower, solve_upper

MOST_PARENTS = 8
LINK_VARIANCE, VARIANCE_SHAPE = 0.25, 2.0
# A column that others determine exactly keeps this much, so that single precision suffices.
_LEAST_VARIANCE = 1e-4


class Priors(NamedTuple):
    """Those of one sweep."""

    precisions: Floats  # (p, q + k) of the weights
    rates: Floats  # (p,) of the variances, which are inverse gamma
    log_odds: Floats  # (L,) that a link is there; infinite if it always is


class Margins(NamedTuple):
    """As in a `State`."""

    shape: Floats
    anchor: Floats
    shared: Floats
    knots: Floats


@compiled
def draw_regressions(
    rng: Generator, graph: Graph, priors: Priors, grams: Floats, network: Network, rows: Rows
) -> None:
    """For each latent, from its cells that count: its links, its weights, and then its variance.

    `grams` holds the regressors' Gram matrix over those cells, in the graph's order.
    """
    r, n = rows.regressors.shape
    size = r + MOST_PARENTS + 1
    sums, weighted = np.empty((size, size)), np.empty(n, np.float32)
    for turn, j in enumerate(graph.order):
        first, count = graph.inward[j], graph.inward[j + 1] - graph.inward[j]
        unpack(grams[turn], r, sums)
        for a in range(count + 1):
            own = rows.latents[graph.parents[first + a] if a < count else j]
            for i in range(n):
                weighted[i] = own[i] * rows.counts[j, i]
            for b in range(r):
                sums[r + a, b] = inner(weighted, rows.regressors[b])
            for b in range(a + 1):
                other = rows.latents[graph.parents[first + b] if b < count else j]
                sums[r + a, r + b] = inner(weighted, other)
        links, variance = network.links[first : first + count], network.variances[j]
        prior = priors.precisions[j], priors.log_odds[first : first + count]
        _draw_coefficients(rng, *prior, sums, variance, links, network.weights[j])
        settle(rng, graph, network, rows, j)
        seen = inner(rows.counts[j], rows.counts[j])
        for i in range(n):
            weighted[i] = rows.residuals[j, i] * rows.counts[j, i]
        rate = priors.rates[j] + 0.5 * inner(weighted, weighted)
        drawn = max(rate / rng.standard_gamma(VARIANCE_SHAPE + 0.5 * seen), _LEAST_VARIANCE)
        network.variances[j], stretch = drawn, np.float32(math.sqrt(drawn / variance) - 1.0)
        # The cells that do not count were drawn with the old variance.
        for i in range(n):
            change = stretch * (rows.residuals[j, i] - weighted[i])
            rows.latents[j, i] += change
            rows.residuals[j, i] += change


@step
def _draw_coefficients(
    rng: Generator,
    precisions: Floats,
    log_odds: Floats,
    sums: Floats,
    variance: float,
    links: Floats,
    weights: Floats,
) -> None:
    """Which links are there, with all coefficients integrated out; and then those."""
    r, count = len(weights), len(links)
    for a in range(r):
        sums[a, a] += variance * precisions[a]
    cholesky(sums, r)
    for a in range(r, r + count + 1):
        solve_lower(sums, sums[a], r)
        for b in range(r, a + 1):
            sums[a, b] -= dot(sums[a], sums[b], r)
    present, root, fitted = np.empty(count, np.bool_), np.empty((count, count)), np.empty(count)
    for a in range(count):
        present[a] = links[a] != 0.0
    height = _evidence(sums, r, variance, present, root, fitted)
    for a in range(count):
        present[a] = not present[a]
        other = _evidence(sums, r, variance, present, root, fitted)
        gain = other - height + (log_odds[a] if present[a] else -log_odds[a])
        if rng.random() * (1.0 + math.exp(min(-gain, 500.0))) < 1.0:
            height = other
        else:
            present[a] = not present[a]
    _evidence(sums, r, variance, present, root, fitted)
    sd, rest = math.sqrt(variance), sums[r + count]
    for a in range(count):
        fitted[a] += sd * rng.standard_normal()
    solve_upper(root, fitted, count)
    for a in range(count):
        links[a] = fitted[a] if present[a] else 0.0
        for b in range(r):
            rest[b] -= links[a] * sums[r + a, b]
    for b in range(r):
        rest[b] += sd * rng.standard_normal()
    solve_upper(sums, rest, r)
    for b in range(r):
        weights[b] = rest[b]


@step
def _evidence(
    sums: Floats, r: int, variance: float, present: Bools, root: Floats, fitted: Floats
) -> float:
    """The log likelihood of the `present` links. Leaves their Cholesky `root` and `fitted` part."""
    count = len(present)
    for a in range(count):
        for b in range(a + 1):
            root[a, b] = sums[r + a, r + b] if present[a] and present[b] else 0.0
        root[a, a] += variance / LINK_VARIANCE
        fitted[a] = sums[r + count, r + a] if present[a] else 0.0
    cholesky(root, count)
    solve_lower(root, fitted, count)
    return 0.5 * (dot(fitted, fitted, count) / variance - log_determinant(root, count))


@compiled
def update_margins(
    rng: Generator,
    cells: Cells,
    shapes: Shapes,
    runs: Runs,
    margins: Margins,
    graph: Graph,
    network: Network,
    rows: Rows,
    adapt: bool,
) -> None:
    """For each latent, draw its interval cells, then its shape, then its gaps."""
    work = np.empty((6, rows.latents.shape[1]), np.float32)
    for j in graph.order:
        chunk, own = conditional(cells, graph, network, rows, j, work), rows.latents[j]
        knots, shape, anchor = (
            margins.knots[j, : cells.segments[j] + 1],
            margins.shape[j],
            margins.anchor[j],
        )
        if is_nominal(cells, j):
            draw_nominal(rng, cells, chunk, rows.latents, work)
        else:
            sums, listed = np.zeros((len(knots) - 1, 6)), runs_of(cells, runs, j, 0, work[4])
            draw_positions(rng, knots, chunk, listed, own, work, sums)
            update_shape(rng, shapes, j, sums, margins.shared, anchor, shape, knots)
            place(rng, knots, chunk, listed, own, work)
        pass_on(graph, network, rows, j, work)
        for a in range(len(shape) if adapt else 0):
            anchor[a] += ANCHOR_PULL * (shape[a] - anchor[a])
    update_shared(rng, shapes, margins.shape, margins.shared)
