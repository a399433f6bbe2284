"""Random variates for compiled code."""

import math

from numpy.random import Generator

from mi_copula._numerics.jit import step

# Degrees of freedom of every heavy-tailed (Student) prior on shapes and scales.
HEAVY_DF = 4.0


@step
def truncated_normal(rng: Generator, low: float, high: float) -> float:
    """A standard normal draw between `low` and `high`, exact however far out they lie.

    Rejection from a normal, a uniform or an exponential, whichever wastes the fewest draws.
    """
    sign = 1.0
    if low + high < 0.0:
        sign, low, high = -1.0, -high, -low
    if not low < high:
        return sign * low
    nearest = max(low, 0.0)
    if low < 0.0 and high - low > 2.5:
        while True:
            draw = rng.standard_normal()
            if low < draw < high:
                return sign * draw
    if low < 0.0 or (high - low) * (high + low) < 3.0:
        while True:
            draw = low + (high - low) * rng.random()
            if 2.0 * rng.standard_exponential() >= (draw - nearest) * (draw + nearest):
                return sign * draw
    rate = 0.5 * (low + math.hypot(low, 2.0))
    while True:
        draw = low + rng.standard_exponential() / rate
        if draw <= high and 2.0 * rng.standard_exponential() >= (draw - rate) ** 2:
            return sign * draw


@step
def relaxed_normal(rng: Generator, old: float, kept: float) -> float:
    """A standard normal draw that has a correlation of `kept` with an `old` one."""
    fresh = math.sqrt(1.0 - kept * kept) * rng.standard_normal()
    return kept * old + fresh if kept else fresh


@step
def local_precision(rng: Generator, value: float, variance: float, heavy: bool) -> float:
    """The precision of `value` under its zero-mean prior.

    A Student prior is a normal one with a gamma precision, which is drawn here given the value.
    """
    if not heavy:
        return 1.0 / variance
    return 2.0 * rng.standard_gamma(0.5 * (HEAVY_DF + 1.0)) / (HEAVY_DF * variance + value * value)
