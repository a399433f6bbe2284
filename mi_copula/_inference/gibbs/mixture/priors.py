"""The prior of a mixture, as arrays that compiled code reads.

In each class, a latent is regressed on its block's terms and on the latents before it. A
coefficient is the sum of a part that all classes share and the class's own, whose variance is
learned for that coefficient. The log of the residual sd is normal over classes, with a learned
centre and spread. So classes borrow from each other, and a relation that holds in all of them is
learned from all rows.

In each class, the levels of a complete category have their own chances, with a uniform prior.
"""

from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._inference.prior_arrays import Regressions
from mi_copula._model.dependence import is_category
from mi_copula._model.predictors import MAIN, UNSHRUNK, Predictor
from mi_copula._model.specification import Specification


class ClassPriors(NamedTuple):
    """For p latents in a table of q + p places."""

    kinds: Ints  # (p, q + p) each regressor's kind of prior, as in `Regressions`; -1 if left out
    varies: Bools  # (p, q + p) whether classes have their own part of its coefficient
    rate_means: Floats  # by kind
    rate_shapes: Floats
    centre_sds: Floats  # (p,) of the centre of the log sds
    indicators: Floats  # (levels, q) what takes a row's terms to each level of a complete category
    edges: Ints  # where each such category's levels start, then their end
    concentration: float = 1.0
    """The sum of the parameters of the shares' Dirichlet prior."""
    own_shape: float = 1.0
    """The variance of the classes' own parts is inverse gamma with this shape. Its rate is
    exponential, with one of these means."""
    intercept_rate: float = 0.1
    slope_rate: float = 0.02
    spread_shape: float = 1.0
    """The variance of the log sds is inverse gamma too."""
    spread_rate: float = 0.05
    narrowest: float = 0.01
    """The ends of the residual sds. Tied values would otherwise have no finite likelihood."""
    widest: float = 2.0

    @classmethod
    def of(cls, specification: Specification, blocks: Regressions) -> "ClassPriors":
        """The outcomes of an analysis have one equation for all classes."""
        owners, q = specification.by_latent, specification.term_count
        columns = specification.schema.columns
        analysed = {k for equation in specification.equations for k in equation.columns}
        kinds = blocks.classes[[response.block for response in owners]]
        for j, response in enumerate(owners):
            if not response.has_factor:
                kinds[j, q + blocks.edges[response.block] : q + j] = MAIN
        varies = np.isin(kinds, (UNSHRUNK, MAIN))
        varies[[response.column in analysed for response in owners]] = False
        unscaled = [columns[r.column].kind in ("binary", "nominal") for r in owners]
        indicators = [
            _indicators(specification, predictor)
            for predictor in specification.predictors
            if predictor.column in specification.dependence.informants
            and is_category(columns[predictor.column])
        ]
        return cls(
            kinds,
            varies,
            blocks.rate_means,
            blocks.rate_shapes,
            np.where(unscaled, 0.2, 1.0),
            np.vstack([np.zeros((0, q)), *indicators]),
            np.cumsum([0, *map(len, indicators)]),
        )


def _indicators(specification: Specification, predictor: Predictor) -> Floats:
    """Each is a linear function of the intercept and the column's standardised terms."""
    levels = predictor.seen if len(predictor.seen) else predictor.levels
    found = np.zeros((len(levels), specification.term_count))
    places = [0, *range(found.shape[1])[specification.terms_of(predictor)]]
    found[:, places] = np.linalg.pinv(np.vstack([np.ones(len(levels)), predictor.terms(levels)]))
    return found
