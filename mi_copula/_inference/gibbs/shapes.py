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

from mi_copula._base.arrays import Floats
from mi_copula._copula.margins.margin import OWN_PARAMETERS
from mi_copula._inference.prior_arrays import SHARED_VARIANCE, Shapes
from mi_copula._numerics.jit import step
from mi_copula._numerics.linalg import cholesky, dot, solve_lower, solve_upper
from mi_copula._numerics.variates import local_precision

_ELLIPSE_DF = 12.0
_NEWTON_STEPS = 12
_MOST_SHRINKS = 60


class _Target(NamedTuple):
    """The conditional posterior of one latent's shape."""

    base: Floats
    basis: Floats
    centre: Floats
    sums: Floats  # see `segment_sums`
    prior_mean: Floats
    prior_precision: Floats


@step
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


@step
def _log_density(target: _Target, shape: Floats, knots: Floats) -> float:
    """The log posterior at `shape`, up to a constant. Leaves the shape's `knots` filled in."""
    sums, total = target.sums, 0.0
    fill_knots(target.base, target.basis, target.centre, len(sums), shape, knots)
    for s in range(len(sums)):
        left, width = knots[s], knots[s + 1] - knots[s]
        squares = left * (left * sums[s, 0] + 2.0 * (width * sums[s, 1] - sums[s, 3]))
        squares += width * (width * sums[s, 2] - 2.0 * sums[s, 4])
        total += sums[s, 5] * math.log(width) - 0.5 * squares
    for a in range(len(shape)):
        total -= 0.5 * target.prior_precision[a] * (shape[a] - target.prior_mean[a]) ** 2
    return total


@step
def _newton_step(target: _Target, shape: Floats, knots: Floats, factor: Floats) -> Floats:
    """Fill `factor` with the Cholesky factor L of the information; return L⁻¹ gradient."""
    sums, basis, d = target.sums, target.basis, len(shape)
    gradient, by_left, first, second = np.empty(d), np.zeros(d), np.empty(d), np.empty(d)
    by_left[0] = 1.0
    for a in range(d):
        gradient[a] = target.prior_precision[a] * (target.prior_mean[a] - shape[a])
        for b in range(a):
            factor[a, b] = 0.0
        factor[a, a] = target.prior_precision[a]
        for s in range(len(sums)):
            by_left[a] -= target.centre[s] * (knots[s + 1] - knots[s]) * basis[s, a]
    for s in range(len(sums)):
        left, width, count = knots[s], knots[s + 1] - knots[s], sums[s, 5]
        spread = width * sums[s, 1]
        residual = left * sums[s, 0] + spread - sums[s, 3]
        moment = width * (left * sums[s, 1] + width * sums[s, 2] - sums[s, 4])
        for a in range(d):
            gradient[a] += (count - moment) * basis[s, a] - residual * by_left[a]
            first[a] = sums[s, 0] * by_left[a] + spread * basis[s, a]
            second[a] = spread * by_left[a] + (width * width * sums[s, 2] + count) * basis[s, a]
        for a in range(d):
            for b in range(a + 1):
                factor[a, b] += by_left[a] * first[b] + basis[s, a] * second[b]
        for a in range(d):
            by_left[a] += width * basis[s, a]
    cholesky(factor, d)
    solve_lower(factor, gradient, d)
    return gradient


@step
def _find_mode(target: _Target, mode: Floats, knots: Floats, factor: Floats) -> None:
    """Move `mode` to near the maximum by Fisher scoring, halving any step that overshoots."""
    d = len(mode)
    height = _log_density(target, mode, knots)
    for _ in range(_NEWTON_STEPS):
        move = _newton_step(target, mode, knots, factor)
        distance = dot(move, move, d)
        solve_upper(factor, move, d)
        for a in range(d):
            mode[a] += move[a]
        if distance < 1.5 * d:
            return
        reached = _log_density(target, mode, knots)
        for _ in range(_MOST_SHRINKS):
            if reached >= height:
                break
            for a in range(d):
                move[a] *= 0.5
                mode[a] -= move[a]
            reached = _log_density(target, mode, knots)
        height = reached


@step
def _elliptical_slice(
    rng: Generator, target: _Target, mode: Floats, factor: Floats, shape: Floats, knots: Floats
) -> None:
    """One elliptical slice step about a Student approximation, which need not be accurate."""
    d = len(shape)
    here, there, white = np.empty(d), np.empty(d), np.zeros(d)
    for a in range(d):
        here[a], there[a] = shape[a] - mode[a], rng.standard_normal()
        for b in range(a + 1):
            white[b] += factor[a, b] * here[a]
    power, radius = 0.5 * (_ELLIPSE_DF + d), dot(white, white, d)
    scale = math.sqrt(0.5 * (_ELLIPSE_DF + radius) / rng.standard_gamma(power))
    cross, other = scale * dot(white, there, d), scale * scale * dot(there, there, d)
    solve_upper(factor, there, d)

    level = _log_density(target, shape, knots) + power * math.log(_ELLIPSE_DF + radius)
    level -= rng.standard_exponential()
    angle = 2.0 * math.pi * rng.random()
    low, high = angle - 2.0 * math.pi, angle
    for attempt in range(_MOST_SHRINKS + 1):
        cos, sin = (math.cos(angle), math.sin(angle)) if attempt < _MOST_SHRINKS else (1.0, 0.0)
        for a in range(d):
            shape[a] = mode[a] + cos * here[a] + sin * scale * there[a]
        moved = cos * cos * radius + 2.0 * cos * sin * cross + sin * sin * other
        if _log_density(target, shape, knots) + power * math.log(_ELLIPSE_DF + moved) > level:
            return
        low, high = (angle, high) if angle < 0.0 else (low, angle)
        angle = low + (high - low) * rng.random()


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
    prior_mean, prior_precision, mode = np.zeros(d), np.empty(d), np.empty(d)
    for a in range(d):
        variance = 1.0
        if family >= 0 and a >= OWN_PARAMETERS:
            prior_mean[a], variance = shared[family, a], 1.0 - SHARED_VARIANCE
        deviation = shape[a] - prior_mean[a]
        prior_precision[a] = local_precision(rng, deviation, variance, shapes.heavy[j, a])
        mode[a] = anchor[a]
    target = _Target(
        shapes.base[j], shapes.basis[j], shapes.centre[j], sums, prior_mean, prior_precision
    )
    factor = np.empty((d, d))
    _find_mode(target, mode, knots, factor)
    _elliptical_slice(rng, target, mode, factor, shape[:d], knots)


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
