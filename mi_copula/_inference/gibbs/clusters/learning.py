"""The update of one level's regressions.

Each effect's sd and coefficients are drawn with that effect integrated out, so neither large
clusters nor tiny effects slow them. The later effects either stay or keep their residuals, by turns
of a coin, which suits both effects that the data tell apart and those that go together.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.clusters.tiers import Tier, times
from mi_copula._inference.prior_arrays import LOCAL_SHAPE, LevelPriors
from mi_copula._numerics.jit import compiled, step
from mi_copula._numerics.linalg import cholesky, dot, solve_lower, solve_upper
from mi_copula._numerics.variates import HEAVY_DF

# Below this, an sd would cost the messages their digits.
_SMALLEST_SD = 1e-4
_WINDOW, _MOST_SHRINKS = 3.0, 60


class Shrinkage(NamedTuple):
    """As in the regressions of rows, with one for each effect."""

    precisions: Floats  # (K, r + K)
    rates: Floats  # (K, classes)

    @classmethod
    def of(cls, prior: LevelPriors) -> "Shrinkage":
        """At the prior's means."""
        rates = np.take_along_axis(prior.rate_means, prior.classes, axis=1)
        return cls(LOCAL_SHAPE / rates, prior.rate_means.copy())


@step
def _log_evidence(sd: float, scale: float, weights: Floats, pulls: Floats) -> float:
    """Of log sd, given each cluster's message about its residual."""
    variance, total = sd * sd, 0.0
    for g in range(len(weights)):
        spread = 1.0 + weights[g] * variance
        total += variance * pulls[g] * pulls[g] / spread - math.log(spread)
    prior = -0.5 * (HEAVY_DF + 1.0) * math.log(HEAVY_DF + variance / (scale * scale))
    return 0.5 * total + prior + math.log(sd) if sd > _SMALLEST_SD else -math.inf


@step
def _draw_sd(rng: Generator, sd: float, scale: float, weights: Floats, pulls: Floats) -> float:
    level = _log_evidence(sd, scale, weights, pulls) - rng.standard_exponential()
    low = -_WINDOW * rng.random()
    high = low + _WINDOW
    for _ in range(_MOST_SHRINKS):
        x = low + (high - low) * rng.random()
        if _log_evidence(sd * math.exp(x), scale, weights, pulls) > level:
            return sd * math.exp(x)
        low, high = (x, high) if x < 0.0 else (low, x)
    return sd


@step
def _draw_coefficients(
    rng: Generator,
    prior: LevelPriors,
    shrinkage: Shrinkage,
    tier: Tier,
    k: int,
    regressors: Floats,
    weights: Floats,
    pulls: Floats,
) -> None:
    """Those of effect `k`, and then their precisions and rates."""
    used, size, own = np.empty(regressors.shape[1], np.int64), 0, tier.coefficients[k]
    for a in range(len(used)):
        used[size] = a
        size += prior.classes[k, a] >= 0
    factor, found, row = np.zeros((size, size)), np.zeros(size), np.empty(size)
    for g in range(len(weights)):
        spread, mean = 1.0 + weights[g] * tier.sds[k] ** 2, dot(own, regressors[g], len(used))
        for a in range(size):
            row[a] = regressors[g, used[a]]
            found[a] += row[a] * (pulls[g] + weights[g] * mean) / spread
            weighted = row[a] * weights[g] / spread
            for b in range(a + 1):
                factor[a, b] += weighted * row[b]
    precisions, rates = shrinkage.precisions[k], shrinkage.rates[k]
    for a in range(size):
        factor[a, a] += precisions[used[a]]
    cholesky(factor, size)
    solve_lower(factor, found, size)
    for a in range(size):
        found[a] += rng.standard_normal()
    solve_upper(factor, found, size)
    counts, totals = np.zeros(len(rates)), np.zeros(len(rates))
    for a in range(size):
        c, own[used[a]] = prior.classes[k, used[a]], found[a]
        precision = rng.standard_gamma(LOCAL_SHAPE + 0.5) / (rates[c] + 0.5 * found[a] ** 2)
        precisions[used[a]], counts[c], totals[c] = precision, counts[c] + 1, totals[c] + precision
    for c in range(len(rates)):
        shape = prior.rate_shapes[c]
        if shape < math.inf:
            rates[c] = rng.standard_gamma(shape + LOCAL_SHAPE * counts[c])
            rates[c] /= shape / prior.rate_means[k, c] + totals[c]


@compiled
def learn(rng: Generator, prior: LevelPriors, shrinkage: Shrinkage, tier: Tier) -> None:
    """Update each effect's sd and coefficients in turn, and then its values."""
    (clusters, r), count, slopes = tier.predictors.shape, len(tier.sds), tier.coefficients
    regressors, residuals = np.empty((clusters, r + count)), np.empty((clusters, count))
    for g in range(clusters):
        for a in range(r):
            regressors[g, a] = tier.predictors[g, a]
        for k in range(count):
            regressors[g, r + k] = tier.effects[g, k] - tier.outer[tier.parents[g], k]
            residuals[g, k] = regressors[g, r + k] - dot(slopes[k], regressors[g], r + k)
    weights, pulls = np.empty(clusters), np.empty(clusters)
    for k in range(count):
        # How the effects and their residuals move with this one.
        moves, upsets, follows = np.zeros(count), np.zeros(count), rng.random() < 0.5
        moves[k] = 1.0
        for j in range(k + 1, count):
            drift = dot(slopes[j, r:], moves, j)
            moves[j], upsets[j] = (drift, 0.0) if follows else (0.0, -drift)
        for g in range(clusters):
            weight = pull = 0.0
            for j in range(k, count):
                if moves[j] != 0.0:
                    weight += moves[j] * times(tier.precisions[g], moves, j)
                    pull += moves[j] * (
                        tier.pulls[g, j] - times(tier.precisions[g], tier.effects[g], j)
                    )
                weight += (upsets[j] / tier.sds[j]) ** 2
                pull -= upsets[j] * residuals[g, j] / tier.sds[j] ** 2
            weights[g], pulls[g] = max(weight, 0.0), pull + weight * residuals[g, k]
        tier.sds[k] = _draw_sd(rng, tier.sds[k], prior.scale, weights, pulls)
        _draw_coefficients(rng, prior, shrinkage, tier, k, regressors, weights, pulls)
        for g in range(clusters):
            now = regressors[g, r + k] - dot(slopes[k], regressors[g], r + k)
            variance = 1.0 / (weights[g] + tier.sds[k] ** -2)
            new = variance * (pulls[g] + weights[g] * (now - residuals[g, k]))
            new += math.sqrt(variance) * rng.standard_normal()
            for j in range(k, count):
                tier.effects[g, j] += (new - now) * moves[j]
                regressors[g, r + j] += (new - now) * moves[j]
                residuals[g, j] += (new - now) * upsets[j]
            residuals[g, k] = new


@compiled
def record_level(
    _: Generator, tier: Tier, done: Ints, thin: int, coefficients: Floats, sds: Floats
) -> None:
    """Keep the parameters in the place of the draw that is being made. The last sweep's stay."""
    draw = done[0] // thin
    for k in range(len(tier.sds)):
        sds[draw, k] = tier.sds[k]
        for a in range(tier.coefficients.shape[1]):
            coefficients[draw, k, a] = tier.coefficients[k, a]
