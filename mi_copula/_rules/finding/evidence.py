"""How hard it is to explain a relation away, in nats: minus the log of its chance."""

import math

import numpy as np
from scipy.special import gammaln, ndtr, ndtri

from mi_copula._base.arrays import Floats, Ints
from mi_copula._rules.finding.round_numbers import roundest

AGAINST_CHANCE = 30.0
"""What a rule needs against independence."""
AGAINST_CORRELATION = 9.0
"""What it needs against a strong correlation, where one could mimic it."""
AGAINST_BLUR = 2.5
"""What a cut needs against it. That is less, since the two differ only next to the cut."""
BLUR = 0.1
"""The noise of that correlation, 0.995, in standard deviations."""


def all_within(rows: Floats | float, chosen: Floats | float, marked: Floats | float) -> Floats:
    """That all the `chosen` of some `rows` are among the `marked` ones."""
    return (
        gammaln(rows + 1)
        - gammaln(rows - chosen + 1)
        - gammaln(marked + 1)
        + gammaln(np.maximum(marked - chosen, 0) + 1)
    )


def agreement(repeats: Ints, shares: Floats) -> float:
    """That each level's `repeats` have the value of its first row, whose share is given."""
    return float(-repeats @ np.log(shares))


def strays(rows: float, below: Floats | float, room: Floats | float = 0.0) -> Floats:
    """The rows that a strong correlation would carry across a cut, in one direction.

    A share `below` of the rows lies below the cut, and a further share `room` would have to be
    passed. Normal scores are used, so that ties and skew do not matter.
    """
    start = ndtri(below)
    far = (ndtri(below + room) - start) / BLUR
    return rows * _density(start) * BLUR * (_density(far) - far * ndtr(-far))


def roundness(below: float, above: float, scale: float) -> float:
    """That so round a number lies between two values. Zero counts as a multiple of `scale`."""
    cut = roundest(below, above)
    figures, _, power = f"{abs(cut):.14e}".partition("e")
    figures = figures.replace(".", "").rstrip("0")
    step = 10.0 ** (int(power) - len(figures) + 1) * (5 if figures.endswith("5") else 1)
    return max(math.log(min(step if cut else scale, scale) / (2 * (above - below))), 0.0)


def spread(values: Floats) -> float:
    """The standard deviation, unless a few far values make it large."""
    levels = np.unique(values)
    quarter = len(levels) // 4
    return float(min(values.std(), levels[-1 - quarter] - levels[quarter]))


def _density(z: Floats) -> Floats:
    return np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
