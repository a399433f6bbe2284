"""The update of every class's share, coefficients and residual sds, given complete latents.

What the classes have in common is drawn with the empty ones integrated out, and those follow.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.classes.classes import CLASSES, Classes, factorise, solve
from mi_copula._inference.gibbs.mixture.priors import ClassPriors
from mi_copula._inference.prior_arrays import LOCAL_SHAPE
from mi_copula._numerics.jit import compiled, step
from mi_copula._numerics.lanes import load, store
from mi_copula._numerics.linalg import cholesky, solve_lower, solve_upper

# The entries of a latent's row in `levels`.
CENTRE, SPREAD = range(2)
CENTRE_MEAN = -0.5
_MOST_SHRINKS = 60


class Mixture(NamedTuple):
    """The parameters of K classes, over q terms and p latents."""

    common: Floats  # (p, q + p) the shared part of each coefficient
    own: Floats  # (p, q + p, K) each class's part
    log_sds: Floats  # (p, K) before they are held within their ends
    levels: Floats  # (p, 2) their centre and variance
    variances: Floats  # (p, q + p) of the own parts
    own_rates: Floats  # (2,) of those variances: for intercepts, and for slopes
    precisions: Floats  # (p, q + p) of the shared parts
    rates: Floats  # (p, kinds) of those precisions

    @classmethod
    def start(cls, priors: ClassPriors) -> "Mixture":
        """With classes that are alike, and free to part."""
        p, size = priors.kinds.shape
        return cls(
            np.zeros((p, size)),
            np.zeros((p, size, CLASSES)),
            np.full((p, CLASSES), CENTRE_MEAN),
            np.tile([CENTRE_MEAN, 0.3], (p, 1)),
            np.tile([1.0, *[0.05] * (size - 1)], (p, 1)),
            np.array([priors.intercept_rate, priors.slope_rate]),
            LOCAL_SHAPE / priors.rate_means[priors.kinds],
            np.tile(priors.rate_means, (p, 1)),
        )


@compiled
def draw_parameters(
    rng: Generator, priors: ClassPriors, labels: Ints, table: Floats, now: Mixture, into: Classes
) -> None:
    """Move the parameters, and fill in the shares and roots that they make."""
    sums, (p, size) = _class_sums(labels, table), priors.kinds.shape
    counts, room = sums[0, 0], np.empty((size + 2, size, CLASSES))
    totals = np.zeros((2, 2))
    for j in range(p):
        places = np.flatnonzero(priors.kinds[j] >= 0)
        varying, target = np.flatnonzero(priors.varies[j]), size - p + j
        if not len(places):
            continue
        weights = into.roots[j, target]
        _fill_weights(priors, now.log_sds[j], weights)
        _draw_common(rng, sums, places, target, weights, now, j, room[size])
        _draw_variances(rng, priors, counts, varying, now, j)
        _draw_shrinkage(rng, priors, places, now, j)
        _pull(sums, places, target, now.common[j], now.own[j], room[size], room[size + 1, 0])
        _draw_sds(rng, priors, counts, room[size + 1, 0], now, j)
        _fill_weights(priors, now.log_sds[j], weights)
        _draw_own(rng, sums, varying, weights, now, j, room)
        for c in range(CLASSES):
            weights[c] = math.sqrt(weights[c])
        for k in places:
            store((load(now.own[j, k]) + now.common[j, k]) * -1.0 * load(weights), into.roots[j, k])
        for k in varying:
            totals[int(k > 0), 0] += priors.own_shape
            totals[int(k > 0), 1] += 1.0 / now.variances[j, k]
    for kind, mean in enumerate((priors.intercept_rate, priors.slope_rate)):
        now.own_rates[kind] = rng.standard_gamma(1.0 + totals[kind, 0])
        now.own_rates[kind] /= 1.0 / mean + totals[kind, 1]
    _draw_log_chances(rng, counts, priors.concentration / CLASSES, into.log_shares)
    _draw_tilts(rng, priors, sums[0], into.tilts)


@step
def _draw_log_chances(rng: Generator, counts: Floats, prior: float, into: Floats) -> None:
    """The logs of a Dirichlet draw. A gamma with a tiny shape would itself underflow."""
    total = 0.0
    for k in range(len(counts)):
        shape = counts[k] + prior
        into[k] = math.log(rng.standard_gamma(shape + 1.0)) - rng.standard_exponential() / shape
        total += math.exp(into[k])
    for k in range(len(counts)):
        into[k] -= math.log(total)


@step
def _draw_tilts(rng: Generator, priors: ClassPriors, totals: Floats, tilts: Floats) -> None:
    """Draw the chances of the categories' levels, from each term's `totals` by class."""
    indicators, edges = priors.indicators, priors.edges
    counts, chances = np.empty(len(indicators)), np.empty(len(indicators))
    for c in range(CLASSES * (len(indicators) > 0)):
        for level in range(len(indicators)):
            counts[level] = 0.0
            for k in range(len(tilts)):
                counts[level] += indicators[level, k] * totals[k, c]
        for g in range(len(edges) - 1):
            first, stop = edges[g], edges[g + 1]
            _draw_log_chances(rng, counts[first:stop], 1.0, chances[first:stop])
        for k in range(len(tilts)):
            tilts[k, c] = 0.0
            for level in range(len(indicators)):
                tilts[k, c] += indicators[level, k] * chances[level]


@step
def _class_sums(labels: Ints, table: Floats) -> Floats:
    """Each class's Gram matrix, of shape (q + p, q + p, K)."""
    size = len(table)
    width = (size + CLASSES - 1) // CLASSES * CLASSES
    by_class, row = np.zeros((CLASSES, size, width)), np.zeros(width)
    for i in range(len(labels)):
        for k in range(size):
            row[k] = table[k, i]
        own = by_class[labels[i]]
        for first in range(0, size, CLASSES):
            part = load(row[first:])
            for a in range(first, size):
                store(load(own[a, first:]) + part * row[a], own[a, first:])
    sums = np.empty((size, size, CLASSES))
    for a in range(size):
        for b in range(a + 1):
            for c in range(CLASSES):
                sums[a, b, c] = sums[b, a, c] = by_class[c, a, b]
    return sums


@step
def _log_sd(priors: ClassPriors, unbounded: float) -> float:
    return min(max(unbounded, math.log(priors.narrowest)), math.log(priors.widest))


@step
def _fill_weights(priors: ClassPriors, log_sds: Floats, weights: Floats) -> None:
    for c in range(CLASSES):
        weights[c] = math.exp(-2.0 * _log_sd(priors, log_sds[c]))


@step
def _pull(
    sums: Floats,
    places: Ints,
    target: int,
    common: Floats,
    own: Floats,
    pull: Floats,
    squares: Floats,
) -> None:
    """Fill in, by class, the residuals' product with each regressor and with themselves."""
    left = load(sums[target, target])
    for a in places:
        total = load(sums[a, target])
        for b in places:
            total -= load(sums[a, b]) * (load(own[b]) + common[b])
        store(total, pull[a])
        left -= (total + load(sums[a, target])) * (load(own[a]) + common[a])
    store(left, squares)


@step
def _draw_common(
    rng: Generator,
    sums: Floats,
    places: Ints,
    target: int,
    weights: Floats,
    now: Mixture,
    j: int,
    pull: Floats,
) -> None:
    """Draw the shared parts, while the classes keep their own."""
    count, common = len(places), now.common[j]
    factor, move = np.zeros((count, count)), np.zeros(count)
    _pull(sums, places, target, common, now.own[j], pull, pull[target])
    for a, k in enumerate(places):
        factor[a, a], move[a] = now.precisions[j, k], -now.precisions[j, k] * common[k]
        for c in range(CLASSES):
            move[a] += weights[c] * pull[k, c]
        for b in range(a + 1):
            total, products = 0.0, sums[k, places[b]]
            for c in range(len(products)):
                total += weights[c] * products[c]
            factor[a, b] += total
    cholesky(factor, count)
    solve_lower(factor, move, count)
    for a in range(count):
        move[a] += rng.standard_normal()
    solve_upper(factor, move, count)
    for a, k in enumerate(places):
        common[k] += move[a]


@step
def _draw_variances(
    rng: Generator, priors: ClassPriors, counts: Floats, varying: Ints, now: Mixture, j: int
) -> None:
    """Draw the shared parts again, while the classes keep their sums; then the own parts' variance.

    The first draw mixes well where classes are alike, and this one where they are not.
    """
    for k in varying:
        own, used, total, squares = now.own[j, k], 0.0, 0.0, 0.0
        for c in range(CLASSES):
            used, total = used + (counts[c] > 0), total + (counts[c] > 0) * own[c]
        precision = now.precisions[j, k] + used / now.variances[j, k]
        move = (total / now.variances[j, k] - now.precisions[j, k] * now.common[j, k]) / precision
        move += rng.standard_normal() / math.sqrt(precision)
        now.common[j, k] += move
        for c in range(CLASSES):
            own[c] -= move
            squares += (counts[c] > 0) * own[c] * own[c]
        rate = now.own_rates[int(k > 0)] + 0.5 * squares
        now.variances[j, k] = rate / rng.standard_gamma(priors.own_shape + 0.5 * used)


@step
def _draw_shrinkage(
    rng: Generator, priors: ClassPriors, places: Ints, now: Mixture, j: int
) -> None:
    """Draw the precisions of the shared parts, and their rate in each kind of prior."""
    rates = now.rates[j]
    counts, totals = np.zeros(len(rates)), np.zeros(len(rates))
    for k in places:
        kind, square = priors.kinds[j, k], now.common[j, k] * now.common[j, k]
        now.precisions[j, k] = rng.standard_gamma(LOCAL_SHAPE + 0.5) / (rates[kind] + 0.5 * square)
        counts[kind] += 1.0
        totals[kind] += now.precisions[j, k]
    for kind in range(len(rates)):
        shape = priors.rate_shapes[kind]
        if shape < math.inf:
            rates[kind] = rng.standard_gamma(shape + LOCAL_SHAPE * counts[kind])
            rates[kind] /= shape / priors.rate_means[kind] + totals[kind]


@step
def _slice_sd(
    rng: Generator,
    priors: ClassPriors,
    here: float,
    count: float,
    squares: float,
    prior: tuple[float, float],
) -> float:
    """A log sd given so many residuals with these `squares`, and its prior's mean and variance."""
    width = 4.0 * math.sqrt(prior[1]) if count < 4 else 4.0 / math.sqrt(count) + 0.5
    low = here - width * rng.random()
    x, high, level = here, low + width, 0.0
    for attempt in range(_MOST_SHRINKS):
        held = _log_sd(priors, x)
        height = -count * held - 0.5 * (
            squares * math.exp(-2.0 * held) + (x - prior[0]) ** 2 / prior[1]
        )
        if attempt == 0:
            level = height - rng.standard_exponential()
        elif height > level:
            return x
        else:
            low, high = (x, high) if x < here else (low, x)
        x = low + (high - low) * rng.random()
    return here


@step
def _draw_sds(
    rng: Generator, priors: ClassPriors, counts: Floats, squares: Floats, now: Mixture, j: int
) -> None:
    """Draw the residual sds, with their centre and spread. An outcome has one for all classes."""
    log_sds, levels, vague = now.log_sds[j], now.levels[j], priors.centre_sds[j] ** 2
    if not priors.varies[j, 0]:
        shared = _slice_sd(
            rng, priors, log_sds[0], counts.sum(), squares.sum(), (CENTRE_MEAN, vague)
        )
        store(shared, log_sds)
        return
    used = total = spread = 0.0
    for c in range(CLASSES):
        if counts[c] > 0:
            prior = levels[CENTRE], levels[SPREAD]
            log_sds[c] = _slice_sd(rng, priors, log_sds[c], counts[c], squares[c], prior)
            used, total = used + 1.0, total + log_sds[c]
    precision = 1.0 / vague + used / levels[SPREAD]
    levels[CENTRE] = (CENTRE_MEAN / vague + total / levels[SPREAD]) / precision
    levels[CENTRE] += rng.standard_normal() / math.sqrt(precision)
    for c in range(CLASSES):
        spread += (counts[c] > 0) * (log_sds[c] - levels[CENTRE]) ** 2
    levels[SPREAD] = priors.spread_rate + 0.5 * spread
    levels[SPREAD] /= rng.standard_gamma(priors.spread_shape + 0.5 * used)
    for c in range(CLASSES):
        if counts[c] == 0:
            log_sds[c] = levels[CENTRE] + math.sqrt(levels[SPREAD]) * rng.standard_normal()


@step
def _draw_own(
    rng: Generator, sums: Floats, varying: Ints, weights: Floats, now: Mixture, j: int, room: Floats
) -> None:
    """Draw the classes' own parts. `room` is as `_pull` left it."""
    size, count, own = len(sums), len(varying), now.own[j]
    pull, moves = room[size], room[size + 1]
    for a, k in enumerate(varying):
        store(load(pull[k]) * load(weights) - load(own[k]) / now.variances[j, k], moves[a])
        for b in range(a + 1):
            prior = (a == b) / now.variances[j, k]
            store(load(sums[k, varying[b]]) * load(weights) + prior, room[a, b])
    factorise(room, count)
    solve(room, moves, count)
    for a in range(count - 1, -1, -1):
        for c in range(CLASSES):
            moves[a, c] += rng.standard_normal()
        move = load(moves[a])
        for b in range(a + 1, count):
            move -= load(room[b, a]) * load(moves[b])
        store(move * load(room[a, a]), moves[a])
        store(load(own[varying[a]]) + load(moves[a]), own[varying[a]])
