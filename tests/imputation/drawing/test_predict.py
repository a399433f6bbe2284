import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mi_copula as mic
from tests.helpers import Z, correlated, hide, imputed


@pytest.mark.slow
def test_predictions_summarise_the_imputations(rng):
    data, m = correlated(rng, 80, "abcd"), 1500
    data["a"], data["b"] = np.exp(0.5 * data["a"]), np.digitize(data["b"], [-1, 0, 1])
    data["c"] = np.array(list("xyz"))[np.digitize(data["c"], [-0.4, 0.4])]
    data = hide(data, rng, 0.1)
    model = mic.fit(data, seed=1)
    prediction, stack = model.predict(level=0.8), model.impute(m=m, seed=1)
    xr.testing.assert_identical(prediction, model.predict(level=0.8))
    # Both sides are simulated: the prediction from 400 parameter draws.
    error = Z * np.sqrt(1 / m + 1 / 400)
    for name in "abd":
        cells, draws = prediction.sel(column=name), imputed(stack, name)
        assert (cells["mean"].isnull() == data[name].notna()).all()
        cells = cells.isel(row=data[name].isna().to_numpy())
        assert (np.abs(cells["mean"] - draws.mean(axis=0)) < error * cells["sd"]).all()
        assert cells["sd"].values == pytest.approx(draws.std(axis=0), rel=error)
        if name != "b":
            inside = (cells["lower"].values < draws) & (draws < cells["upper"].values)
            assert inside.mean(axis=0) == pytest.approx(0.8, abs=0.4 * error)
    cells = prediction.sel(column="c").isel(row=data["c"].isna().to_numpy())
    chances = (imputed(stack, "c") == cells["mode"].values).mean(axis=0)
    assert chances == pytest.approx(cells["probability"].values, abs=0.5 * error)


def test_a_posterior_adds_parameter_uncertainty(rng):
    data = correlated(rng, 14, "ab")
    data.loc[10:, "b"] = np.nan
    fits = [mic.fit(data, margins="normal", method=name, seed=1) for name in ("gibbs", "plugin")]
    with_posterior, fixed = (float(model.predict()["sd"].mean()) for model in fits)
    assert with_posterior > fixed


def test_times_are_predicted_in_seconds(rng):
    times = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 30, 100), "D")
    data = pd.DataFrame({"when": times}).mask(np.arange(100)[:, None] < 1)
    cell = mic.fit(data, seed=1).predict().sel(row=0, column="when")
    assert data["when"].min() < pd.Timestamp(float(cell["median"]), unit="s") < data["when"].max()


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(0)
    data = correlated(rng, 300, "abc", rho=0.8).assign(site=rng.choice(list("pqr"), 300))
    data["rating"] = np.digitize(data["a"] + rng.standard_normal(300), [-1, 0, 1])
    data[["b", "rating"]] = hide(data[["b", "rating"]], rng)
    return mic.fit(data, seed=1)


ROWS = pd.DataFrame(
    {"a": [2.0, -2.0], "b": None, "c": [2.0, -2.0], "site": ["q", "q"], "rating": [3, np.nan]},
    ["u", "v"],
)


def test_new_rows_are_matched_by_label(model):
    stack = model.impute(ROWS, m=50, seed=1)
    assert float(stack["b"].sel(row="u").mean()) > 1 > -1 > float(stack["b"].sel(row="v").mean())
    other = ROWS[ROWS.columns[::-1]].astype({"site": "category"})
    again = model.impute(other, m=50, seed=1)
    assert (again["b"] == stack["b"]).all()
    assert list(mic.complete(again, 0)) == list(other)


@pytest.mark.parametrize(("column", "value"), [("site", "z"), ("rating", 7)])
def test_an_unseen_category_is_refused(model, column, value):
    with pytest.raises(mic.DataError, match=f"'{column}' has '?{value}.* not seen"):
        model.impute(ROWS.assign(**{column: value}))


def test_a_gap_in_a_column_that_was_complete(model):
    rows = ROWS.assign(a=[np.nan, -2.0], site=[None, "q"])
    stack = model.impute(rows, m=50, seed=1)
    assert float(stack["a"].sel(row="u").mean()) > 1
    assert set(stack["site"].sel(row="u").values) <= set("pqr")
    assert float(model.predict(rows)["median"].sel(row="u", column="a")) > 1


def test_a_model_of_complete_data_imputes_new_rows(rng):
    model = mic.fit(correlated(rng, 200, "ab", rho=0.9), seed=1)
    assert float(model.impute(pd.DataFrame({"a": [2.0], "b": [np.nan]}), seed=1)["b"].mean()) > 1


def test_an_absent_column_is_refused(model):
    with pytest.raises(mic.DataError, match="lack the column 'c'"):
        model.predict(ROWS.drop(columns="c"))


@pytest.mark.slow
def test_a_leading_column_may_lie_beyond_its_fitted_range(rng):
    x = np.exp(0.7 * rng.standard_normal(400))
    data = pd.DataFrame({"x": x, "y": 1 + x + 0.5 * rng.standard_normal(400)})
    model = mic.fit(data.mask(rng.random(data.shape) < 0.1), seed=1)
    assert "leading" in model.summary().columns["role"]["x"]
    far = 1.5 * x.max()
    with pytest.warns(mic.ImputationWarning, match="far outside"):
        stack = model.impute(pd.DataFrame({"x": [far, np.nan], "y": [np.nan, 1 + far]}), 50, seed=1)
    assert stack["y"][:, 0].mean() > x.max() < stack["x"][:, 1].median()
