import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit

import mi_copula as mic
from tests.helpers import Z, correlated, hide

MODELS = {
    "linear": ("y ~ a * g + bs(b, df=4)", None),
    "binary": ("ill ~ a * b", "binomial"),
    "count": ("visits ~ a + offset(log(time))", "negative_binomial"),
    "levels": (["g ~ a", "y ~ a * g"], ["multinomial", "gaussian"]),
    "hazards": ("Surv(time, died) ~ a * b + strata(g)", None),
}


def table(rng, n=300):
    data = correlated(rng, n, "yab", 0.4)
    data["ill"] = 1.0 * (rng.random(n) < expit(data["a"] * data["b"]))
    data["visits"], data["g"] = 1.0 * rng.poisson(3, n), rng.choice(["u", "v", "w"], n)
    return hide(data, rng, 0.15).assign(
        time=rng.exponential(np.exp(-data["a"])), died=rng.random(n) < 0.7, age=rng.normal(50, 9, n)
    )


@pytest.mark.parametrize(
    "kind", [*[pytest.param(k, marks=pytest.mark.slow) for k in list(MODELS)[:-1]], "hazards"]
)
@pytest.mark.slow
def test_a_model_is_saved_and_takes_new_rows(rng, tmp_path, kind):
    data, (analysis, family) = table(rng), MODELS[kind]
    model = mic.fit(data, analysis=analysis, family=family, seed=1)
    new = data.head(12).assign(a=np.nan)
    assert "Analysis: " in model.summary()
    for rows in True, False:
        mic.save(model, tmp_path / "model.nc", rows=rows)
        loaded = mic.load(tmp_path / "model.nc")
        ours, theirs = (each.impute(new, 5, seed=2) for each in (model, loaded))
        assert ours["a"].notnull().all()
        xr.testing.assert_equal(ours, theirs)
    # More imputations make the chains run on, and a gap in a complete column makes a second fit.
    stack = model.impute(new.assign(age=new["age"].mask(new.index == 0)), 300, seed=1)
    prediction = model.predict(new).sel(column="a")
    error = np.abs(stack["a"].mean("imputation") - prediction["mean"]) / prediction["sd"]
    assert np.all(error[1:] < Z * np.sqrt(1 / 300 + 1 / 400))


@pytest.mark.slow
def test_predictions_of_an_outcome_follow_its_family(rng):
    x = rng.standard_normal(4000)
    data = pd.DataFrame({"x": x, "y": np.where(rng.random(4000) < expit(x**2 - 1), "yes", "no")})
    model = mic.fit(hide(data, rng, 0.05), analysis="y ~ I(x^2)", family="binomial", seed=1)
    found = model.predict(pd.DataFrame({"x": [0.0, -2.0], "y": None})).sel(column="y")
    assert found["mode"].values.tolist() == ["no", "yes"]
    np.testing.assert_allclose(found["probability"], expit([1, 3]), atol=Z * np.sqrt(0.2 / 400))


@pytest.mark.slow
def test_dask_keeps_the_product(rng):
    data = correlated(rng, 6000, "ab").assign(y=lambda d: d["a"] * d["b"] + rng.normal(size=6000))
    frame = dd.from_pandas(hide(data, rng, 0.25), npartitions=3)
    with pytest.warns(mic.ImputationWarning, match="random 3,0"):
        stack = mic.impute(frame, m=5, seed=1, analysis="y ~ a * b", subsample=3000)
    found = mic.pool(stack).to_frame().loc["a:b"]
    assert abs(found["estimate"] - 1) < Z * found["std_error"] < 0.2


def trial(rng, n=4000):
    """The drug's effect grows with a covariate that has gaps, and 40% miss the last visit."""
    x, drug = rng.standard_normal(n), np.arange(n) % 2
    errors = correlated(rng, n, ["v1", "v2"], 0.5)
    full = errors.add(0.3 * x + drug * (1 + x), axis=0).assign(
        x=x, arm=np.array(["placebo", "drug"])[drug]
    )
    return full.assign(
        v2=full["v2"].mask(rng.random(n) < 0.4), x=full["x"].mask(rng.random(n) < 0.3)
    )


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["wide", "long"])
@pytest.mark.parametrize(("strategy", "share"), [("MAR", 1.0), ("J2R", 0.6), ("CIR", 1.0)])
def test_a_trials_product_follows_the_strategy(rng, layout, strategy, share):
    """Under J2R, dropouts lose all of the drug's effect, and so their part of the product too."""
    data, options = trial(rng), {"repeated": ["v1", "v2"], "analysis": "v2 ~ arm * x + v1"}
    analysis = {"analysis": "v2 ~ arm * x"}
    if layout == "long":
        data = data.reset_index().melt(["index", "arm", "x"], var_name="visit", value_name="y")
        options = {"id": "index", "time": "visit", "outcome": "y", "covariates": "x"}
        options["analysis"], analysis = (
            "y ~ visit * arm * x",
            {"analysis": "y ~ arm * x", "where": "visit == 'v2'"},
        )
    stack = mic.impute(
        data, 10, seed=1, group="arm", strategy=strategy, reference="placebo", **options
    )
    found = mic.pool(stack, **analysis).to_frame().loc[["arm[T.placebo]", "arm[T.placebo]:x"]]
    assert np.all(np.abs(found["estimate"] + share) < Z * found["std_error"])
    assert found["std_error"].max() < 0.06


@pytest.mark.slow
def test_a_strategy_refuses_what_it_cannot_carry_over(rng):
    data, options = trial(rng, 200), {"repeated": ["v1", "v2"], "group": "arm", "seed": 1}
    for analysis, message in (
        ("x ~ v2", "'v2', which `analysis` uses"),
        ("v2 ~ I((arm == 'drug') * x^2)", "both main"),
    ):
        model = mic.fit(data, analysis=analysis, **options)
        with pytest.raises(mic.DataError, match=message):
            model.impute(m=2, strategy="J2R", reference="drug")


def test_a_group_outside_the_formula_keeps_its_own_mean(rng):
    data = correlated(rng, 2000, "xy").assign(arm=np.arange(2000) % 2)
    data["y"] = (data["y"] + 2 * data["arm"]).mask(rng.random(2000) < 0.1 + 0.5 * data["arm"])
    for separate in False, True:
        stack = mic.impute(data, 10, seed=1, analysis="y ~ x", group="arm", separate=separate)
        found = mic.pool(stack, "y ~ x + arm").to_frame().loc["arm"]
        assert abs(found["estimate"] - 2) < Z * found["std_error"]


@pytest.mark.slow
def test_checks_and_the_report_take_such_a_model(rng, tmp_path):
    model = mic.fit(
        table(rng)[["y", "a", "b", "ill"]], analysis="ill ~ a * b", family="binomial", seed=1
    )
    assert "ill" not in model.posterior.posterior["column"]
    assert not mic.checks.relations(model, seed=1)["missed"].any()
    mic.report(model.impute(m=5, seed=1), tmp_path / "page.html")
    assert "ill ~ a * b" in (tmp_path / "page.html").read_text("utf-8")
