"""The values that a numeric column can take."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Support:
    """A range, of whole numbers if `whole`, with point masses at `masses`.

    A bound carries a point mass too if it was observed.
    """

    low: float = -math.inf
    high: float = math.inf
    whole: bool = False
    masses: tuple[float, ...] = ()
    least: float = 0.0
    """The nearest that a draw comes to a bound at zero."""

    def drawn_range(self) -> tuple[float, float]:
        """The smallest and the largest draw."""
        return self.low or self.least, self.high or 0.0 - self.least
