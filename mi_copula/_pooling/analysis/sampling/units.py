"""The variance of an estimate between first-stage units, taken as drawn with replacement."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats, Ints
from mi_copula._base.errors import DataError, listing
from mi_copula._pooling.analysis.fits import Fit, Influence
from mi_copula._pooling.analysis.freedom import Freedom
from mi_copula._pooling.analysis.sampling.few_clusters import Leverages
from mi_copula._pooling.analysis.sums import sums

# With 50 clusters of unequal sizes, plain 95% intervals still cover only 93%.
_FEW_CLUSTERS = 100


class Spread(NamedTuple):
    """A covariance and its degrees of freedom."""

    covariance: Floats
    dfcom: float
    freedom: Freedom | None
    """Of the fit's own terms, if there was a correction for few clusters."""


@dataclass(frozen=True)
class Units:
    """Some rows of one dataset, which remember the whole design."""

    of_row: Ints
    weights: Floats
    stratum_of_unit: Ints
    stratum_sizes: pd.Series
    """The number of units in the whole design, by the stratum's label."""
    only_clusters: bool

    def __getitem__(self, rows: Any) -> "Units":
        """A subpopulation, with weights whose mean is 1."""
        weights = self.weights[rows]
        return replace(self, of_row=self.of_row[rows], weights=weights / weights.mean())

    @cached_property
    def _present(self) -> tuple[Ints, Ints, pd.Series]:
        """Each row's unit, the stratum of each unit that has rows, and those strata's sizes."""
        places, units = pd.factorize(self.of_row)
        strata, present = pd.factorize(self.stratum_of_unit[units])
        return places, strata, self.stratum_sizes.iloc[present]

    @cached_property
    def fault(self) -> str:
        """Why these rows have no variance, if they have none."""
        _, strata, sizes = self._present
        if len(self.stratum_sizes) > 1 and sizes.min() == 1:
            return (
                f"The stratum {listing(sizes.index[sizes == 1].tolist())} has only one cluster or "
                "sampling unit, so its variance cannot be estimated. Merge it with a similar "
                "stratum, or give strata=False, which as a rule widens the intervals."
            )
        return (
            f"The rows lie in one cluster{' of each stratum' * (len(sizes) > 1)}, which leaves no "
            "degrees of freedom. Take in more rows, or give cluster=False to describe just these."
        ) * (len(strata) == len(sizes))

    def applied_to(self, fit: Fit) -> Fit:
        """A robust fit, with the design's covariance in place of its own."""
        assert fit.influence is not None
        covariance, dfcom, freedom = self.spread(fit.influence)
        return fit._replace(covariance=covariance, dfcom=dfcom, freedom=freedom, influence=None)

    def of_mean(self, deviations: Floats) -> tuple[float, float]:
        """The variance and df of a weighted mean, from each row's deviation from it."""
        weights = self.weights[:, None]
        bread = np.array([[1 / len(weights)]])
        found = self.spread(Influence(weights * deviations[:, None], bread, np.sqrt(weights)))
        df = found.freedom(np.ones((1, 1)))[0] if found.freedom else found.dfcom
        return float(found.covariance[0, 0]), float(df)

    def spread(
        self, influence: Influence, gradient: Floats | None = None, direct: Floats | None = None
    ) -> Spread:
        """That of a fit's estimates.

        Or that of functions of them with this `gradient`, on which the rows also have a `direct`
        influence.
        """
        if self.fault:
            raise DataError(self.fault)
        places, strata, sizes = self._present
        count, df = len(strata), len(strata) - len(sizes)
        is_few = self.only_clusters and count < _FEW_CLUSTERS
        leverages = Leverages(influence, places) if is_few else None
        scores = sums(influence.scores, places, count)
        totals = leverages.corrected(scores) if leverages else scores @ influence.bread
        if gradient is not None and direct is not None:
            totals = totals @ gradient.T + sums(direct, places, count)
        if leverages:
            return Spread(totals.T @ totals, df, leverages)
        return Spread(_within_strata(totals, strata, sizes.to_numpy()), df, None)


def _within_strata(totals: Floats, strata: Ints, sizes: Ints) -> Floats:
    """A unit with no row in the subpopulation has a total of 0, and counts all the same."""
    means = sums(totals, strata, len(sizes)) / sizes[:, None]
    deviations, factors = totals - means[strata], sizes / (sizes - 1)
    absent = sizes - np.bincount(strata)
    return deviations.T * factors[strata] @ deviations + means.T * (factors * absent) @ means
