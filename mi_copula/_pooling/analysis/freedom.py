"""Complete-data degrees of freedom that differ between the terms of a fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mi_copula._base.arrays import Floats

Freedom = Callable[[Floats], Floats]
"""From contrasts, each a row of weights for the terms, to their degrees of freedom."""


@dataclass(frozen=True)
class ByTerm:
    """A contrast has the fewest df of the terms that it uses."""

    df: Floats

    def __call__(self, contrasts: Floats) -> Floats:
        """Those of each row."""
        return np.where(contrasts != 0, self.df, self.df.max()).min(axis=1)


@dataclass(frozen=True)
class Fewest:
    """The cautious choice among imputations."""

    each: Sequence[Freedom]

    def __call__(self, contrasts: Floats) -> Floats:
        """Those of each row."""
        return np.min([freedom(contrasts) for freedom in self.each], axis=0)
