"""Which columns get shears. They about double what a latent costs, so most columns go without."""

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._copula.latents.cells import OUTCOME
from mi_copula._inference.gibbs.shears.plan import free_places, loose_gaps
from mi_copula._inference.problem import Problem
from mi_copula._model.missing_information import MissingInformation
from mi_copula._model.specification import Response, Specification


def can_shear(problem: Problem, response: Response) -> bool:
    """Whether the column has any cell for a shear to integrate out."""
    cells, j = problem.cells, response.first
    is_open = cells.rivals[j, 1] or np.isinf(cells.lower[j]).any() or np.isinf(cells.upper[j]).any()
    has_terms = (
        not problem.nest or free_places(problem, j, response.latents.stop, response.block)[1].any()
    )
    return bool(
        cells.roles[j] != OUTCOME and has_terms and (is_open or loose_gaps(problem, j).any())
    )


def foreseen(problem: Problem, specification: Specification, numbers: Floats) -> tuple[int, ...]:
    """The first latents of the columns whose gaps alone show that they would be slow."""
    missing = MissingInformation(specification.schema.columns, numbers)
    return tuple(
        r.first
        for r in specification.responses
        if loose_gaps(problem, r.first).any()
        and can_shear(problem, r)
        and missing.is_extrapolated(r.column)
    )
