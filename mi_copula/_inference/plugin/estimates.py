"""Parameters fixed at estimates: each margin from its observed values, ρ from ranks."""

from typing import Any

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._inference.draws import Draws
from mi_copula._inference.normal_scores import residual_scores
from mi_copula._inference.plugin.rank_correlations import (
    choose_structure,
    estimate,
    rank_correlations,
)
from mi_copula._inference.posterior import Posterior
from mi_copula._model.specification import Specification


def plug_in(specification: Specification, numbers: Floats, structure: str, rho: Any) -> Posterior:
    """The estimates, as a posterior with one draw. The last block has the structure."""
    responses = specification.responses
    scores, coefficients, sds = residual_scores(specification, numbers)
    seen = (~np.isnan(scores)).astype(float)
    pairs, raw = seen @ seen.T, rank_correlations(scores, rho)
    first = next(r.first for r in responses if r.block == responses[-1].block)
    times = np.array([response.time for response in responses[first:]])
    if (times % 1 > 0).any():
        raise DataError(
            "method='plugin' needs evenly spaced visits for this structure, as the papers do. "
            "Give `time` as labels to have them treated so, or use another method."
        )
    times = times.astype(int)
    if structure == "auto":
        structure = choose_structure(scores[first:] / sds[first:, None], times)

    # The structure describes what the earlier columns leave unexplained.
    explained, matrix = np.zeros((len(times), len(times))), raw
    if first:
        matrix = estimate(raw, pairs, np.arange(len(raw)), "unstructured", "latent").matrix
        links = matrix[:first, first:]
        explained = links.T @ np.linalg.solve(matrix[:first, :first], links)
    rest = matrix[first:, first:] - explained
    scale = np.sqrt(np.outer(np.diag(rest), np.diag(rest)))
    found = estimate(rest / scale, pairs[first:, first:], times, structure, rho)
    matrix[first:, first:] = explained + scale * found.matrix

    knots = np.zeros((len(raw), max(len(r.margin.prior.observed) for r in responses)))
    for row, response in zip(knots, responses, strict=True):
        row[: len(response.margin.prior.observed)] = response.margin.prior.observed
    covariance = matrix * np.outer(sds, sds)
    draws = Draws(coefficients[None, None], covariance[None, None], knots[None, None])
    return Posterior(draws, None, structure, (repair_note(structure),) * found.repaired)


def repair_note(structure: str) -> str:
    """What to say of an estimate that had to be moved."""
    return (
        f"The estimated {structure!r} correlation was not positive definite, or barely so, and "
        "was shrunk towards zero. Another structure may suit these data better."
    )
