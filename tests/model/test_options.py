import json
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import mi_copula as mic
from tests.helpers import Z, correlated, hide, impute_checked, imputed, quietly


@pytest.fixture
def data(rng):
    return hide(correlated(rng, columns=["weight", "height", "pulse"]), rng)


def test_options_by_column_are_matched_by_name(data):
    bounds = {"pulse": (-9, 9), "weight": (None, 8)}
    backwards = dict(reversed(bounds.items()))
    xr.testing.assert_equal(
        impute_checked(data, bounds=bounds), impute_checked(data, bounds=backwards)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": {"wieght": (0, 1)}}, "bounds names 'wieght'.*Did you mean 'weight'"),
        ({"types": {"Pulse": "count"}}, "Did you mean 'pulse'"),
        ({"margins": {"heigth": "normal"}}, "Did you mean 'height'"),
        ({"repeated": ["weight", "hieght"]}, "Did you mean 'height'"),
        ({"ignore": "puls"}, "Did you mean 'pulse'"),
        ({"group": "zzz"}, "Choose from 'weight'"),
        ({"structure": "ar"}, "Did you mean 'ar1'"),
        ({"margins": "Normal"}, "Did you mean 'normal'"),
        ({"method": "gibs"}, "Did you mean 'gibbs'"),
        ({"repeat": ["weight", "height"]}, "Did you mean 'repeated'"),
        ({"types": {"pulse": "continous"}}, "Did you mean 'continuous'"),
        ({"types": {"pulse": "count"}}, "'pulse' has .* whole numbers"),
        ({"types": {"pulse": "binary"}}, "'pulse' is declared binary"),
        ({"types": "count"}, "dict by column"),
        ({"bounds": {"pulse": (0, None)}}, "'pulse' has -.* outside its bounds"),
        ({"bounds": {"pulse": (1, 0)}}, "low below high"),
        ({"repeated": {"size": []}}, "no column for 'size'"),
        ({"repeated": ["weight", "weight"]}, "more than once"),
        ({"repeated": ["weight", "height"], "ignore": "height"}, "both repeated and ignore"),
        ({"group": "pulse"}, "group 'pulse' has a gap"),
        ({"margins": stats.gamma(2)}, "'weight' has the value -.* gamma"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_bad_options_are_refused_with_their_cause(data, options, message):
    with pytest.raises(mic.DataError, match=message):
        mic.impute(data, **options)


def test_normal_margins_give_the_classical_regression_prediction(rng):
    n, m = 400, 2000
    x = np.exp(rng.standard_normal(n))
    y = np.rint(5 + 2 * x + 3 * rng.standard_normal(n))
    data = pd.DataFrame({"x": x, "y": pd.array(y, "Int64")})
    data.loc[x.argmax(), "y"] = None
    stack = mic.impute(data, m=m, margins="normal", seed=1)
    seen, draws = data.dropna().astype(float), imputed(stack, "y")[:, 0]
    fit = stats.linregress(seen["x"], seen["y"])
    variance = fit.stderr**2 * ((x.max() - seen["x"].mean()) ** 2 + n * seen["x"].var(ddof=0))
    assert draws.mean() == pytest.approx(
        fit.intercept + fit.slope * x.max(), abs=Z * (variance / m) ** 0.5
    )
    assert draws.var() == pytest.approx(variance, rel=Z * (2 / m) ** 0.5)
    assert mic.complete(stack, 0)["y"].dtype == float


def test_empirical_margins_draw_observed_values(data):
    draws = imputed(impute_checked(data, margins="empirical"), "pulse")
    assert set(draws.ravel()) <= set(data["pulse"])


@pytest.mark.parametrize(
    "margin", [stats.gamma, stats.gamma(3, scale=2), stats.poisson, stats.nbinom(5, 0.4)]
)
def test_scipy_margins(rng, margin):
    law = margin if hasattr(margin, "dist") else margin(4)
    data = correlated(rng, 400)
    data["a"] = law.ppf(stats.norm.cdf(data["a"]))
    data = hide(data, rng, 0.3)
    draws = imputed(impute_checked(data, m=20, margins={"a": margin}), "a")
    assert draws.min() >= 0
    assert (draws % 1 == 0).all() == hasattr(law, "pmf")
    assert draws.mean() == pytest.approx(law.mean(), abs=Z * law.std() / draws.shape[1] ** 0.5)


@pytest.mark.slow
def test_types_override_detection(rng):
    data = hide(correlated(rng, 200).assign(a=rng.poisson(1.0, 200)), rng)
    smooth = imputed(impute_checked(data, types={"a": "continuous"}), "a")
    assert smooth.min() >= 0
    model = mic.fit(data, types={"a": "nominal"}, seed=1)
    assert model.summary().columns.loc["a", "type"] == "nominal"
    assert (smooth % 1 > 0).any()


def test_each_group_has_its_own_mean_at_every_visit(rng):
    data, arm = correlated(rng, 600, rho=0.1), np.repeat([1, 2, 3], 200)
    data["c"] += np.array([0, 3, -1])[arm - 1]
    data["c"] = hide(data[["c"]], rng, 0.5)
    stack = impute_checked(data.assign(arm=arm), m=20, repeated=list("abc"), group="arm")
    means = stack["c"].mean("imputation").groupby(stack["arm"]).mean()
    assert means.values == pytest.approx([0, 3, -1], abs=Z / 100**0.5)


@pytest.mark.slow
def test_a_visit_with_few_values_borrows_its_shape(rng):
    data = np.exp(correlated(rng, 200, "abc", rho=0.3))
    data.loc[3:, "c"] = np.nan
    draws = imputed(quietly(impute_checked, data, m=20, repeated=list("abc")), "c")
    assert np.median(stats.skew(draws, axis=1)) > 1


def test_the_order_of_repeated_is_the_order_of_time(rng):
    data, _ = mic.datasets.simulate(100, 4, seed=rng)
    options = {"repeated": list(data), "structure": "ar1"}
    shuffled = impute_checked(data[["y3", "y1", "y4", "y2"]], **options)
    assert (shuffled["y4"] == impute_checked(data, **options)["y4"]).all()


@pytest.mark.slow
def test_seeds(data):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    one = mic.impute(data, m=300, seed=5, workers=1)
    xr.testing.assert_identical(one, mic.impute(data, m=300, seed=5, workers=2))
    xr.testing.assert_identical(one, mic.fit(data, seed=5).impute(m=300, seed=5))
    fresh = mic.impute(data, m=2)
    assert not fresh["pulse"].equals(mic.impute(data, m=2)["pulse"])
    recorded = json.loads(fresh.attrs["mi_copula"])["provenance"]["seed"]
    xr.testing.assert_identical(fresh, mic.impute(data, m=2, seed=recorded))
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


def test_a_model_is_not_changed_by_use_or_by_later_edits_to_the_data(data):
    model = mic.fit(data, seed=1)
    first = model.impute(m=3, seed=2)
    model.impute(m=500, seed=3)
    data.iloc[:] = 0.0
    xr.testing.assert_identical(first, model.impute(m=3, seed=2))


def test_importing_loads_no_heavy_optional_package():
    code = "import sys, mi_copula; print(*{'pymc', 'arviz', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_a_summary_of_columns_with_two_levels_of_labels():
    data = mic.datasets.trial()[["week4", "week8"]]
    data.columns = pd.MultiIndex.from_product([["score"], [4, 8]])
    assert "(score, 8)" in mic.fit(data, seed=1).summary()


def test_a_summary_speaks_of_visits_only_where_there_are_some():
    data, weeks = mic.datasets.trial(), ["week4", "week8", "week12"]
    plain, trial = (mic.fit(data, seed=1, repeated=k).summary() for k in (None, weeks))
    for words in "subject effect", "neighbouring":
        assert words in trial
        assert words not in plain


def test_a_delta_on_a_rating_is_rounded_alike_by_any_number_of_workers(rng):
    x = rng.standard_normal(200)
    rating = np.digitize(x + rng.standard_normal(200), [-1, 0, 1]).astype(float)
    data = pd.DataFrame({"x": x, "rating": np.where(rng.random(200) < 0.3, np.nan, rating)})
    options = {"seed": 1, "delta": {"rating": 0.5}, "delta_scale": "outcome"}
    with warnings.catch_warnings(action="ignore", category=mic.ImputationWarning):
        one, two = (mic.impute(data, 8, workers=count, **options) for count in (1, 2))
    assert one["rating"].equals(two["rating"])
