"""The restricted likelihood, for many weightings of the subjects at once.

A subject's outcomes are N(B x, Σ). Subjects with the same visits and the same Σ enter only through
their sums of products, so the cost does not grow with their number.
"""

from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._trials.reml.cohorts import Cohorts, precisions
from mi_copula._trials.reml.covariances import Covariance

# Gives a coefficient of which a sample says nothing the value 0, and leaves the others as they are.
RIDGE = 1e-7


class Solution(NamedTuple):
    """At some parameters of the covariance. The first axis is the sample."""

    deviance: Floats
    """Minus twice the restricted log-likelihood, without its constant."""
    gradient: Floats
    coefficients: Floats  # (samples, T, Q)
    uncertainty: Floats  # (samples, T, Q, T, Q) their covariance
    covariances: Floats  # (samples, strata, T, T)


class Likelihood:
    """Of `outcomes` (subjects, T) near 0, given `terms` (subjects, Q), `used` (T, Q) by visit."""

    def __init__(
        self, terms: Floats, used: Bools, outcomes: Floats, strata: Ints, forms: list[Covariance]
    ) -> None:
        seen = ~np.isnan(outcomes)
        values = np.hstack([terms, np.nan_to_num(outcomes)])
        self.cohorts = Cohorts(np.column_stack([strata, seen]), values)
        self._seen, self._strata = seen[self.cohorts.first], strata[self.cohorts.first]
        self._forms, self._shape, self._free = forms, used.shape, np.flatnonzero(used)
        variances = np.nanmean(outcomes**2, axis=0)
        self._ridge = np.diag(RIDGE / variances[np.nonzero(used)[0]])

    def solve(self, points: Floats, counts: Floats, products: Floats) -> Solution:
        """For each sample's point, and its `counts` and `products` by `cohorts`."""
        (t, q), b, free = self._shape, len(points), self._free
        parts = list(zip(self._forms, np.split(points, len(self._forms), axis=1), strict=True))
        covariances = np.stack([form.matrix(own) for form, own in parts], axis=1)
        weights, log_dets = precisions(covariances[:, self._strata], self._seen)
        squares = products[..., :q, :q].reshape(b, -1, q * q)
        information = (weights.reshape(b, -1, t * t).mT @ squares).reshape(b, t, t, q, q)
        information = information.swapaxes(2, 3).reshape(b, t * q, -1)[:, free[:, None], free]
        information += self._ridge
        inverse = np.zeros((b, t * q, t * q))
        inverse[:, free[:, None], free] = np.linalg.inv(information)
        scores = np.sum(weights @ products[..., q:, :q], axis=1).reshape(b, -1, 1)
        coefficients = (inverse @ scores).reshape(b, t, q)
        uncertainty = inverse.reshape(b, t, q, t, q)

        to_residuals = np.concatenate([-coefficients, np.tile(np.eye(t), (b, 1, 1))], axis=2)
        scatter = to_residuals[:, None] @ products @ to_residuals[:, None].mT
        deviance = np.sum(counts * log_dets, axis=1) + np.linalg.slogdet(information)[1]
        deviance += np.sum(weights * scatter, axis=(1, 2, 3))
        # The restricted likelihood adds back the scatter that fitting the means took away.
        taken = squares @ uncertainty.swapaxes(2, 3).reshape(b, t * t, -1).mT
        by_entry = counts[..., None, None] * weights
        by_entry -= weights @ (scatter + taken.reshape(scatter.shape)) @ weights
        gradient = [
            form.gradient(own, by_entry[:, self._strata == s].sum(axis=1))
            for s, (form, own) in enumerate(parts)
        ]
        return Solution(deviance, np.hstack(gradient), coefficients, uncertainty, covariances)

    def deviances(self, points: Floats, counts: Floats, products: Floats) -> tuple[Floats, Floats]:
        """With their gradients. Where a covariance is singular, the deviance is infinite."""
        try:
            with np.errstate(all="ignore"):
                deviance, gradient, *_ = self.solve(points, counts, products)
        except np.linalg.LinAlgError:
            return np.full(len(points), np.inf), np.zeros(points.shape)
        usable = np.isfinite(deviance) & np.isfinite(gradient).all(axis=1)
        return np.where(usable, deviance, np.inf), np.where(usable[:, None], gradient, 0.0)
