"""The clusters of one table, under a model's `Clustering`."""

from dataclasses import dataclass

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.clusters.members import Members
from mi_copula._copula.latents.cells import ORDINARY, Cells
from mi_copula._data.columns.levels import first_rows
from mi_copula._model.clusters.clustering import USUAL_EFFECT, Clustering
from mi_copula._model.specification import Specification


@dataclass(frozen=True)
class Nest:
    """Each tuple has an entry for each level."""

    specification: Specification
    clustering: Clustering
    codes: tuple[Ints, ...]
    """Each row's cluster."""
    firsts: tuple[Ints, ...]
    """Each cluster's first row."""
    predictors: tuple[Floats, ...]
    means: Floats
    """By term and innermost cluster, the sum of the term's means at all levels."""

    @classmethod
    def of(cls, specification: Specification, numbers: Floats) -> "Nest | None":
        """None for a model without clusters."""
        if (clustering := specification.clustering) is None:
            return None
        codes, rest = specification.schema.clusters(numbers), specification.design(numbers)
        firsts = tuple(map(first_rows, codes))
        total, predictors = np.zeros((len(rest), len(firsts[-1]))), []
        for level, own in zip(clustering.levels, codes, strict=True):
            means, found = level.means(rest, own)
            total[level.terms] += means[:, own[firsts[-1]]]
            predictors.append(found)
        return cls(specification, clustering, codes, firsts, tuple(predictors), total)

    def parents(self, level: int) -> Ints:
        """The cluster around each of this level. The outermost lie in a single one, 0."""
        own = self.firsts[level]
        return self.codes[level - 1][own] if level else np.zeros_like(own)

    def centre(self, design: Floats, rows: Ints) -> None:
        """Take the means off the `design` of these rows."""
        for t in self.clustering.centred:
            design[t] -= self.means[t, self.codes[-1][rows]]

    def outside(self, level: int) -> Floats:
        """The first computed terms of a level's own columns, with 0 for the effects."""
        given, own = len(self.specification.given_classes), self.firsts[level]
        parts = [np.zeros((len(self.clustering.effects), len(own)))]
        for k in range(level + 1):
            terms = self.clustering.levels[k].terms
            used = np.append((terms > 0) & (terms < given), True)
            parts.append(self.predictors[k][self.codes[k][own]].T[used])
        return np.vstack(parts)

    def members(self, rows: Ints, cells: Cells, telling: Bools | None = None) -> Members:
        """These rows, whose ordinary gaps move with their effects."""
        effects, q = self.clustering.effects, self.specification.term_count
        inputs = sources.inputs.tolist() if (sources := self.specification.sources) else []
        places = [
            (e.term, e.carrier, q + e.latent, inputs.index(e.node) if e.node in inputs else -1)
            for e in effects
        ]
        free = np.isnan(cells.lower) & (cells.roles == ORDINARY)[:, None]
        return Members(
            np.array(places, np.int64),
            1.0,
            self.codes[-1][rows],
            np.ones(len(rows), bool) if telling is None else telling,
            np.ascontiguousarray(free[[e.latent for e in effects]].T),
        )

    def own_members(self, rows: Ints, telling: Bools | None = None) -> Members:
        """Rows of a level's own table. They are clusters, and are regressed on their effects."""
        count = len(self.clustering.effects)
        return Members(
            np.array([(1 + k, 0, 0, -1) for k in range(count)], np.int64),
            1.0 / USUAL_EFFECT,
            rows.astype(np.int64),
            np.ones(len(rows), bool) if telling is None else telling,
            np.zeros((len(rows), count), bool),
        )
