"""Tables and checks that several test files use."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import mi_copula as mic

REFERENCE = Path(__file__).parent / "reference"
# Stochastic checks allow this many Monte Carlo standard errors.
Z = 4.0


def correlated(rng, n=100, columns="abc", rho=0.6):
    common = np.sqrt(rho) * rng.standard_normal((n, 1))
    own = np.sqrt(1 - rho) * rng.standard_normal((n, len(columns)))
    return pd.DataFrame(common + own, columns=list(columns))


def hide(frame, rng, share=0.2):
    return frame.mask(rng.random(frame.shape) < share)


def impute_checked(data, m=5, **options):
    """Impute, and check what must always hold: all gaps filled and all else untouched."""
    before = data.copy()
    stack = mic.impute(data, m=m, seed=1, **options)
    pd.testing.assert_frame_equal(data, before)
    for i in (0, m - 1):
        done = mic.complete(stack, i)
        assert not done.isna().any().any()
        pd.testing.assert_index_equal(done.index, data.index)
        pd.testing.assert_index_equal(done.columns, data.columns)
        for k in range(data.shape[1]):
            seen = data.iloc[:, k].notna().to_numpy()
            pd.testing.assert_series_equal(done.iloc[seen, k], data.iloc[seen, k], check_exact=True)
    return stack


def imputed(stack, name):
    """The draws for a column's gaps, of shape (m, gaps)."""
    return stack[name].values[:, mic.missing(stack)[name].values]


def quietly(function, *args, **options):
    """For a table so small that the prior matters, in a test that is about something else."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The prior matters", mic.ImputationWarning)
        return function(*args, **options)


LONG = {"id": "id", "time": "visit", "outcome": "y", "group": "arm", "covariates": "age"}


def long_trial(rng, n=80, visits=(1, 2, 3, 4)):
    """A simulated trial in long form, in which a missed visit is an absent row."""
    wide = mic.datasets.simulate(n, len(visits), rate=0.15, seed=rng).data
    wide.columns = pd.Index(visits, name="visit")
    long = wide.rename_axis("id").melt(value_name="y", ignore_index=False).dropna().reset_index()
    long["arm"] = np.where(long["id"] % 2, "drug", "placebo")
    long["age"] = rng.integers(20, 70, n)[long["id"]]
    long["y"] += 50 - (long["arm"] == "drug") * 0.8
    return long.sort_values("id", kind="stable", ignore_index=True)


def with_design(stack, **options):
    """The same draws, on record as imputed with these lists of clusters, weights or strata."""
    record = json.loads(stack.attrs["mi_copula"])
    record["provenance"].setdefault("options", {}).update(options)
    return stack.assign_attrs(mi_copula=json.dumps(record))


def whole_stack(data):
    """A table without gaps as a stack of two equal datasets."""
    data = data.reset_index(drop=True)
    parts = [data.assign(**{".imp": i, ".id": data.index}) for i in range(3)]
    return mic.from_long(pd.concat(parts))


def with_analysis(stack, *pairs):
    """The same draws, on record as imputed for these pairs of a formula and a family."""
    record = json.loads(stack.attrs["mi_copula"])
    record["provenance"]["options"]["analysis"] = [list(pair) for pair in pairs]
    return stack.assign_attrs(mi_copula=json.dumps(record))
