"""The effects of one level's clusters, given their messages and the level around them.

With d a cluster's effects less those around it, and w its predictors,
d[k] = coefficients[k] · (w, d[:k]) + sds[k] × a standard normal.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Floats, Ints
from mi_copula._numerics.jit import compiled, inlined, step
from mi_copula._numerics.linalg import cholesky, dot, solve_lower, solve_upper


class Tier(NamedTuple):
    """G clusters with K effects and r predictors."""

    predictors: Floats  # (G, r)
    parents: Ints  # (G,) the cluster around each
    outer: Floats  # the effects of those; zeros for the outermost level
    effects: Floats  # (G, K)
    precisions: Floats  # (G, K, K) the messages' H, below the diagonal
    pulls: Floats  # (G, K) their b
    coefficients: Floats  # (K, r + K)
    sds: Floats  # (K,)

    @classmethod
    def of(cls, predictors: Floats, parents: Ints, outer: Floats) -> "Tier":
        """With everything that is drawn at zero."""
        (g, r), k = predictors.shape, outer.shape[1]
        shapes = (g, k), (g, k, k), (g, k), (k, r + k), (k,)
        return cls(predictors, parents, outer, *map(np.zeros, shapes))


@step
def prior_precision(tier: Tier) -> Floats:
    """That of a cluster's effects, given its predictors and the effects around it."""
    count, r = len(tier.sds), tier.predictors.shape[1]
    precision, root = np.zeros((count, count)), np.empty(count)
    for k in range(count):
        for j in range(k + 1):
            root[j] = (1.0 if j == k else -tier.coefficients[k, r + j]) / tier.sds[k]
        for i in range(k + 1):
            for j in range(k + 1):
                precision[i, j] += root[i] * root[j]
    return precision


@inlined
def fill_mean(tier: Tier, g: int, around: float, mean: Floats) -> None:
    """The prior mean of cluster `g`, with the effects `around` it counted so many times."""
    r = tier.predictors.shape[1]
    for k in range(len(mean)):
        own = tier.coefficients[k]
        mean[k] = dot(own, tier.predictors[g], r) + dot(own[r:], mean, k)
    for k in range(len(mean)):
        mean[k] += around * tier.outer[tier.parents[g], k]


@inlined
def times(lower: Floats, vector: Floats, k: int) -> float:
    """Entry `k` of a vector's product with a symmetric matrix that is given below its diagonal."""
    total = 0.0
    for j in range(len(vector)):
        total += lower[max(j, k), min(j, k)] * vector[j]
    return total


@inlined
def _condition(
    tier: Tier, g: int, prior: Floats, mean: Floats, factor: Floats, pull: Floats
) -> None:
    """Fill in the factor L of a cluster's precision, and L⁻¹ times the pull at its prior mean."""
    for k in range(len(mean)):
        pull[k] = tier.pulls[g, k] - times(tier.precisions[g], mean, k)
        for j in range(k + 1):
            factor[k, j] = tier.precisions[g, k, j] + prior[k, j]
    cholesky(factor, len(mean))
    solve_lower(factor, pull, len(mean))


@compiled
def forget(_: Generator, tier: Tier) -> None:
    """Clear the messages."""
    tier.precisions.fill(0.0)
    tier.pulls.fill(0.0)


@compiled
def pass_out(_: Generator, tier: Tier, outer: Tier) -> None:
    """Integrate out the effects, and add what their messages then say of the `outer` ones."""
    prior, count = prior_precision(tier), len(tier.sds)
    factor, links, work = np.empty((count, count)), np.empty((count, count)), np.empty((2, count))
    mean, pull = work[0], work[1]
    for g in range(len(tier.effects)):
        own, parent = tier.precisions[g], tier.parents[g]
        fill_mean(tier, g, 0.0, mean)
        _condition(tier, g, prior, mean, factor, pull)
        for k in range(count):
            for j in range(count):
                links[k, j] = own[max(j, k), min(j, k)]
            solve_lower(factor, links[k], count)
            direct = tier.pulls[g, k] - times(own, mean, k)
            outer.pulls[parent, k] += direct - dot(links[k], pull, count)
            for j in range(k + 1):
                outer.precisions[parent, k, j] += own[k, j] - dot(links[k], links[j], count)


@compiled
def draw_effects(rng: Generator, tier: Tier) -> None:
    """Draw each cluster's effects jointly."""
    prior, count = prior_precision(tier), len(tier.sds)
    factor, mean, pull = np.empty((count, count)), np.empty(count), np.empty(count)
    for g in range(len(tier.effects)):
        fill_mean(tier, g, 1.0, mean)
        _condition(tier, g, prior, mean, factor, pull)
        for k in range(count):
            pull[k] += rng.standard_normal()
        solve_upper(factor, pull, count)
        for k in range(count):
            tier.effects[g, k] = mean[k] + pull[k]
