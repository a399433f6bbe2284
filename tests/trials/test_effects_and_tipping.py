import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import mi_copula as mic
from mi_copula._trials.crossings import find_crossings
from tests.helpers import LONG, long_trial


@pytest.fixture(scope="module")
def model():
    return mic.fit(long_trial(np.random.default_rng(0), n=150), seed=1, **LONG)


def test_effects_and_means_are_those_of_an_analysis_of_covariance(model):
    stack = model.impute(m=10, seed=1, reference="placebo")
    found = mic.treatment_effects(stack).to_frame()
    assert found.index.get_level_values("visit").unique().tolist() == [1, 2, 3, 4]
    fit = mic.pool(stack, "y ~ C(arm, Treatment('placebo')) + age", where="visit == 3")
    np.testing.assert_allclose(found.loc[(3, "drug - placebo")], fit.to_frame().iloc[1])
    means = fit.predict(
        pd.DataFrame({"arm": ["drug", "placebo"], "age": float(stack["age"].mean())})
    )
    np.testing.assert_allclose(found.loc[3][means.columns].iloc[1:], means)


def test_a_binomial_effect_is_the_standardised_risk_difference(model):
    stack = model.impute(m=5, seed=1)
    stack["high"] = stack["y"] > 49.6
    found = mic.treatment_effects(stack, "high", visits=4, family="binomial").to_frame().iloc[0]
    tables = [mic.complete(stack.sel(visit=4), i).astype({"high": int}) for i in range(5)]
    margins = [smf.logit("high ~ arm + age", t).fit(disp=0).get_margeff(dummy=True) for t in tables]
    pairs = [m.margeff[0] for m in margins], [m.margeff_se[0] ** 2 for m in margins]
    np.testing.assert_allclose(found, mic.pool_estimates(*pairs, 147).to_frame().iloc[0], 1e-5)


@pytest.mark.slow
def test_the_tipping_value_is_where_the_interval_meets_zero(model):
    options = {"m": 20, "seed": 1, "reference": "placebo", "strategy": "CIR"}
    found = mic.tipping_point(model, {"drug": [0, 1, 2, 3]}, **options)
    # Common random numbers make the estimate exactly linear in delta.
    np.testing.assert_allclose(np.diff(found.table["estimate"], 2), 0, atol=1e-10)
    stack = model.impute(delta={"drug": found.value}, **options)
    at = mic.treatment_effects(stack, visits=4).to_frame().iloc[0]
    assert at["p_value"] == pytest.approx(0.05, abs=1e-4)
    assert f"{found.value:.4g} in drug" in repr(found)
    # One step from a clear benefit to a clear harm does not miss it.
    coarse = mic.tipping_point(model, {"drug": [0, 9]}, **options)
    assert coarse.value == pytest.approx(found.value, abs=1e-3)

    deltas = {"drug": [0, 1, 2, 3], "placebo": [0, 0.5]}
    both = mic.tipping_point(model, deltas, "y ~ arm + age", where="visit == 4", **options)
    assert both.value[0] == pytest.approx(found.value, abs=1e-3)
    assert both.value[0.5] > both.value[0]
    for result in found, both:
        assert "delta in drug" in mic.plots.tipping(result).get_xlabel()
    assert len(mic.plots.trajectories(stack).get_xticks()) == 4
    plt.close("all")


def test_a_range_without_a_tipping_point_says_so(model):
    found = mic.tipping_point(model, {"drug": [-1, 0]}, m=5, seed=1)
    assert np.isnan(found.value)
    assert "does not tip" in repr(found)
    with pytest.raises(mic.DataError, match="one or two arms"):
        mic.tipping_point(model, [0, 1])


@pytest.mark.slow
def test_every_crossing_is_reported(model):
    options = {"m": 20, "seed": 1, "reference": "placebo"}
    found = mic.tipping_point(model, {"drug": [0, 20]}, **options)
    assert found.crossings["end"].tolist() == ["conf_high", "conf_low"]
    assert found.crossings["becomes"].tolist() == ["not significant", "significantly positive"]
    assert found.value == found.crossings["drug"][0]
    for delta in found.crossings["drug"]:
        at = mic.treatment_effects(model.impute(delta={"drug": delta}, **options), visits=4)
        assert at.to_frame()["p_value"].iloc[0] == pytest.approx(0.05, abs=1e-3)
        assert f"{delta:.4g} in drug" in repr(found)
    both = mic.tipping_point(model, {"drug": [0, 20], "placebo": [0, 1]}, **options)
    assert both.crossings["placebo"].tolist() == [0, 0, 1, 1]
    assert len(mic.plots.tipping(both).lines) == 2
    plt.close("all")


def test_two_crossings_within_one_step_are_found():
    def result_at(delta):
        return pd.Series({"conf_low": -9.0, "conf_high": (delta - 3) ** 2 - 1})

    table = pd.DataFrame([result_at(0), result_at(10)], pd.Index([0.0, 10.0], name="drug"))
    assert find_crossings(table, result_at)["drug"].tolist() == pytest.approx([2, 4], abs=1e-2)


def test_results_and_plots_name_the_unit_of_delta(model):
    options, unit = {"m": 3, "seed": 1, "delta_scale": "latent"}, "sds on the latent scale"
    stack = model.impute(delta=1, **options)
    effects, tips = mic.treatment_effects(stack), mic.tipping_point(model, {"drug": [0]}, **options)
    for table in effects, mic.pool(stack, "y ~ arm", where="visit == 4"), tips, tips.table:
        assert unit in str(table)
    plots = mic.plots.forest(effects), mic.plots.trajectories(stack), mic.plots.distributions(stack)
    assert all(unit in ax.get_xlabel() for ax in (*plots, mic.plots.tipping(tips)))
    plt.close("all")
