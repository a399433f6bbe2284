"""Resamples as weights of the subjects, and the covariance that they give."""

from collections.abc import Iterator

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._base.errors import DataError
from mi_copula._base.seeds import SAMPLING, generator
from mi_copula._trials.reml.measurements import Measurements


class Jackknife:
    """Leaves out each unit in turn: a subject, or a cluster."""

    def __init__(self, units: Ints, unit: str) -> None:
        self._units, self.count = units, int(units.max()) + 1
        self.words = f"the jackknife over {self.count:,} {unit}s"

    def weights(self, size: int) -> Iterator[Floats]:
        """Of shape (samples, subjects), at most `size` samples at a time."""
        for start in range(0, self.count, size):
            left_out = np.arange(start, min(start + size, self.count))
            yield (self._units != left_out[:, None]).astype(float)

    def covariance(self, estimates: Floats) -> Floats:
        """From those of the samples."""
        return np.cov(estimates.T, ddof=0) * (self.count - 1)


class Bootstrap:
    """Draws subjects within each arm, and draws again if a visit is left without outcomes."""

    def __init__(self, data: Measurements, count: int, seed: int) -> None:
        self._data, self.count, self._seed = data, count, seed
        self.words = f"{count:,} bootstrap samples (seed {seed})"

    def weights(self, size: int) -> Iterator[Floats]:
        """Of shape (samples, subjects), at most `size` samples at a time."""
        rng, data = generator(self._seed, SAMPLING), self._data
        arms = [np.flatnonzero(data.arm == k) for k in range(len(data.arms))]
        for start in range(0, self.count, size):
            weights = np.zeros((min(size, self.count - start), len(data.arm)))
            for row in weights:
                for members, seen in ((each, data.seen[each]) for each in arms):
                    while not np.all(row[members] @ seen):
                        drawn = rng.integers(len(members), size=len(members))
                        row[members] = np.bincount(drawn, minlength=len(members))
            yield weights

    def covariance(self, estimates: Floats) -> Floats:
        """From those of the samples."""
        return np.cov(estimates.T)


def require_two_units(data: Measurements, units: Ints, unit: str) -> None:
    """Refuse a mean that rests on one unit, since no resample could then show its error."""
    for k, arm in enumerate(data.arms):
        for seen, visit in zip(data.seen.T, data.visits, strict=True):
            if len(np.unique(units[seen & (data.arm == k)])) < 2:
                raise DataError(
                    f"In the arm {arm!r}, fewer than two {unit}s have a value of {data.name!r} at "
                    f"visit {visit!r} to fit the model to, so resampling cannot show its error. "
                    "Leave out that visit, or use multiple imputation."
                )
