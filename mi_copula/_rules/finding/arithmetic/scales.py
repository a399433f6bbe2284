"""The sampled numbers, or their logarithms, as the screens for formulas take them."""

from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._rules.finding.arithmetic.fitting import LOOSEST

# The share of a column's variance that the rounding of a formula's sources can leave unexplained.
FROM_SOURCES = LOOSEST**2 / 2


class Scale(NamedTuple):
    """Arrays have one line for each of the `members`."""

    members: Ints
    """Their places in the table."""
    values: Floats
    """Standardised, with 0 in the gaps."""
    seen: Bools
    noise: Floats
    """The share of the variance that is due to the column's own rounding."""

    @classmethod
    def of(cls, members: Ints, values: Floats, halves: Floats) -> "Scale":
        """Values that are not finite count as gaps. `halves` is how far each may be off."""
        seen = np.isfinite(values)
        count = np.maximum(seen.sum(axis=1, keepdims=True), 1)
        values = np.where(seen, values, 0.0)
        values = (values - values.sum(axis=1, keepdims=True) / count) * seen
        variance = (values * values).sum(axis=1, keepdims=True) / count + 1e-300
        noise = np.where(seen, halves * halves, 0.0).sum(axis=1, keepdims=True) / (3 * count)
        return cls(members, values / np.sqrt(variance), seen, (noise / variance)[:, 0])

    def take(self, which: Ints | Bools) -> "Scale":
        """Some of the members."""
        return Scale(*(each[which] for each in self))

    def unexplained(self, most: float) -> Floats:
        """The share of each member's variance that a true formula for it may leave."""
        return np.minimum(1.7 * self.noise, most) + FROM_SOURCES
