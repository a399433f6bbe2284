"""Work out from its observed numbers what kind of column this is, and what it can hold."""

import math
import statistics

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._base.support import Support
from mi_copula._base.tallies import tally

KINDS = ("continuous", "count", "ordinal", "binary", "nominal")
MOST_RATING_LEVELS = 11

_MASS_SHARE = 0.05
_FAR_FROM_ZERO, _WIDEST_COUNT = 3, 25.0


def is_whole(observed: Floats) -> bool:
    """Whether all the numbers are integers."""
    return bool((observed == np.rint(observed)).all())


def detect_kind(observed: Floats) -> str:
    """The kind of a numeric column with at least two distinct values."""
    levels, counts = tally(observed)
    whole = is_whole(levels)
    often_tied = len(levels) <= MOST_RATING_LEVELS and np.median(counts) >= 3
    if len(levels) == 2 and (often_tied or set(levels) in ({0, 1}, {1, 2})):
        return "binary"
    if often_tied or (whole and levels[0] >= 0 and levels[-1] <= 10 and len(observed) >= 8):
        return "binary" if len(levels) == 2 else "ordinal"
    return "count" if whole else "continuous"


def are_few_and_repeated(observed: Floats, most: int) -> bool:
    """Whether numbers look like the whole of a short list, such as postcodes or doses.

    Hardly any is seen only once, and they lie too far apart to be a measurement that was rounded.
    """
    if len(tally(observed[: 4 * most])[0]) > most:
        return False
    levels, counts = tally(observed)
    if not MOST_RATING_LEVELS < len(levels) <= most or np.median(counts) < 4:
        return False
    steps = np.diff(levels)
    if is_whole(levels) and steps.min() > 1 and counts.min() >= 3:
        return True
    # A count's thin tail has wide steps too, so those among the bulk of the values decide.
    share = np.cumsum(counts)[:-1] / len(observed)
    bulk = steps[(share > 0.1) & (share < 0.9)]
    lone = np.count_nonzero(counts == 1)
    irregular = len(bulk) > 2 and bulk.mean() > 2 * steps.min()
    return bool(irregular and lone <= min(0.2 * len(levels), 0.02 * len(observed)))


def detect_support(
    observed: Floats, whole: bool, bounds: tuple[float | None, float | None] | None
) -> Support:
    """The range and point masses of a continuous column or count.

    Given `bounds` stand. An end that is not given is inferred: a pile of tied values is a floor
    or a ceiling, numbers of one sign keep their sign, and values that crowd up to a power of
    ten, as shares and percentages do, stay below it. An infinite bound turns inference off.
    """
    levels, counts = tally(observed)
    masses = levels[_is_mass(counts, whole)]
    low, high = declared = bounds or (None, None)
    if low is None:
        low = levels[0] if levels[0] in masses else 0.0 if levels[0] >= 0 else -math.inf
    if high is None:
        high = levels[-1] if levels[-1] in masses else _natural_ceiling(observed)
    if whole:
        low, high = np.ceil(low), np.floor(high)
    inner = tuple(float(mass) for mass in masses if low < mass < high)
    # Where only the sign suggests a bound at zero, zero itself is a value for small counts alone.
    nearest = np.abs(levels).min()
    by_sign = (low == 0 and declared[0] is None) or (high == 0 and declared[1] is None)
    small_count = whole and nearest < _FAR_FROM_ZERO and np.std(observed) < _WIDEST_COUNT
    least = 0.0 if not by_sign or small_count or not nearest else 1.0 if whole else 1e-6 * nearest
    return Support(float(low), float(high), whole, inner, float(least))


def _is_mass(counts: Floats, whole: bool) -> np.ndarray:
    """Which sorted values are far commoner than their neighbours."""
    mass = np.zeros(len(counts), bool)
    for k in np.flatnonzero(counts >= max(3, _MASS_SHARE * counts.sum())):
        usual = statistics.median(
            [*counts[max(k - 3, 0) : k], *counts[k + 1 : k + 4]] or [math.inf]
        )
        # Chance ties among whole or rounded numbers are roughly Poisson.
        by_chance = 4.0 * math.sqrt(usual) if whole or np.median(counts) > 1 else 0.0
        mass[k] = counts[k] > 2.5 * usual + by_chance
    # The commonest value of a scale, if it is the first or last, is its floor or ceiling.
    for end in (0, -1):
        mass[end] |= counts[end] == counts.max() >= max(4, 2 * _MASS_SHARE * counts.sum())
    return mass


def _natural_ceiling(observed: Floats) -> float:
    largest = observed.max()
    if largest <= 0:
        return 0.0
    ceiling = 10.0 ** math.ceil(math.log10(largest) - 1e-12)
    crowd = np.count_nonzero(observed >= ceiling - 0.05 * np.ptp(observed))
    crowded = observed.min() >= 0 and crowd >= max(3, 0.02 * len(observed))
    return max(ceiling, largest) if crowded else math.inf
