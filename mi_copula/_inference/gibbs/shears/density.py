"""The conditional posterior of a shear, and an approximation to its curvature."""

import math
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._inference.gibbs.shears.open_cells import GAP, HELD, add_rows
from mi_copula._inference.gibbs.shears.prior import ShearPrior
from mi_copula._numerics.jit import step
from mi_copula._numerics.linalg import cholesky, dot, gram
from mi_copula._numerics.vectorised import HALF, ONE, ZERO, log_normal_share


class Target(NamedTuple):
    """The law of the k entries of δ."""

    table: Floats
    places: Ints  # (k,) of those entries in a data row; the first is the intercept's
    spans: Ints
    sides: Floats  # (n,)
    residuals: Floats  # (n,) v·x
    prior: ShearPrior
    own: int  # the entry that scales the latent, or -1
    scale: float  # v there
    held: float  # the cells that are held, each of which has that scale as its Jacobian
    work: Floats


@step
def _scores(target: Target, shear: Floats, start: int, count: int) -> float:
    """The log likelihood of a span. Leaves its residuals and their derivatives in `work`."""
    now, scores, sides = target.work[0, :count], target.work[1, :count], target.sides[start:]
    before, total = target.residuals[start:], ZERO
    for i in range(count):
        now[i] = before[i]
    add_rows(target.table, target.places, shear, start, now)
    for i in range(count):
        side, e = sides[i], now[i]
        height, slope = log_normal_share(side * e)
        height, slope = (-HALF * e * e, -e) if side == HELD else (height, side * slope)
        scores[i] = ZERO if side == GAP else slope
        total += ZERO if side == GAP else height
    return float(total)


@step
def log_density(target: Target, shear: Floats, gradient: Floats) -> float:
    """The log posterior of `shear`, up to a constant. Fills in its `gradient`."""
    k, prior, total = len(shear), target.prior, 0.0
    for a in range(k):
        pull = dot(prior.curvature[a], shear, k)
        gradient[a] = -prior.slope[a] - pull
        total -= shear[a] * (prior.slope[a] + 0.5 * pull)
    if target.own >= 0:
        scale, power = target.scale + shear[target.own], prior.power + target.held
        if not scale > 0.0:
            return -math.inf
        total += power * math.log(scale)
        gradient[target.own] += power / scale
    for s in range(len(target.spans)):
        start, count = target.spans[s, 0], target.spans[s, 1] - target.spans[s, 0]
        total += _scores(target, shear, start, count)
        scores = target.work[1, :count]
        for a in range(k):
            row, product = target.table[target.places[a], start:], ZERO
            for i in range(count):
                product += row[i] * scores[i]
            gradient[a] += product
    return total


@step
def standards(target: Target, q: int) -> Floats:
    """The mean and sd of each latent among the places, in the rows that count; else 0 and 1.

    A latent's location and scale are arbitrary and drift, so information is kept without them.
    """
    found = np.zeros((2, len(target.places)))
    for a in range(len(target.places)):
        rows = total = squares = 0.0
        for s in range(len(target.spans) if target.places[a] >= q else 0):
            start, stop = target.spans[s, 0], target.spans[s, 1]
            values, sides = target.table[target.places[a], start:stop], target.sides[start:]
            for i in range(len(values)):
                counts, x = np.float64(sides[i] != GAP), np.float64(values[i])
                rows, total, squares = rows + counts, total + counts * x, squares + counts * x * x
        mean = total / max(rows, 1.0)
        variance = squares / max(rows, 1.0) - mean * mean
        found[0, a], found[1, a] = mean, math.sqrt(variance) if variance > 1e-8 else 1.0
    return found


@step
def learn_information(target: Target, standard: Floats, share: float, information: Floats) -> None:
    """Move `information` by this `share` towards the curvature of the likelihood as it is now."""
    k = len(target.places)
    for a in range(k):
        for b in range(k):
            information[a, b] *= 1.0 - share
    weighted = np.empty((k, target.work.shape[1]), np.float32)
    for s in range(len(target.spans)):
        start, count = target.spans[s, 0], target.spans[s, 1] - target.spans[s, 0]
        _scores(target, np.zeros(k), start, count)
        now, roots, sides = target.work[0], target.work[1], target.sides[start:]
        for i in range(count):
            roots[i] = (
                ONE if sides[i] == HELD else np.sqrt(max(roots[i] * (roots[i] + now[i]), ZERO))
            )
        for a in range(k):
            row, into = target.table[target.places[a], start:], weighted[a]
            mean, sd = np.float32(standard[0, a]), np.float32(standard[1, a])
            for i in range(count):
                into[i] = roots[i] * (row[i] - mean) / sd
        sums = gram(weighted, np.int64(0), count)  # type: ignore[arg-type]
        for a in range(k):
            for b in range(k):
                information[a, b] += share * sums[a, b]
    if target.own >= 0:
        sd = standard[1, target.own]
        information[target.own, target.own] += share * target.held / (target.scale * sd) ** 2


@step
def mass_factor(target: Target, standard: Floats, information: Floats) -> Floats:
    """The Cholesky factor of the posterior's usual curvature. No shear changes it."""
    k, means, sds = len(target.places), standard[0], standard[1]
    factor = np.empty((k, k))
    for a in range(k):
        with_one = sds[a] * information[a, 0] + means[a] * information[0, 0]
        for b in range(a + 1):
            with_b = sds[a] * information[a, b] + means[a] * information[0, b]
            factor[a, b] = with_b * sds[b] + with_one * means[b] + target.prior.curvature[a, b]
    if target.own >= 0:
        # Near the prior's mode, its power of the scale bends as much as its square does.
        factor[target.own, target.own] += target.prior.curvature[target.own, target.own]
    cholesky(factor, k)
    return factor
