"""Unordered categories: the log odds of each against the first, as in R's `nnet::multinom`."""

import numpy as np
from scipy.special import log_softmax

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._pooling.analysis.families.family import Family, Sample, require_all_levels
from mi_copula._pooling.analysis.families.newton import Surface, maximise
from mi_copula._pooling.analysis.fits import Fit

_MOST_PARAMETERS = 2000


class Multinomial(Family):
    """The multinomial logit."""

    response = "unordered"

    def fit(self, sample: Sample, robust: bool = False) -> Fit:
        """The terms are named "category:term"."""
        require_all_levels(sample)
        if sample.offset.any():
            raise DataError("A multinomial model takes no offset.")
        terms = [f"{level}:{term}" for level in sample.levels[1:] for term in sample.terms]
        if len(terms) > _MOST_PARAMETERS:
            raise DataError(
                f"It has {len(terms):,} coefficients; the limit is {_MOST_PARAMETERS:,}."
            )
        start, size = np.zeros(len(terms)), len(sample.response)
        return maximise(lambda at: _surface(sample, at), start, terms, size, robust)

    def log_likelihood(self, sample: Sample, estimates: Floats, scale: float) -> float:
        """At given coefficients."""
        return _surface(sample, estimates).height


def _surface(sample: Sample, at: Floats) -> Surface:
    design, (n, k) = sample.design, sample.design.shape
    chosen = np.eye(len(sample.levels), dtype=bool)[sample.response.astype(int)]
    logs = log_softmax(np.column_stack([np.zeros(n), design @ at.reshape(-1, k).T]), axis=1)
    weighted = (np.exp(logs[:, 1:, None]) * design[:, None]).reshape(n, -1)
    weights = sample.row_weights
    information = -weighted.T * weights @ weighted
    for own in map(slice, range(0, len(at), k), range(k, len(at) + k, k)):
        information[own, own] += design.T * weights @ weighted[:, own]
    scores = (chosen[:, 1:, None] * design[:, None]).reshape(n, -1) - weighted
    return Surface(float(weights @ logs[chosen]), scores * weights[:, None], information)
