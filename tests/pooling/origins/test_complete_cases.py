import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import mi_copula as mic
from mi_copula._pooling.origins.means import pooled_means
from tests.helpers import with_design

DATA, WEEKS = mic.datasets.trial(), ["week4", "week8", "week12"]


def cases(result):
    return result._origin.complete_cases().to_frame()


def hot_deck(data, rng, m=3):
    """Any draws will do, since the complete cases use none."""
    parts = [data] + [
        data.apply(lambda c: c.where(c.notna(), rng.choice(c.dropna(), len(c)))) for _ in range(m)
    ]
    long = [part.assign(**{".imp": i, ".id": data.index}) for i, part in enumerate(parts)]
    return mic.from_long(pd.concat(long))


def test_a_linear_model_has_its_own_df_and_rows(trial_stack):
    found = cases(mic.pool(trial_stack, "week8 ~ arm + week4", where="week12 > 20"))
    fit = smf.ols("week8 ~ arm + week4", DATA.query("week12 > 20")).fit()
    expected = np.column_stack([fit.params, fit.bse, fit.pvalues, fit.conf_int()])
    columns = ["estimate", "std_error", "p_value", "conf_low", "conf_high"]
    np.testing.assert_allclose(found[columns], expected)
    assert set(found["df"]) == {fit.df_resid}
    assert set(found["n"]) == {fit.nobs}


def test_the_family_offset_and_robust_errors_are_kept(trial_stack):
    options = {"family": "poisson", "offset": "log(week4)", "robust": True}
    found = cases(mic.pool(trial_stack, "age ~ arm + week8", **options))
    data = DATA.dropna(subset=["week4", "week8"])
    model = smf.glm("age ~ arm + week8", data, family=sm.families.Poisson(), exposure=data["week4"])
    fit = model.fit(cov_type="HC0")
    np.testing.assert_allclose(found[["estimate", "std_error"]].T, [fit.params, fit.bse], 1e-6)


def test_a_cox_model_with_strata(rng):
    data = DATA.assign(died=rng.integers(0, 2, 160))
    found = cases(mic.pool(hot_deck(data, rng), "Surv(baseline, died) ~ week12 + strata(arm)"))
    seen = data.dropna(subset="week12")
    options = {"status": seen["died"], "strata": seen["arm"], "ties": "efron"}
    fit = sm.PHReg(seen["baseline"], seen[["week12"]], **options).fit()
    np.testing.assert_allclose(found[["estimate", "std_error"]].T, [fit.params, fit.bse], 1e-6)


def test_a_mixed_model(rng):
    site = np.arange(160) % 16
    data = DATA.assign(site=site, week12=DATA["week12"] + rng.normal(0, 8, 16)[site])
    data.loc[site == 3, "week12"] = np.nan
    formula = "week12 ~ baseline + (1 | site)"
    found = cases(mic.pool(hot_deck(data, rng), formula))
    seen = data.dropna(subset="week12")
    fit = smf.mixedlm("week12 ~ baseline", seen, groups=seen["site"]).fit()
    np.testing.assert_allclose(found["estimate"], fit.fe_params, 1e-3)
    np.testing.assert_allclose(found["std_error"], fit.bse_fe, 0.02)


def test_in_a_survey_they_are_a_subpopulation(rng):
    data = DATA.assign(w=rng.uniform(1, 5, 160), psu=np.arange(160) % 20)
    stack = with_design(hot_deck(data, rng), weights=["w"], cluster=["psu"])
    seen = data.dropna(subset="week12")
    for formula, found in [
        ("week12 ~ age", cases(mic.pool(stack, "week12 ~ age"))),
        ("week12 ~ 1", cases(pooled_means(stack, ["week12"], []))),
    ]:
        options = {"groups": seen["psu"], "use_correction": False}
        fit = smf.wls(formula, seen, weights=seen["w"]).fit(cov_type="cluster", cov_kwds=options)
        expected = [fit.params, fit.bse * np.sqrt(20 / 19), [19] * len(fit.bse)]
        np.testing.assert_allclose(found[["estimate", "std_error", "df"]].T, expected)


def test_treatment_effects_go_visit_by_visit(trial_stack):
    options = {"group": "arm", "covariates": "baseline", "reference": "treated"}
    found = cases(mic.treatment_effects(trial_stack, WEEKS, **options))
    for week in WEEKS:
        fit = smf.ols(f"{week} ~ arm + baseline", DATA).fit()
        row = found.loc[(week, "control - treated"), ["estimate", "std_error", "p_value", "n"]]
        expected = [-fit.params.iloc[1], fit.bse.iloc[1], fit.pvalues.iloc[1], fit.nobs]
        np.testing.assert_allclose(row, expected)


def test_a_visit_that_one_arm_missed_is_left_out_with_a_word(rng):
    data = DATA.assign(week12=DATA["week12"].where(DATA["arm"] == "control"))
    found = mic.treatment_effects(hot_deck(data, rng), WEEKS, group="arm")._origin.complete_cases()
    assert "At visit week12 they cannot be analysed" in found.remark
    assert set(found.to_frame().index.get_level_values("visit")) == {"week4", "week8"}


def test_means_use_each_columns_observed_values(trial_stack):
    found = cases(pooled_means(trial_stack, WEEKS, ["arm"]))
    expected = DATA.melt("arm", WEEKS).groupby(["arm", "variable"], observed=True)["value"]
    expected = expected.agg(["mean", "sem", "count"]).loc[found.index]
    np.testing.assert_allclose(found[["estimate", "std_error", "n"]], expected)


def test_a_contrast_has_them_but_a_pickle_takes_no_rows(trial_stack):
    result = mic.pool(trial_stack, "week12 ~ arm + age").contrast("arm[T.treated] + 10 * age")
    test = smf.ols("week12 ~ arm + age", DATA).fit().t_test([0, 1, 10])
    found = cases(result).iloc[0]
    assert [found["estimate"], found["p_value"]] == pytest.approx(
        [test.effect[0], float(test.pvalue)]
    )
    assert pickle.loads(pickle.dumps(result))._origin.stack is None


def test_a_computed_column_is_complete_only_where_all_are(trial_stack):
    """Some imputed rows agree in every imputation, and must not pass for observed."""
    stack = trial_stack.assign(high=(trial_stack["week12"] > 60) * 1.0)
    result = mic.pool(stack, "high ~ arm")
    stack["high"] = stack["age"]
    assert set(cases(result)["n"]) == {len(DATA.dropna())}
    assert "computed after imputation" in result._origin.complete_cases().remark


def test_a_lost_reference_level_is_refused_and_not_replaced(rng):
    site = np.where(DATA["week12"].isna(), "a", np.where(np.arange(160) % 2, "b", "c"))
    with pytest.raises(mic.DataError, match=r"^The term .* cannot be estimated"):
        cases(mic.pool(hot_deck(DATA.assign(site=site), rng), "week12 ~ site"))
