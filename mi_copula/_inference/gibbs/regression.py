"""The update of means and covariances, given complete latents.

The latents fall into blocks. Each block is a multivariate regression on the predictors and on
the blocks before it, with coefficients C[k] ~ N(0, Σ / λ[k]). The precisions λ[k] are gamma,
with one rate for each class of predictors, and the rates are gamma too.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.dependence.structures import FACTOR
from mi_copula._inference.gibbs.covariance import Block, draw_precision
from mi_copula._inference.prior_arrays import LOCAL_SHAPE, Regressions
from mi_copula._numerics.jit import step
from mi_copula._numerics.linalg import add_products, cholesky, dot, peel, solve_lower, solve_upper
from mi_copula._numerics.variates import relaxed_normal

# A floor on residual variances, so that a column which others determine exactly stays finite.
_JITTER = 1e-8


class Hyperparameters(NamedTuple):
    """What the regressions carry from one sweep to the next. A chain stacks one per stratum."""

    cubes: Floats  # (b, largest cube)
    deviations: Floats  # (p,)
    precisions: Floats  # (b, q + p)
    rates: Floats  # (b, classes)


@step
def _places(classes: Ints, first: int, stop: int) -> Ints:
    """In a data row: the terms that a block uses, then its latents from `first` up to `stop`."""
    places, count = np.empty(stop, np.int64), 0
    for a in range(stop):
        places[count] = a
        count += a >= first or classes[a] >= 0
    return places[:count]


@step
def _project(
    sums: Floats, precisions: Floats, places: Ints, p: int
) -> tuple[Floats, Floats, Floats]:
    """The factor L of XᵀX + Λ, the rows of (L⁻¹XᵀZ)ᵀ, and the residual scatter."""
    q = len(places) - p
    factor, fitted, scatter = np.empty((q, q)), np.empty((p, q)), np.empty((p, p))
    for a in range(q):
        for b in range(a + 1):
            factor[a, b] = sums[places[a], places[b]]
        factor[a, a] += precisions[places[a]]
    cholesky(factor, q)
    for i in range(p):
        own = sums[places[q + i]]
        for a in range(q):
            fitted[i, a] = own[places[a]]
        solve_lower(factor, fitted[i], q)
        for j in range(i + 1):
            scatter[i, j] = scatter[j, i] = own[places[q + j]] - dot(fitted[i], fitted[j], q)
        scatter[i, i] += _JITTER * own[places[q + i]]
    return factor, fitted, scatter


@step
def _residual_map(
    rng: Generator, factor: Floats, fitted: Floats, precision: Floats, old: Floats, kept: float
) -> Floats:
    """Draw C, and return the (q + p, p) matrix that takes a row to its whitened residuals.

    It has the two spare rows that `add_products` needs. `old` is the transpose of the present
    one. The normals that made its C are partly `kept`.
    """
    p, q = fitted.shape
    root, whitening, column = peel(precision, p), np.zeros((q + p + 2, p)), np.empty(q)
    for j in range(p):
        for a in range(q):
            noise = 0.0
            for b in range(a, q):
                noise -= factor[b, a] * old[j, b]
            for i in range(j + 1):
                noise -= old[j, q + i] * fitted[i, a]
            column[a] = relaxed_normal(rng, noise, kept)
        for i in range(j + 1):
            whitening[q + i, j] = root[j, i]
            for a in range(q):
                column[a] += root[j, i] * fitted[i, a]
        solve_upper(factor, column, q)
        for a in range(q):
            whitening[a, j] = -column[a]
    return whitening


@step
def _update_shrinkage(
    rng: Generator, prior: Regressions, hyper: Hyperparameters, b: int, terms: Ints, form: Floats
) -> None:
    """Draw λ and the rates. The diagonal of `form` holds C[k] Σ⁻¹ C[k]ᵀ."""
    precisions, rates = hyper.precisions[b], hyper.rates[b]
    counts, totals = np.zeros(len(rates)), np.zeros(len(rates))
    p = prior.edges[b + 1] - prior.edges[b]
    for k, a in enumerate(terms):
        c = prior.classes[b, a]
        precisions[a] = rng.standard_gamma(LOCAL_SHAPE + 0.5 * p) / (rates[c] + 0.5 * form[k, k])
        counts[c] += 1.0
        totals[c] += precisions[a]
    for c in range(len(rates)):
        shape = prior.rate_shapes[c]
        if shape < math.inf:
            rates[c] = rng.standard_gamma(shape + LOCAL_SHAPE * counts[c])
            rates[c] /= shape / prior.rate_means[c] + totals[c]


@step
def _subtract(matrix: Floats, offsets: Ints, side: int, first: int, stop: int) -> None:
    """For the offsets of these latents, take the other side's row and column off that of `side`.

    With the latents as `side`, a Gram matrix becomes that of the latents less their offsets. With
    the terms, a quadratic form in those differences becomes one in the row itself.
    """
    for pair in range(len(offsets)):
        changed, other = offsets[pair, side], offsets[pair, 1 - side]
        if first <= offsets[pair, 1] < stop:
            for a in range(len(matrix)):
                matrix[changed, a] -= matrix[other, a]
            for a in range(len(matrix)):
                matrix[a, changed] -= matrix[a, other]


@step
def draw_quadratic(
    rng: Generator,
    prior: Regressions,
    hyper: Hyperparameters,
    sums: Floats,
    n: int,
    present: Floats,
    kept: float,
) -> Floats:
    """Draw every block's coefficients and covariance, as the quadratic form of a data row.

    `sums` is the Gram matrix of `n` rows of predictors and latents. The normals behind the new
    form have a correlation of `kept` with those behind the `present` one. Any such correlation
    leaves the posterior as it is, provided that the present form is a draw from it.
    """
    size = len(sums)
    quadratic, roots = np.zeros((size, size)), peel(present, len(prior.times))
    for b in range(len(prior.structures)):
        if prior.structures[b] == FACTOR:
            continue
        start, stop = prior.edges[b], prior.edges[b + 1]
        p, first = stop - start, size - len(prior.times) + start
        places = _places(prior.classes[b], first, first + p)
        block = Block(
            prior.structures[b], prior.times[start:stop], prior.level_scales[b], prior.spreads[b]
        )
        own = sums.copy() if len(prior.offsets) else sums
        _subtract(own, prior.offsets, 1, first, first + p)
        factor, fitted, scatter = _project(own, hyper.precisions[b], places, p)
        deviations, old = hyper.deviations[start:stop], np.empty((p, len(places)))
        for j in range(p):
            for a in range(len(places)):
                old[j, a] = roots[start + j, places[a]]
        precision = draw_precision(rng, block, hyper.cubes[b], deviations, scatter, n, old, kept)
        form = np.zeros((len(places) + 2, len(places) + 2))
        add_products(_residual_map(rng, factor, fitted, precision, old, kept), 0, p, form)
        _update_shrinkage(rng, prior, hyper, b, places[: len(places) - p], form)
        for i in range(len(places)):
            row = quadratic[places[i]]
            for j in range(len(places)):
                row[places[j]] += form[max(i, j), min(i, j)]
        # No later block has a part in the form yet, and no earlier one has these latents.
        _subtract(quadratic, prior.offsets, 0, first, first + p)
    return quadratic
