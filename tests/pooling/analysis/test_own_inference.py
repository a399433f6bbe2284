"""Where the analysed columns have no gaps, pooling must give back what the fit itself says."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import mi_copula as mic
from mi_copula._cli.main import main
from tests.helpers import LONG, long_trial

N = 160


def table():
    rng = np.random.default_rng(0)
    x, site = rng.normal(size=N), np.arange(N) // 20
    y = x + rng.normal(size=8)[site] + rng.normal(size=N)
    columns = {"x": x, "z": rng.normal(size=N), "site": site, "y": y, "ill": 1 * (y > 0)}
    columns |= {"count": rng.poisson(np.exp(0.4 * y)), "grade": np.digitize(y, [-0.7, 0.7])}
    columns |= {"t": rng.gamma(1.5, np.exp(0.3 * x)), "died": 1 * (rng.random(N) < 0.7)}
    return pd.DataFrame(columns).assign(
        w=rng.lognormal(1, 0.7, N), other=np.where((x > 1) & (site > 1), np.nan, y)
    )


DATA = table()
STACK = mic.impute(DATA[["x", "other"]], m=2, seed=1).assign(
    {k: ("row", v) for k, v in DATA.drop(columns=["x", "other"]).items()}
)
MODELS = {
    "ols": lambda d, **o: smf.ols("y ~ x + z", d).fit(**o),
    "wls": lambda d, **o: smf.wls("y ~ x", d, weights=d["w"]).fit(**o),
    "glm": lambda d, **o: smf.glm("count ~ x", d, family=sm.families.Poisson()).fit(**o),
    "logit": lambda d, **o: smf.logit("ill ~ x", d).fit(disp=0, **o),
    "negative binomial": lambda d, **o: smf.negativebinomial("count ~ x", d).fit(disp=0, **o),
}
GROUPS = DATA["site"].to_numpy()
COVARIANCES = {
    "nonrobust": None,
    "HC1": None,
    "HAC": {"maxlags": 2},
    "cluster": {"groups": GROUPS},
    "hac-panel": {"groups": GROUPS, "maxlags": 2},
}
OTHERS = {
    "later cluster": lambda d: MODELS["ols"](d).get_robustcov_results("cluster", groups=GROUPS),
    "rlm": lambda d: smf.rlm("y ~ x", d).fit(cov="H2"),
    "quantile": lambda d: smf.quantreg("y ~ x", d).fit(),
    "gee": lambda d: smf.gee("y ~ x", "site", d).fit(cov_type="bias_reduced"),
    "multinomial": lambda d: smf.mnlogit("grade ~ x", d).fit(disp=0, cov_type="HC0"),
    "zero-inflated": lambda d: sm.ZeroInflatedPoisson(d["count"], d[["x"]]).fit(disp=0),
    "cox": lambda d: smf.phreg("t ~ x + z", d, status=d["died"]).fit(),
    "constrained": lambda d: smf.glm("y ~ x + z", d).fit_constrained("x = z"),
    "mixed": lambda d: smf.mixedlm("y ~ x", d, groups="site").fit(),
    "vector autoregression": lambda d: sm.tsa.VAR(d[["x", "y"]]).fit(1),
}


def pooled_and_own(analysis):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return mic.pool(STACK, analysis), analysis(DATA)


def assert_same(result, estimates, errors, df=np.inf):
    table = result.to_frame()
    for name, own in ("estimate", estimates), ("std_error", errors):
        np.testing.assert_allclose(table[name], np.ravel(own, order="F")[: len(table)], 1e-9)
    assert table["df"].max() <= df


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kind", COVARIANCES)
def test_each_covariance_of_statsmodels(model, kind):
    options = {"cov_type": kind, "cov_kwds": COVARIANCES[kind], "use_t": True}
    result, fit = pooled_and_own(lambda d: MODELS[model](d, **options))
    assert_same(result, fit.params, fit.bse, 7 if kind in ("cluster", "hac-panel") else N - 2)
    np.testing.assert_allclose(result.cov, fit.cov_params())


@pytest.mark.parametrize("model", OTHERS)
def test_other_fits_of_statsmodels(model):
    result, fit = pooled_and_own(OTHERS[model])
    assert_same(result, fit.params, fit.bse, getattr(fit, "df_resid_inference", fit.df_resid))


def test_a_clustered_cox_fit_has_the_df_of_its_clusters():
    fit = smf.phreg("t ~ x", DATA).fit(groups=GROUPS)
    assert_same(mic.pool([fit, fit]), fit.params, fit.bse, 7)


def test_marginal_effects():
    result, fit = pooled_and_own(lambda d: MODELS["logit"](d).get_margeff())
    assert_same(result, fit.margeff, fit.margeff_se)


@pytest.mark.parametrize("method", ["fit_vb", "fit_map"])
def test_bayesian_mixed_models(method):
    model = sm.BinomialBayesMixedGLM.from_formula("ill ~ x", {"site": "0 + C(site)"}, DATA)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = getattr(model, method)()
    result = mic.pool([fit, fit])
    assert result.to_frame().index.tolist() == ["Intercept", "x"]
    assert_same(result, fit.fe_mean, fit.fe_sd)


@pytest.mark.parametrize(
    ("fitter", "options"),
    [
        ("CoxPHFitter", {}),
        ("CoxPHFitter", {"weights_col": "w", "robust": True}),
        ("CoxPHFitter", {"strata": "site", "robust": True}),
        ("CoxPHFitter", {"cluster_col": "site"}),
        ("WeibullAFTFitter", {}),
        ("WeibullAFTFitter", {"weights_col": "w", "robust": True}),
    ],
)
def test_each_covariance_of_lifelines(fitter, options):
    lifelines = pytest.importorskip("lifelines")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = getattr(lifelines, fitter)().fit(DATA, "t", "died", formula="x + z", **options)
    result = mic.pool([fit, fit])
    df = 7 if "cluster_col" in options else N
    assert_same(result, fit.summary["coef"], fit.summary["se(coef)"], df)
    terms = list(fit.params_.index[:2])
    if options:
        with pytest.raises(mic.DataError, match="robust errors"):
            result.test(terms)
    else:
        assert result.test(terms).df1 == 2


def test_a_declared_category_that_one_imputation_lacks_is_refused():
    data = DATA.assign(g=pd.Categorical(DATA["grade"]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = [smf.ols("z ~ g", d).fit() for d in (data, data[data["grade"] < 2])]
    with pytest.raises(mic.DataError, match="cannot be estimated in imputation 1"):
        mic.pool(fits)


def test_a_function_gets_the_dtypes_of_numpy():
    dtypes = ["Int64", "Float32", "boolean", "int8", "int32[pyarrow]", "string"]
    data = pd.DataFrame({dtype: DATA["ill"].astype(dtype) for dtype in dtypes})
    data["levels"] = data["Int64"].astype("category")
    seen = []
    mic.pool(mic.impute(data, m=2, seed=1), lambda d: seen.append(d) or (0, 1))
    assert seen[0].dtypes.tolist()[:-1] == ["int64", "float32", "bool", "int64", "int64", object]
    assert seen[0]["levels"].cat.categories.dtype == "int64"
    assert (DATA["ill"] == seen[0].astype(int).T).all().all()


@pytest.mark.parametrize("family", ["gamma", "inverse_gaussian"])
def test_without_gaps_d3_is_the_likelihood_ratio(family):
    from scipy.optimize import minimize

    def deviance(theta):
        mean, scale = np.exp(theta[1] + theta[2:].sum() * DATA["x"]), np.exp(theta[0])
        if family == "gamma":
            return -2 * stats.gamma.logpdf(DATA["t"], 1 / scale, scale=mean * scale).sum()
        return -2 * stats.invgauss.logpdf(DATA["t"], mean * scale, scale=1 / scale).sum()

    ratio = minimize(deviance, np.zeros(2)).fun - minimize(deviance, np.zeros(3)).fun
    found = mic.compare(STACK, "t ~ x", "t ~ 1", method="D3", family=f"{family}:log")
    assert found.statistic == pytest.approx(ratio, rel=1e-6)


def test_a_p_value_is_never_zero(tmp_path, capsys):
    stack = STACK.assign(near=STACK["x"] + 1e-4 * STACK["z"])
    result = mic.pool(stack, "near ~ x")
    assert result.to_frame()["p_value"].min() > 0
    assert "<1e-300" in str(result)
    assert "p < 1e-300" in str(result.test("x"))
    mic.save(stack, tmp_path / "stack.nc")
    main(["pool", str(tmp_path / "stack.nc"), "y ~ x", "--format", "json"])
    expected = mic.pool(stack, "y ~ x").to_frame()["p_value"].tolist()
    assert [row["p_value"] for row in json.loads(capsys.readouterr().out)] == expected


@pytest.fixture(scope="module")
def long():
    data = long_trial(np.random.default_rng(0)).sample(frac=1, random_state=0)
    stack = mic.impute(data, m=3, seed=1, **LONG)
    stack["old"], stack["first"] = stack["age"] > 50, stack["y"].isel(visit=0, drop=True)
    return stack


@pytest.mark.parametrize(
    "analysis",
    [
        lambda s: mic.summaries.means(s, ["age", "first"], by="arm"),
        lambda s: mic.summaries.proportions(s, "old"),
        lambda s: mic.summaries.correlations(s, ["age", "first"]),
        lambda s: mic.pool(s, "first ~ arm + age", where="age > 30").to_frame(),
        lambda s: mic.pool(s, "old ~ arm", family="binomial").to_frame(),
    ],
)
def test_a_subject_counts_once(long, analysis):
    pd.testing.assert_frame_equal(analysis(long), analysis(long.sel(visit=[2])))


def test_a_subject_whom_several_visits_select_counts_once(long):
    found = mic.summaries.means(long, "age", where="y > 50").loc["age", "estimate"]
    assert found == pytest.approx(
        long["age"].where((long["y"] > 50).any("visit")).mean("id").mean()
    )


def test_visits_taken_as_independent_rows_are_warned_of(long):
    for analysis in lambda: mic.pool(long, "y ~ arm"), lambda: mic.summaries.means(long, "y"):
        with pytest.warns(mic.ImputationWarning, match="'y' takes a subject's visits"):
            analysis()
    assert len(mic.summaries.means(long, ["y", "age"], by="visit")) == 8
