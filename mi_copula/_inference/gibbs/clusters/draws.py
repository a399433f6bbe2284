"""A chain's record as draws, with those of any levels."""

from dataclasses import replace

import numpy as np

from mi_copula._inference.draws import Draws, LevelDraws
from mi_copula._inference.gibbs.trace import Trace
from mi_copula._model.specification import Specification


def draws_of(specification: Specification, trace: Trace) -> Draws:
    """A term that is constant within clusters gets the coefficient that it has through the effects.

    So an intercept, or the arm of a cluster-randomised trial, means what it does without clusters.
    """
    draws = Draws.from_quadratic(trace.quadratic, trace.knots, trace.factors)
    if (clustering := specification.clustering) is None:
        return draws
    p, coefficients, levels = len(specification.by_latent), draws.coefficients.copy(), []
    through = coefficients[..., [effect.term for effect in clustering.effects[:p]]]
    for level, own in zip(clustering.levels, trace.levels, strict=True):
        columns = draws_of(level.columns, own.columns) if level.columns and own.columns else None
        levels.append(LevelDraws(own.coefficients, own.sds, columns))
        constant = np.flatnonzero(level.noise == 0)
        totals = levels[-1].unlinked(own.coefficients[..., constant])
        coefficients[..., level.terms[constant]] = through @ totals[..., :p, :]
    return replace(draws, coefficients=coefficients, levels=tuple(levels))
