"""The likelihood of the cells, as tensors.

A latent is linear in its segments' widths. So rows whose observed cells are all exact enter
through one Gram matrix for each pattern of gaps, and cost nothing per row. The other rows need
a parameter for each cell that is an interval or a gap.
"""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._inference.problem import Problem

_MOST_GRAM_ENTRIES = 2e7
_ROWS_AT_ONCE = 20_000


class Parameters(NamedTuple):
    """The tensors that the likelihood depends on."""

    coefficients: Any  # (p, q)
    covariance: Any  # (p, p)
    widths: Any  # (p, S)
    knots: Any  # (p, S + 1)


def _patterns(seen: Bools) -> tuple[Bools, Ints]:
    """The distinct columns of `seen`, as rows, and which one each column is."""
    _, first, which = np.unique(2 ** np.arange(len(seen)) @ seen, True, True)
    return seen[:, first].T, which


def summed_rows(problem: Problem) -> Bools:
    """Which rows can enter through Gram matrices."""
    cells = problem.cells
    exact = np.all(~(cells.lower < cells.upper), axis=0)
    patterns = len(_patterns(~np.isnan(cells.lower[:, exact]))[0])
    size = len(problem.design) + problem.shapes.base.size
    return exact & (patterns * size**2 <= _MOST_GRAM_ENTRIES)


def add_likelihood(problem: Problem, parameters: Parameters) -> None:
    """Add the whole likelihood to the current model."""
    cells, summed = problem.cells, summed_rows(problem)
    counts: Floats = np.zeros(problem.shapes.base.shape)
    for j, (lower, upper) in enumerate(zip(cells.lower, cells.upper, strict=True)):
        held = np.clip(lower[lower == upper], 0, cells.segments[j] - 1).astype(int)
        counts[j] = np.bincount(held, minlength=counts.shape[1])
    total = pt.sum(counts * pt.log(parameters.widths))
    if summed.any():
        total += _summed(problem, np.flatnonzero(summed), parameters)
    if not summed.all():
        total += _augmented(problem, np.flatnonzero(~summed), parameters)
    pm.Potential("likelihood", total)


def _gram(problem: Problem, rows: Ints) -> Floats:
    """The Gram matrix of the predictors and of each latent's centred share of each segment."""
    centre, segments = problem.shapes.centre, problem.cells.segments
    places = np.arange(centre.shape[1])
    low = np.where(places == 0, -np.inf, 0.0)[:, None]
    high = np.where(places == segments[:, None] - 1, np.inf, places < segments[:, None])[..., None]
    total = 0.0
    for part in np.array_split(rows, -(-len(rows) // _ROWS_AT_ONCE)):
        positions = np.nan_to_num(problem.cells.lower[:, None, part].astype(float))
        shares = np.clip(positions - places[:, None], low, high) - centre[..., None]
        terms = np.vstack([problem.design[:, part], shares.reshape(-1, len(part))])
        total = total + terms @ terms.T
    return np.asarray(total)


def _summed(problem: Problem, rows: Ints, parameters: Parameters) -> Any:
    seen = ~np.isnan(problem.cells.lower[:, rows])
    patterns, which = _patterns(seen)
    counts, p = np.bincount(which), len(seen)
    grams = np.array([_gram(problem, rows[which == k]) for k in range(len(counts))])
    own = (np.eye(p)[:, :, None] * parameters.widths[None]).reshape((p, -1))
    residual = pt.concatenate([-parameters.coefficients, own], axis=1)

    order = np.argsort(-seen.sum(axis=1), kind="stable")
    nested = patterns[:, order]
    if (nested[:, :-1] >= nested[:, 1:]).all():
        # Under dropout one Cholesky factor serves every pattern.
        factor = pt.linalg.cholesky(parameters.covariance[order][:, order])
        white = pt.linalg.solve_triangular(factor, residual[order], lower=True)
        reaching = np.tensordot(nested.T, grams, 1)
        squares = sum(pt.dot(pt.dot(reaching[j], white[j]), white[j]) for j in range(p))
        return -0.5 * squares - pt.sum(pt.log(pt.diagonal(factor)) * (counts @ nested))
    both = patterns[:, :, None] & patterns[:, None]
    factors = pt.linalg.cholesky(pt.switch(both, parameters.covariance, np.eye(p)))
    white = pt.linalg.solve_triangular(
        factors, patterns[:, :, None] * residual, lower=True, b_ndim=2
    )
    sizes = pt.log(pt.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
    return -0.5 * pt.sum((white @ pt.as_tensor(grams)) * white) - pt.sum(counts * sizes)


def _augmented(problem: Problem, rows: Ints, parameters: Parameters) -> Any:
    """A cell in an interval is placed by its share of the way across, to move with the knots."""
    lower, upper = (ends[:, rows].astype(float) for ends in problem.cells[:2])
    segments, owner = problem.cells.segments, np.indices(lower.shape)[0]
    free = np.flatnonzero(lower != upper)
    unknown = pm.Flat("cells", shape=len(free))

    def latent_at(ends: Floats, places: Ints) -> Any:
        j, positions = owner.flat[places], ends.flat[places]
        s = np.clip(positions, 0, segments[j] - 1).astype(int)
        return parameters.knots[j, s] + (positions - s) * parameters.widths[j, s]

    exact = np.flatnonzero(lower == upper)
    places, values, jacobian = [exact], [latent_at(lower, exact)], 0.0
    sides = np.isfinite(lower.flat[free]) + 2 * np.isfinite(upper.flat[free])
    for side in np.unique(sides):
        value, at = unknown[np.flatnonzero(sides == side)], free[sides == side]
        if side:
            jacobian -= pt.sum(pt.softplus(-value))
        if side == 3:
            span = latent_at(upper, at) - latent_at(lower, at)
            jacobian += pt.sum(pt.log(span) - pt.softplus(value))
            value = latent_at(lower, at) + span * pt.sigmoid(value)
        elif side:
            value = latent_at(lower if side == 1 else upper, at) + (3 - 2 * side) * pt.softplus(
                value
            )
        places.append(at)
        values.append(value)
    latents = pt.concatenate(values)[np.argsort(np.concatenate(places))].reshape(lower.shape)
    factor = pt.linalg.cholesky(parameters.covariance)
    residuals = latents - parameters.coefficients @ problem.design[:, rows]
    white = pt.linalg.solve_triangular(factor, residuals, lower=True)
    return jacobian - 0.5 * pt.sum(white**2) - len(rows) * pt.sum(pt.log(pt.diagonal(factor)))
