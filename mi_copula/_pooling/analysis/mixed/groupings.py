"""A formula's random effects, laid out on a stack."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Bools, Ints
from mi_copula._base.errors import DataError, listing, warn
from mi_copula._data.columns import design as sampled
from mi_copula._data.stacks.complete import Frames
from mi_copula._expressions.formula import Formula, RandomEffects
from mi_copula._pooling.analysis.design import Design
from mi_copula._pooling.analysis.families.family import Block


@dataclass(frozen=True)
class Grouping:
    """One bracket of the formula."""

    effects: RandomEffects
    name: str
    design: Design
    clusters: Ints
    """Of shape (m, rows), for all rows."""

    @classmethod
    def of(
        cls,
        frames: Frames,
        formula: Formula,
        effects: RandomEffects,
        kept: Bools,
        plan: sampled.Design,
    ) -> "Grouping":
        """A cluster of the `plan` lies within its stratum and outer cluster, whatever its label."""
        group, levels = effects.group, (*plan.strata, *plan.cluster)
        depth = max((levels.index(label) for label in group if label in plan.cluster), default=0)
        clusters = _codes(frames, group, kept)
        if outer := tuple(label for label in levels[:depth] if label not in group):
            nested = _codes(frames, (*outer, *group), kept)
            if nested.max() > clusters.max():
                group, clusters = (*outer, *group), nested
        design = Design(frames, replace(formula, terms=effects.terms), kept, False, True)
        return cls(effects, ":".join(map(str, group)), design, clusters)

    def __iter__(self) -> Iterator[Block]:
        """Each imputation's analysed rows."""
        terms, correlated = self.design.terms, self.effects.correlated
        for codes, kept, (_, z) in zip(self.clusters, self.design.kept, self.design, strict=True):
            yield Block(self.name, terms, z, pd.factorize(codes[kept])[0], correlated)

    def holds(self, inner: Ints) -> bool:
        """Whether each of these sets of rows lies within one of its clusters."""
        kept = self.design.kept[0]
        pairs = inner[kept] * (self.clusters[0].max() + 1) + self.clusters[0][kept]
        return len(np.unique(pairs)) == len(np.unique(inner[kept]))


def warn_of_uncovered(
    frames: Frames, formula: Formula, groupings: list[Grouping], plan: sampled.Design
) -> None:
    """Warn if the outermost clusters are neither among the random effects nor among the fixed."""
    if not plan.cluster or plan.cluster[0] in replace(formula, random=()).columns:
        return
    outermost = _codes(frames, (*plan.strata, plan.cluster[0]), groupings[0].design.kept)[0]
    if not any(grouping.holds(outermost) for grouping in groupings):
        warn(
            f"The rows lie in clusters of {plan.cluster[0]!r}, which the random effects leave out, "
            f"so the errors may be too small. Add (1 | {plan.cluster[0]}), or give cluster=False."
        )


def _codes(frames: Frames, labels: tuple[Hashable, ...], kept: Bools) -> Ints:
    count = len(frames) if set(labels) & set(frames.imputed_labels) else 1
    table = frames.rows(range(count), labels)
    if (table.isna().any(axis=1).to_numpy().reshape(count, -1) & kept).any():
        raise DataError(
            f"The grouping {listing(labels)} has gaps, but every row needs its cluster. Leave "
            "those rows out with `where`."
        )
    return np.broadcast_to(sampled.cluster_codes(table, labels).reshape(count, -1), kept.shape)
