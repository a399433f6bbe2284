"""The square root W of a quadratic form, and the prior that it gives to a shear.

A block's columns of W have log prior -½ tr(Wᵀ P W), where P holds the coefficients' precisions λ
and, for the block's own latents, the inverse Wishart's scale κ T. A shear of the latent on itself
scales it, which adds a power of that scale.
"""

import math
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.dependence.structures import is_exact
from mi_copula._inference.gibbs.covariance import Block, strength, target
from mi_copula._inference.gibbs.regression import Hyperparameters
from mi_copula._inference.prior_arrays import Regressions
from mi_copula._numerics.jit import step


class ShearPrior(NamedTuple):
    """The log prior of δ is -slope·δ - ½ δᵀ curvature δ + power log(v + δ) at the latent itself."""

    slope: Floats
    curvature: Floats
    power: float


@step
def direction(roots: Floats, prior: Regressions, move: Ints, users: Bools) -> Floats:
    """û, from `roots`, which is Wᵀ."""
    p, size = roots.shape
    unit, total = np.zeros(p), 0.0
    for b in range(len(users)):
        for c in range(prior.edges[b], prior.edges[b + 1] if users[b] else 0):
            for j in range(move[0], move[1]):
                unit[c] += roots[c, size - p + j]
            total += unit[c] * unit[c]
    for c in range(p):
        unit[c] /= math.sqrt(total)
    return unit


@step
def shear_prior(
    prior: Regressions,
    hyper: Hyperparameters,
    move: Ints,
    users: Bools,
    places: Ints,
    roots: Floats,
    unit: Floats,
) -> ShearPrior:
    """The prior of the entries of δ at these `places` in a data row. `hyper` has all strata."""
    k, q, block, g = len(places), roots.shape[1] - len(roots), move[2], move[3]
    slope, curvature, power = np.zeros(k), np.zeros((k, k)), -1.0
    for b in range(len(users)):
        start, stop = prior.edges[b], prior.edges[b + 1]
        for c in range(start, stop if users[b] else 0):
            power += 1.0
            for a in range(k):
                weight = unit[c] * hyper.precisions[g, b, places[a]] * (places[a] < q + start)
                slope[a] += weight * roots[c, places[a]]
                curvature[a, a] += weight * unit[c]
    start, stop, structure = prior.edges[block], prior.edges[block + 1], prior.structures[block]
    if is_exact(structure):
        return ShearPrior(slope, curvature, 0.0)
    own = Block(structure, prior.times[start:stop], prior.level_scales[block], prior.spreads[block])
    kappa = strength(structure, hyper.cubes[g, block])
    scale = target(own, hyper.cubes[g, block], hyper.deviations[g, start:stop])[0]
    pull, share = np.zeros(stop - start), 0.0
    for c in range(start, stop):
        share += unit[c] * unit[c]
        for j in range(stop - start):
            pull[j] += unit[c] * roots[c, q + start + j]
    for a in range(k):
        i = places[a] - q - start
        for j in range(stop - start if i >= 0 else 0):
            slope[a] += kappa * scale[i, j] * pull[j]
        for other in range(k if i >= 0 else 0):
            if places[other] >= q + start:
                curvature[a, other] += kappa * share * scale[i, places[other] - q - start]
    return ShearPrior(slope, curvature, power + kappa - 1.0)
