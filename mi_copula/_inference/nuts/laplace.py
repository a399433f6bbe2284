"""Start NUTS at the posterior's mode, with its curvature as the mass matrix.

With many rows the shapes' posterior is a thin, tilted ellipsoid. A diagonal mass matrix would need
ever longer trajectories, and the cost would grow with the rows after all.
"""

from typing import Any

import numpy as np
import pymc as pm
from pymc.blocking import DictToArrayBijection, RaveledVars
from pymc.step_methods.hmc.quadpotential import QuadPotentialFull

from mi_copula._base.arrays import Floats

_NEWTON_STEPS = 60
_DIFFERENCE = 1e-5
_FLATTEST = 0.3


def preconditioned(
    model: pm.Model, chains: int, rng: np.random.Generator, **options: Any
) -> tuple[Any, list[dict[str, Any]]]:
    """A NUTS step, and a starting point for each chain."""
    point = model.initial_point()
    variables = model.continuous_value_vars
    function = model.logp_dlogp_function(variables, ravel_inputs=True, initial_point=point)
    function.set_extra_values({})
    flat = DictToArrayBijection.map({v.name: point[v.name] for v in variables})
    mode, covariance = _climb(function, flat.data)
    starts = mode + rng.standard_normal((chains, len(mode))) @ np.linalg.cholesky(covariance).T
    step = pm.NUTS(
        variables,
        model=model,
        potential=QuadPotentialFull(covariance),
        logp_dlogp_func=function,
        initial_point=point,
        **options,
    )
    return step, [DictToArrayBijection.rmap(RaveledVars(x, flat.point_map_info)) for x in starts]


def _climb(function: Any, x: Floats) -> tuple[Floats, Floats]:
    """Newton's method with differenced gradients. Returns the mode and the inverse curvature."""
    height, slope = function(x)
    for _ in range(_NEWTON_STEPS):
        bends = np.array([slope - function(x + h)[1] for h in _DIFFERENCE * np.eye(len(x))])
        values, vectors = np.linalg.eigh((bends + bends.T) / (2 * _DIFFERENCE))
        covariance = vectors / np.maximum(np.abs(values), _FLATTEST) @ vectors.T
        move = covariance @ slope
        if move @ slope < 0.01:
            break
        move /= max(1.0, np.abs(move).max() / 2)
        for _ in range(40):
            reached, there = function(x + move)
            if reached > height:
                x, height, slope = x + move, float(reached), there
                break
            move /= 2
    return x, covariance
