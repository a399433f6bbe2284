"""A Hamiltonian chain, in coordinates in which the posterior is about standard normal."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._inference.hamiltonian.density import Density

_ACCEPTANCE, _LENGTH, _MOST_LEAPS = 0.8, 1.6, 30
_NUDGE, _FLATTEST = 1e-4, 0.3
_ROUNDS, _SEARCH_STEPS = 4, 150


@dataclass
class Chain:
    """Its state."""

    density: Density
    rng: np.random.Generator
    point: Floats
    axes: Floats
    """What takes those coordinates to the point's."""
    step: float = 0.3

    @classmethod
    def at_the_mode(cls, density: Density, rng: np.random.Generator) -> "Chain":
        """The mode and its curvature, with interval cells drawn anew between searches."""
        from scipy.optimize import minimize

        def loss(point: Floats) -> tuple[float, Floats]:
            height, gradient = _guarded(density, point)
            return min(-height, 1e30), -gradient

        point = density.start()
        for _ in range(_ROUNDS if density.problem.cells.inexact.any() else 1):
            density.move_intervals(point, rng)
            options = {"maxiter": _SEARCH_STEPS}
            point = minimize(loss, point, jac=True, method="L-BFGS-B", options=options).x
        nudged = np.array([loss(point + nudge)[1] for nudge in _NUDGE * np.eye(len(point))])
        curvature = (nudged - loss(point)[1]) / _NUDGE
        sizes, directions = np.linalg.eigh(0.5 * (curvature + curvature.T))
        return cls(density, rng, point, directions / np.sqrt(np.maximum(np.abs(sizes), _FLATTEST)))

    def scattered(self, rng: np.random.Generator) -> "Chain":
        """Another, from a draw of the normal approximation."""
        point = self.point + self.axes @ rng.standard_normal(len(self.point))
        is_defined = _guarded(self.density, point)[0] > -math.inf
        return Chain(copy.copy(self.density), rng, point if is_defined else self.point, self.axes)

    def advance(self, gain: float = 0.0) -> Floats:
        """One trajectory, then the intervals. With any `gain`, the size of the steps adapts."""
        rng, point = self.rng, self.point
        step = self.step * rng.uniform(0.7, 1.1)
        momentum, (height, gradient) = (
            rng.standard_normal(len(point)),
            _guarded(self.density, point),
        )
        before = height - 0.5 * momentum @ momentum
        for _ in range(min(math.ceil(_LENGTH / self.step), _MOST_LEAPS)):
            momentum = momentum + 0.5 * step * (gradient @ self.axes)
            point = point + step * (self.axes @ momentum)
            height, gradient = _guarded(self.density, point)
            if height < before - 1e3 - len(point):
                break
            momentum = momentum + 0.5 * step * (gradient @ self.axes)
        chance = math.exp(min(float(height - 0.5 * momentum @ momentum - before), 0.0))
        self.point = point if rng.random() < chance else self.point
        self.step *= math.exp(gain * (chance - _ACCEPTANCE))
        self.density.move_intervals(self.point, rng)
        return self.point


def _guarded(density: Density, point: Floats) -> tuple[float, Floats]:
    """A point at which the arithmetic breaks down has no density."""
    with np.errstate(all="ignore"):
        try:
            height, gradient = density(point)
        except np.linalg.LinAlgError:
            return -math.inf, np.zeros(len(point))
    is_defined = math.isfinite(height) and np.isfinite(gradient).all()
    return (height, gradient) if is_defined else (-math.inf, np.zeros(len(point)))
