"""One row's likelihood under each family, and draws from it.

A mean is held within wide limits, so that every linear predictor has a likelihood under any link.
"""

import math

from numpy.random import Generator

from mi_copula._base.arrays import Floats
from mi_copula._copula.factors import factors as code
from mi_copula._copula.factors.factors import BINOMIAL, COUNT, COX, GAMMA, ORDINAL, Factors
from mi_copula._numerics.jit import inlined, lean, step

TINY = 1e-300
# Beyond this, exp overflows a sum of risks.
LARGEST_EXPONENT = 200.0
_SMALLEST_AMOUNT = 1e-30


@lean
def inverse_link(link: int, eta: float) -> tuple[float, float]:
    """The mean, and its derivative."""
    if link == code.LOGIT:
        mean = 1.0 / (1.0 + math.exp(-eta))
        return mean, mean * (1.0 - mean)
    if link == code.PROBIT:
        return 0.5 * math.erfc(-eta / math.sqrt(2.0)), math.exp(-0.5 * eta * eta) / math.sqrt(
            math.tau
        )
    if link == code.IDENTITY:
        return eta, 1.0
    if link == code.INVERSE:
        return (1.0 / eta, -1.0 / (eta * eta)) if eta > 0.0 else (math.inf, 0.0)
    if link == code.ROOT:
        return max(eta, 0.0) ** 2, 2.0 * eta
    grown = math.exp(min(eta, LARGEST_EXPONENT))
    return (grown, grown) if link == code.LOG else (-math.expm1(-grown), grown * math.exp(-grown))


@lean
def mean_at(link: int, eta: float, least: float, most: float) -> tuple[float, float]:
    """`inverse_link` within limits."""
    mean, slope = inverse_link(link, eta)
    return (mean, slope) if least < mean < most else (min(max(mean, least), most), 0.0)


@lean
def variance(family: int, mean: float, dispersion: float) -> float:
    """Of a binary response, a count or an amount."""
    if family == BINOMIAL:
        return mean * (1.0 - mean)
    return dispersion * mean * mean + (mean if family == COUNT else 0.0)


@lean
def kernel(family: int, y: float, mean: float, dispersion: float) -> float:
    """The part of such a response's log likelihood that depends on its mean."""
    if family == BINOMIAL:
        return math.log(mean if y > 0.5 else 1.0 - mean)
    if family == GAMMA:
        return -(y / mean + math.log(mean)) / dispersion
    return y * math.log(mean) - (y + 1.0 / dispersion) * math.log1p(dispersion * mean)


@lean
def normaliser(family: int, y: float, dispersion: float) -> float:
    """The rest of it."""
    shape = 1.0 / dispersion
    if family == GAMMA:
        return shape * math.log(shape * y) - math.log(y) - math.lgamma(shape)
    return math.lgamma(y + shape) - math.lgamma(shape) - math.lgamma(y + 1.0) - y * math.log(shape)


@lean
def level_ends(
    y: float, eta: float, values: Floats, first: int, levels: int
) -> tuple[float, float]:
    """The thresholds about an ordered level, less the linear predictor."""
    k = int(y)
    lower = values[first + k - 1] - eta if k > 0 else -math.inf
    return lower, values[first + k] - eta if k < levels - 1 else math.inf


@lean
def level_chance(link: int, lower: float, upper: float) -> float:
    """The chance between two ends, from the tail in which it does not cancel."""
    if lower > 0.0:
        lower, upper = -upper, -lower
    below = inverse_link(link, lower)[0] if lower > -math.inf else 0.0
    return max((inverse_link(link, upper)[0] if upper < math.inf else 1.0) - below, TINY)


@lean
def piece_of(clock: float, pieces: int) -> int:
    """The piece of the baseline hazard that a time on its clock lies in, or ends."""
    return min(max(math.ceil(clock) - 1, 0), pieces - 1)


@lean
def cumulative_hazard(values: Floats, first: int, pieces: int, clock: float) -> float:
    """From its `values` at the ends of the pieces, which begin at `first`."""
    k = piece_of(clock, pieces)
    return float(values[first + k] + (clock - k) * (values[first + k + 1] - values[first + k]))


@inlined
def log_likelihood(
    factors: Factors, f: int, parameters: Floats, etas: Floats, row: Floats, whole: bool
) -> float:
    """Of factor `f` in a row. What depends on the response alone counts only if it is `whole`."""
    places, marks = factors.places, factors.marks
    family, link, size = places[f, code.FAMILY], places[f, code.LINK], places[f, code.SIZE]
    y, first, extra = (
        row[places[f, code.RESPONSE]],
        places[f, code.FIRST_PREDICTOR],
        places[f, code.EXTRA],
    )
    eta = etas[first]
    if family == COX:
        extra += int(row[places[f, code.STRATUM]]) * (size + 1)
        entry, leaving = row[places[f, code.ENTRY]], row[places[f, code.EXIT]]
        exposure = cumulative_hazard(parameters, extra, size, leaving)
        exposure -= cumulative_hazard(parameters, extra, size, entry)
        k, eta = extra + piece_of(leaving, size), min(eta, LARGEST_EXPONENT)
        hazard = math.log(max(parameters[k + 1] - parameters[k], TINY)) + eta if y > 0.5 else 0.0
        return hazard - math.exp(eta) * max(exposure, 0.0)
    if y < 0.0 or y >= size > 0 or (family == GAMMA and y < _SMALLEST_AMOUNT):
        return -math.inf
    if family <= GAMMA:
        mean = mean_at(link, eta, marks[f, code.LEAST], marks[f, code.MOST])[0]
        rest = normaliser(family, y, parameters[extra]) if whole and family != BINOMIAL else 0.0
        return kernel(family, y, mean, parameters[extra]) + rest
    if family == ORDINAL:
        lower, upper = level_ends(y, eta, parameters, extra, size)
        return math.log(level_chance(link, lower, upper))
    total = 1.0
    for c in range(size - 1):
        total += math.exp(min(etas[first + c], LARGEST_EXPONENT))
    return (min(etas[first + int(y) - 1], LARGEST_EXPONENT) if y > 0.5 else 0.0) - math.log(total)


@step
def _poisson(rng: Generator, mean: float) -> float:
    """Apart from its caller, because it allocates."""
    return float(rng.poisson(mean))


@lean
def draw_response(
    rng: Generator, factors: Factors, f: int, parameters: Floats, etas: Floats
) -> float:
    """A response of factor `f`, which is no Cox model."""
    places, marks = factors.places, factors.marks
    family, link, size = places[f, code.FAMILY], places[f, code.LINK], places[f, code.SIZE]
    first, extra = places[f, code.FIRST_PREDICTOR], places[f, code.EXTRA]
    if family <= GAMMA:
        mean = mean_at(link, etas[first], marks[f, code.LEAST], marks[f, code.MOST])[0]
        if family == BINOMIAL:
            return 1.0 if rng.random() < mean else 0.0
        amount = mean * parameters[extra] * rng.standard_gamma(1.0 / parameters[extra])
        return max(amount, 2 * _SMALLEST_AMOUNT) if family == GAMMA else _poisson(rng, amount)
    level, chance, total = 0, rng.random(), 1.0
    for c in range(size - 1):
        if family == ORDINAL:
            level += chance > inverse_link(link, parameters[extra + c] - etas[first])[0]
        else:
            odds = math.exp(min(etas[first + c], LARGEST_EXPONENT))
            total += odds
            level = c + 1 if rng.random() * total < odds else level
    return float(level)


@lean
def response_range(factors: Factors, f: int, parameters: Floats, etas: Floats) -> float:
    """About how far apart the likely responses of factor `f` lie."""
    places, marks = factors.places, factors.marks
    if places[f, code.SIZE]:
        return float(places[f, code.SIZE])
    eta, family = etas[places[f, code.FIRST_PREDICTOR]], places[f, code.FAMILY]
    mean = mean_at(places[f, code.LINK], eta, marks[f, code.LEAST], marks[f, code.MOST])[0]
    spread = math.sqrt(variance(family, mean, parameters[places[f, code.EXTRA]]))
    return 5.0 * spread + (2.0 if family == COUNT else 0.0)
