"""A Cox model whose baseline hazard is constant on pieces.

The pieces have gamma priors, so they are integrated out while the coefficients move. With short
pieces, what remains is the partial likelihood.
"""

import math

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Floats
from mi_copula._copula.factors.factors import SPREAD
from mi_copula._copula.factors.likelihoods import LARGEST_EXPONENT, cumulative_hazard, piece_of
from mi_copula._inference.gibbs.factors.target import Target
from mi_copula._numerics.jit import step


@step
def count_events(target: Target) -> None:
    """Fill in `events`."""
    events, data = target.events, target.data
    for g in range(len(events)):
        for k in range(target.size):
            events[g, k] = target.marks[SPREAD]
    for i in range(data.shape[1]):
        events[int(data[3, i]), piece_of(data[2, i], target.size)] += data[0, i]


@step
def _sum_exposures(target: Target, weights: Floats, sums: Floats) -> None:
    """By stratum and piece, the sum of each row's weight times its time at risk there."""
    data, whole = target.data, np.zeros(sums.shape)
    for g in range(len(sums)):
        for k in range(target.size):
            sums[g, k] = 0.0
    for i in range(len(weights)):
        for end in range(1, 3):
            clock, g = data[end, i], int(data[3, i])
            if clock > 0.0 and data[2, i] > data[1, i]:
                k, weight = piece_of(clock, target.size), weights[i] * (2 * end - 3)
                sums[g, k] += weight * (clock - k)
                whole[g, k] += weight
    for g in range(len(sums)):
        later = 0.0
        for k in range(target.size - 1, -1, -1):
            sums[g, k] += later
            later += whole[g, k]


@step
def log_hazards(target: Target) -> float:
    """The log likelihood at `etas`, which it turns into risks. Fills in `exposures`."""
    etas, exposures, total = target.etas, target.exposures, 0.0
    for i in range(len(etas)):
        eta = min(etas[i], LARGEST_EXPONENT)
        total, etas[i] = total + target.data[0, i] * eta, math.exp(eta)
    _sum_exposures(target, etas, exposures)
    for g in range(len(exposures)):
        for k in range(target.size):
            exposures[g, k] = max(exposures[g, k], 0.0) + target.marks[SPREAD] / target.usual[k]
            total -= target.events[g, k] * math.log(exposures[g, k])
    return total


@step
def hazard_derivatives(
    target: Target, scores: Floats, weights: Floats, information: Floats
) -> None:
    """Each row's score and weight; and what not knowing the baseline takes off the information."""
    design, data, size, strata = target.design, target.data, target.size, len(target.events)
    hazards = np.zeros(strata * (size + 1))
    for g in range(strata):
        for k in range(size):
            place = g * (size + 1) + k
            hazards[place + 1] = hazards[place] + target.events[g, k] / target.exposures[g, k]
    for i in range(len(scores)):
        first = int(data[3, i]) * (size + 1)
        exposure = cumulative_hazard(hazards, first, size, data[2, i])
        exposure -= cumulative_hazard(hazards, first, size, data[1, i])
        weights[i] = target.etas[i] * max(exposure, 0.0)
        scores[i] = data[0, i] - weights[i]
    moments, weighted = np.empty((len(design), strata, size + 1)), np.empty(len(scores))
    for a in range(len(design)):
        for i in range(len(scores)):
            weighted[i] = target.etas[i] * design[a, i]
        _sum_exposures(target, weighted, moments[a])
        for b in range(a + 1):
            for g in range(strata):
                for k in range(size):
                    share = target.events[g, k] / target.exposures[g, k] ** 2
                    information[a, b] -= share * moments[a, g, k] * moments[b, g, k]


@step
def draw_hazards(rng: Generator, target: Target, cumulative: Floats) -> None:
    """Draw each stratum's cumulative hazard at the ends of the pieces."""
    for g in range(len(target.events)):
        for k in range(target.size):
            place = g * (target.size + 1) + k
            piece = rng.standard_gamma(target.events[g, k]) / target.exposures[g, k]
            cumulative[place + 1] = cumulative[place] + piece
