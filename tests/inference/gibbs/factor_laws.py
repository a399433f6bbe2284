"""The factors' likelihoods and priors, written apart from the sampler for the joint test."""

import numpy as np
from scipy import stats
from scipy.special import expit, ndtr, softmax

from mi_copula._copula.factors import factors as code

MEANS = {code.LOGIT: expit, code.PROBIT: ndtr, code.LOG: np.exp}
MEANS[code.CLOGLOG] = lambda eta: -np.expm1(-np.exp(eta))


def parts(factors, f, parameters):
    """The coefficients, of shape (..., predictors, terms); the extras; the shrunken variance."""
    start, extra, end, width = factors.places[f, [code.START, code.EXTRA, code.END, code.WIDTH]]
    coefficients = parameters[..., start:extra].reshape(*parameters.shape[:-1], -1, width)
    return coefficients, parameters[..., extra : end - 1], parameters[..., end - 1]


def simulate_factor(rng, factors, f, parameters, table):
    """Put fresh responses into `table`; for a Cox model, times and events."""
    places, (coefficients, extras, _) = factors.places[f], parts(factors, f, parameters)
    family, size, n = places[code.FAMILY], places[code.SIZE], table.shape[1]
    etas = coefficients @ table[factors.terms[f, : places[code.WIDTH]]]
    if family == code.COX:
        risks = np.exp(np.clip(etas[0], -200, 200))
        hazards = extras.reshape(-1, size + 1)[table[places[code.STRATUM]].astype(int)]
        for i, (own, clock) in enumerate(zip(hazards, table[places[code.ENTRY]], strict=True)):
            reached = np.interp(clock, range(size + 1), own) + rng.exponential() / risks[i]
            table[places[code.EXIT], i] = np.interp(reached, own, range(size + 1))
            table[places[code.RESPONSE], i] = reached < own[-1]
        return
    if family == code.MULTINOMIAL:
        below = np.cumsum(softmax(np.vstack([np.zeros(n), etas]), axis=0), axis=0)[:-1]
    elif family == code.ORDINAL:
        below = MEANS[places[code.LINK]](extras[:, None] - etas)
    else:
        means = np.clip(MEANS[places[code.LINK]](etas[0]), *factors.marks[f, :2])
        below = 1 - means[None]
    if family == code.GAMMA:
        drawn = rng.gamma(1 / extras[0], means * extras[0])
    elif family == code.COUNT:
        drawn = rng.negative_binomial(1 / extras[0], 1 / (1 + means * extras[0]))
    else:
        drawn = np.sum(rng.random(n) > below, axis=0)
    table[places[code.RESPONSE]] = drawn


def factor_probabilities(rng, factors, priors, history):
    """Each parameter's prior distribution function at its draws."""
    found = {}
    for f, (places, marks) in enumerate(zip(factors.places, factors.marks, strict=True)):
        (coefficients, extras, variance), family = parts(factors, f, history), places[code.FAMILY]
        shape = priors.variance_shape
        found[f"variance {f}"] = stats.invgamma(shape, scale=shape * priors.variance).cdf(variance)
        for (c, k), _ in np.ndenumerate(coefficients[0]):
            scale = np.sqrt(variance) if factors.shrunk[f, k] else priors.coefficient
            law = stats.t(4, 0, scale)
            law = law if factors.terms[f, k] else stats.norm(marks[code.CENTRE], priors.intercept)
            found[f"coefficient {f} {c} {k}"] = law.cdf(coefficients[:, c, k])
        if family == code.ORDINAL:
            # They are a sorted normal sample, so one that is picked at random is normal.
            picked = rng.permuted(extras, axis=1)[:, 0]
            found[f"threshold {f}"] = ndtr(picked / priors.intercept)
        elif family == code.COX:
            size, shape = places[code.SIZE], marks[code.SPREAD]
            pieces = np.diff(extras.reshape(len(history), -1, size + 1)) / factors.usual[f, :size]
            for (g, k), _ in np.ndenumerate(pieces[0]):
                found[f"hazard {g} {k}"] = stats.gamma(shape, scale=1 / shape).cdf(pieces[:, g, k])
        elif family in (code.COUNT, code.GAMMA):
            law = stats.t(4, marks[code.SPREAD], priors.dispersion)
            found[f"dispersion {f}"] = law.cdf(np.log(extras[:, 0]))
    return found
