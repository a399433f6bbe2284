"""Draw every factor's parameters, given the completed rows.

Coefficients have Student priors. Those of a formula's own terms are wide, yet keep the posterior
proper under separation. Those of other columns share a variance, which is learned.
"""

import math

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Bools, Floats
from mi_copula._copula.factors import factors as code
from mi_copula._copula.factors.factors import BINOMIAL, COX, MULTINOMIAL, ORDINAL, Factors
from mi_copula._copula.factors.likelihoods import LARGEST_EXPONENT, kernel, mean_at, normaliser
from mi_copula._inference.gibbs.factors.density import log_density, newton_step
from mi_copula._inference.gibbs.factors.hazards import count_events, draw_hazards
from mi_copula._inference.gibbs.factors.target import Target
from mi_copula._inference.prior_arrays import FactorPriors
from mi_copula._numerics.ellipse import about_the_mode
from mi_copula._numerics.jit import compiled, step
from mi_copula._numerics.variates import HEAVY_DF, local_precision

_ANCHOR_PULL = 0.3
_WINDOW, _MOST_SHRINKS = 2.0, 60
# Of the log dispersion. Further out, the log gamma function loses the likelihood to rounding.
_FURTHEST = 16.0

_draw_coefficients = about_the_mode(log_density, newton_step)


@step
def _gather(factors: Factors, f: int, gaps: Bools, table: Floats) -> tuple[Floats, Floats]:
    """The design and the data of the rows that say something about factor `f`."""
    places, width, n = factors.places[f], factors.places[f, code.WIDTH], 0
    rows, latent = np.empty(len(gaps), np.int64), places[code.RESPONSE] - len(table) + gaps.shape[1]
    for i in range(len(gaps)):
        rows[n] = i
        n += not (factors.ignorable[f] and gaps[i, latent])
    values = np.empty((width + 4, n))
    for k in range(width + 4):
        source = table[factors.terms[f, k] if k < width else places[code.RESPONSE + k - width]]
        for i in range(n):
            values[k, i] = source[rows[i]]
    return values[:width], values[width:]


@step
def _against_the_rest(target: Target, coefficients: Floats, levels: Floats, c: int) -> None:
    """Given the other levels' coefficients, those of level c + 1 belong to a logistic model."""
    design, k = target.design, len(target.design)
    for i in range(len(levels)):
        total = 1.0
        for other in range(target.size - 1):
            if other != c:
                eta = 0.0
                for a in range(k):
                    eta += coefficients[other * k + a] * design[a, i]
                total += math.exp(min(eta, LARGEST_EXPONENT))
        target.data[0, i], target.offset[i] = levels[i] == c + 1, -math.log(total)


@step
def _draw_dispersion(rng: Generator, target: Target, scale: float) -> float:
    """A slice step for its logarithm."""
    y, means, marks = target.data[0], target.etas, target.marks
    for i in range(len(y)):
        means[i] = mean_at(target.link, means[i], marks[code.LEAST], marks[code.MOST])[0]
    x = here = math.log(target.dispersion)
    low, level = here - _WINDOW * rng.random(), 0.0
    high = low + _WINDOW
    for attempt in range(_MOST_SHRINKS):
        dispersion, standard = math.exp(x), (x - marks[code.SPREAD]) / scale
        height = -0.5 * (HEAVY_DF + 1.0) * math.log(HEAVY_DF + standard * standard)
        for i in range(len(y)):
            height += kernel(target.family, y[i], means[i], dispersion)
            height += normaliser(target.family, y[i], dispersion)
        if attempt == 0:
            level = height - rng.standard_exponential()
        elif height > level and abs(x) < _FURTHEST:
            return dispersion
        else:
            low, high = (x, high) if x < here else (low, x)
        x = low + (high - low) * rng.random()
    return target.dispersion


@step
def _draw_precisions(
    rng: Generator, factors: Factors, f: int, priors: FactorPriors, own: Floats
) -> Floats:
    """The precision of each coefficient and threshold. Draws the shrunken ones' variance too."""
    places, unit = factors.places[f], factors.marks[f, code.UNIT]
    width, count = places[code.WIDTH], places[code.EXTRA] - places[code.START]
    precisions, old = np.empty(len(own)), own[-1]
    shape, rate = priors.variance_shape, priors.variance_shape * priors.variance * unit**2
    for a in range(len(own)):
        precisions[a] = (priors.intercept * unit) ** -2
        if a < count and factors.terms[f, a % width]:
            shrunk = factors.shrunk[f, a % width]
            spread = old if shrunk else (priors.coefficient * unit) ** 2
            precisions[a] = local_precision(rng, own[a], spread, True)
            if shrunk:
                shape, rate = shape + 0.5, rate + 0.5 * precisions[a] * old * own[a] ** 2
    own[-1] = rate / rng.standard_gamma(shape)
    for a in range(count):
        precisions[a] *= old / own[-1] if factors.shrunk[f, a % width] else 1.0
    return precisions


@compiled
def update_factors(
    rng: Generator,
    factors: Factors,
    priors: FactorPriors,
    gaps: Bools,
    table: Floats,
    parameters: Floats,
    anchors: Floats,
    adapt: bool,
) -> None:
    """The search for a mode starts from its `anchors`, which move only while they `adapt`."""
    for f in range(len(factors.places)):
        places, marks = factors.places[f], factors.marks[f]
        family, size, start = places[code.FAMILY], places[code.SIZE], places[code.START]
        own, extra = parameters[start : places[code.END]], places[code.EXTRA] - start
        design, data = _gather(factors, f, gaps, table)
        precisions, levels = _draw_precisions(rng, factors, f, priors, own), data[0].copy()
        d, n = len(design) + (size - 1 if family == ORDINAL else 0), len(levels)
        prior_mean, by_piece = np.zeros(d), np.zeros((2, places[code.STRATA], size + 1))
        if factors.terms[f, 0] == 0:
            prior_mean[0] = marks[code.CENTRE]
        for c in range(places[code.PREDICTORS]):
            target = Target(
                BINOMIAL if family == MULTINOMIAL else family,
                places[code.LINK],
                size,
                marks,
                own[extra],
                design,
                data,
                np.zeros(n),
                prior_mean,
                precisions[c * d :],
                factors.usual[f],
                np.empty(n),
                by_piece[0],
                by_piece[1],
            )
            if family == MULTINOMIAL:
                _against_the_rest(target, own, levels, c)
            elif family == COX:
                count_events(target)
            anchor = anchors[start + c * d : start + (c + 1) * d]
            mode, point = anchor.copy(), own[c * d : (c + 1) * d]
            _draw_coefficients(rng, target, mode, point)
            for a in range(d if adapt else 0):
                anchor[a] += _ANCHOR_PULL * (point[a] - anchor[a])
            if family == COX:
                draw_hazards(rng, target, own[extra:])
            elif size == 0:
                own[extra] = _draw_dispersion(rng, target, priors.dispersion)
