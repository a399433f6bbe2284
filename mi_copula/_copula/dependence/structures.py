"""Correlation structures, each a map from the unit cube to a positive-definite matrix.

The prior is uniform on the cube, so a structure's map is also its prior. To add a structure,
give it a code, a line in `STRUCTURES` and `parameter_count`, and a branch in `_by_lag` or
`_decaying`.
"""

import math

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._numerics.jit import step

# UNORDERED shrinks towards independence. NOMINAL is the fixed correlation of differences between
# independent utilities: data say next to nothing about it, and chains that try to learn it stall.
# FACTOR marks the block of an outcome that is not normal, and so has no covariance.
AUTO, UNSTRUCTURED, CS, AR1, BANDED, TOEPLITZ, CS_AR1, UNORDERED, NOMINAL, FACTOR = range(10)

STRUCTURES = {
    "auto": AUTO,
    "unstructured": UNSTRUCTURED,
    "cs": CS,
    "ar1": AR1,
    "banded": BANDED,
    "toeplitz": TOEPLITZ,
    "cs+ar1": CS_AR1,
}


@step
def is_exact(code: int) -> bool:
    """Whether the correlation equals the structure, rather than being shrunk towards it."""
    return code not in (AUTO, UNORDERED, UNSTRUCTURED)


@step
def decays(code: int) -> bool:
    """Whether the correlation falls geometrically with time, so that times may be uneven."""
    return code in (AUTO, AR1, CS_AR1)


@step
def parameter_count(code: int, visits: int) -> int:
    """The dimension of the structure's cube."""
    if visits < 2 or code in (UNORDERED, UNSTRUCTURED, NOMINAL):
        return 0
    if code == TOEPLITZ:
        return visits - 1
    return 3 if code == AUTO else 2 if code == CS_AR1 else 1


@step
def rho_range(code: int, visits: int) -> tuple[float, float]:
    """The open range of ρ in which a one-parameter structure is positive definite."""
    if code == CS:
        return -1.0 / (visits - 1), 1.0
    bound = 0.5 / math.cos(math.pi / (visits + 1)) if code == BANDED else 1.0
    return -bound, bound


@step
def _toeplitz(cube: Floats, by_lag: Floats) -> None:
    """The Durbin-Levinson recursion, from partial autocorrelations that shrink with the lag."""
    weights, variance = np.zeros(len(by_lag)), 1.0
    for lag in range(1, len(by_lag)):
        unit = cube[lag - 1]
        partial = math.tanh(0.5 * math.log(unit / (1.0 - unit)) / math.sqrt(lag))
        by_lag[lag] = partial * variance
        for k in range(1, lag):
            by_lag[lag] += weights[k] * by_lag[lag - k]
        for k in range(1, lag // 2 + 1):
            near, far = weights[k], weights[lag - k]
            weights[k], weights[lag - k] = near - partial * far, far - partial * near
        weights[lag] = partial
        variance *= 1.0 - partial * partial


@step
def _by_lag(code: int, cube: Floats, visits: int) -> Floats:
    """The correlation at each whole lag, for the structures that do not decay geometrically."""
    by_lag = np.zeros(visits)
    by_lag[0] = 0.5
    if code == TOEPLITZ:
        _toeplitz(cube, by_lag)
    elif parameter_count(code, visits):
        low, high = rho_range(code, visits)
        for lag in range(1, visits if code == CS else 2):
            by_lag[lag] = low + (high - low) * cube[0]
    return by_lag


@step
def _decaying(code: int, cube: Floats, times: Floats, matrix: Floats) -> None:
    """Fill in subject + (1 - subject) * serial * rho ** lag. Uneven lags make rho positive."""
    size = len(times)
    subject, serial, rho, reach = 0.0, 1.0, 2.0 * cube[0] - 1.0, size
    if code == CS_AR1:
        subject = cube[1]
    elif code == AUTO:
        # The flat stretches put prior mass on pure AR(1), compound symmetry and a single band.
        rho = 1.25 * (cube[0] - 0.2) if cube[0] > 0.2 else 5.0 * (cube[0] - 0.2)
        subject = max(1.5 * cube[1] - 0.5, 0.0)
        serial = min(max(3.5 * cube[2] - 0.75, 0.0), 1.0)
        if cube[2] > 0.85 and size > 2:
            reach = 1
    steps, uneven = np.empty(size), False
    for i in range(1, size):
        uneven = uneven or times[i] != math.floor(times[i])
    for i in range(1, size):
        lag = times[i] - times[i - 1]
        steps[i] = abs(rho) if uneven else rho
        if lag != 1.0:
            steps[i] **= lag
        if reach == 1:
            bound = 0.98 * rho_range(BANDED, size)[1]
            steps[i] = min(max(steps[i], -bound), bound)
    for i in range(size):
        decay = serial
        for j in range(i + 1, size):
            decay *= steps[j] if j - i <= reach else 0.0
            matrix[i, j] = matrix[j, i] = subject + (1.0 - subject) * decay


@step
def correlation(code: int, cube: Floats, times: Floats) -> Floats:
    """The matrix for latents at `times`, which rise from 0, in whole steps unless `decays`.

    Latents that share a time belong to one nominal column. They are differences from one
    reference category, and so correlate by a half.
    """
    size = len(times)
    matrix = np.ones((size, size))
    if decays(code) and size > 1:
        _decaying(code, cube, times, matrix)
        return matrix
    by_lag = _by_lag(code, cube, int(times[size - 1]) + 1)
    for i in range(size):
        for j in range(i):
            matrix[i, j] = matrix[j, i] = by_lag[int(times[i] - times[j])]
    return matrix
