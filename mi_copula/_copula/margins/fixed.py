"""Margins whose shape is given. Only the latent's location and scale are learned."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from mi_copula._base.arrays import Floats
from mi_copula._copula.margins.margin import ShapePrior

# Positions are normal scores on a grid of half units, whose middle is the score 0.
_SEGMENTS, _WIDTH = 10, 0.5
_SMALLEST_TAIL = 1e-16


def _positions(scores: Floats) -> Floats:
    """The position of each normal score."""
    return scores / _WIDTH + _SEGMENTS / 2


class _ScoreMargin:
    """A margin given by its map to normal scores."""

    @property
    def prior(self) -> ShapePrior:
        """Equal segments."""
        return ShapePrior.fixed(
            np.full(_SEGMENTS, _WIDTH), _WIDTH * (np.arange(_SEGMENTS + 1) - _SEGMENTS / 2)
        )

    def intervals(self, values: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest position of each observed value."""
        lower, upper = self.scores(values)
        return _positions(lower), _positions(upper)

    def values(self, positions: Floats) -> Floats:
        """The value at each position."""
        return self.quantiles((positions - _SEGMENTS / 2) * _WIDTH)

    def scores(self, values: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest normal score of each value."""
        raise NotImplementedError

    def quantiles(self, scores: Floats) -> Floats:
        """The value at each normal score."""
        raise NotImplementedError


@dataclass(frozen=True)
class NormalMargin(_ScoreMargin):
    """A straight line: draws are neither rounded nor bounded."""

    mean: float
    sd: float

    @classmethod
    def fit(cls, observed: Floats) -> "NormalMargin":
        """Standardise by the observed mean and sd."""
        return cls(float(np.mean(observed)), float(np.std(observed, ddof=1)))

    def scores(self, values: Floats) -> tuple[Floats, Floats]:
        """The standardised values, twice."""
        scores = (values - self.mean) / self.sd
        return scores, scores

    def quantiles(self, scores: Floats) -> Floats:
        """The scores in the column's units."""
        return self.mean + self.sd * scores


@dataclass(frozen=True)
class EmpiricalMargin(_ScoreMargin):
    """The observed distribution: every draw is a value that was observed."""

    levels: Floats
    counts: Floats
    ties_as_points: bool
    """Whether tied values all get the score of their mean rank, as in the papers."""

    @classmethod
    def fit(cls, observed: Floats, ties_as_points: bool = False) -> "EmpiricalMargin":
        """Tabulate the observed values."""
        levels, counts = np.unique(observed, return_counts=True)
        return cls(levels, counts.astype(float), ties_as_points)

    def scores(self, values: Floats) -> tuple[Floats, Floats]:
        """The score of each value's rank, or the interval that tied values share."""
        ranks = np.cumsum(self.counts) - 0.5 * (self.counts - 1)
        middles = np.interp(values, self.levels, ndtri(ranks / (self.counts.sum() + 1)))
        if self.ties_as_points:
            return middles, middles
        edges = self._edges()
        level = np.minimum(np.searchsorted(self.levels, values), len(self.levels) - 1)
        tied = (self.levels[level] == values) & (self.counts[level] > 1)
        return np.where(tied, edges[level], middles), np.where(tied, edges[level + 1], middles)

    def quantiles(self, scores: Floats) -> Floats:
        """The observed value whose share of the normal holds each score."""
        return self.levels[np.searchsorted(self._edges()[1:-1], scores)]

    def _edges(self) -> Floats:
        return np.asarray(ndtri(np.append(0.0, np.cumsum(self.counts)) / self.counts.sum()))


@dataclass(frozen=True)
class DistributionMargin(_ScoreMargin):
    """A frozen `scipy.stats` distribution, continuous or on the whole numbers."""

    distribution: Any

    @property
    def discrete(self) -> bool:
        """Whether a value stands for an interval of scores."""
        return hasattr(self.distribution, "pmf")

    def scores(self, values: Floats) -> tuple[Floats, Floats]:
        """Φ⁻¹(F(y)), and for a discrete distribution Φ⁻¹(F(y - 1)) below it."""
        upper = self._score(values)
        if not self.discrete:
            return upper, upper
        low, high = self.distribution.support()
        lower = np.where(values <= low, -np.inf, self._score(values - 1.0))
        return lower, np.where(values >= high, np.inf, upper)

    def quantiles(self, scores: Floats) -> Floats:
        """F⁻¹(Φ(z)), taken from the nearer tail to keep its precision."""
        tail = np.maximum(ndtr(-np.abs(scores)), _SMALLEST_TAIL)
        values, low = np.empty(scores.shape), scores < 0
        values[low] = self.distribution.ppf(tail[low])
        values[~low] = self.distribution.isf(tail[~low])
        return values

    def _score(self, values: Floats) -> Floats:
        below, above = self.distribution.cdf(values), self.distribution.sf(values)
        distance = -ndtri(np.maximum(np.minimum(below, above), _SMALLEST_TAIL))
        return np.asarray(np.where(below < above, -distance, distance))
