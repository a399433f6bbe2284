"""Updates of the margins' shapes.

A latent's segment widths are `exp(base + basis @ shape)`. Given the conditional mean of its
observed cells, their likelihood depends on six sums per segment, so the update costs nothing
per row. Gaps are integrated out. A cell that is an interval keeps its position, so its latent
moves along with the cutpoints; were the latent held still, the cutpoints would crawl at large n.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.margins.margin import OWN_PARAMETERS
from mi_copula._inference.prior_arrays import SHARED_VARIANCE, Shapes
from mi_copula._numerics.ellipse import about_the_mode
from mi_copula._numerics.jit import lean, step
from mi_copula._numerics.linalg import add_products, cholesky, dot, solve_lower
from mi_copula._numerics.variates import local_precision


class _Target(NamedTuple):
    """The conditional posterior of one latent's shape."""

    base: Floats
    basis: Floats
    centre: Floats
    sums: Floats  # see `draw_positions`
    prior_mean: Floats
    prior_precision: Floats
    knots: Floats  # of the shape at which the density was last taken
    jacobian: Floats  # (d,) the slope of the cells' log widths, summed


def start_knots(shapes: Shapes, segments: Ints, shape: Floats, knots: Floats) -> None:
    """Fill in the `knots` of every latent's `shape`."""
    used = np.arange(knots.shape[1]) <= segments[:, None]
    widths = np.exp(shapes.base + np.einsum("jsa,ja->js", shapes.basis, shape)) * used[:, 1:]
    first = shape[:, :1] - np.sum(shapes.centre * widths, axis=1, keepdims=True)
    knots[:] = np.cumsum(np.hstack([first, widths]), axis=1) * used


@lean
def fill_knots(
    base: Floats, basis: Floats, centre: Floats, segments: int, shape: Floats, knots: Floats
) -> None:
    """Fill `knots` from a `shape`, whose first entry is the latent value of a typical cell."""
    start, knots[0] = shape[0], 0.0
    for s in range(segments):
        width = math.exp(base[s] + dot(basis[s], shape, len(shape)))
        knots[s + 1] = knots[s] + width
        start -= centre[s] * width
    for s in range(segments + 1):
        knots[s] += start


@lean
def _log_density(target: _Target, shape: Floats) -> float:
    """The log posterior at `shape`, up to a constant. Leaves the shape's `knots` filled in."""
    sums, knots, total = target.sums, target.knots, 0.0
    fill_knots(target.base, target.basis, target.centre, len(sums), shape, knots)
    for s in range(len(sums)):
        left, width = knots[s], knots[s + 1] - knots[s]
        squares = left * (left * sums[s, 0] + 2.0 * (width * sums[s, 1] - sums[s, 3]))
        squares += width * (width * sums[s, 2] - 2.0 * sums[s, 4])
        total -= 0.5 * squares
    for a in range(len(shape)):
        total += target.jacobian[a] * shape[a]
        total -= 0.5 * target.prior_precision[a] * (shape[a] - target.prior_mean[a]) ** 2
    return total


@step
def _newton_step(target: _Target, shape: Floats, factor: Floats) -> Floats:
    """Fill `factor` with the Cholesky factor L of the information; return L⁻¹ gradient."""
    sums, basis, knots, d = target.sums, target.basis, target.knots, len(shape)
    segments, gradient = len(sums), np.empty(d)
    # Each segment adds two squares to the information. These are their roots.
    roots, products = np.zeros((d + 2, (2 * segments + 3) // 4 * 4)), np.zeros((d + 2, d + 2))
    by_left = np.zeros(d)
    by_left[0] = 1.0
    for a in range(d):
        gradient[a] = target.prior_precision[a] * (target.prior_mean[a] - shape[a])
    for s in range(segments):
        lever = target.centre[s] * (knots[s + 1] - knots[s])
        for a in range(d):
            by_left[a] -= lever * basis[s, a]
    for s in range(segments):
        left, width, count = knots[s], knots[s + 1] - knots[s], sums[s, 5]
        spread, root = width * sums[s, 1], math.sqrt(sums[s, 0])
        residual = left * sums[s, 0] + spread - sums[s, 3]
        moment = width * (left * sums[s, 1] + width * sums[s, 2] - sums[s, 4])
        shared = spread / root if root else 0.0
        rest = math.sqrt(max(width * width * sums[s, 2] - shared * shared, 0.0) + count)
        for a in range(d):
            slope, level = basis[s, a], by_left[a]
            gradient[a] += (count - moment) * slope - residual * level
            roots[a, 2 * s], roots[a, 2 * s + 1] = root * level + shared * slope, rest * slope
            by_left[a] = level + width * slope
    add_products(roots, 0, roots.shape[1], products)
    for a in range(d):
        for b in range(a + 1):
            factor[a, b] = products[a, b]
        factor[a, a] += target.prior_precision[a]
    cholesky(factor, d)
    solve_lower(factor, gradient, d)
    return gradient


_draw_shape = about_the_mode(_log_density, _newton_step)


@step
def update_shape(
    rng: Generator,
    shapes: Shapes,
    j: int,
    sums: Floats,
    shared: Floats,
    anchor: Floats,
    shape: Floats,
    knots: Floats,
) -> None:
    """Draw the `shape` and `knots` of latent `j`.

    The search for the mode starts from `anchor`, never from `shape`: the ellipse must not
    depend on the value that it updates.
    """
    d, family = shapes.sizes[j], shapes.family[j]
    room = np.zeros((4, d))
    prior_mean, prior_precision, mode, jacobian = room[0], room[1], room[2], room[3]
    for s in range(len(sums)):
        for a in range(d):
            jacobian[a] += sums[s, 5] * shapes.basis[j, s, a]
    for a in range(d):
        variance = 1.0
        if family >= 0 and a >= OWN_PARAMETERS:
            prior_mean[a], variance = shared[family, a], 1.0 - SHARED_VARIANCE
        deviation = shape[a] - prior_mean[a]
        prior_precision[a] = local_precision(rng, deviation, variance, shapes.heavy[j, a])
        mode[a] = anchor[a]
    prior = prior_mean, prior_precision
    target = _Target(
        shapes.base[j], shapes.basis[j], shapes.centre[j], sums, *prior, knots, jacobian
    )
    _draw_shape(rng, target, mode, shape[:d])


@step
def update_shared(rng: Generator, shapes: Shapes, shape: Floats, shared: Floats) -> None:
    """Draw the part of the shape that each family has in common, given its members' shapes."""
    for family in range(len(shared)):
        for a in range(OWN_PARAMETERS, shared.shape[1]):
            precision, total, heavy = 0.0, 0.0, False
            for j in range(len(shape)):
                if shapes.family[j] == family and a < shapes.sizes[j]:
                    heavy, deviation = shapes.heavy[j, a], shape[j, a] - shared[family, a]
                    weight = local_precision(rng, deviation, 1.0 - SHARED_VARIANCE, heavy)
                    precision, total = precision + weight, total + weight * shape[j, a]
            precision += local_precision(rng, shared[family, a], SHARED_VARIANCE, heavy)
            shared[family, a] = total / precision + rng.standard_normal() / math.sqrt(precision)
