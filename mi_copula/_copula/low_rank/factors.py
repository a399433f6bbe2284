"""The joint draw of a row's factors and of its gaps that count.

A gap that a factor or another gap nearly determines would pin that, and be pinned by it, if they
were drawn in turn. Gaps that share an equation form a *clump*. Clumps are independent given the
factors, so each is eliminated on its own, and the time stays linear in the columns.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.latents.cells import Cells
from mi_copula._copula.low_rank.network import Graph, Network
from mi_copula._copula.low_rank.steps import Rows, unpack
from mi_copula._numerics.jit import compiled, lean
from mi_copula._numerics.linalg import cholesky, dot, solve_lower, solve_upper

# The gaps that would make a clump larger than this are held still.
LARGEST_CLUMP = 32
_FREE, _HELD = -1, -2


class _Clumps(NamedTuple):
    """Those of one row, one after another."""

    places: Ints  # (p,) each latent's place in `members`, or _FREE or _HELD
    members: Ints
    roots: Floats  # (members, LARGEST_CLUMP) each clump's precision; then its Cholesky factor L
    ties: Floats  # (members, k + 1) the precision shared with the factors, and the pull; then L⁻¹ ×


@compiled
def move_factors(
    rng: Generator,
    cells: Cells,
    graph: Graph,
    network: Network,
    rows: Rows,
    sums: Floats,
    pulls: Floats,
) -> None:
    """Draw each row's factors with its clumps integrated out, and then those.

    `sums` holds the lower triangle of what a row's cells add to the factors' precision, and `pulls`
    the gradient of those cells' log density.
    """
    (n, k), p = pulls.shape, len(network.variances)
    factors, parents, count = rows.regressors[len(rows.regressors) - k :], np.empty(p, np.int64), 0
    for j in range(p):
        for link in graph.by_parent[graph.outward[j] : graph.outward[j + 1]]:
            if network.links[link]:
                parents[count], count = j, count + 1
                break
    places, members = np.empty(p, np.int64), np.empty(count, np.int64)
    clumps = _Clumps(places, members, np.empty((count, LARGEST_CLUMP)), np.empty((count, k + 1)))
    root, change, own = np.empty((k, k)), np.empty(k), np.empty(LARGEST_CLUMP)
    edges = np.zeros(count + 1, np.int64)
    for j in range(p):
        places[j] = _HELD
    for i in range(n):
        unpack(sums[i], k, root)
        for a in range(k):
            root[a, a] += 1.0
            change[a] = pulls[i, a] - factors[a, i]
        for j in parents[:count]:
            places[j] = _FREE if math.isnan(cells.lower[j, i]) and rows.counts[j, i] else _HELD
        found = 0
        for j in parents[:count]:
            if places[j] == _FREE:
                members[edges[found]], places[j] = j, edges[found]
                edges[found + 1] = _gather(graph, network, rows, i, clumps, edges[found])
                _eliminate(clumps, edges[found], edges[found + 1], root, change)
                found += 1
        cholesky(root, k)
        solve_lower(root, change, k)
        for a in range(k):
            change[a] += rng.standard_normal()
        solve_upper(root, change, k)
        for a in range(k):
            factors[a, i] += change[a]
        for c in range(found):
            first, size = edges[c], edges[c + 1] - edges[c]
            for a in range(size):
                tie = clumps.ties[first + a]
                own[a] = tie[k] - dot(tie, change, k) + rng.standard_normal()
            solve_upper(clumps.roots[first:], own, size)
            for a in range(size):
                rows.latents[members[first + a], i] += own[a]


@lean
def _gather(graph: Graph, network: Network, rows: Rows, i: int, clumps: _Clumps, first: int) -> int:
    """Grow row `i`'s clump from its `first` member, and fill in its precisions. Gives its end."""
    at, stop, k = first, first + 1, clumps.ties.shape[1] - 1
    while at < stop:
        j, root, tie = clumps.members[at], clumps.roots[at], clumps.ties[at]
        for a in range(at - first + 1):
            root[a] = 0.0
        for a in range(k + 1):
            tie[a] = 0.0
        # It appears in its children's equations, and in its own.
        for out in range(graph.outward[j], graph.outward[j + 1] + 1):
            e, slope = j, 1.0
            if out < graph.outward[j + 1]:
                e, slope = (
                    graph.children[graph.by_parent[out]],
                    -network.links[graph.by_parent[out]],
                )
            if not (slope and rows.counts[e, i]):
                continue
            weight = slope / network.variances[e]
            loadings = network.weights[e, network.weights.shape[1] - k :]
            for a in range(k):
                tie[a] -= weight * loadings[a]
            tie[k] -= weight * rows.residuals[e, i]
            for link in range(graph.inward[e], graph.inward[e + 1] + 1):
                other, theirs = e, 1.0
                if link < graph.inward[e + 1]:
                    other, theirs = graph.parents[link], -network.links[link]
                if theirs and clumps.places[other] == _FREE:
                    clumps.places[other] = stop if stop - first < LARGEST_CLUMP else _HELD
                    if clumps.places[other] == stop:
                        clumps.members[stop], stop = other, stop + 1
                if first <= clumps.places[other] <= at:
                    root[clumps.places[other] - first] += weight * theirs
        at += 1
    return stop


@lean
def _eliminate(clumps: _Clumps, first: int, stop: int, precision: Floats, pull: Floats) -> None:
    """Integrate a clump out of the factors' `precision` and `pull`."""
    root, ties, k = clumps.roots[first:stop], clumps.ties[first:stop], len(pull)
    cholesky(root, stop - first)
    for m in range(stop - first):
        tie = ties[m]
        for earlier in range(m):
            for a in range(k + 1):
                tie[a] -= root[m, earlier] * ties[earlier, a]
        for a in range(k + 1):
            tie[a] /= root[m, m]
        for a in range(k):
            weight, own = tie[a], precision[a]
            pull[a] -= weight * tie[k]
            for b in range(a + 1):
                own[b] -= weight * tie[b]
