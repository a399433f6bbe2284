"""The simplest number that the data allow."""

import math
from typing import NamedTuple

from mi_copula._expressions.spelling import literal

_DENOMINATORS = (3, 6, 7, 9, 11, 12)
_YEAR = 365.25


class Ratio(NamedTuple):
    """A coefficient, as it is written."""

    above: float
    below: float = 1.0

    @property
    def value(self) -> float:
        """The quotient."""
        return self.above / self.below

    @property
    def cost(self) -> float:
        """About how many digits it takes."""
        return digits(self.above) + (self.below != 1) * (digits(self.below) - 0.5)


def number(value: float) -> str:
    """A number in an expression."""
    return str(literal(value))


def digits(value: float) -> int:
    """How many significant digits a number has. Zero has none."""
    return len(f"{abs(value):.14e}".partition("e")[0].replace(".", "").rstrip("0"))


def roundest(low: float, high: float) -> float:
    """The number from `low` to `high` that is a multiple of the largest 10**k or 5 * 10**k."""
    if low <= 0 <= high:
        return 0.0
    middle, top = (low + high) / 2, math.ceil(math.log10(max(abs(low), abs(high))))
    for power in range(top, max(top - 16, -300), -1):
        for step in 10, 5:
            found = float(f"{round(middle / (step * 10.0 ** (power - 1))) * step}e{power - 1}")
            if low <= found <= high:
                return found
    return middle


def simplest(value: float, error: float) -> Ratio:
    """A short decimal, one over such, or a small fraction, within `error` of `value`."""
    low, high = abs(value) - error, abs(value) + error
    if low <= 0:
        return Ratio(value)
    if low <= 1 / _YEAR <= high and error < 0.01 * low:
        return Ratio(math.copysign(1.0, value), _YEAR)
    found = [Ratio(roundest(low, high)), Ratio(1.0, roundest(1 / high, 1 / low))]
    if found[0].cost > 1:
        fractions = (Ratio(float(round(abs(value) * q)), q) for q in _DENOMINATORS)
        found += [each for each in fractions if low <= each.value <= high]
    # A half or a quarter reads better as a division.
    best = min(found, key=lambda each: each.cost - (each.above == 1 < each.below < 1e4))
    return Ratio(math.copysign(best.above, value), best.below)
