"""The conditional means of the gaps under each strategy, as sums of products.

A completed row is a linear map of the observed one, and the map is the same for all subjects with
one arm, one event and the same visits.
"""

from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._imputation.dropout.events import CIR, CR, J2R, LMCF, MAR
from mi_copula._trials.reml.cohorts import Cohorts, precisions
from mi_copula._trials.reml.fit import Parameters
from mi_copula._trials.reml.measurements import Measurements


class Assumed(NamedTuple):
    """By subject."""

    strategy: Ints
    start: Ints
    reference: Ints


class Completer:
    """For `data` that hold every observed outcome, and the analysis's own `terms`."""

    def __init__(self, data: Measurements, assumed: Assumed, terms: Floats) -> None:
        self._data, self._assumed, self._count = data, assumed, terms.shape[1]
        values = np.hstack([terms, data.terms, np.nan_to_num(data.outcomes)])
        self.cohorts = Cohorts(np.column_stack([data.arm, *assumed, data.seen]), values)
        self.width = self._count + len(data.visits) * (1 + len(data.arms))

    def products(self, parameters: Parameters, weights: Floats) -> Floats:
        """Each sample's sums of products, of shape (samples, width, width).

        They are of the analysis's terms, the completed outcomes, and then, for each arm and visit,
        whether a delta applies.
        """
        (visits, q), k = self._data.used.shape, self._count
        found = np.zeros((len(weights), self.width, self.width))
        each = self.cohorts.products(weights).swapaxes(0, 1)
        for i, sums in zip(self.cohorts.first, each, strict=True):
            arm, seen = self._data.arm[i], self._data.seen[i]
            strategy, start, reference = (by_subject[i] for by_subject in self._assumed)
            before = np.arange(visits) < start
            means = _means(parameters.coefficients, strategy, before, arm, reference)
            covariance = _covariance(parameters.covariances, strategy, before, arm, reference)
            slopes = covariance @ precisions(covariance, seen)[0]
            maps = np.zeros((len(weights), k + 2 * visits, k + q + visits))
            maps[:, :k, :k] = np.eye(k)
            maps[:, k : k + visits, k:] = np.concatenate([means - slopes @ means, slopes], axis=2)
            maps[:, k + visits :, k + arm] = ~before & ~seen
            at = np.r_[: k + visits, k + visits * (1 + arm) : k + visits * (2 + arm)]
            found[:, at[:, None], at] += maps @ sums @ maps.mT
        return found


def _means(own: Floats, strategy: int, before: Bools, arm: int, reference: int) -> Floats:
    """The coefficients of the strategy's mean, for a subject whose terms mark `arm`."""
    if strategy == MAR:
        return own
    other, last = own.copy(), np.flatnonzero(before)[-1:]
    other[..., arm] = own[..., reference]
    if strategy == CR or not len(last):
        return other
    later = {J2R: other, CIR: other + (own - other)[:, last], LMCF: own[:, last]}[strategy]
    return np.where(before[:, None], own, later)


def _covariance(each: Floats, strategy: int, before: Bools, arm: int, reference: int) -> Floats:
    own, other = (each[:, k if each.shape[1] > 1 else 0] for k in (arm, reference))
    if strategy in (MAR, LMCF) or each.shape[1] == 1:
        return own
    if strategy == CR:
        return other
    # Up to the event the arm's own; given those visits, the reference's.
    slopes = other @ precisions(other, before)[0]
    return np.asarray(other + slopes @ (own - other) @ slopes.mT)
