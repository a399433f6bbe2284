"""Simulated tables that keep some rule, and shorthands for imputing them."""

import numpy as np
import pandas as pd

import mi_copula as mic


def completed(data, m=8, rules="declared", **options):
    """All completed tables, one below the other."""
    return mic.complete(mic.impute(data, m=m, seed=1, rules=rules, **options))


def assert_observed_kept(data, done):
    tiled = pd.concat([data] * (len(done) // len(data)), ignore_index=True)
    for label, series in tiled.items():
        seen = series.notna().to_numpy()
        assert list(series[seen]) == list(done[label][seen]), label


def body(rng, n=300):
    height = rng.normal(1.72, 0.09, n)
    weight = np.exp(rng.normal(3.2, 0.15, n)) * height**2
    table = pd.DataFrame({"height": height, "weight": weight, "bmi": weight / height**2})
    return table.assign(sbp=90 + 1.5 * table.bmi + rng.normal(0, 8, n))


def smoking(rng, n=400):
    age = rng.uniform(18, 80, n).round()
    smoker = 1.0 * (rng.random(n) < 0.7 - age / 150)
    daily = np.where(smoker == 1, 1 + rng.poisson(8 + age / 10), np.nan)
    return pd.DataFrame({"age": age, "smoker": smoker, "daily": daily})


def parts(rng, n=300):
    total = rng.integers(10, 200, n)
    counts = [rng.multinomial(k, rng.dirichlet([4, 3, 2])) for k in total]
    return pd.DataFrame(counts, columns=list("abc")).assign(total=total)


def stays(rng, n=500):
    admitted = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 1000, n), "D")
    left = admitted + pd.to_timedelta(np.ceil(rng.lognormal(1.3, 0.9, n)), "D")
    return pd.DataFrame({"admitted": admitted, "left": left})


def visits(rng, n=80):
    """Long data in which some die, and others drop out and have no further rows."""
    level, death = rng.normal(size=n), np.where(rng.random(n) < 0.3, rng.integers(2, 4, n), np.nan)
    stop = np.fmin(np.where(rng.random(n) < 0.3, rng.integers(1, 4, n), 4), death).astype(int)
    rows = [
        (i, t, "ab"[i % 2], 10 + level[i], death[i], 10 + level[i] - t * (i % 2) + rng.normal())
        for i in range(n)
        for t in range(stop[i])
    ]
    return pd.DataFrame(rows, columns=["id", "visit", "arm", "base", "death", "y"])


LONG = {"id": "id", "time": "visit", "outcome": "y", "group": "arm", "covariates": ["base"]}
