"""The cluster effects of a model.

An effect is a term whose coefficient in its own latent's regression is 1. Its value is the same in
all the rows of a cluster; that of a slope is multiplied by another term, its *carrier*. At each
level, a cluster's effects are those of the cluster around it plus a regression on its predictors,
which are the cluster's means of the terms that the data fix.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats, Ints

if TYPE_CHECKING:
    from mi_copula._model.specification import Specification

# As a predictor of a cluster's own columns, an effect is divided by this usual size.
USUAL_EFFECT = 0.4


class Effect(NamedTuple):
    """Terms go by their design rows."""

    latent: int
    term: int
    carrier: int
    """The intercept, 0, unless it is a slope."""
    node: int
    """The node of the terms' program that holds its value."""


@dataclass(frozen=True)
class Level:
    """The predictors of one level: the means of some `terms`, then the log of the size."""

    terms: Ints
    noise: Floats
    """Each term's variance within clusters over that between. A small cluster's mean is shrunk."""
    scales: Floats
    size: tuple[float, float, float, float]
    """The lowest and highest log size, its centre and its scale."""
    columns: "Specification | None" = None
    """The model of the columns that have one value, or none, in each cluster. It has a row for
    each. Its first computed terms are the effects, and then `Nest.outside`."""

    def means(self, rest: Floats, codes: Ints) -> tuple[Floats, Floats]:
        """The terms' means, of shape (terms, clusters), and the predictors, by cluster.

        The means are taken off `rest`, a design from which those of outer levels are gone.
        """
        counts, (low, high, centre, scale) = np.bincount(codes), self.size
        sums = np.reshape([np.bincount(codes, rest[t]) for t in self.terms], (-1, len(counts)))
        means = sums / (counts + self.noise[:, None])
        rest[self.terms] -= means[:, codes]
        sizes = (np.clip(np.log(counts), low, high) - centre) / scale
        return means, np.ascontiguousarray(np.vstack([means / self.scales[:, None], sizes]).T)


@dataclass(frozen=True)
class Clustering:
    """The effects, and the levels from the outermost."""

    effects: tuple[Effect, ...]
    """That of each latent in order, then the slopes."""
    levels: tuple[Level, ...]
    centred: tuple[int, ...]
    """The terms that chains take about their clusters' means, so that the two mix apart."""

    @property
    def constant(self) -> list[int]:
        """The terms that have one value in each cluster, and so predict only the effects."""
        return [int(t) for level in self.levels for t in level.terms[level.noise == 0]]
