"""Studies of one coefficient of a model: products, curves, other families and survival.

Each function gives a table without gaps, and each cell's chance of being hidden by column. The
chances depend only on values that are seen, so the gaps are missing at random.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit


@dataclass(frozen=True)
class Study:
    """Of several formulas, the last has the term."""

    draw: Callable
    n: int
    analysis: str | list[str]
    term: str
    truth: float
    family: str | list[str] = "gaussian"
    rules: dict = field(default_factory=dict)
    is_named: bool = True
    """Whether `impute` is to be told of the analysis."""

    def sample(self, rng):
        """A table with gaps."""
        columns, chances = self.draw(rng, self.n)
        data = pd.DataFrame(columns)
        for name, chance in chances.items():
            data[name] = data[name].mask(rng.random(self.n) < chance)
        return data

    @property
    def told(self):
        """The options that tell `impute` of the analysis and the rules."""
        named = {"analysis": self.analysis, "family": self.family}
        return self.rules | (named if self.is_named else {})

    @property
    def untold(self):
        """The options that are given even so."""
        return {}

    @property
    def pooled(self):
        """The formula that has the term, and its family."""
        given = self.analysis, self.family
        return tuple(each if isinstance(each, str) else each[-1] for each in given)


def standard(values):
    """With mean 0 and sd 1."""
    return (values - values.mean()) / values.std()


def pair(rng, n, correlation=0.5):
    """Two correlated standard normals."""
    first = rng.standard_normal(n)
    return first, correlation * first + np.sqrt(1 - correlation**2) * rng.standard_normal(n)


def product(rng, n):
    """High outcomes hide both factors of a product."""
    a, b = pair(rng, n)
    y = a + b + 0.7 * a * b + 1.5 * rng.standard_normal(n)
    chance = expit(-1 + 0.8 * standard(y))
    return {"y": y, "a": a, "b": b}, {"a": chance, "b": chance}


def square(rng, n):
    """A parabola, with no correlation to go by."""
    x = rng.standard_normal(n)
    y = x**2 + 1.4 * rng.standard_normal(n)
    return {"y": y, "x": x}, {"x": expit(-1 + 0.8 * standard(y))}


def subgroup(rng, n):
    """A trial whose effect depends on a baseline value."""
    x, arm = rng.standard_normal(n), rng.integers(0, 2, n)
    y = 0.3 * arm + 0.2 * x + 0.6 * arm * x + rng.standard_normal(n)
    return {"y": y, "arm": arm, "x": x}, {"x": 0.2, "y": 0.2 + 0.2 * arm}


def logistic(rng, n):
    """A product of a number and a binary column."""
    a, z = pair(rng, n, 0.4)
    b = (z > 0) * 1.0
    y = (rng.random(n) < expit(-1 + 0.3 * a + 0.5 * b + a * b)) * 1
    return {"y": y, "a": a, "b": b}, {"a": 0.2 + 0.2 * y, "b": 0.15 + 0.1 * y}


def followed(death, censoring):
    """The columns of a time to an event."""
    return {"time": np.minimum(death, censoring), "event": (death <= censoring) * 1}


def cox(rng, n):
    """Exponential times, and gaps completely at random."""
    b = rng.integers(0, 2, n) * 1.0
    x = b + rng.standard_normal(n)
    times = followed(rng.exponential(500 * np.exp(-b - x)), rng.exponential(500, n))
    return times | {"b": b, "x": x}, {"b": 0.3, "x": 0.3}


def skewed_predictor(rng, n):
    """In half of the rows the outcome hides the predictor, and in the rest the reverse."""
    z = rng.standard_normal(n)
    x = np.exp(0.7 * z)
    y = 1 + x + rng.standard_normal(n)
    half = rng.random(n) < 0.5
    return {"y": y, "x": x}, {"x": half * expit(standard(y) - 0.3), "y": ~half * expit(z - 0.3)}


def cause(rng, n):
    """A column outside the analysis moves the outcome, and hides it."""
    (a, b), u = pair(rng, n), rng.standard_normal(n)
    y = a + b + 0.7 * a * b + 1.2 * u + rng.standard_normal(n)
    return {"y": y, "a": a, "b": b, "u": u}, {"y": expit(-0.5 + 1.5 * u), "a": 0.15}


def many(rng, n, width=60):
    """Many auxiliary columns with three common factors, all with gaps."""
    loadings = np.random.default_rng(1).normal(0, 0.5, (3, width))
    x = rng.standard_normal((n, 3)) @ loadings + rng.standard_normal((n, width))
    columns = {f"x{j}": x[:, j] for j in range(width)}
    columns["y"] = 0.5 * x[:, 0] + 0.5 * x[:, 1] + rng.standard_normal(n)
    return columns, dict.fromkeys(columns, 0.25)


LISTED = {
    "product": Study(product, 500, "y ~ a * b", "a:b", 0.7),
    "square": Study(square, 500, "y ~ x + I(x**2)", "I(x ** 2)", 1.0),
    "subgroup": Study(subgroup, 400, "y ~ arm * x", "arm:x", 0.6),
    "logistic": Study(logistic, 1000, "y ~ a * b", "a:b", 1.0, "binomial"),
    "cox": Study(cox, 600, "Surv(time, event) ~ b + x", "x", 1.0, "cox"),
    "skewed_predictor": Study(skewed_predictor, 300, "y ~ x", "x", 1.0),
    "cause": Study(cause, 500, "y ~ a * b", "a:b", 0.7),
    "many": Study(many, 200, "y ~ x0 + x1", "x0", 0.5),
}
