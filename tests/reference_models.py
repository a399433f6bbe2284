"""Write a small saved model of each kind, from simulated data, with what it gave at the time.

Run it once for each new version of the format: `python -m tests.reference_models FOLDER`.
"""

import json
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import mi_copula as mic

KEPT_DRAWS = 6


def table(n=60):
    rng = np.random.default_rng(0)
    z = rng.standard_normal((n, 1)) + 0.8 * rng.standard_normal((n, 6))
    data = pd.DataFrame(z[:, :3].round(2), columns=["v1", "v2", "v3"]).assign(
        skewed=np.exp(z[:, 3]).round(3),
        kind=np.array(["x", "y", "z"])[np.digitize(z[:, 4], [-0.5, 0.5])],
        rating=pd.cut(z[:, 5], [-9, -0.6, 0.6, 9], labels=["low", "middle", "high"]),
        count=pd.array(rng.poisson(14, n), "Int64"),
        day=pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(rng.integers(0, 300, n), "D"),
    )
    data["line"] = (2 * data["skewed"] + 0.4 * rng.standard_normal(n)).round(2)
    data["copy"] = 32 + 1.8 * data["v1"]
    return data.mask(rng.random(data.shape) < 0.12).assign(
        arm=["placebo", "drug"] * (n // 2),
        age=rng.lognormal(3.6, 0.5, n).round(),
        grade=rng.integers(1, 5, n),
        site=np.repeat(["a", "b", "c"], n // 3),
        same=np.where(np.arange(n) < 3, np.nan, 7.0),
        name=[f"subject {k}" for k in range(n)],
    )


def kinds():
    data, visits = table(), ["v1", "v2", "v3"]
    trial = {"repeated": visits, "group": "arm"}
    long = data.melt(["name", "arm", "age", "count"], visits, "week", "y")
    long = long.assign(week=long["week"].map({"v1": 1, "v2": 2, "v3": 6})).dropna(subset="y")
    layout = {"id": "name", "time": "week", "outcome": "y", "covariates": ["age", "count"]}
    margins = {"v1": stats.t(5, 0, 1.2), "v2": "empirical", "v3": "normal", "count": stats.poisson}
    quick = {"sampler": {"chains": 2, "draws": 100}, "margins": "normal", "structure": "ar1"}
    older = data["age"] > 45
    mixed = data[["kind", "rating", "day", "age", "grade", "site", "same", "name"]]
    return {
        "nominal": (mixed.rename(columns={"age": 3}).set_axis(data["name"]), {"ignore": "name"}),
        "leading": (data[["skewed", "line", "v1", "copy"]], {"bounds": {"skewed": (0, None)}}),
        "separate": (data[[*visits, "arm", "age"]], {**trial, "separate": True}),
        "uneven": (long, {**layout, "group": "arm", "structure": "cs+ar1"}),
        "margins": (data[[*visits, "count"]], {"margins": margins}),
        "groups": (data[["v1", "arm", "site"]], {"group": ["arm", "site"]}),
        "subsample": (data[["v1", "v2"]], {"subsample": 40, "types": {"v1": "continuous"}}),
        "quantities": (data[[*visits, "line"]], {"repeated": {"v": visits, "w": [None, "line"]}}),
        "no_rows": (data[["v1", "rating", "arm"]], {}),
        "complete": (data[["age", "arm"]], {}),
        "analysis": (
            data[["skewed", "line", "kind", "rating", "count", "age"]],
            {
                "analysis": ["log(skewed) ~ bs(line, df=4) + kind", "rating ~ skewed * age"],
                "family": ["gaussian", "ordinal"],
            },
        ),
        "hazards": (
            data[["v1", "v2", "age", "grade", "arm"]],
            {"analysis": "Surv(age, grade > 1) ~ v1 + strata(arm)"},
        ),
        "rules": (
            data[["v1", "v2", "skewed", "count", "age"]].assign(
                count=data["count"].where(older, 0)
            ),
            {
                "derived": {"sum": "v1 + v2"},
                "applies": {"count": "age > 45"},
                "otherwise": {"count": 0},
                "bounds": {"v2": ("v1 - 10", None)},
                "censored": {"skewed": (None, 0.5)},
            },
        ),
        "mixture": (
            data[["v1", "rating"]].assign(line=data["line"].fillna(3.0)),
            {"copula": "mixture"},
        ),
        "clusters": (
            data[["v1", "v2", "site", "age"]].assign(
                room=(room := np.arange(len(data)) // 4),
                floor=np.where(room > 1, np.sin(room), np.nan),
            ),
            {"analysis": "v1 ~ v2 + (1 + v2 | room)", "weights": "age", "strata": "site"},
        ),
        "factor": (data[[*visits, "rating", "site"]], {"structure": "factor"}),
        "t": (data[visits], {"copula": "t"}),
        "frank": (data[visits], {"copula": "frank", "repeated": visits}),
        "plugin": (data[visits], {"method": "plugin", "structure": "toeplitz", "rho": [0.6, 0.5]}),
        "pymc": (
            data[[*visits, "arm"]],
            {**trial, **quick, "method": "pymc", "rho": stats.beta(4, 3)},
        ),
    }


def thinned(model):
    """With few draws, which keeps the file small."""
    posterior = model._fitted.posterior
    if posterior is None:
        return model

    def few(draws):
        return draws.at((slice(None), slice(KEPT_DRAWS)))

    changes = {"draws": few(posterior.draws)}
    if hasattr(posterior, "statistics"):
        changes["statistics"] = {k: v[:, :KEPT_DRAWS] for k, v in posterior.statistics.items()}
    return mic.Model(
        replace(model._fitted, posterior=replace(posterior, **changes)), model._workers
    )


def findings(model, data):
    """What a later release must reproduce."""
    found = {"columns": model.summary().columns.astype(str).to_numpy().tolist()}
    found["notes"] = list(model.summary().notes)
    if model._fitted.posterior is not None:
        posterior = model.posterior.posterior
        found["posterior"] = {k: v.values[0, -1].tolist() for k, v in posterior.data_vars.items()}
        prediction = model.predict(data)
        known = prediction["mean"].notnull().values
        found |= {name: prediction[name].values[known].tolist() for name in ("mean", "sd")}
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    listed = folder / "expected.json"
    expected = json.loads(listed.read_text()) if listed.exists() else {}
    # A kind that has been released is never written again.
    for kind, (data, options) in kinds().items():
        if kind not in expected:
            model = thinned(mic.fit(data, seed=1, **options))
            mic.save(model, folder / f"{kind}.nc", rows=kind != "no_rows")
            expected[kind] = findings(model, data)
    listed.write_text(json.dumps(expected) + "\n")
