"""A mixture with everything else that a model does. The table is simulated, with two classes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import mi_copula as mic
from benchmarks.analyses import STUDIES
from benchmarks.copula_studies import VISITS
from tests.helpers import Z, hide, impute_checked, imputed

pytestmark = pytest.mark.slow


def crossed(rng, n):
    """y rises with x in one class and falls in the other. The class shows in w."""
    sign, x = rng.choice([-1.0, 1.0], n), rng.standard_normal(n)
    noise = rng.standard_normal((2, n))
    return pd.DataFrame({"w": 2 * sign + 0.5 * noise[0], "x": x, "y": sign * x + 0.3 * noise[1]})


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(1)
    data = crossed(rng, 600)
    return mic.fit(hide(data, rng).assign(w=data["w"] + 10), copula="mixture", seed=1)


def test_gaps_follow_their_class(model):
    rows = pd.DataFrame({"w": [12.0, 8.0], "x": 1.0, "y": np.nan})
    prediction = model.predict(rows).sel(column="y")
    # The error of a mean at x = 1, from some 190 complete rows in its class.
    np.testing.assert_allclose(prediction["mean"], [1, -1], atol=Z * 0.3 * np.sqrt(2 / 190))
    np.testing.assert_allclose(prediction["sd"], 0.3, atol=Z * 0.3 / np.sqrt(190))


def test_a_row_that_hides_its_class_gets_both(model):
    rows = pd.DataFrame({"w": [np.nan] * 50, "x": 1.5, "y": np.nan})
    stack = model.impute(rows, m=20, seed=1)
    assert abs(np.mean(stack["y"].values > 0) - 0.5) < Z * 0.5 * np.sqrt(1 / 1000 + 1 / 600)
    assert np.mean((stack["y"].values > 0) == (stack["w"].values > 10)) > 0.97


def test_a_complete_column_still_takes_any_value(model):
    stack = model.impute(pd.DataFrame({"w": [-3.0], "x": 1.0, "y": np.nan}), seed=1)
    assert stack["w"].item() == -3.0
    assert np.isfinite(stack["y"]).all()


def test_the_posterior_keeps_its_parts_and_counts_the_classes(model):
    posterior = model.posterior.posterior
    assert posterior["column"].values.tolist() == ["x", "y"]
    assert posterior["classes"].min() >= 2
    for values in posterior["correlation"][..., 0, 1], posterior["median"].sel(measure="x"):
        assert abs(values.mean()) < Z * values.std()


@pytest.mark.parametrize("rows", [True, False])
def test_a_saved_model_draws_the_same(model, tmp_path, rows):
    mic.save(model, tmp_path / "model.nc", rows=rows)
    loaded, new = (
        mic.load(tmp_path / "model.nc"),
        pd.DataFrame({"w": [12.0], "x": 1.0, "y": np.nan}),
    )
    # With its rows it runs its chains on, as it must for so many imputations.
    m = 150 if rows else 10
    xr.testing.assert_equal(*(each.impute(new, m=m, seed=1) for each in (loaded, model)))
    drawn = loaded.impute(new, m=max(m, 90), seed=2)["y"].values
    assert stats.kstest(drawn.ravel(), stats.norm(1, 0.3).cdf).pvalue > 1e-4


def test_the_checks_find_nothing_left(model):
    assert not mic.checks.relations(model, seed=1)["missed"].any()


@pytest.mark.parametrize("options", [{"group": "arm"}, {}], ids=["group", "nominal"])
def test_the_classes_have_their_own_shares_in_each_level(rng, options):
    arm = rng.integers(0, 3, 1200)
    responds = rng.random(1200) < np.take([0.1, 0.5, 0.9], arm)
    y = pd.Series(4.0 * responds + 0.5 * rng.standard_normal(1200)).mask(rng.random(1200) < 0.4)
    data = pd.DataFrame({"y": y, "arm": np.take(list("pqr"), arm)})
    stack = mic.impute(data, copula="mixture", seed=1, **options)
    for level in range(3):
        seen = y[arm == level].dropna()
        drawn = imputed(stack, "y")[:, arm[y.isna()] == level]
        assert abs(drawn.mean() - seen.mean()) < Z * seen.sem() / 2


def test_results_do_not_depend_on_workers(rng):
    data = hide(crossed(rng, 100), rng)
    xr.testing.assert_equal(
        *(mic.impute(data, copula="mixture", seed=1, workers=k) for k in (1, 2))
    )


def test_auto_finds_the_classes_and_says_so(rng, tmp_path):
    stack = mic.impute(STUDIES["fan"].sample(rng), seed=1)
    mic.report(stack, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "from a mixture of Gaussian copulas" in page
    assert page.count("The mixture was chosen: one Gaussian copula does not fit") == 2


def test_every_type_of_column(rng):
    data = crossed(rng, 300)
    data = data.assign(
        flag=data["y"] + rng.standard_normal(300) > 0,
        rating=pd.cut(data["x"] + rng.standard_normal(300), 4, labels=list("abcd")),
        kind=np.where(data["w"] > 0, "left", rng.choice(["up", "down"], 300)),
        count=rng.poisson(np.exp(2 + data["x"] / 2)),
        amount=np.maximum(data["y"] + rng.standard_normal(300), 0),
        day=pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 300, 300), "D"),
    )
    holed = hide(data, rng, 0.1)
    stack = impute_checked(holed, m=10, copula="mixture", rules="declared")
    truth = data["kind"][holed["kind"].isna()].to_numpy() == "left"
    assert np.mean((imputed(stack, "kind") == "left") == truth) > 0.9


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_an_analysis_keeps_its_coefficients(rng, family):
    data = crossed(rng, 2000)
    line = 0.5 * data["x"] + 0.8 * data["y"] - 0.4 * data["x"] * data["y"]
    out = (
        line + rng.standard_normal(2000)
        if family == "gaussian"
        else 1 * (line > rng.logistic(size=2000))
    )
    options = {"analysis": "out ~ x * y", "family": family, "copula": "mixture"}
    model = mic.fit(hide(data.assign(out=out), rng), seed=1, **options)
    table = mic.pool(model.impute(seed=1)).to_frame()
    assert np.all(np.abs(table["estimate"] - [0, 0.5, 0.8, -0.4]) < Z * table["std_error"])


def test_rules_hold(rng):
    data = crossed(rng, 400).assign(total=lambda d: d["x"] + d["y"], extra=rng.random(400))
    data = hide(data.assign(extra=data["extra"].where(data["w"] > 0)), rng)
    rules = {
        "derived": {"total": "x + y"},
        "applies": {"extra": "w > 0"},
        "bounds": {"y": "observed"},
    }
    done = mic.complete(mic.impute(data, copula="mixture", seed=1, **rules), 3)
    np.testing.assert_allclose(done["total"], done["x"] + done["y"], atol=1e-6)
    assert (done["extra"].notna() == (done["w"] > 0)).all()


def test_dask_gives_the_classes_too(rng):
    import dask.dataframe

    data = hide(crossed(rng, 3000), rng)
    stack = mic.impute(dask.dataframe.from_pandas(data, 3), m=4, copula="mixture", seed=1).compute()
    gaps = (data["y"].isna() & data["w"].notna() & data["x"].notna()).to_numpy()
    errors = stack["y"].values[:, gaps] - (np.sign(data["w"]) * data["x"])[gaps].to_numpy()
    assert errors.std() == pytest.approx(0.3, abs=Z * 0.3 / np.sqrt(gaps.sum()))


def test_a_strategy_goes_back_to_one_copula_unless_a_mixture_was_asked_for(rng, tmp_path):
    data = pd.concat([STUDIES["clayton"].sample(rng) for _ in range(2)], ignore_index=True)
    model, plain = (mic.fit(data, repeated=VISITS, copula=k, seed=1) for k in ("auto", "gaussian"))
    with pytest.warns(mic.ImputationWarning, match="in the place of the mixture"):
        stack = model.impute(strategy="LMCF", seed=1)
    np.testing.assert_array_equal(stack["y4"], plain.impute(strategy="LMCF", seed=1)["y4"])
    mic.save(model, tmp_path / "model.nc", rows=False)
    with pytest.warns(mic.ImputationWarning, match="classes were merged"):
        mic.load(tmp_path / "model.nc").impute(data, strategy="LMCF")
    with pytest.raises(mic.DataError, match="copula='mixture' cannot impute under a `strategy`"):
        mic.impute(data, repeated=VISITS, copula="mixture", strategy="LMCF")


@pytest.mark.parametrize(
    "cuts",
    [[[1.0]] * 18, [[-1.5, -0.5, 0.5, 1.5]] * 18, [[1.0]] * 8 + [[-1.5, -0.5, 0.5, 1.5]] * 14],
    ids=["binary", "ratings", "both"],
)
def test_rows_with_many_intervals_forget_where_they_started(rng, cuts):
    """Rare symptoms start far from their latents. In `both`, the ratings tell nothing of them."""
    n, (trait, other) = 1000, rng.standard_normal((2, 1000))
    items = pd.DataFrame(
        {
            f"s{k}": np.digitize(
                0.85 * (trait if own == cuts[0] else other) + 0.53 * rng.standard_normal(n), own
            )
            for k, own in enumerate(cuts)
        }
    )
    y, gaps = trait + 0.4 * rng.standard_normal(n), rng.random(n) < 0.4
    data = hide(items.astype(float), rng, 0.05).assign(y=np.where(gaps, np.nan, y))
    draws = mic.impute(data, m=10, copula="mixture", seed=1)["y"].values[:, gaps]
    error = draws.std(axis=0, ddof=1).mean() * np.sqrt(1 / gaps.sum() + 1 / (~gaps).sum())
    assert abs(draws.mean() - y[gaps].mean()) < Z * error
    assert abs(draws.std() - y[gaps].std()) < Z * error
