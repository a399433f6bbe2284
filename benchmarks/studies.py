"""Simulation studies with a known answer."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, ndtr, ndtri

import mi_copula as mic

M = 10
GRID = ndtri((np.arange(400_000) + 0.5) / 400_000)


def pooled(estimates, variances, dfcom):
    """The pooled estimate and its 95% interval."""
    row = mic.pool_estimates(estimates, variances, dfcom).to_frame().iloc[0]
    return row["estimate"], row["conf_low"], row["conf_high"]


@dataclass
class Dropout:
    """The mean, in sds, and the share above the median, at the last visit."""

    margin: Callable
    n: int = 200
    visits: int = 5
    structure: str = "ar1"
    rho: object = 0.7
    intercept: float = -2.3
    strength: float = 1.5
    widest: float | None = None
    most_coverage: float = 0.97
    options: dict = field(default_factory=dict)

    def truth(self):
        """The true value, the unit of error and the largest bias allowed, by quantity."""
        values = self.margin(GRID)
        share = np.mean(values > self.margin(np.zeros(1)))
        return {"mean": (values.mean(), values.std(), 0.04), "share": (share, 1.0, 0.015)}

    def replicate(self, rng, impute=mic.impute, **options):
        """The pooled estimate and interval of each quantity, for one simulated table."""
        data, _ = mic.datasets.simulate(
            self.n,
            self.visits,
            structure=self.structure,
            rho=self.rho,
            margin=self.margin,
            rate=expit(self.intercept),
            strength=self.strength,
            seed=rng,
        )
        options = {"repeated": list(data), **self.options, **options}
        last = impute(data, m=M, seed=rng, **options)[data.columns[-1]].values
        last = np.broadcast_to(last, (M, self.n))
        return {
            name: pooled(values.mean(axis=1), values.var(axis=1, ddof=1) / self.n, self.n - 1)
            for name, values in (("mean", last), ("share", last > self.margin(np.zeros(1))))
        }


@dataclass
class Regression:
    """The slope of y on a log-normal x, on the scale where it is 1. High x hides y."""

    logarithmic: bool
    n: int = 300
    gaps_in_x: float = 0.0
    gaps_in_y: bool = True
    widest: float | None = None
    most_coverage: float = 0.97
    options: dict = field(default_factory=dict)

    def truth(self):
        """The true value, the unit of error and the largest bias allowed, by quantity."""
        return {"slope": (1.0, 1.0, 0.03)}

    def replicate(self, rng, impute=mic.impute, **options):
        """The pooled estimate and interval of the slope, for one simulated table."""
        z, noise = rng.standard_normal((2, self.n))
        x = np.exp(0.7 * z)
        y = np.exp(0.7 * z + 0.5 * noise) if self.logarithmic else 1 + x + noise
        hide_y = (rng.random(self.n) < expit(-0.8 + z)) & self.gaps_in_y
        # No row loses both, or the gaps in y would depend on an unseen x.
        hide_x = rng.random(self.n) < self.gaps_in_x
        hide_y &= ~hide_x
        data = pd.DataFrame({"x": np.where(hide_x, np.nan, x), "y": np.where(hide_y, np.nan, y)})
        stack = impute(data, m=M, seed=rng, **{**self.options, **options})
        x, y = (np.broadcast_to(stack[name].values, (M, self.n)) for name in "xy")
        if self.logarithmic:
            x, y = np.log(x), np.log(y)
        fits = [stats.linregress(*pair) for pair in zip(x, y, strict=True)]
        return {"slope": pooled([f.slope for f in fits], [f.stderr**2 for f in fits], self.n - 2)}


def normal(z):
    """A normal margin far from zero."""
    return 50 + 10 * z


def lognormal(z):
    """A right-skewed margin."""
    return np.exp(0.8 * z)


def bounded(z):
    """A margin that crowds against zero."""
    return 100 * stats.beta.ppf(ndtr(z), 0.8, 2.5)


def likert(z):
    """Five ordered levels."""
    return 1.0 + np.searchsorted([0.10, 0.30, 0.60, 0.85], ndtr(z))


# `widest` is 1.1 times the median width, in sds, of the best calibrated method known.
CORE = {
    "normal": Dropout(normal, widest=1.1 * 0.42),
    "lognormal": Dropout(lognormal, widest=1.1 * 0.54),
    "bounded": Dropout(bounded, widest=1.1 * 0.49),
    "likert": Dropout(likert, widest=1.1 * 0.42),
    "small": Dropout(
        normal, n=20, visits=6, intercept=-2.8, strength=1.0, widest=1.1 * 1.62, most_coverage=0.985
    ),
    "linear": Regression(logarithmic=False),
    "loglinear": Regression(logarithmic=True),
}

FURTHER = {
    "left-skewed": Dropout(lambda z: 10 - np.exp(-0.7 * z)),
    "low values leave": Dropout(lognormal, strength=-1.5),
    "shifted skew": Dropout(lambda z: np.exp(0.6 * z) - 2),
    "heavy-tailed": Dropout(lambda z: stats.t.ppf(ndtr(z), 4)),
    "counts": Dropout(lambda z: stats.nbinom.ppf(ndtr(z), 2, 0.3)),
    "small counts": Dropout(lambda z: stats.poisson.ppf(ndtr(z), 2)),
    "40% zeros": Dropout(lambda z: np.maximum(np.exp(0.7 * z) - np.exp(0.7 * ndtri(0.4)), 0)),
    "binary": Dropout(lambda z: 1.0 * (z > 0.3)),
    "subject effect": Dropout(lognormal, structure="cs+ar1", rho=(0.5, 0.4)),
    "rho 0.4": Dropout(lognormal, rho=0.4),
    "rho 0.9": Dropout(lognormal, rho=0.9),
    "n = 60": Dropout(lognormal, n=60),
    "n = 1000": Dropout(lognormal, n=1000),
    "visits > subjects": Dropout(
        normal, n=10, visits=12, intercept=-3.5, strength=1.0, most_coverage=0.985
    ),
    "no repeated=": Dropout(lognormal, options={"repeated": None}),
    "linear, 5% gaps in x": Regression(logarithmic=False, gaps_in_x=0.05),
    "linear, 25% gaps in x": Regression(logarithmic=False, gaps_in_x=0.25),
    "linear, gaps in x only": Regression(logarithmic=False, gaps_in_x=0.25, gaps_in_y=False),
    "loglinear, 25% gaps in x": Regression(logarithmic=True, gaps_in_x=0.25),
}
