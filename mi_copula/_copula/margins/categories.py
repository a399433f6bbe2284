"""Margins of binary, ordinal and nominal columns. Only levels that were observed are drawn."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from mi_copula._base.arrays import Floats
from mi_copula._base.tallies import count_below, tally
from mi_copula._copula.margins.margin import ShapePrior, score_edges

_LOG_WIDTH_SD = 0.7


@dataclass(frozen=True)
class OrdinalMargin:
    """One segment per level, so the inner knots are free cutpoints."""

    levels: Floats
    prior: ShapePrior

    @classmethod
    def fit(cls, observed: Floats) -> "OrdinalMargin":
        """Centre the prior on the cutpoints that the observed shares suggest."""
        levels, counts = tally(observed)
        widths = np.diff(score_edges(counts + 0.5))
        widths[[0, -1]] = 1.0
        inner = len(levels) - 2
        basis = _LOG_WIDTH_SD * np.eye(len(levels))[:, 1:-1]
        cuts = ndtri(np.cumsum(counts)[:-1] / len(observed))
        prior = ShapePrior.fixed(widths, np.array([cuts[0] - 1.0, *cuts, cuts[-1] + 1.0]))
        prior = prior.extended(basis, np.zeros(inner, bool), np.zeros(inner))
        return cls(levels, prior)

    def intervals(self, values: Floats) -> tuple[Floats, Floats]:
        """Each value's whole segment."""
        edges = np.array([-np.inf, *range(1, len(self.levels)), np.inf])
        level = count_below(0.5 * (self.levels[1:] + self.levels[:-1]), values)
        return edges[level], edges[level + 1]

    def values(self, positions: Floats) -> Floats:
        """The level whose segment holds each position."""
        return self.levels[np.clip(positions, 0, len(self.levels) - 1).astype(int)]


@dataclass(frozen=True)
class NominalMargin:
    """A multinomial probit: one latent for each level but the commonest, which comes first."""

    levels: Floats

    @classmethod
    def fit(cls, observed: Floats) -> "NominalMargin":
        """Order the observed levels by how common they are."""
        levels, counts = tally(observed)
        return cls(levels[np.argsort(-counts, kind="stable")])

    @property
    def prior(self) -> ShapePrior:
        """Two segments, which meet at zero and never move."""
        return ShapePrior.fixed(np.ones(2), np.array([-1.0, 0.0, 1.0]))

    def intervals(self, values: Floats) -> tuple[Floats, Floats]:
        """Each value's place in `levels`, twice."""
        order = np.argsort(self.levels)
        category = order[np.searchsorted(self.levels[order], values)].astype(float)
        return category, category

    def values(self, positions: Floats) -> Floats:
        """The winning level for positions of shape (levels - 1, n)."""
        winner = np.where(positions.max(axis=0) > 1.0, positions.argmax(axis=0) + 1, 0)
        return self.levels[winner]
