"""The minimum of a deviance whose gradient is known, and the curvature there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints

Deviance = Callable[[Floats], tuple[float, Floats]]

_MOST_ROUNDS, _MOST_HALVINGS = 25, 20
_MOST_STEPS, _NEAR_TOLERANCE = 200, 1e-9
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


def minimise_near(
    deviances: Callable[[Floats, Ints], tuple[Floats, Floats]], near: Minimum, count: int
) -> tuple[Floats, Bools]:
    """The minima of `count` deviances that resemble a known one, and whether each was reached.

    `deviances` takes some points and whose they are. All take their steps of BFGS together.
    """
    live, points = np.arange(count), np.tile(near.point, (count, 1))
    inverses, lengths = np.tile(near.covariance / 2, (count, 1, 1)), np.ones(count)
    heights, gradients = deviances(points, live)
    for _ in range(_MOST_STEPS):
        steps = -np.einsum("bij,bj->bi", inverses[live], gradients[live])
        going = ~(-np.sum(steps * gradients[live], axis=1) < _NEAR_TOLERANCE)
        live, steps = live[going], steps[going]
        if not len(live):
            break
        steps *= (lengths[live] / np.maximum(np.abs(steps).max(axis=1), 1.0))[:, None]
        new_heights, new_gradients = deviances(points[live] + steps, live)
        lower = new_heights <= heights[live] + _ROUNDING * np.abs(heights[live])
        lengths[live] = np.where(lower, 1.0, lengths[live] / 3)
        moved, steps = live[lower], steps[lower]
        inverses[moved] = _updated(inverses[moved], steps, new_gradients[lower] - gradients[moved])
        points[moved] += steps
        heights[moved], gradients[moved] = new_heights[lower], new_gradients[lower]
    return points, ~np.isin(np.arange(count), live)


def _updated(inverses: Floats, steps: Floats, changes: Floats) -> Floats:
    """The inverse curvatures, once `steps` have made these `changes` in the gradients."""
    bends = np.sum(steps * changes, axis=1)[:, None]
    scaled = np.divide(steps, bends, out=np.zeros_like(steps), where=bends > 0)
    images = np.einsum("bij,bj->bi", inverses, changes)
    half = scaled * (bends + np.sum(changes * images, axis=1)[:, None]) / 2 - images
    change = half[:, :, None] * scaled[:, None, :]
    return np.asarray(inverses + change + change.mT)
