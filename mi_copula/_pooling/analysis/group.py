"""The sums from which a summary is made."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats, Ints
from mi_copula._base.errors import DataError
from mi_copula._pooling.analysis.sampling.units import Units


class Group:
    """The rows of one group that count for a statistic, from all imputations."""

    def __init__(self, table: pd.DataFrame, imputation: Ints, m: int, units: list[Units]) -> None:
        self.table, self._imputation, self._m, self.units = table, imputation, m, units
        self.sizes = np.bincount(imputation, minlength=m)
        self.weights = np.concatenate([each.weights for each in units]) if units else 1.0

    def total(self, values: Any) -> Floats:
        """The sum within each imputation. Any weights have a mean of 1."""
        return np.bincount(self._imputation, self.weights * values, self._m)

    def each_row(self, by_imputation: Floats) -> Floats:
        """The value of its imputation."""
        return by_imputation[self._imputation]

    def by_design(self, deviations: Floats) -> tuple[Floats, float]:
        """The design's variances and df of a statistic that moves as the mean of these does."""
        parts = zip(self.units, np.split(deviations, np.cumsum(self.sizes)[:-1]), strict=True)
        variances, df = np.transpose([units.of_mean(part) for units, part in parts])
        return variances, df.min()

    def centred(self, label: Hashable) -> tuple[Floats, Floats]:
        """A numeric column's mean in each imputation, and its deviations from that."""
        if self.table[label].dtype.kind not in "biuf":
            raise DataError(f"Column {label!r} does not hold numbers. Ask for its proportions.")
        values = self.table[label].to_numpy(float)
        mean = self.total(values) / self.sizes
        return mean, values - self.each_row(mean)
