"""The Gibbs sampler's model, without the redundant parameters that NUTS would have to crawl along.

Locations and scales appear once, a binary column's scale is 1, and the coefficients' prior scales
are fixed at the centres of their hyperpriors.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from mi_copula._base.arrays import Floats
from mi_copula._copula.margins.categories import OrdinalMargin
from mi_copula._copula.margins.margin import OWN_PARAMETERS
from mi_copula._inference.nuts.correlations import correlation_prior
from mi_copula._inference.nuts.likelihood import Parameters, add_likelihood
from mi_copula._inference.prior_arrays import LOCAL_SHAPE, SHARED_VARIANCE
from mi_copula._inference.problem import Problem
from mi_copula._model.specification import Specification


def build_model(
    specification: Specification, problem: Problem, structures: Sequence[str], rho: Any
) -> pm.Model:
    """The model, with the deterministics `coefficients`, `covariance` and `knots`."""
    with pm.Model() as model:
        widths = pt.exp(_log_widths(specification, problem))
        segments = problem.shapes.base.shape[1]
        knots = widths @ np.triu(np.ones((segments, segments + 1)), 1)
        knots -= pt.sum(problem.shapes.centre * widths, axis=1, keepdims=True)
        coefficients, covariance = _regressions(specification, problem, structures, rho)
        parameters = Parameters(
            pm.Deterministic("coefficients", coefficients),
            pm.Deterministic("covariance", covariance),
            widths,
            pm.Deterministic("knots", knots),
        )
        add_likelihood(problem, parameters)
    return model


def _log_widths(specification: Specification, problem: Problem) -> Any:
    """Base widths plus one fixed matrix times the normal shapes, and one times the heavy ones."""
    shapes = problem.shapes
    effects: dict[tuple[Any, ...], Floats] = {}
    for j, response in enumerate(specification.responses):
        for a in range(OWN_PARAMETERS, shapes.sizes[j]):
            column = shapes.basis[j, :, a].copy()
            if isinstance(response.margin, OrdinalMargin):
                inner = slice(1, len(response.margin.levels) - 1)
                column[inner] -= column[inner].mean()
            shares = {("own", j): 1.0}
            if response.family >= 0:
                shares = {
                    ("own", j): 1 - SHARED_VARIANCE,
                    ("all", response.family): SHARED_VARIANCE,
                }
            for owner, share in shares.items() if column.any() else ():
                key = (bool(shapes.heavy[j, a]), owner, a)
                effects.setdefault(key, np.zeros(shapes.base.shape))[j] = np.sqrt(share) * column
    total = pt.as_tensor(shapes.base)
    for heavy in False, True:
        matrix = np.array([effect.ravel() for key, effect in effects.items() if key[0] == heavy])
        if len(matrix):
            size = len(matrix)
            shape = pm.StudentT("bends", 4, shape=size) if heavy else pm.Normal("shape", shape=size)
            total += (shape @ matrix).reshape(shapes.base.shape)
    return total


def _regressions(
    specification: Specification, problem: Problem, structures: Sequence[str], rho: Any
) -> tuple[Any, Any]:
    """The coefficients and covariance of all latents, built up block by block."""
    prior, q = problem.regressions, len(problem.design)
    coefficients = covariance = None
    for b, structure in enumerate(structures):
        start, stop = prior.edges[b : b + 2]
        last = b == len(structures) - 1
        suffix = "" if last else f"_{b}"
        sds = np.sqrt(prior.rate_means[prior.classes[b, : q + start]] / LOCAL_SHAPE)
        effects = pm.StudentT(
            f"effects{suffix}", 2 * LOCAL_SHAPE, sigma=sds, shape=(stop - start, len(sds))
        )
        scales = _scales(specification, start, stop, prior.spreads[b], suffix)
        own = correlation_prior(structure, prior.times[start:stop], rho, suffix)
        own *= scales[:, None] * scales[None]
        if coefficients is None:
            coefficients, covariance = effects, own
            continue
        links = effects[:, q:]
        across = links @ covariance
        coefficients = pt.concatenate([coefficients, effects[:, :q] + links @ coefficients])
        halves = (covariance, across.T), (across, own + across @ links.T)
        covariance = pt.concatenate([pt.concatenate(half, axis=1) for half in halves])
    return coefficients, covariance


def _scales(specification: Specification, start: int, stop: int, spread: float, suffix: str) -> Any:
    margins = [response.margin for response in specification.responses[start:stop]]
    free = [not (isinstance(m, OrdinalMargin) and len(m.levels) == 2) for m in margins]
    if not any(free):
        return pt.ones(len(free))
    level = pm.Normal(f"level{suffix}", 0.0, 1.5)
    logs = pm.StudentT(f"log_scales{suffix}", 4, mu=level, sigma=spread + 0.05, shape=sum(free))
    return pt.exp(logs @ np.eye(len(free))[free])
