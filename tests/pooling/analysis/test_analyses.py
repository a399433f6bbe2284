import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import xarray as xr
from scipy import stats
from scipy.special import expit
from statsmodels.miscmodels.ordinal_model import OrderedModel

import mi_copula as mic
from tests.helpers import REFERENCE

STACK = mic.from_long(pd.read_csv(REFERENCE / "completed.csv"))
FRAMES = [mic.complete(STACK, i) for i in range(8)]
CLUSTERS = np.arange(80) // 4


def by_hand(fits, dfcom):
    """Pool the estimates and standard errors that the library itself prints."""
    estimates, errors = (
        [np.ravel(getattr(f, k), order="F") for f in fits] for k in ("params", "bse")
    )
    return mic.pool_estimates(estimates, np.square(errors), dfcom).to_frame()


@pytest.mark.parametrize(
    ("analysis", "dfcom", "last"),
    [
        (
            lambda d: smf.gee("count ~ x1", CLUSTERS, d, family=sm.families.Poisson()).fit(),
            78,
            "x1",
        ),
        (
            lambda d: smf.mixedlm(
                "y ~ x1", d, groups=np.argsort(np.argsort(d["time"].values)) // 8
            ).fit(),
            76,
            "x1",
        ),
        (lambda d: sm.MNLogit(d["grp"], sm.add_constant(d[["x1"]])).fit(disp=0), 76, "c:x1"),
        (
            lambda d: OrderedModel(
                d["grp"].astype(pd.CategoricalDtype(list("abc"), True)), d[["x1"]]
            ).fit(method="bfgs", disp=0),
            77,
            "b/c",
        ),
        (lambda d: sm.OLS(d["y"].values, sm.add_constant(d["x1"].values)).fit(), 78, "x1"),
    ],
    ids=["GEE", "MixedLM", "MNLogit", "OrderedModel", "arrays"],
)
def test_other_models_from_statsmodels(analysis, dfcom, last):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = mic.pool(STACK, analysis).to_frame()
        expected = by_hand([analysis(frame) for frame in FRAMES], dfcom)
    assert table.index[-1] == last
    assert table.values == pytest.approx(expected.values[: len(table)])


@pytest.mark.parametrize(
    ("formula", "name", "family", "scale"),
    [
        ("count ~ x1", "poisson", sm.families.Poisson(), None),
        ("count ~ x1", "quasipoisson", sm.families.Poisson(), "X2"),
        ("time ~ x2", "gamma:log", sm.families.Gamma(sm.families.links.Log()), None),
        ("bin ~ x2", "binomial:probit", sm.families.Binomial(sm.families.links.Probit()), None),
        ("count ~ x1", *[sm.families.NegativeBinomial(alpha=0.5)] * 2, None),
    ],
)
def test_families_with_a_condition_and_an_offset(formula, name, family, scale):
    parts = [frame.query("x2 > -1 and grp in ['a', 'b']") for frame in FRAMES]
    fits = [
        smf.glm(formula, d, family=family, offset=0.1 * d["x1"] ** 2).fit(scale=scale, tol=1e-12)
        for d in parts
    ]
    where = "-1 < x2 < 99 and not grp in ['c']"
    result = mic.pool(STACK, formula, family=name, where=where, offset="0.1 * x1 ** 2")
    assert len({len(part) for part in parts}) > 1
    assert result.to_frame().values == pytest.approx(
        by_hand(fits, min(map(len, parts)) - 2).values, rel=1e-5
    )


def test_of_two_categories_the_second_is_the_event():
    stack = STACK.assign(word=xr.where(STACK["bin"] == 1, "yes", "no"))
    words, numbers = (mic.pool(stack, f"{y} ~ x1", family="binomial") for y in ("word", "bin"))
    assert words.to_frame().equals(numbers.to_frame())
    ratios = numbers.to_frame(exponentiate=True)
    assert ratios["conf_low"].values == pytest.approx(np.exp(numbers.to_frame()["conf_low"].values))


def test_terms_are_aligned_on_their_labels():
    pairs = [
        (fit.params, fit.cov_params()) for fit in (smf.ols("y ~ x1 + x2", d).fit() for d in FRAMES)
    ]
    mixed = [(b[::-1], v) if i % 2 else (b, v.iloc[::-1, ::-1]) for i, (b, v) in enumerate(pairs)]
    pd.testing.assert_frame_equal(mic.pool(mixed).cov, mic.pool(pairs).cov)


def test_bad_fits_are_refused_by_term_and_imputation():
    good = pd.Series({"a": 1.0, "b": 2.0}), np.eye(2)
    with pytest.raises(mic.DataError, match="'b' is absent from imputation 1"):
        mic.pool([good, (good[0][:1], np.eye(1)), good])
    with pytest.raises(mic.DataError, match="'a' appears more than once in imputation 2"):
        mic.pool([good, good, (good[0].set_axis(["a", "a"]), np.eye(2))])
    with pytest.raises(mic.DataError, match=r"imputation 0\. KeyError: 'z'"):
        mic.pool(STACK, lambda frame: frame["z"])
    with pytest.raises(mic.DataError, match=r"forget to call fit\(\)"):
        mic.pool(STACK, lambda frame: smf.ols("y ~ x1", frame))


def test_a_level_absent_from_one_imputation_is_refused():
    stack = STACK.copy(deep=True)
    stack["grp"][3] = np.where(stack["grp"][3] == "c", "a", stack["grp"][3])
    with pytest.raises(mic.DataError, match=r"imputation 3.*'grp\[T.c\]'"):
        mic.pool(stack, "y ~ grp")


def test_separation_is_warned_of():
    with pytest.warns(mic.ImputationWarning, match="perfectly"):
        mic.pool(STACK, "I(x1 > 0) ~ x1", family="binomial")


def test_results_do_not_depend_on_workers():
    def analysis(frame):
        return frame["y"].mean(), frame["y"].var() / len(frame)

    assert (
        mic.pool(STACK, analysis, workers=2).to_frame().equals(mic.pool(STACK, analysis).to_frame())
    )


@pytest.mark.parametrize(
    "weights",
    ["grp[T.c] - grp[T.b]", {"grp[T.c]": 1, "grp[T.b]": -1}, [0, -1, 1], {"name": [0, -1, 1]}],
)
def test_a_contrast_equals_a_change_of_reference(weights):
    expected = mic.pool(STACK, "y ~ C(grp, Treatment('b'))").to_frame().iloc[2]
    assert mic.pool(STACK, "y ~ grp").contrast(weights).to_frame().values[0] == pytest.approx(
        expected.values
    )


def test_a_prediction_equals_a_shifted_intercept():
    row = pd.DataFrame({"x1": [2.0], "grp": ["a"]})
    found = mic.pool(STACK, "bin ~ x1 + grp", family="binomial").predict(row).iloc[0]
    shifted = mic.pool(STACK, "bin ~ I(x1 - 2) + grp", family="binomial").to_frame().iloc[0]
    ends = ["estimate", "conf_low", "conf_high"]
    assert found[ends].values == pytest.approx(expit(shifted[ends].values))
    with pytest.raises(mic.DataError, match="not seen 'z' in column 'grp'"):
        mic.pool(STACK, "y ~ grp").predict(row.assign(grp="z"))


def test_a_prediction_interval_adds_the_residual_variance():
    row = pd.DataFrame({"x1": [2.0]})
    found = mic.pool(STACK, "time ~ x1").predict(row, interval="prediction").iloc[0]
    assert found["std_error"] == pytest.approx(
        smf.ols("time ~ x1", FRAMES[0]).fit().get_prediction(row).se_obs[0]
    )


def test_joint_tests_without_gaps_or_with_few_imputations():
    plain = smf.ols("time ~ x1 + event", FRAMES[0]).fit()
    for m in 2, 8:
        found = mic.compare(STACK.isel(imputation=range(m)), "time ~ x1 + event", "time ~ 1")
        assert found.statistic == pytest.approx(plain.fvalue)
        assert found.df2 == pytest.approx(77 * 78 / 80)
    with pytest.raises(mic.DataError, match="nested"):
        mic.compare(STACK, "y ~ x1", "y ~ x2")


def test_labelled_estimates_keep_their_labels():
    groups = STACK[["y", "x2"]].groupby(STACK["event"])
    result = mic.pool_estimates(groups.mean("row"), groups.var("row", ddof=1) / groups.count("row"))
    found = result.to_xarray().sel(variable="x2", event=1)
    expected = mic.pool(STACK, "x2 ~ 1", where="event == 1").to_frame().iloc[0]
    assert [found["estimate"], found["std_error"]] == pytest.approx(
        [expected["estimate"], expected["std_error"]]
    )


def test_means_by_an_imputed_group():
    found = mic.summaries.means(STACK, ["y", "x1"], by="grp").loc[("b", "y")]
    expected = mic.pool(STACK, "y ~ 1", where="grp == 'b'").to_frame().iloc[0]
    assert found.values == pytest.approx(expected[found.index].values)


def test_proportions_add_up_and_are_wilsons_without_gaps():
    assert mic.summaries.proportions(STACK, "grp")["estimate"].sum() == pytest.approx(1)
    found = mic.summaries.proportions(STACK, "event").loc[("event", 1)]
    expected = stats.binomtest(61, 80).proportion_ci(method="wilson")
    assert [found["conf_low"], found["conf_high"]] == pytest.approx(list(expected))
    empty = mic.summaries.proportions(STACK.assign(copy=STACK["event"]), "event", by="copy").loc[
        (0, "event", 1)
    ]
    assert empty["estimate"] == 0 < empty["conf_high"] < 0.2


def test_correlations_are_pooled_on_fishers_scale():
    found = mic.summaries.correlations(STACK, ["x1", "time", "y"])
    expected = stats.pearsonr(FRAMES[0]["x1"], FRAMES[0]["time"]).confidence_interval()
    assert found.loc[("x1", "time"), ["conf_low", "conf_high"]].tolist() == pytest.approx(
        list(expected)
    )
    average = np.tanh(np.mean([np.arctanh(d["x1"].corr(d["y"])) for d in FRAMES]))
    assert found.loc[("x1", "y"), "estimate"] == pytest.approx(average)


def test_a_scale_score_is_added_and_analysed():
    stack = STACK.assign(score=STACK["x2"] + STACK["y"])
    assert (
        mic.pool(stack, "score ~ x1")
        .to_frame()
        .equals(mic.pool(STACK, "I(x2 + y) ~ x1").to_frame())
    )
