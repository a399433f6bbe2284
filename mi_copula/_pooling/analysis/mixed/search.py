"""The minimum of a deviance whose gradient is known, and the curvature there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats

Deviance = Callable[[Floats], tuple[float, Floats]]

_MOST_ROUNDS, _MOST_HALVINGS = 25, 20
_STEP, _TOLERANCE, _ROUNDING = 1e-4, 1e-8, 1e-12
# With parameters of a standard size, a smaller curvature means that the data say nothing.
_FLAT = 1e-4


class Minimum(NamedTuple):
    """Where the search ended."""

    point: Floats
    covariance: Floats
    """Twice the inverse of the curvature."""
    settled: bool
    is_flat: bool


def minimise(deviance: Deviance, start: Floats, size: int) -> Minimum:
    """BFGS comes near, and Newton's method ends. `size` is about the curvature to expect."""
    from scipy.optimize import minimize

    def scaled(point: Floats) -> tuple[float, Floats]:
        height, gradient = deviance(point)
        return height / size, gradient / size

    with np.errstate(all="ignore"):
        options = {"gtol": 1e-7, "ftol": 1e-15, "maxiter": 300, "maxcor": 30}
        point = minimize(scaled, start, jac=True, method="L-BFGS-B", options=options).x
        for _ in range(_MOST_ROUNDS):
            height, gradient = deviance(point)
            units = np.maximum(np.abs(point), 1.0)
            curvature = slopes(lambda at: deviance(at)[1], point) * np.outer(units, units)
            values, vectors = np.linalg.eigh(np.nan_to_num(curvature + curvature.T) / 2)
            vectors = vectors * units[:, None]
            step = -vectors @ (gradient @ vectors / np.maximum(np.abs(values), _TOLERANCE))
            # Every variance of 0 is a stationary point, which may well be a saddle.
            is_saddle = values[0] < -_FLAT
            if settled := bool(-gradient @ step < _TOLERANCE and not is_saddle):
                point = point + step * (values[0] > _FLAT)
                break
            step = step + 0.1 * is_saddle * vectors[:, 0] * np.copysign(
                1, -gradient @ vectors[:, 0]
            )
            tried = (point + step / 2**k for k in range(_MOST_HALVINGS))
            ceiling = height + _ROUNDING * abs(height)
            if (lower := next((at for at in tried if deviance(at)[0] <= ceiling), None)) is None:
                break
            point = lower
    covariance = 2 * vectors / np.maximum(values, _FLAT) @ vectors.T
    return Minimum(point, covariance, settled, bool(values[0] < _FLAT))


def slopes(function: Callable[[Floats], Floats], point: Floats) -> Floats:
    """The derivatives by central differences, with the parameters along the first axis."""
    steps = np.diag(_STEP * np.maximum(np.abs(point), 1.0))
    return np.array([(function(point + h) - function(point - h)) / (2 * h.max()) for h in steps])
