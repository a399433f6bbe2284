"""Single-precision functions without branches or calls, so that loops over them vectorise.

The library's own exp, log and erf work on one number at a time, and would take most of a sweep.
These are polynomials, fitted on import, and are good to a few parts in a million.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx, ndtri_exp

from mi_copula._base.arrays import Floats
from mi_copula._numerics.jit import inlined, lean

# A plain number would turn any expression with it into double precision.
ZERO, HALF, ONE, INFINITY = np.float32(0), np.float32(0.5), np.float32(1), np.float32(np.inf)
_FURTHEST, _SMALLEST_TAIL = np.float32(12), np.float32(1e-16)
_BEND, _LOG_2, _PEAK = np.float32(0.4), np.float32(np.log(2)), np.float32((2 * np.pi) ** -0.5)

_Fitted = tuple[np.float32, ...]


def _fitted(function: Callable[[Floats], Floats], low: float, high: float) -> _Fitted:
    """The ten coefficients of a polynomial about the middle of the range, then that middle."""
    middle, reach = (low + high) / 2, (high - low) / 2
    series = Chebyshev.interpolate(lambda x: function(x + middle), 9, (-reach, reach))
    return tuple(np.append(series.convert(kind=Polynomial).coef, middle).astype(np.float32))


_POWER_OF_2 = _fitted(np.exp2, -0.5, 0.5)
_LOGARITHM = _fitted(np.log, 1.0, 2.0)
_MILLS = _fitted(lambda t: 0.5 * erfcx((1 / t - 1) / _BEND / np.sqrt(2)) / t, 0.17, 1.0)
_SHORTFALL = _fitted(lambda t: 1 / t + ndtri_exp(-0.5 / t**2), 0.115, 0.85)


@inlined
def _polynomial(c: _Fitted, x: np.float32) -> np.float32:
    """By Estrin's scheme, in which few operations wait for each other.

    It is written out, because a loop here would keep the caller's from vectorising.
    """
    x = x - c[10]
    square = x * x
    fourth = square * square
    lower = c[0] + x * c[1] + square * (c[2] + x * c[3])
    return lower + fourth * (
        c[4] + x * c[5] + square * (c[6] + x * c[7]) + fourth * (c[8] + x * c[9])
    )


@inlined
def clamp(x: np.float32, low: np.float32, high: np.float32) -> np.float32:
    """`x` within the limits. NaN becomes `low`."""
    x = x if x > low else low
    return x if x < high else high


@inlined
def exponential(x: np.float32) -> np.float32:
    """exp(x), for x from -87 up to 0."""
    power = x / _LOG_2
    whole = np.int32(power - HALF)
    scale = np.int32((whole + 127) << 23).view(np.float32)
    return scale * _polynomial(_POWER_OF_2, power - np.float32(whole))


@inlined
def normal_tail(distance: np.float32) -> np.float32:
    """Φ(-distance), for a distance that is not negative."""
    distance = clamp(distance, ZERO, _FURTHEST)
    t = ONE / (ONE + _BEND * distance)
    return exponential(-HALF * distance * distance) * t * _polynomial(_MILLS, t)


@inlined
def logarithm(x: np.float32) -> np.float32:
    """The natural logarithm of a number that is not negative; about -88 for 0."""
    bits = np.float32(x).view(np.int32)
    mantissa = np.int32(bits & 0x7FFFFF | 0x3F800000).view(np.float32)
    return _LOG_2 * np.float32(np.int32((bits >> 23) - 127)) + _polynomial(_LOGARITHM, mantissa)


@inlined
def log_normal_share(x: np.float32) -> tuple[np.float32, np.float32]:
    """The logarithm of Φ(x), and its derivative."""
    near, t = clamp(abs(x), ZERO, _FURTHEST), ONE / (ONE + _BEND * abs(x))
    bell, ratio = exponential(-HALF * near * near), t * _polynomial(_MILLS, t)
    # Below zero the bell cancels, so nothing underflows however far out x lies.
    share, bell = (ratio, ONE) if x < ZERO else (ONE - bell * ratio, bell)
    return logarithm(share) - (HALF * x * x if x < ZERO else ZERO), _PEAK * bell / share


@inlined
def normal_quantile(share: np.float32) -> np.float32:
    """Φ⁻¹(share)."""
    height = logarithm(clamp(share if share < HALF else ONE - share, _SMALLEST_TAIL, HALF))
    root = np.sqrt(-(height + height))
    distance = root - _polynomial(_SHORTFALL, ONE / root)
    return -distance if share < HALF else distance


@inlined
def _low_side(low: np.float32, high: np.float32) -> tuple[np.float32, np.float32]:
    """Φ at the start of the range and its rise over it, mirrored if it lies mostly above 0."""
    a, b = (-high, -low) if low + high > ZERO else (low, high)
    below, tail = normal_tail(-a), normal_tail(abs(b))
    return below, max((tail if b < ZERO else ONE - tail) - below, ZERO)


@inlined
def chance_between(low: np.float32, high: np.float32) -> np.float32:
    """Φ(high) - Φ(low)."""
    return _low_side(low, high)[1]


@inlined
def draw_within(
    low: np.float32, high: np.float32, share: np.float32
) -> tuple[np.float32, np.float32]:
    """The standard normal with this `share` of the range on one side, and the range's chance."""
    below, chance = _low_side(low, high)
    draw = normal_quantile(below + share * chance)
    return clamp(-draw if low + high > ZERO else draw, low, high), chance


@inlined
def draw_beyond(
    low: np.float32, high: np.float32, share: np.float32
) -> tuple[np.float32, np.float32]:
    """The same at less cost, for a range with one infinite end."""
    end = high if low == -INFINITY else -low
    tail = normal_tail(abs(end))
    chance = tail if end < ZERO else ONE - tail
    draw = normal_quantile(share * chance)
    return clamp(draw if low == -INFINITY else -draw, low, high), chance


@inlined
def _bits(key: np.uint64, counter: int) -> np.uint64:
    """Number `counter` of the SplitMix64 sequence that starts at `key`."""
    bits = key + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def _share(bits: np.uint64) -> np.float32:
    return (np.float32(np.int32(bits & np.uint64(2**23 - 1))) + HALF) * np.float32(2.0**-23)


@inlined
def uniform(key: np.uint64, counter: int) -> np.float32:
    """Number `counter` of a sequence that starts at `key`, strictly within (0, 1)."""
    return _share(_bits(key, counter))


@lean
def fill_uniform(rng: np.random.Generator, shares: Floats) -> None:
    """With such numbers, two from each 64 bits."""
    key, half = np.uint64(rng.random() * 2.0**53), len(shares) // 2
    others = shares[len(shares) - half :]
    if len(shares):
        shares[half] = uniform(key, half)
    for i in range(half):
        bits = _bits(key, i)
        shares[i], others[i] = _share(bits), _share(bits >> np.uint64(32))
