"""The values that a numeric column can take."""

import math
from dataclasses import dataclass
from typing import Any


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

    def drawn_range(self, pushed: Any = 0.0) -> tuple[Any, Any]:
        """The smallest and the largest draw. One that a delta `pushed` towards 0 may reach it."""
        return self.low or self.least * (pushed >= 0), self.high or 0.0 - self.least * (pushed <= 0)
