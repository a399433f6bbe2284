"""Proportional hazards with strata and delayed entry, as in R's `survival::coxph`."""

from dataclasses import dataclass

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._pooling.analysis.families.family import Family, Sample, require_estimable
from mi_copula._pooling.analysis.families.newton import Surface, maximise
from mi_copula._pooling.analysis.fits import Fit
from mi_copula._pooling.analysis.sums import sums


@dataclass(frozen=True)
class Cox(Family):
    """The partial likelihood, with Efron's or Breslow's rule for ties."""

    ties: str = "efron"
    response = "survival"
    has_intercept = False

    def fit(self, sample: Sample, robust: bool = False) -> Fit:
        """Log hazard ratios. The df are the events less the terms."""
        events = int(sample.response[:, 2].sum())
        if not sample.terms:
            raise DataError("A Cox model needs a term to estimate.")
        if events <= len(sample.terms):
            raise DataError(f"The model has {len(sample.terms)} terms but only {events} events.")
        risks = _RiskSets(sample, self.ties)
        require_estimable(risks.design, sample.terms)
        return maximise(risks.surface, np.zeros(len(sample.terms)), sample.terms, events, robust)

    def log_likelihood(self, sample: Sample, estimates: Floats, scale: float) -> float:
        """At given coefficients."""
        return _RiskSets(sample, self.ties).surface(estimates).height


class _RiskSets:
    """The distinct times of events are numbered through all strata. A row is at risk in a range."""

    def __init__(self, sample: Sample, ties: str) -> None:
        strata = np.zeros(len(sample.offset), int) if sample.strata is None else sample.strata
        strata = np.unique(strata, return_inverse=True)[1]
        times, ranks = np.unique(sample.response[:, :2].ravel(), return_inverse=True)
        entry, leaving = (strata[:, None] * len(times) + ranks.reshape(-1, 2)).T
        self._died = sample.response[:, 2] > 0
        keys, self._time, tied = np.unique(leaving[self._died], False, True, True)
        self._first, self._stop = (np.searchsorted(keys, k, "right") for k in (entry, leaving))
        self._count, self._tied = len(keys), tied[self._time]
        # Efron's rule takes a growing share of those who die together out of their risk set.
        earlier = (
            np.argsort(np.argsort(self._time, kind="stable")) - (np.cumsum(tied) - tied)[self._time]
        )
        self._share = (earlier / self._tied * (ties == "efron"))[:, None]
        # Those who die together each count with the mean of their weights.
        self._weights = sample.row_weights[:, None]
        self._counts = self._by_time(self._weights[self._died])[self._time] / self._tied[:, None]
        # Only contrasts within a stratum count, and centring keeps the exponentials small.
        values = np.column_stack([sample.offset, sample.design])
        means = sums(values, strata, strata.max() + 1) / np.bincount(strata)[:, None]
        centred = values - means[strata]
        centred[:, np.abs(centred).max(axis=0) <= 1e-12 * np.abs(values).max(axis=0)] = 0.0
        self._offset, self.design = centred[:, 0], centred[:, 1:]

    def surface(self, at: Floats) -> Surface:
        """The partial likelihood, with score residuals as the rows' gradients."""
        x, died, time = self.design, self._died, self._time
        linear = x @ at + self._offset
        risk = self._weights * np.exp(linear)[:, None]
        weighted = np.hstack([risk, risk * x])
        changes = sums(weighted, self._stop, self._count + 1) - sums(
            weighted, self._first, self._count + 1
        )
        at_risk = np.cumsum(changes[:0:-1], axis=0)[::-1]
        totals = at_risk[time] - self._share * self._by_time(weighted[died])[time]
        means = totals[:, 1:] / totals[:, :1]

        steps = np.hstack([np.ones((len(time), 1)), means]) * self._counts / totals[:, :1]
        running = np.vstack([np.zeros(steps.shape[1]), np.cumsum(self._by_time(steps), axis=0)])
        exposure = running[self._stop] - running[self._first]
        exposure[died] -= self._by_time(self._share * steps)[time]
        scores = risk * (exposure[:, 1:] - x * exposure[:, :1])
        own = self._weights[died]
        scores[died] += own * (x[died] - self._by_time(means)[time] / self._tied[:, None])
        information = (x * risk * exposure[:, :1]).T @ x - (means * self._counts).T @ means
        height = linear[died] @ own[:, 0] - np.log(totals[:, 0]) @ self._counts[:, 0]
        return Surface(float(height), scores, information)

    def _by_time(self, of_events: Floats) -> Floats:
        return sums(of_events, self._time, self._count)
