"""A design, laid out on a stack."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Bools, Ints
from mi_copula._base.errors import DataError, listing, warn
from mi_copula._data.columns.design import Design, cluster_codes, read_weights
from mi_copula._data.stacks.complete import Frames
from mi_copula._pooling.analysis.congeniality.imputed_rows import ImputedRows
from mi_copula._pooling.analysis.design import Design as Matrices
from mi_copula._pooling.analysis.sampling.choice import describe_design
from mi_copula._pooling.analysis.sampling.units import Units


@dataclass(frozen=True)
class Sampling:
    """All the rows of each imputation, as sampling units."""

    design: Design
    units: list[Units]

    @classmethod
    def of(cls, frames: Frames, design: Design, subjects: Ints | None = None) -> "Sampling | None":
        """None without a design. Without clusters, the units are any `subjects`, or the rows."""
        if not design.labels:
            return None
        m, labels = len(frames), design.labels
        if not set(labels) & set(frames.imputed_labels):
            return cls(design, [_units(frames.rows([0], labels), design, subjects)] * m)
        # Weights that were computed in each imputation are sound, unlike those that were drawn.
        imputed = ImputedRows(frames, np.ones((1, frames.size), bool))
        if drawn := [label for label in imputed.among(labels) if label not in imputed.derived]:
            raise DataError(
                f"Column {listing(drawn)} had gaps, and a row's weight, stratum or cluster cannot "
                "be imputed. Fill them in or leave those rows out, and impute again."
            )
        return cls(design, [_units(frames.rows([i], labels), design, subjects) for i in range(m)])

    def sampled(self, kept: Bools) -> Bools:
        """Those of the rows, of shape (m, rows), whose weight is not 0."""
        kept = kept & np.array([each.weights > 0 for each in self.units])
        if not kept.any(axis=1).all():
            raise DataError(f"The weights {listing(self.design.weights)} are 0 in all these rows.")
        return kept

    def warn_of_lone_terms(self, model: Matrices) -> None:
        """Warn of terms that are 0 outside one cluster, since nothing shows how they vary."""
        if not self.design.cluster:
            return
        clusters, (_, columns) = self.units[0].of_row[model.kept[0]], next(iter(model))
        counts = [len(pd.unique(clusters[column != 0])) for column in columns.T]
        lone = [term for term, count in zip(model.terms, counts, strict=True) if count == 1]
        if lone and np.ptp(clusters):
            warn(
                f"The term {listing(lone)} rests on one cluster of {self.design.cluster[0]!r}, so "
                "its standard error is too small, and the intercept's may be. To compare "
                "particular clusters, give cluster=False."
            )

    def words(self, is_corrected: bool) -> str:
        """What an analysis used, for its heading and for a methods paragraph."""
        errors = "cluster-robust" if self.units[0].only_clusters else "design-based"
        correction = " for few clusters (CR2, Satterthwaite's df)" * is_corrected
        return f"{describe_design(self.design)}, with {errors} errors{correction}"


def _units(frame: pd.DataFrame, design: Design, subjects: Ints | None) -> Units:
    design.require_known(frame)
    weights = read_weights(frame[design.weights[0]]) if design.weights else np.ones(len(frame))
    strata = cluster_codes(frame, design.strata)
    if design.cluster:
        of_row = cluster_codes(frame, [*design.strata, design.cluster[0]])
    elif subjects is None:
        of_row = np.arange(len(frame))
    else:
        of_row = pd.factorize(subjects * (strata.max() + 1) + strata)[0]
    of_unit = np.zeros(of_row.max() + 1, np.int64)
    of_unit[of_row] = strata
    names = frame[design.strata[0]].drop_duplicates().tolist() if design.strata else None
    sizes = pd.Series(np.bincount(of_unit), names)
    return Units(of_row, weights, of_unit, sizes, not (design.weights or design.strata))
