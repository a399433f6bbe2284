import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import mi_copula as mic

# These tests are about what a formula means, whatever the imputation knew of it.
pytestmark = pytest.mark.filterwarnings("ignore:Column .* was imputed without the term")


@pytest.mark.parametrize(
    "formula",
    [
        "week12 ~ arm + baseline",
        "week12 ~ 1",
        "week12 ~ 0 + arm",
        "np.log(week12) ~ arm * np.log(baseline) + I(age ** 2)",
        "I(week12 - baseline) ~ C(arm, Treatment(reference='treated')) + C(age > 40)",
        "week12~I(-age/2+-1)+I( (age>40)*(baseline>25) )+I(~(age>50))+Q('week4')",
        "week12 ~ C(age // 20, Sum) + (baseline > 25) + np.where(age > 50, week4, 0)",
        "week12 ~ (arm + age + baseline) ** 2 - arm:age - 1",
        "week12 ~ C(age // 25 % 3, [[1, 0], [0, 1], [-1, -1]]) + I(age % 2 & age // 2 % 2)",
        "week12 ~ arm / baseline + np.clip(age, 30, 50):np.round(week4, 0)",
        "week12 ~ bs(center(age), df=4) + standardize(np.maximum(baseline, 20))",
        "week12 ~ C(arm, levels=['treated', 'control']) + I((age > 40) & (arm == 'control'))",
    ],
)
def test_agrees_with_statsmodels(trial_stack, formula):
    fits = [smf.ols(formula, mic.complete(trial_stack, i)).fit() for i in range(10)]
    expected = mic.pool_estimates(
        [fit.params for fit in fits], [fit.cov_params() for fit in fits], fits[0].df_resid
    )
    table = mic.pool(trial_stack, formula).to_frame()
    assert table.index.tolist() == fits[0].params.index.tolist()
    assert table.values == pytest.approx(expected.to_frame().values, rel=1e-8)


def test_the_result_prints_as_a_table(trial_stack):
    result = mic.pool(trial_stack, "week12 ~ arm")
    assert "arm[T.treated]" in str(result)
    assert result.to_xarray()["estimate"].dims == ("term",)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("week12 ~ basline", "no column 'basline'. Did you mean 'baseline'"),
        ("week12 ~ `week 8`", "Did you mean 'week8'"),
        ("week12", "response ~ terms"),
        ("week12 ~ (arm", "Cannot read"),
        ("arm ~ age", "two categories"),
        ("week12 ~ age + I(2 * age)", r"imputation 0.*'I\(2 \* age\)' cannot be estimated"),
        ("log(week12 - 15) ~ age", "not finite in imputation 0"),
        ("week12 ~ print(age)", "no column 'print'"),
        ("week12 ~ I(age.__class__)", "no column 'age.__class__'"),
        ("week12 ~ np.load(age)", "no column 'np.load'"),
        ("week12 ~ age + (1 | log(age))", "random effects have the form"),
        ("week12 ~ age | arm", "random effect"),
        ("week12 ~ relevel(age // 20, 2) + relevel(age // 40, 1)", "a level or a place"),
        ("C(arm, Treatment('treated')) ~ age", "a response has no coding"),
        ("week12 ~ .", "one by one"),
        ("week12 ~ age %in% arm", "nest terms"),
        ("week12 ~ poly(age, 2)", r"I\(x\^2\)"),
        ("week12 ~ arm:offset(age)", "a term of its own"),
        ("week12 ~ I(log(age - 40) > 1)", "not defined in every row"),
        ("week12 ~ age + 2", "Cannot read"),
        ("week12 ~ I([x for x in age])", "more than arithmetic"),
    ],
)
def test_bad_formulas_are_refused(trial_stack, formula, message):
    with pytest.raises(mic.DataError, match=message):
        mic.pool(trial_stack, formula)


def test_a_name_that_looks_like_code_is_only_a_name(trial_stack):
    stack = trial_stack.assign({"print('ran')": trial_stack["age"]})
    found = mic.pool(stack, "week12 ~ print('ran')").to_frame()
    assert np.array_equal(found, mic.pool(stack, "week12 ~ age").to_frame())


def test_one_imputation_cannot_be_pooled(trial_stack):
    with pytest.raises(mic.DataError, match="at least 2"):
        mic.pool(trial_stack.isel(imputation=[0]), "week12 ~ arm")


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("week12 ~ age + I(age^2)", "week12 ~ age + I(age ** 2)"),
        ("week12 ~ (arm + age + week4)^2", "week12 ~ (arm + age + week4) ** 2"),
        ("week12 - baseline ~ arm", "I(week12 - baseline) ~ arm"),
        ("week12^2 / baseline ~ arm", "I(week12 ** 2 / baseline) ~ arm"),
        ("week12 ~ arm + offset(baseline / 2) - 1", "I(week12 - baseline / 2) ~ arm - 1"),
        ("week12 ~ I(age > 40 & baseline < 25)", "week12 ~ I((age > 40) & (baseline < 25))"),
        ("week12 ~ (age - 5 > 40)", "week12 ~ I(age > 45)"),
        ("week12 ~ offset(age) + arm + offset(age)", "I(week12 - age) ~ arm"),
        ("week12 ~ relevel(age %/% 40 * 5, ref = 2)", "week12 ~ I(age < 40)"),
        ("week12 ~ relevel(factor(age %/% 40), '1')", "week12 ~ I(age < 40)"),
        ("week12 ~ factor(age %/% 40, c(1, 0))", "week12 ~ I(age < 40)"),
        (
            "week12 ~ I((age > 40) + (baseline > 25))",
            "week12 ~ I(1 * (age > 40) + (baseline > 25))",
        ),
        ("week12 ~ relevel(arm, ref = 'treated')", "week12 ~ C(arm, Treatment('treated'))"),
        ("week12 ~ I(age^12 / 1e21)", "week12 ~ I((1.0 * age) ** 12 / 1e21)"),
    ],
)
def test_a_formula_reads_as_r_means_it(trial_stack, ours, theirs):
    fits = [smf.ols(theirs, mic.complete(trial_stack, i)).fit() for i in range(10)]
    small = trial_stack.assign(age=trial_stack["age"].astype("int8"))
    assert mic.pool(small, ours).to_frame().values == pytest.approx(
        mic.pool(fits).to_frame().values, rel=1e-6
    )


@pytest.mark.parametrize(
    ("formula", "message", "terms"),
    [
        ("week12 ~ age + age^2", r"write I\(age\^2\)", 2),
        ("week12 ~ (age + baseline > 25) * arm", "several terms", 6),
        ("week12 ~ scale(age, center=FALSE)", "differ from R's", 2),
    ],
)
def test_what_r_and_statsmodels_read_differently_is_warned_of(trial_stack, formula, message, terms):
    with pytest.warns(mic.ImputationWarning, match=message):
        assert len(mic.pool(trial_stack, formula).to_frame()) == terms


def test_the_event_of_a_response_of_labels(trial_stack):
    usual, turned = (
        mic.pool(trial_stack, f"{y} ~ age", family="binomial").to_frame()["estimate"]
        for y in ("arm", "relevel(arm, 'treated')")
    )
    np.testing.assert_allclose(turned, -usual)
    with pytest.raises(mic.DataError, match="one category in these rows"):
        mic.pool(trial_stack, "arm ~ 1", where="arm == 'control'")


def test_an_order_outlasts_the_levels_that_where_removes():
    data = mic.datasets.trial().rename(columns={"arm": "Treatment"})
    data["band"] = pd.cut(data["age"], [0, 35, 45, 99], labels=["low", "middle", "high"])
    stack = mic.impute(data, m=2, seed=1)
    found, expected = (
        mic.pool(stack, f"baseline ~ C(Treatment, Treatment) + I({old})", where="band != 'middle'")
        for old in ("band >= 'middle'", "age > 45")
    )
    np.testing.assert_allclose(found.to_frame(), expected.to_frame())
