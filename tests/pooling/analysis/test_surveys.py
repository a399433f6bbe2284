"""Against R's survey, mitools and clubSandwich: see `reference/designs.R`."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import mi_copula as mic
from tests.helpers import LONG, REFERENCE, long_trial, whole_stack, with_design

R = json.loads((REFERENCE / "designs.json").read_text())
PLAIN = mic.from_long(pd.read_csv(REFERENCE / "designs.csv"))
STACK = with_design(PLAIN, weights=["w"], strata=["stratum"], cluster=["psu"])
DATA = mic.complete(PLAIN, 0)
LINE, DOMAIN = "y ~ x + z", "x > 1.2"
MODELS = {
    "linear": (LINE, {}),
    "weights_only": (LINE, {"strata": False, "cluster": False}),
    "no_clusters": (LINE, {"cluster": False}),
    "no_strata": (LINE, {"strata": False, "cluster": ["school", "class"]}),
    "many_clusters": (LINE, {"weights": False, "strata": False, "cluster": "both"}),
    "domain": (LINE, {"where": DOMAIN}),
    "binomial": ("ill ~ x + I(g == 'b')", {"family": "binomial"}),
    "probit": ("ill ~ x + g", {"family": "binomial:probit"}),
    "poisson": ("count ~ x + offset(log(time))", {"family": "quasipoisson"}),
    "gamma": ("time ~ x", {"family": "gamma:log"}),
    "negative_binomial": ("count ~ x", {"family": "negative_binomial"}),
    "cox": ("Surv(time, ill) ~ x + z + strata(g)", {}),
    "breslow": ("Surv(time, ill) ~ x + z", {"family": "cox:breslow"}),
    "ordinal": ("grade ~ x + z", {"family": "ordinal"}),
    "multinomial": ("grade ~ I(x > 0)", {"family": "multinomial"}),
}


def assert_agrees(table, expected):
    table = table.sort_values("estimate")
    order = np.argsort(np.atleast_1d(expected["estimate"]))
    for column in expected.keys() & set(table):
        np.testing.assert_allclose(table[column], np.atleast_1d(expected[column])[order], 1e-6)


def barnard_rubin(table, dfcom):
    share = 4 / 3 * 3 * table["mc_error"] ** 2 / table["std_error"] ** 2
    return 1 / (share**2 / 2 + (dfcom + 3) / (dfcom * (dfcom + 1) * (1 - share)))


@pytest.mark.filterwarnings("ignore:Column 'x' was imputed without")
@pytest.mark.parametrize("name", MODELS)
def test_a_model_is_that_of_survey_and_mitools(name):
    formula, options = MODELS[name]
    stack = STACK.assign(both=9 * STACK["school"] + STACK["rater"])
    result, expected = mic.pool(stack, formula, **options), R["surveys"][name]
    table = result.to_frame()
    assert_agrees(table, expected)
    assert result.dfcom == expected["dfcom"]
    np.testing.assert_allclose(table["df"], barnard_rubin(table, expected["dfcom"]))


def test_summaries_are_those_of_survey_and_mitools():
    stack, expected = STACK.assign(high=STACK["x"] > 1.2), R["surveys"]
    means = mic.summaries.means(STACK, ["x", "y"])
    assert_agrees(means, expected["means"])
    np.testing.assert_allclose(means["df"], barnard_rubin(means, expected["means"]["dfcom"]))
    assert_agrees(mic.summaries.means(STACK, "y", where=DOMAIN), expected["domain_mean"])
    assert_agrees(mic.summaries.means(stack, "y", by="high").loc[True], expected["domain_mean"])
    assert_agrees(mic.summaries.proportions(STACK, "grade", where=DOMAIN), expected["proportions"])
    found = mic.summaries.correlations(STACK, ["x", "y"])
    r = found["estimate"]
    z = found.assign(estimate=np.arctanh(r), std_error=found["std_error"] / (1 - r**2))
    assert_agrees(z, expected["fisher_z"])


def test_a_proportions_interval_has_the_design_effect():
    stack = STACK.assign(north=STACK["z"] > 0)
    found = mic.summaries.proportions(stack, "north").iloc[0]
    assert 3.5 < (found["conf_high"] - found["conf_low"]) / found["std_error"] < 4.3
    never = mic.summaries.proportions(stack, "ill", by="ill").loc[0].iloc[1]
    assert never["estimate"] == 0
    assert 0.02 < never["conf_high"] < 0.1


def test_few_clusters_get_the_correction_of_clubsandwich():
    stack = whole_stack(DATA)
    result, expected = mic.pool(stack, LINE, cluster="school"), R["few"]["line"]
    df = np.array(expected["df"])
    assert_agrees(result.to_frame(), expected | {"df": df * (df + 1) / (df + 3)})
    assert "clusters 'school', with cluster-robust errors for few clusters" in str(result)
    assert result.contrast("2 * z").dfcom == pytest.approx(df[2])
    mean, df = mic.summaries.means(stack, "y", cluster="school"), R["few"]["mean"]["df"]
    assert_agrees(mean, R["few"]["mean"] | {"df": df * (df + 1) / (df + 3)})


def test_results_say_what_they_used():
    words = "weights 'w', strata 'stratum', clusters 'psu'"
    result = mic.pool(STACK, LINE)
    small = mic.compare(STACK, LINE, "y ~ 1", method="D2")
    means = mic.summaries.means(STACK)
    others = mic.summaries.proportions(STACK, "g"), mic.summaries.correlations(STACK, ["x", "y"])
    assert "design-based" in means._repr_html_()
    for each in result, result.contrast("x + z"), result.test(["x", "z"]), small, means, *others:
        assert words in str(each)
    assert max(small.df2, result.test(["x", "z"]).df2) <= 18
    assert not {"w", "psu", "stratum"} & set(means.index)
    assert f"{words} only as far as" in str(mic.pool(STACK, lambda d: (d["x"].mean(), 1.0)))
    off = mic.pool(STACK, LINE, weights=False, strata=False, cluster=False)
    assert str(off) == str(mic.pool(PLAIN, LINE))
    assert str(pickle.loads(pickle.dumps(result.contrast("x")))) == str(result.contrast("x"))


def test_a_weight_of_0_puts_a_row_outside_the_subpopulation():
    stack = STACK.assign(own=STACK["w"] * (STACK["x"] > 1.2))
    assert_agrees(mic.pool(stack, LINE, weights="own").to_frame(), R["surveys"]["domain"])
    assert_agrees(mic.summaries.means(stack, "y", weights="own"), R["surveys"]["domain_mean"])


def test_a_lazy_stack_gives_the_same():
    assert_agrees(mic.pool(STACK.chunk({"row": 100}), LINE).to_frame(), R["surveys"]["linear"])
    assert_agrees(mic.summaries.means(STACK.chunk(), ["x", "y"]), R["surveys"]["means"])


def test_in_long_data_a_subject_is_one_unit():
    long = long_trial(np.random.default_rng(1)).assign(w=lambda d: 1.0 + d["id"] % 3)
    stack = mic.impute(long, m=3, seed=1, weights="w", **LONG)
    result = mic.pool(stack, "y ~ arm + visit")
    assert result.dfcom == long["id"].nunique() - 1
    by_name = mic.pool(stack, "y ~ arm + visit", cluster="id")
    pd.testing.assert_frame_equal(result.to_frame(), by_name.to_frame())
    subjects = long.drop_duplicates("id")
    mean = mic.summaries.means(stack, "age")["estimate"].item()
    assert mean == pytest.approx(np.average(subjects["age"], weights=subjects["w"]))


def test_a_term_for_one_cluster_brings_a_warning():
    with pytest.warns(mic.ImputationWarning, match="rests on one cluster of 'school'"):
        mic.pool(PLAIN, "y ~ x + C(school)", cluster="school")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mic.pool(STACK, LINE, weights="z"), "not negative"),
        (lambda: mic.pool(STACK, LINE, weights="x"), "'x' had gaps"),
        (lambda: mic.pool(STACK.assign(v=STACK.w.where(STACK.w > 9)), LINE, weights="v"), "a gap"),
        (lambda: mic.pool(STACK, LINE, weights=DATA["w"]), "a column's name"),
        (lambda: mic.pool(STACK, LINE, weights=True), "or False"),
        (lambda: mic.pool(STACK, LINE, cluster="schol"), "Did you mean 'school'"),
        (lambda: mic.pool(STACK.drop_vars("w"), LINE), "no longer has.*weights=False"),
        (lambda: mic.pool(STACK, "y ~ z", strata="school"), "stratum 1, 2.*one cluster.*Merge"),
        (lambda: mic.summaries.means(STACK, "y", by="school"), "group 1 .*cluster=False"),
        (lambda: mic.compare(STACK, LINE, "y ~ x", method="D3"), "no likelihood-ratio.*D1"),
        (lambda: mic.pool(STACK, LINE).r_squared(), "independent rows"),
        (lambda: mic.pool(STACK, lambda d: (0, 1), weights="w"), "`weights` applies to a formula"),
        (lambda: mic.pool([(0, 1), (1, 1)], cluster="g"), "`cluster` applies to a formula"),
        (lambda: mic.pool_bayesian(STACK, print), "weights=False"),
    ],
)
def test_what_cannot_be_honoured_is_refused(call, message):
    with pytest.raises(mic.DataError, match=message):
        call()
