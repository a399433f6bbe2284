"""Which columns get shears. They about double what a latent costs, so most columns go without."""

from collections.abc import Iterable

import numpy as np

from mi_copula._copula.latents.cells import ORDINARY, SOURCE
from mi_copula._inference.problem import Problem
from mi_copula._model.missing_information import FEWEST_GAPS, inflation
from mi_copula._model.specification import Response

# With less inflation, the plain sweep may do well enough.
_INFLATED = 10.0


def can_shear(problem: Problem, response: Response) -> bool:
    """Whether the column has any cell for a shear to integrate out."""
    cells, j = problem.cells, response.first
    if cells.roles[j] not in (ORDINARY, SOURCE):
        return False
    is_open = cells.rivals[j, 1] or np.isinf(cells.lower[j]).any() or np.isinf(cells.upper[j]).any()
    return bool(is_open or (cells.roles[j] == ORDINARY and np.isnan(cells.lower[j]).any()))


def foreseen(problem: Problem, responses: Iterable[Response], terms: int) -> tuple[int, ...]:
    """The first latents of the columns whose gaps alone show that they would be slow.

    The first so many `terms` are those of complete columns.
    """
    seen = {r.first: ~np.isnan(problem.cells.lower[r.first]) for r in responses}
    return tuple(
        j
        for j, own in seen.items()
        if problem.cells.roles[j] == ORDINARY
        and np.count_nonzero(~own) >= FEWEST_GAPS
        and inflation(problem.design[:terms], own) > _INFLATED
    )
