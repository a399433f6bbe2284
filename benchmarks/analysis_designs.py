"""More studies like those of `analysis_studies`: every family, term and kind of auxiliary."""

import numpy as np
from scipy.special import expit

from benchmarks.analysis_studies import Study, followed, pair, standard


def _coin(rng, linear):
    return (rng.random(len(linear)) < expit(linear)) * 1


def _choice(rng, utilities):
    """A draw from the multinomial logit model, with one row of `utilities` for each category."""
    return np.argmax(utilities + rng.gumbel(size=np.shape(utilities)), axis=0)


def _skewed_and_binary(rng, n):
    z, other = pair(rng, n, 0.4)
    return np.exp(0.6 * z), (other > 0) * 1


def binomial_skewed(rng, n):
    """In half of the rows the outcome hides a skewed covariate, and in the rest the reverse."""
    x, b = _skewed_and_binary(rng, n)
    y, half = _coin(rng, -1.5 + 0.8 * x + 0.5 * b), rng.random(n) < 0.5
    return {"y": y, "x": x, "b": b}, {"x": half * (0.3 + 0.4 * y), "y": ~half * expit(np.log(x))}


def poisson_offset(rng, n):
    """Events over unequal times at risk."""
    (x, z), years = pair(rng, n, 0.4), rng.uniform(0.5, 4, n)
    b = (z > 0) * 1
    y = rng.poisson(years * np.exp(-0.3 + 0.3 * x + 0.3 * b + 0.3 * x * b))
    chances = {"x": expit(-1 + 0.8 * standard(np.log1p(y))), "b": 0.15}
    return {"y": y, "x": x, "b": b, "years": years}, chances


def negative_binomial(rng, n):
    """Overdispersed counts, which have gaps too."""
    x, z = pair(rng, n, 0.4)
    y = rng.poisson(np.exp(1 + 0.6 * x - 0.3 * z) * rng.gamma(2, 1 / 2, n))
    half = rng.random(n) < 0.5
    chances = {"x": half * expit(standard(np.log1p(y))), "y": ~half * expit(z - 0.5)}
    return {"y": y, "x": x, "z": z}, chances


def gamma_log(rng, n):
    """Costs, with a product."""
    a, b = pair(rng, n, 0.3)
    y = np.exp(1 + 0.4 * a + 0.3 * b + 0.25 * a * b) * rng.gamma(3, 1 / 3, n)
    return {"y": y, "a": a, "b": b}, {"a": expit(-1 + 0.8 * standard(np.log(y))), "b": 0.15}


def gamma_inverse(rng, n):
    """The linear predictor must stay positive, whatever is drawn."""
    x, b = _skewed_and_binary(rng, n)
    y = rng.gamma(4, 1 / 4, n) / (0.3 + 0.5 * x + 0.3 * b)
    return {"y": y, "x": x, "b": b}, {"x": expit(-0.8 - 0.8 * standard(np.log(y))), "b": 0.15}


def ordinal(rng, n):
    """Proportional odds over four grades, with a product."""
    x, arm = rng.standard_normal(n), rng.integers(0, 2, n)
    latent = 0.4 * x + 0.5 * arm + 0.8 * x * arm + rng.logistic(size=n)
    y, half = 1 + np.digitize(latent, [-1, 0.3, 1.6]), rng.random(n) < 0.5
    chances = {"x": half * expit(0.7 * (y - 2.5)), "y": ~half * (0.2 + 0.2 * arm)}
    return {"y": y, "x": x, "arm": arm}, chances


def multinomial(rng, n):
    """Three unordered outcomes, on which a skewed covariate has opposite effects."""
    x, b = _skewed_and_binary(rng, n)
    y = _choice(rng, [np.zeros(n), -1 + 0.8 * x + 0.4 * b, 0.6 - 0.6 * x + 0.5 * b])
    half = rng.random(n) < 0.5
    chances = {"x": half * np.array([0.3, 0.7, 0.5])[y], "y": ~half * (0.2 + 0.2 * b)}
    return {"y": np.array(["a", "b", "c"])[y], "x": x, "b": b}, chances


def cox_registry(rng, n):
    """Whole years, so heavy ties; a baseline hazard for each site; and delayed entry."""
    size = 3 * n
    (x, b), site = _skewed_and_binary(rng, size), rng.integers(0, 3, size)
    scale, shape = np.array([[25, 35, 45], [1.0, 1.3, 1.6]])[:, site]
    death = np.ceil(scale * rng.exponential(np.exp(-0.5 * x - 0.5 * b)) ** (1 / shape))
    entry = rng.integers(0, 6, size)
    columns = {"entry": entry} | followed(death, entry + rng.integers(5, 21, size))
    columns |= {"x": x, "b": b, "site": np.array(["east", "north", "west"])[site]}
    seen = np.flatnonzero(death > entry)[:n]
    columns = {name: values[seen] for name, values in columns.items()}
    return columns, {"x": 0.2 + 0.2 * columns["event"], "b": 0.15}


def cox_censoring(rng, n):
    """The covariate shortens the follow-up as well as the life."""
    x, z = pair(rng, n, 0.4)
    death = 10 * rng.exponential(np.exp(-0.7 * x - 0.4 * z)) ** (1 / 1.5)
    times = followed(death, rng.exponential(15 * np.exp(-0.8 * x)))
    return times | {"x": x, "z": z}, {"x": expit(-0.8 + 0.7 * z)}


def skewed_product(rng, n):
    """A product of a skewed and a binary column, both with gaps."""
    x, b = _skewed_and_binary(rng, n)
    y = 0.5 * x + 0.3 * b + 0.8 * x * b + rng.standard_normal(n)
    return {"y": y, "x": x, "b": b}, {"x": expit(-1 + 0.7 * standard(y)), "b": 0.2}


def nominal_product(rng, n):
    """A slope for each of three categories."""
    x = rng.standard_normal(n)
    g = _choice(rng, np.outer([0, 0.6, -0.5], x))
    y = np.array([0, 0.5, -0.4])[g] + np.array([0.5, -0.2, 1.3])[g] * x + rng.standard_normal(n)
    columns = {"y": y, "x": x, "g": np.array(["a", "b", "c"])[g]}
    return columns, {"g": expit(-1 + 0.7 * standard(y)), "x": 0.2}


def log_covariate(rng, n):
    """The logarithm of a column that comes near zero."""
    x = rng.gamma(1.5, 1, n)
    z = 0.4 * standard(x) + rng.standard_normal(n)
    y = np.log(x) + 0.5 * z + rng.standard_normal(n)
    return {"y": y, "x": x, "z": z}, {"x": expit(-0.7 + 0.8 * standard(y))}


def spline(rng, n):
    """A confounder with a cubic effect, which the spline holds wherever its knots fall."""
    x = rng.uniform(-2, 2, n)
    treated = _coin(rng, -0.8 + 0.6 * x**2)
    y = 0.5 * treated + 0.7 * x**2 + 0.3 * x**3 - 0.6 * x + rng.standard_normal(n)
    return {"y": y, "x": x, "treated": treated}, {"x": expit(-1 + 0.7 * standard(y))}


def log_response(rng, n):
    """The model is for the logarithm of an outcome that has gaps."""
    a, b = pair(rng, n, 0.3)
    y = np.exp(1 + 0.4 * a + 0.3 * b + 0.3 * a * b + 0.7 * rng.standard_normal(n))
    half = rng.random(n) < 0.5
    chances = {"a": half * expit(standard(np.log(y))), "y": ~half * expit(b)}
    return {"y": y, "a": a, "b": b}, chances


def mediation(rng, n):
    """An exposure moves a mediator, and changes its effect."""
    c = rng.standard_normal(n)
    x = _coin(rng, 0.5 * c)
    mediator = 0.7 * x + 0.4 * c + rng.standard_normal(n)
    y = 0.3 * x + 0.4 * mediator + 0.5 * x * mediator + 0.3 * c + rng.standard_normal(n)
    chances = {"mediator": expit(-1 + 0.7 * standard(y)), "x": 0.15, "c": 0.15}
    return {"y": y, "x": x, "mediator": mediator, "c": c}, chances


def outcome_proxy(rng, n):
    """A complete, noisy copy of the outcome hides it."""
    a, b = pair(rng, n)
    y = a + b + 0.7 * a * b + 1.5 * rng.standard_normal(n)
    proxy = y + 1.5 * rng.standard_normal(n)
    chances = {"y": expit(-0.7 + 1.2 * standard(proxy)), "a": 0.15}
    return {"y": y, "a": a, "b": b, "proxy": proxy}, chances


def covariate_proxy(rng, n):
    """A complete, noisy copy of a skewed covariate hides it, as does the outcome."""
    x, b = _skewed_and_binary(rng, n)
    proxy, y = x * np.exp(0.4 * rng.standard_normal(n)), _coin(rng, -1.5 + 0.9 * x + 0.5 * b)
    chances = {"x": expit(-1 + standard(np.log(proxy)) + 0.8 * y)}
    return {"y": y, "x": x, "b": b, "proxy": proxy}, chances


def skewed_cause(rng, n):
    """A skewed cause of the outcome and its gaps, whose mean is linear in a covariate."""
    a, b = pair(rng, n)
    u = 0.5 * a + rng.gamma(2, np.sqrt(0.5), n)
    y = 0.4 * a + b + 0.7 * a * b + 1.2 * u + rng.standard_normal(n)
    return {"y": y, "a": a, "b": b, "u": u}, {"y": expit(-0.6 + 1.2 * standard(u)), "a": 0.15}


def binary_cause(rng, n):
    """A binary cause of the outcome and its gaps."""
    x, u = rng.standard_normal(n), rng.integers(0, 2, n)
    y = 0.5 * x + 0.6 * x**2 + 2 * u + rng.standard_normal(n)
    chances = {"y": 0.1 + 0.5 * u, "x": 0.2}
    return {"y": y, "x": x, "u": u}, chances


def incomplete_cause(rng, n):
    """A cause of the outcome has gaps itself, and hides the outcome only where it is seen."""
    (a, b), u = pair(rng, n), rng.standard_normal(n)
    y = a + b + 0.7 * a * b + 1.2 * u + rng.standard_normal(n)
    lost = rng.random(n) < 0.25
    chances = {"u": lost, "y": np.where(lost, 0.2, expit(-0.5 + 1.2 * u + 0.7 * b)), "a": 0.15}
    return {"y": y, "a": a, "b": b, "u": u}, chances


_RATE = "y ~ x * b + offset(log(years))"
_REGISTRY = "Surv(entry, time, event) ~ x + b + strata(site)"
_PATHS = ["mediator ~ x + c", "y ~ x * mediator + c"]
OWN = {
    study.draw.__name__: study
    for study in (
        Study(binomial_skewed, 800, "y ~ x + b", "x", 0.8, "binomial"),
        Study(poisson_offset, 500, _RATE, "x:b", 0.3, "poisson"),
        Study(negative_binomial, 500, "y ~ x + z", "x", 0.6, "negative_binomial"),
        Study(gamma_log, 500, "y ~ a * b", "a:b", 0.25, "gamma:log"),
        Study(gamma_inverse, 500, "y ~ x + b", "x", 0.5, "gamma"),
        Study(ordinal, 600, "y ~ x * arm", "x:arm", 0.8, "ordinal"),
        Study(multinomial, 800, "y ~ x + b", "b:x", 0.8, "multinomial"),
        Study(cox_registry, 600, _REGISTRY, "x", 0.5, "cox"),
        Study(cox_censoring, 600, "Surv(time, event) ~ x + z", "x", 0.7, "cox"),
        Study(skewed_product, 500, "y ~ x * b", "x:b", 0.8),
        Study(nominal_product, 600, "y ~ x * g", "x:g[T.c]", 0.8),
        Study(log_covariate, 300, "y ~ log(x) + z", "log(x)", 1.0),
        Study(spline, 500, "y ~ bs(x, df=5) + treated", "treated", 0.5),
        Study(log_response, 400, "log(y) ~ a * b", "a:b", 0.3),
        Study(mediation, 500, _PATHS, "x:mediator", 0.5),
        Study(outcome_proxy, 500, "y ~ a * b", "a:b", 0.7),
        Study(covariate_proxy, 800, "y ~ x + b", "x", 0.9, "binomial"),
        # The analysis leaves u out, so a has its own 0.4 and 1.2 × 0.5 through u.
        Study(skewed_cause, 500, "y ~ a * b", "a", 1.0),
        Study(binary_cause, 500, "y ~ x + I(x**2)", "I(x ** 2)", 0.6),
        Study(incomplete_cause, 500, "y ~ a * b", "b", 1.0),
    )
}
