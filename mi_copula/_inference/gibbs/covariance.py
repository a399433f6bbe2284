"""The update of one block's residual covariance, given its residual scatter matrix.

A block's *target* is T = D R D / |R|^(1/p), with R from its structure and D diagonal. An exact
structure has Σ = T. The others have Σ ~ inverse Wishart(p - 1 + κ, κ T), where the strength κ
is learned ("auto") or 2 ("unstructured"). Dividing by |R|^(1/p) keeps the volume of T fixed
while R moves, which would otherwise have to creep along with D.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Floats
from mi_copula._copula.dependence.structures import (
    UNSTRUCTURED,
    correlation,
    is_exact,
    parameter_count,
)
from mi_copula._numerics.jit import lean, step
from mi_copula._numerics.linalg import cholesky, dot, invert, log_determinant, solve_upper
from mi_copula._numerics.variates import HEAVY_DF, relaxed_normal

# The block's cube: the common level of log D, the strength κ, then the structure's parameters.
LEVEL, STRENGTH, FIRST_CORRELATION = range(3)
WEAKEST, STRONGEST = 2.0, 2000.0
_EDGE = 1e-9
_MOST_SHRINKS = 60
_CUBE_MOVES = 6
_WIDE_BLOCK = 24


class Block(NamedTuple):
    """The prior of one block's covariance."""

    structure: int
    times: Floats
    level_scale: float  # scale of the logistic prior on the common level of log D
    spread: float  # scale of the Student prior on each latent's deviation from that level


@step
def strength(structure: int, cube: Floats) -> float:
    """κ, which is log-uniform over its range where it is learned."""
    if structure == UNSTRUCTURED:
        return WEAKEST
    return float(WEAKEST * (STRONGEST / WEAKEST) ** cube[STRENGTH])


@step
def target(block: Block, cube: Floats, deviations: Floats) -> tuple[Floats, float]:
    """T and its log determinant."""
    p = len(deviations)
    matrix = correlation(block.structure, cube[FIRST_CORRELATION:], block.times)
    factor, scales, volume = matrix.copy(), np.empty(p), 0.0
    cholesky(factor, p)
    level = block.level_scale * math.log(cube[LEVEL] / (1.0 - cube[LEVEL]))
    shrink = 0.5 * log_determinant(factor, p) / p
    for i in range(p):
        scales[i] = math.exp(level + deviations[i] - shrink)
        volume += 2.0 * (level + deviations[i])
    for i in range(p):
        for j in range(p):
            matrix[i, j] *= scales[i] * scales[j]
    return matrix, volume


@step
def _posterior_factor(matrix: Floats, kappa: float, scatter: Floats) -> None:
    """Overwrite T with the Cholesky factor of κ T + scatter."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            matrix[i, j] = kappa * matrix[i, j] + scatter[i, j]
    cholesky(matrix, len(matrix))


@step
def _log_evidence(block: Block, cube: Floats, deviations: Floats, scatter: Floats, n: int) -> float:
    """The log likelihood of the cube, with Σ and the coefficients integrated out."""
    p = len(deviations)
    matrix, volume = target(block, cube, deviations)
    if is_exact(block.structure):
        cholesky(matrix, p)
        inverse, total = invert(matrix, p), n * volume
        for i in range(p):
            total += dot(inverse[i], scatter[i], p)
        return -0.5 * total
    kappa = strength(block.structure, cube)
    df = p - 1.0 + kappa
    _posterior_factor(matrix, kappa, scatter)
    total = 0.5 * (df * (volume + p * math.log(kappa)) - (df + n) * log_determinant(matrix, p))
    return total + _log_gammas(df + n, p) - _log_gammas(df, p)


@lean
def _log_gammas(df: float, p: int) -> float:
    """The sum of log Γ((df - i) / 2) for i below p, up to a constant. Pairs take one call."""
    total = math.lgamma(0.5 * df) if p % 2 else 0.0
    for i in range(p % 2, p, 2):
        total += math.lgamma(df - i - 1.0) - df * math.log(2.0)
    return total


@step
def _update_cube(
    rng: Generator, block: Block, cube: Floats, deviations: Floats, scatter: Floats, n: int
) -> None:
    """Slice-sample some of the cube's coordinates: fewer where each evaluation is costly."""
    p = len(deviations)
    size = FIRST_CORRELATION + parameter_count(block.structure, int(block.times[p - 1]) + 1)
    height = _log_evidence(block, cube, deviations, scatter, n)
    first = int(rng.random() * size)
    for move in range(min(size, 1 if p > _WIDE_BLOCK else _CUBE_MOVES)):
        k = (first + move) % size
        if k == STRENGTH and (is_exact(block.structure) or block.structure == UNSTRUCTURED):
            continue
        level, here, low, high = height - rng.standard_exponential(), cube[k], _EDGE, 1.0 - _EDGE
        for _ in range(_MOST_SHRINKS):
            cube[k] = low + (high - low) * rng.random()
            reached = _log_evidence(block, cube, deviations, scatter, n)
            if reached > level:
                height = reached
                break
            low, high = (cube[k], high) if cube[k] < here else (low, cube[k])
            cube[k] = here


@step
def _update_deviations(
    rng: Generator,
    spread: float,
    deviations: Floats,
    direction: float,
    df: float,
    fixed: Floats,
    weight: float,
    scaled: Floats,
) -> None:
    """Slice-sample each deviation, multiplying its row and column of `scaled` by exp(x).

    x has log likelihood df x - weight tr(fixed scaled) / 2, and moves the deviation by
    `direction` x. That covers both a move of T alone and a move of T and Σ together.
    """
    p = len(deviations)
    for j in range(p):
        own = weight * fixed[j, j] * scaled[j, j]
        cross = weight * dot(fixed[j], scaled[j], p) - own
        low = -2.0 * rng.random()
        x, high, level = 0.0, low + 2.0, 0.0
        for attempt in range(_MOST_SHRINKS):
            grown, standard = math.exp(x), (deviations[j] + direction * x) / spread
            height = df * x - grown * (0.5 * own * grown + cross)
            height -= 0.5 * (HEAVY_DF + 1.0) * math.log(HEAVY_DF + standard * standard)
            if attempt == 0:
                level = height - rng.standard_exponential()
            elif height > level:
                deviations[j] += direction * x
                for k in range(p):
                    scaled[j, k] *= grown
                    scaled[k, j] *= grown
                break
            else:
                low, high = (x, high) if x < 0.0 else (low, x)
            x = low + (high - low) * rng.random()


@step
def _wishart(rng: Generator, df: float, factor: Floats, old: Floats, kept: float) -> Floats:
    """A Wishart draw with scale (L Lᵀ)⁻¹, which is Uᵀ U for U = B L⁻¹ (Bartlett's decomposition).

    The normals below the diagonal of B keep a share of their `old` values.
    """
    p = len(factor)
    draw, row = np.zeros((p, p)), np.empty(p)
    for k in range(p):
        for i in range(k):
            row[i] = relaxed_normal(rng, old[k, i], kept)
        row[k] = math.sqrt(2.0 * rng.standard_gamma(0.5 * (df - p + 1 + k)))
        solve_upper(factor, row, k + 1)
        for i in range(k + 1):
            for j in range(k + 1):
                draw[i, j] += row[i] * row[j]
    return draw


@step
def _bartlett(
    block: Block, cube: Floats, deviations: Floats, scatter: Floats, root: Floats
) -> Floats:
    """The B of the precision with this `root`. It is independent of the cube, which may move."""
    p, factor = len(root), target(block, cube, deviations)[0]
    _posterior_factor(factor, strength(block.structure, cube), scatter)
    found, first = np.zeros((p, p)), root.shape[1] - p
    for k in range(p):
        for j in range(k + 1):
            for i in range(j + 1):
                found[k, i] += root[k, first + j] * factor[j, i]
    return found


@step
def draw_precision(
    rng: Generator,
    block: Block,
    cube: Floats,
    deviations: Floats,
    scatter: Floats,
    n: int,
    root: Floats,
    kept: float,
) -> Floats:
    """Update `cube` and `deviations`, and return a draw of Σ⁻¹.

    The last columns of `root` are the U of the present Σ⁻¹.
    """
    p, old = len(deviations), _bartlett(block, cube, deviations, scatter, root)
    _update_cube(rng, block, cube, deviations, scatter, n)
    matrix = target(block, cube, deviations)[0]
    if is_exact(block.structure):
        cholesky(matrix, p)
        precision = invert(matrix, p)
    else:
        kappa, factor = strength(block.structure, cube), matrix.copy()
        df = p - 1.0 + kappa
        _posterior_factor(factor, kappa, scatter)
        precision = _wishart(rng, df + n, factor, old, kept)
        _update_deviations(rng, block.spread, deviations, 1.0, df, precision, kappa, matrix)
    _update_deviations(rng, block.spread, deviations, -1.0, float(n), scatter, 1.0, precision)
    return precision
