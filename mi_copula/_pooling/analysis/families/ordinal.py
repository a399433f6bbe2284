"""Ordered categories: P(y ≤ k) = F(threshold k − linear predictor), as in R's `MASS::polr`."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from mi_copula._base.arrays import Floats
from mi_copula._pooling.analysis.families.family import Family, Sample, require_all_levels
from mi_copula._pooling.analysis.families.newton import Surface, maximise
from mi_copula._pooling.analysis.fits import Fit

# Stands for the infinite outer thresholds, and gives them a density of exactly 0.
_FAR = 1e30


@dataclass(frozen=True)
class Ordinal(Family):
    """Proportional odds, or an ordered probit."""

    link: str = "logit"
    response = "ordered"
    has_intercept = False

    def fit(self, sample: Sample, robust: bool = False) -> Fit:
        """The coefficients, then the thresholds."""
        shares = np.cumsum(require_all_levels(sample))[:-1] / len(sample.response)
        thresholds = (logit if self.link == "logit" else ndtri)(shares) + sample.offset.mean()
        start = np.append(np.zeros(len(sample.terms)), thresholds)
        terms = sample.terms + [f"{a}|{b}" for a, b in itertools.pairwise(sample.levels)]
        return maximise(
            lambda at: self._surface(sample, at), start, terms, len(sample.offset), robust
        )

    def log_likelihood(self, sample: Sample, estimates: Floats, scale: float) -> float:
        """At given coefficients and thresholds."""
        return self._surface(sample, estimates).height

    def _surface(self, sample: Sample, at: Floats) -> Surface:
        level, count, k = sample.response.astype(int), len(sample.levels), len(sample.terms)
        cuts, linear = np.array([-_FAR, *at[k:], _FAR]), sample.design @ at[:k] + sample.offset
        ends = cuts[level] - linear, cuts[level + 1] - linear
        # Of the two tails, the smaller keeps its precision.
        side, cdf = np.where(ends[0] > 0, -1.0, 1.0), expit if self.link == "logit" else ndtr
        chance = side * (cdf(side * ends[1]) - cdf(side * ends[0]))
        weights = sample.row_weights
        scores, curvature = np.zeros((len(level), len(at))), np.zeros((len(at), len(at)))
        for upper, (sign, end) in enumerate(zip((-1, 1), ends, strict=True)):
            change = np.hstack([-sample.design, np.eye(count + 1)[level + upper, 1:-1]])
            density, log_slope = self._density(end)
            scores += change * (sign * density / chance)[:, None]
            curvature += change.T * (weights * sign * density * log_slope / chance) @ change
        weighted = scores * weights[:, None]
        return Surface(float(weights @ np.log(chance)), weighted, weighted.T @ scores - curvature)

    def _density(self, x: Floats) -> tuple[Floats, Floats]:
        """F′, and the derivative of its logarithm."""
        if self.link == "logit":
            return expit(x) * expit(-x), 1 - 2 * expit(x)
        return np.exp(-0.5 * x**2) / np.sqrt(2 * np.pi), -x
