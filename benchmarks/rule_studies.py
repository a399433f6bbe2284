"""Studies like those of `analysis_studies`, of tables with a rule. Most name no analysis."""

import numpy as np
from scipy.special import expit

from benchmarks.analysis_studies import Study, pair, standard


def detection(rng, n):
    """A third of a covariate's values lie below a limit."""
    z = rng.standard_normal(n)
    return {"y": 0.5 * z + rng.standard_normal(n), "x": np.exp(z)}, {"x": np.exp(z) < 0.65}


def ceiling(rng, n):
    """A quarter of the outcomes lie above a limit, and the covariate has gaps."""
    x = rng.standard_normal(n)
    y = 0.7 * x + rng.standard_normal(n)
    return {"y": y, "x": x}, {"y": y > 0.8, "x": 0.2}


def declared_square(rng, n):
    """The square is a new column."""
    x = rng.standard_normal(n)
    y = x**2 + 1.4 * rng.standard_normal(n)
    return {"y": y, "x": x}, {"x": expit(-1 + 0.8 * standard(y))}


def found_product(rng, n):
    """The product is in the table, and is a gap where a factor is."""
    a, b = pair(rng, n)
    y = a + b + 0.7 * a * b + 1.5 * rng.standard_normal(n)
    lost = rng.random((2, n)) < expit(-1.3 + 0.8 * standard(y))
    columns = {"y": y, "a": a, "b": b, "ab": a * b}
    return columns, {"a": lost[0], "b": lost[1], "ab": lost.any(axis=0)}


def found_ratio(rng, n):
    """A body mass index, which is often seen without its height or weight."""
    height, bmi = rng.normal(1.72, 0.09, n), np.exp(rng.normal(3.25, 0.17, n))
    y = 90 + 1.5 * bmi + rng.normal(0, 10, n)
    chance = expit(-1 + 0.8 * standard(y))
    columns = {"y": y, "height": height, "weight": bmi * height**2, "bmi": bmi}
    return columns, {"height": 0.2, "weight": chance, "bmi": chance}


def found_total(rng, n):
    """Large totals hide two of their three parts."""
    a, b, c = rng.poisson(
        np.outer([20, 15, 10], rng.gamma(5, 0.2, n)) * rng.gamma(8, 1 / 8, (3, n))
    )
    y = 0.1 * a - 0.05 * b + rng.standard_normal(n)
    lost = rng.random(n) < expit(-0.7 + standard(a + b + c))
    return {"y": y, "a": a, "b": b, "c": c, "total": a + b + c}, {"a": lost, "b": lost, "c": 0.1}


def _smoking(rng, n):
    age = rng.uniform(18, 80, n).round()
    smoker = 1.0 * (rng.random(n) < expit(1 - age / 40))
    daily = smoker * (1 + rng.poisson(6 + 0.15 * age))
    y = 0.02 * age + 0.3 * smoker + 0.08 * daily + rng.standard_normal(n)
    return {"y": y, "age": age, "smoker": smoker, "daily": daily}, expit(-1 + 0.7 * standard(y))


def found_gate(rng, n):
    """Those who do not smoke have 0 a day. The outcome hides both columns."""
    columns, chance = _smoking(rng, n)
    return columns, {"smoker": chance, "daily": chance}


def skipped(rng, n):
    """Only smokers are asked how many, and only they are analysed."""
    columns, chance = _smoking(rng, n)
    return columns, {"smoker": chance, "daily": np.where(columns["smoker"], chance, 1.0)}


def found_order(rng, n):
    """A skewed stay lies between two days that vary far more."""
    age, admitted = rng.uniform(20, 90, n), rng.integers(0, 1000, n)
    stay = 1 + rng.poisson((1 + 0.08 * age) * rng.gamma(2, 0.5, n))
    columns = {"age": age, "admitted": admitted, "left": admitted + stay}
    return columns, {"left": expit(-0.8 + 0.8 * standard(age))}


_BELOW, _ABOVE = {"censored": {"x": (None, 0.65)}}, {"censored": {"y": (0.8, None)}}
_UNNAMED = {"is_named": False}
RULED = {
    "detection": Study(detection, 300, "y ~ log(x)", "log(x)", 0.5, rules=_BELOW),
    "detection_alone": Study(detection, 300, "y ~ log(x)", "log(x)", 0.5, rules=_BELOW, **_UNNAMED),
    "ceiling": Study(ceiling, 300, "y ~ x", "x", 0.7, rules=_ABOVE),
    "declared_square": Study(
        declared_square, 500, "y ~ x + sq", "sq", 1.0, rules={"derived": {"sq": "x^2"}}, **_UNNAMED
    ),
    "found_product": Study(found_product, 500, "y ~ a + b + ab", "ab", 0.7, **_UNNAMED),
    "found_ratio": Study(found_ratio, 300, "y ~ bmi", "bmi", 1.5, **_UNNAMED),
    "found_total": Study(found_total, 300, "y ~ a + b", "a", 0.1, **_UNNAMED),
    "found_total_named": Study(found_total, 300, "y ~ a + b", "a", 0.1),
    "found_gate": Study(found_gate, 500, "y ~ age + smoker + daily", "daily", 0.08, **_UNNAMED),
    "skipped": Study(
        skipped,
        500,
        "daily ~ age",
        "age",
        0.15,
        rules={"applies": {"daily": "smoker == 1"}},
        **_UNNAMED,
    ),
    "found_order": Study(found_order, 400, "I(left - admitted) ~ age", "age", 0.08, **_UNNAMED),
}
