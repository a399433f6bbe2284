"""Studies whose dependence is no Gaussian copula. Nothing but `repeated` is told."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import expit

from benchmarks.analysis_studies import Study, standard

VISITS = ["y1", "y2", "y3", "y4"]
_LAGS = np.abs(np.subtract.outer(range(4), range(4)))


@dataclass(frozen=True)
class Visits(Study):
    """A study of the last visit's mean."""

    @property
    def untold(self):
        """The visits are named in any case."""
        return {"repeated": VISITS}


def with_dropout(rng, values, slope):
    """After each visit a subject leaves, with log odds that follow its value."""
    leaves = rng.random((len(values), 3)) < expit(slope * values[:, :3] - 2)
    gone = dict(zip(VISITS[1:], np.logical_or.accumulate(leaves, axis=1).T * 1.0, strict=True))
    return dict(zip(VISITS, values.T, strict=True)), gone


def frank_scores(rng, n, p, theta):
    """Normal scores from Frank's copula, by its logarithmic frailty."""
    frailty = rng.logseries(-np.expm1(-theta), (n, 1))
    shares = np.exp(-rng.exponential(size=(n, p)) / frailty)
    return stats.norm.ppf(-np.log1p(np.expm1(-theta) * shares) / theta)


def student_scores(rng, n, nu):
    """Normal scores from a t copula with AR(1) correlation 0.7."""
    values = stats.multivariate_t(shape=0.7**_LAGS, df=nu).rvs(n, rng)
    return stats.norm.ppf(stats.t.cdf(values, nu))


def clayton(rng, n):
    """Low values go together, and leave."""
    ratios = rng.exponential(size=(n, 4)) / rng.gamma(0.5, size=(n, 1))
    return with_dropout(rng, stats.norm.ppf((1 + ratios) ** -0.5), -1.5)


def student(rng, n):
    """Extremes go together at both ends."""
    return with_dropout(rng, student_scores(rng, n, 3), 1.5)


def responders(rng, n):
    """A hidden third improve, and vary less."""
    noise = rng.multivariate_normal(np.zeros(4), 0.6**_LAGS, n)
    responds = rng.random((n, 1)) < 1 / 3
    return with_dropout(rng, np.where(responds, noise / 2 - np.arange(4), noise), 1.0)


def fan(rng, n):
    """High x widens y, and hides it."""
    x = rng.standard_normal(n)
    y = x / 2 + np.exp(x / 2) * rng.standard_normal(n)
    return {"y": y, "x": x}, {"y": expit(1.2 * x - 0.7)}


def nominal(rng, n):
    """The outcome hides a category that follows a logit model."""
    z = rng.standard_normal(n)
    utilities = np.outer(z, [0, 1, -0.7, 0.3]) + rng.gumbel([0.5, 0, 0, -0.7], size=(n, 4))
    job = utilities.argmax(axis=1)
    y = np.take([0, -0.6, 0.4, 1.0], job) + z / 2 + rng.standard_normal(n)
    columns = {"y": y, "z": z, "job": np.take(list("abcd"), job)}
    return columns, {"job": expit(0.8 * standard(y) - 0.8)}


_ABOVE_TWO = stats.norm.expect(lambda x: stats.norm.sf((2 - x / 2) / np.exp(x / 2)), lb=-9, ub=9)
OTHER_COPULAS = {
    "clayton": Visits(clayton, 300, "y4 ~ 1", "Intercept", 0.0),
    "student": Visits(student, 300, "y4 ~ 1", "Intercept", 0.0),
    "responders": Visits(responders, 400, "y4 ~ 1", "Intercept", -1.0),
    "fan": Study(fan, 400, "I(1 * (y > 2)) ~ 1", "Intercept", round(_ABOVE_TWO, 5)),
    "nominal": Study(nominal, 600, "y ~ z + job", "job[T.d]", 1.0),
}
