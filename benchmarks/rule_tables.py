"""Simulated tables that have no rule, and tables that have one of each kind."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from mi_copula._expressions.expression import Expression
from mi_copula._rules.rulebook import as_column

MARGINS = ("normal", "trending", "skewed", "rounded", "counts", "ordinal", "binary", "mixed")
DROPOUT = ("random", "monotone", "improvers")
NAMING = ("declared", "numbered", "unrelated")
_WORDS = ("alder", "birch", "cedar", "elm", "fir", "hazel", "larch", "maple", "oak", "pine")


def without_rules(rng, rows, correlation, margin, dropout, naming):
    """Three to eight strongly correlated columns: whole, with gaps, and the options for them."""
    count = rng.integers(3, 9)
    lags = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    matrix = correlation ** (lags if rng.random() < 0.5 else np.minimum(lags, 1))
    z = rng.normal(size=(rows, count)) @ np.linalg.cholesky(matrix).T
    step = np.sqrt(2 * (1 - correlation))
    trend = -rng.choice([0, 1, 2, 4]) * step * (margin != "normal")
    latent = z + trend * (np.arange(count) - count / 2) * min(1, 0.4 / step)
    kinds = rng.choice(MARGINS[:-1], count) if margin == "mixed" else [margin] * count
    values = np.column_stack([_margin(rng, k, x) for k, x in zip(kinds, latent.T, strict=True)])
    if dropout == "random":
        gaps = rng.random(z.shape) < 0.2
    else:
        leaves = rng.random(z[:, 1:].shape) < expit(z[:, :-1] - 2.2)
        if dropout == "improvers":
            leaves = np.diff(latent) > 0
        gaps = np.column_stack([np.zeros(rows, bool), np.logical_or.accumulate(leaves, axis=1)])
    names = _WORDS[:count] if naming == "unrelated" else [f"score{k}" for k in range(count)]
    whole = pd.DataFrame(values, columns=names)
    data = whole.mask(gaps).dropna(axis=1, how="all")
    return whole, data, {"repeated": list(data)} if naming == "declared" else {}


def _margin(rng, kind, z):
    if kind == "skewed":
        return np.exp(1 + z).round(2)
    if kind == "rounded":
        return np.round(50 + 10 * z)
    if kind == "counts":
        return np.floor(np.exp(0.5 + z))
    if kind == "ordinal":
        return np.digitize(z, [-1.3, -0.5, 0.3, 1.2]) + 1.0
    return (z > ndtri(rng.uniform(0.2, 0.8))) * 1.0 if kind == "binary" else 20 + 5 * z


def _items(rng, n, count):
    z = 0.7 * rng.normal(size=(n, 1)) + 0.7 * rng.normal(size=(n, count))
    return pd.DataFrame(np.digitize(z, [-1.3, -0.5, 0.3, 1.2]) + 1).add_prefix("q")


def _amount(rng, n, decimals=1):
    return rng.lognormal(3, 0.5, n).round(decimals)


def _body(rng, n):
    height = rng.normal(1.7, 0.1, n).round(2)
    weight = (rng.normal(25, 4, n) * height**2).round(1)
    return {"weight": weight, "height": height, "bmi": (weight / height**2).round(1)}


def _stay(rng, n):
    admitted = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 1000, n), "D")
    days = np.ceil(rng.lognormal(1.3, 0.9, n))
    return {"admitted": admitted, "left": admitted + pd.to_timedelta(days, "D"), "days": days}


def _gate(rng, n):
    employed = (rng.random(n) < 0.65) * 1
    return {"employed": employed, "hours": employed * rng.normal(35, 8, n).round()}


def _pregnancy(rng, n):
    sex = rng.choice(["f", "m"], n)
    return {"sex": sex, "pregnant": np.where((sex == "f") & (rng.random(n) < 0.3), "yes", "no")}


def _threshold(rng, n):
    age = rng.integers(0, 80, n)
    return {"age": age, "pay": (age >= 18) * (rng.random(n) < 0.8) * _amount(rng, n)}


def _with(column, function):
    return pd.DataFrame({"x": column, "y": function(column)})


WITH_A_RULE = {
    "total of 5": lambda r, n: _items(r, n, 5).assign(total=lambda d: d.sum(axis=1)),
    "total of 25": lambda r, n: _items(r, n, 25).assign(total=lambda d: d.sum(axis=1)),
    "rounded mean": lambda r, n: _items(r, n, 3).assign(mean=lambda d: d.mean(axis=1).round(1)),
    "constant sum": lambda r, n: pd.DataFrame(100 * r.dirichlet([3, 4, 5], n)).round(2),
    "change of unit": lambda r, n: _with(_amount(r, n), lambda x: (x / 0.45359237).round(1)),
    "days between": _stay,
    "ratio": _body,
    "square": lambda r, n: _with(r.poisson(11, n), np.square),
    "logarithm": lambda r, n: _with(_amount(r, n), lambda x: np.log(x).round(3)),
    "log(x + 1)": lambda r, n: _with(r.poisson(_amount(r, n) / 5), np.log1p),
    "code and label": lambda r, n: _with(r.choice(list("abcd"), n), np.char.upper),
    "grouping": lambda r, n: _with(r.choice(list("abcdef"), n), lambda x: x < "c"),
    "bands": lambda r, n: _with(_amount(r, n), lambda x: pd.cut(x, [0, 15, 20, 30, 999]).codes),
    "indicators": lambda r, n: pd.get_dummies(r.choice(list("abcd"), n), dtype=int),
    "flag": lambda r, n: _with(_amount(r, n), lambda x: (x >= 25) * 1),
    "both of two": lambda r, n: (_items(r, n, 2) > 2).eval("both = q0 & q1") * 1,
    "gate of an amount": _gate,
    "gate of a category": _pregnancy,
    "threshold": _threshold,
    "order of dates": lambda r, n: pd.DataFrame(_stay(r, n)).drop(columns="days"),
    "part and whole": lambda r, n: _with(_amount(r, n), lambda x: (x * r.random(n)).round(1)),
}


def with_a_rule(rng, kind, rows, hidden, others=4):
    """The columns of one rule beside `others` that have none, with a share of the cells hidden."""
    data = pd.DataFrame(WITH_A_RULE[kind](rng, rows))
    noise = rng.normal(size=(rows, 1)) + rng.normal(size=(rows, others))
    data = data.join(pd.DataFrame((200 + 10 * noise).round(1)).add_prefix("other"))
    return data.mask(rng.random(data.shape) < hidden)


def at_random(rng, whole, slope):
    """Hide values of each column but the first, with log odds that rise along the first."""
    ranks = whole.iloc[:, 0].rank(method="average").to_numpy()
    chance = expit(slope * (ndtri(ranks / (len(ranks) + 1)) - 0.6) - 0.5)
    gaps = rng.random(whole.shape) < chance[:, None]
    gaps[:, 0] = False
    return whole.mask(gaps)


def contradictions(options, whole):
    """For each rule among some options of `fit`: its kind, column, sources and the wrong rows."""

    def value(text):
        expression = Expression.parse(text, list(whole))
        return as_column(expression, whole, len(whole)), expression.columns

    for label, text in options.get("derived", {}).items():
        (found, sources), truth = value(text), whole[label]
        if truth.dtype.kind in "iuf" and not text.startswith(("cut", "lookup")):
            step = min(np.diff(np.unique(truth)).min(), 1)
            # Up to the column's own rounding, and that of its sources.
            wrong = ~(np.abs(found.astype(float) - truth) <= 0.51 * step + 0.03 * truth.std())
        else:
            wrong = found.astype(object) != truth.astype(object)
        yield "derived", label, sources, wrong
    for label, text in options.get("applies", {}).items():
        (holds, sources), value_elsewhere = value(text), options.get("otherwise", {}).get(label)
        yield "applies", label, sources, ~holds.astype(bool) & (whole[label] != value_elsewhere)
    for label, ends in options.get("bounds", {}).items():
        for text, crosses in zip(ends, (whole[label].lt, whole[label].gt), strict=True):
            if text:
                end, sources = value(text)
                yield "bounds", label, sources, crosses(end)
