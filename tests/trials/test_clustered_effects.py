"""Treatment effects in multicentre, cluster-randomised and weighted trials."""

import json

import numpy as np
import pandas as pd
import pytest

import mi_copula as mic
from tests.helpers import LONG, REFERENCE, Z, long_trial, whole_stack, with_design

R = json.loads((REFERENCE / "designs.json").read_text())
DATA = pd.read_csv(REFERENCE / "designs.csv").query("`.imp` == 1").assign(arm=lambda d: d.z > 0)
STACK = with_design(whole_stack(DATA), cluster=["school"])


def effects(stack, outcome="y", **options):
    return mic.treatment_effects(stack, outcome, **{"group": "arm"} | options)


def test_the_difference_has_the_error_and_df_of_clubsandwich():
    result = effects(STACK, covariates="x")
    found, expected = result.to_frame().iloc[0], {k: v[1] for k, v in R["few"]["arms"].items()}
    expected["df"] *= (expected["df"] + 1) / (expected["df"] + 3)
    np.testing.assert_allclose(found[list(expected)], list(expected.values()), 1e-8)
    assert "clusters 'school'" in str(result)
    assert effects(STACK, cluster=False).dfcom == len(DATA) - 2


@pytest.mark.parametrize(("outcome", "family"), [("y", None), ("ill", "binomial")])
def test_unadjusted_arms_of_a_survey_are_its_weighted_means(outcome, family):
    stack = with_design(STACK, weights=["w"], strata=["stratum"])
    found = effects(stack, outcome, group="g", family=family).to_frame().iloc[1:]
    expected = mic.summaries.means(stack, outcome, by="g")
    columns = ["estimate", "std_error"]
    np.testing.assert_allclose(found[columns], expected[columns], 1e-7)


def test_adjusting_for_the_centre_leaves_its_variance_in_the_arms_means():
    found = effects(STACK.assign(site=STACK["school"].astype(str)), group="g", covariates="site")
    overall = mic.summaries.means(STACK, "y")["std_error"].item()
    assert (found.to_frame()["std_error"].iloc[1:] > 0.9 * overall).all()


def test_an_arm_of_one_cluster_is_refused():
    with pytest.raises(mic.DataError, match="arm True has one cluster"):
        effects(STACK.assign(arm=STACK["school"] == 1))


@pytest.mark.slow
def test_long_data_and_tipping_points_keep_the_clusters():
    long = long_trial(np.random.default_rng(1)).assign(site=lambda d: d["id"] % 10)
    model = mic.fit(long, seed=1, cluster="site", **LONG)
    last = mic.treatment_effects(model.impute(m=3, seed=1), visits=4).to_frame().iloc[0]
    assert last["df"] < 9
    tipping = mic.tipping_point(model, {"drug": [0]}, m=3, seed=1)
    assert tipping.table["std_error"].item() == pytest.approx(last["std_error"])


@pytest.mark.slow
@pytest.mark.parametrize("family", [None, "binomial"])
def test_intervals_cover_with_twenty_unequal_clusters(family):
    rng, runs, covered = np.random.default_rng(1), 600, 0
    for _ in range(runs):
        site = np.repeat(np.arange(20), 3 + rng.geometric(1 / 20, 20))
        y = 0.4 * rng.standard_normal(20)[site] + rng.standard_normal(len(site))
        data = pd.DataFrame({"site": site, "arm": site % 2, "y": 1.0 * (y > 0) if family else y})
        found = effects(whole_stack(data), cluster="site", family=family).to_frame().iloc[0]
        covered += found["p_value"] > 0.05
    assert abs(covered / runs - 0.95) < Z * np.sqrt(0.95 * 0.05 / runs)
