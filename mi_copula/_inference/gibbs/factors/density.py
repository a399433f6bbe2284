"""The log density of a `Target`, and the Newton step towards its mode."""

import math

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._copula.factors.factors import COX, LEAST, MOST, ORDINAL, PROBIT
from mi_copula._copula.factors.likelihoods import (
    inverse_link,
    kernel,
    level_chance,
    level_ends,
    mean_at,
    variance,
)
from mi_copula._inference.gibbs.factors.hazards import hazard_derivatives, log_hazards
from mi_copula._inference.gibbs.factors.target import Target
from mi_copula._numerics.jit import step
from mi_copula._numerics.linalg import cholesky, dot, solve_lower


@step
def log_density(target: Target, point: Floats) -> float:
    """Up to a constant. Leaves `etas` filled in."""
    design, etas, y, k, total = target.design, target.etas, target.data[0], len(target.design), 0.0
    for a in range(len(point)):
        total -= 0.5 * target.prior_precision[a] * (point[a] - target.prior_mean[a]) ** 2
        if a > k and point[a] <= point[a - 1]:
            return -math.inf
    for i in range(len(etas)):
        etas[i] = target.offset[i]
    for a in range(k):
        term, coefficient = design[a], point[a]
        for i in range(len(etas)):
            etas[i] += coefficient * term[i]
    if target.family == COX:
        return total + log_hazards(target)
    least, most = target.marks[LEAST], target.marks[MOST]
    for i in range(len(etas)):
        if target.family == ORDINAL:
            lower, upper = level_ends(y[i], etas[i], point, k, target.size)
            total += math.log(level_chance(target.link, lower, upper))
        else:
            mean = mean_at(target.link, etas[i], least, most)[0]
            total += kernel(target.family, y[i], mean, target.dispersion)
    return total


@step
def _at_threshold(link: int, end: float, chance: float) -> tuple[float, float]:
    """The density there over the level's chance, and the slope of the log density."""
    if math.isinf(end):
        return 0.0, 0.0
    below, density = inverse_link(link, end)
    return density / chance, -end if link == PROBIT else 1.0 - 2.0 * below


@step
def _ordinal_derivatives(
    target: Target,
    point: Floats,
    scores: Floats,
    weights: Floats,
    gradient: Floats,
    information: Floats,
) -> None:
    """Each row's score and weight; and the thresholds' part of the gradient and information."""
    design, y, k = target.design, target.data[0], len(target.design)
    for i in range(len(scores)):
        lower, upper = level_ends(y[i], target.etas[i], point, k, target.size)
        chance, above = level_chance(target.link, lower, upper), k + int(y[i])
        low, low_slope = _at_threshold(target.link, lower, chance)
        high, high_slope = _at_threshold(target.link, upper, chance)
        own, cross = (low * (low + low_slope), high * (high - high_slope)), low * high
        scores[i], weights[i] = low - high, max(own[0] + own[1] - 2.0 * cross, 0.0)
        for side in range(2):
            place = above - 1 + side
            if k <= place < len(point):
                gradient[place] += high if side else -low
                information[place, place] += own[side]
                for a in range(k):
                    information[place, a] -= (own[side] - cross) * design[a, i]
        if k < above < len(point):
            information[above, above - 1] -= cross


@step
def newton_step(target: Target, point: Floats, factor: Floats) -> Floats:
    """Fill `factor` with the Cholesky factor L of the information; return L⁻¹ gradient."""
    design, etas, d, n = target.design, target.etas, len(point), len(target.etas)
    gradient, scores, weights, weighted = np.empty(d), np.empty(n), np.empty(n), np.empty(n)
    for a in range(d):
        gradient[a] = target.prior_precision[a] * (target.prior_mean[a] - point[a])
        for b in range(a):
            factor[a, b] = 0.0
        factor[a, a] = target.prior_precision[a]
    if target.family == COX:
        hazard_derivatives(target, scores, weights, factor)
    elif target.family == ORDINAL:
        _ordinal_derivatives(target, point, scores, weights, gradient, factor)
    else:
        for i in range(n):
            mean, slope = mean_at(target.link, etas[i], target.marks[LEAST], target.marks[MOST])
            ratio = slope / variance(target.family, mean, target.dispersion)
            scores[i], weights[i] = (target.data[0, i] - mean) * ratio, slope * ratio
    for a in range(len(design)):
        term = design[a]
        gradient[a] += dot(term, scores, n)
        for i in range(n):
            weighted[i] = weights[i] * term[i]
        for b in range(a + 1):
            factor[a, b] += dot(weighted, design[b], n)
    cholesky(factor, d)
    solve_lower(factor, gradient, d)
    return gradient
