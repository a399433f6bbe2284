import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import mi_copula as mic
from tests.helpers import LONG, Z, long_trial


@pytest.fixture
def long(rng):
    return long_trial(rng)


def impute(data, **options):
    return mic.impute(data, m=4, seed=1, **LONG | options)


def test_absent_rows_are_added_after_the_callers(long):
    long = long.drop(0).assign(site=lambda d: d["id"] % 3, week=lambda d: 2 * d["visit"])
    long = long.assign(late=long["y"] > 50).sample(frac=1, random_state=0)
    stack = impute(long)
    assert stack["y"].dims == ("imputation", "id", "visit")
    assert (stack["age"].dims, stack["week"].dims) == (("id",), ("visit",))
    assert int(mic.missing(stack)["y"].sum()) == 320 - len(long)
    assert mic.missing(stack)["y"].sel(id=0, visit=1)
    done = mic.complete(stack, 2)
    pd.testing.assert_frame_equal(done.head(len(long)).astype({"late": bool}), long)
    assert done.index.is_unique
    assert done["late"].isna().sum() == 320 - len(long)
    assert done.drop(columns="late").notna().all().all()
    assert (done["site"] == done["id"] % 3).all()
    assert (done["week"] == 2 * done["visit"]).all()
    np.testing.assert_array_equal(
        done.pivot(index="id", columns="visit", values="y"), stack["y"][2]
    )


@pytest.mark.slow
@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_shuffled_rows_give_the_same_draws(seed):
    long = long_trial(np.random.default_rng(seed), n=30)
    shuffled = long.sample(frac=1, random_state=seed)
    np.testing.assert_array_equal(impute(long)["y"], impute(shuffled)["y"])


@pytest.mark.parametrize(
    "visits",
    [
        ["week 2", "week 10", "week 12"],
        ["Baseline", "month 0.5", "month 3"],
        ["day -7", "day 1", "day 10"],
        list(pd.to_datetime(["2024-01-01", "2024-02-01", "2024-06-01"])),
    ],
)
def test_visits_are_in_natural_order(rng, visits):
    long = long_trial(rng, visits=visits).sample(frac=1, random_state=0)
    for dtype in long["visit"].dtype, "category":
        assert list(impute(long.astype({"visit": dtype})).get_index("visit")) == visits


def test_a_declared_order_wins_and_a_guess_is_warned_of(rng):
    order = ["start", "middle", "end"]
    long = long_trial(rng, visits=order)
    with pytest.warns(mic.ImputationWarning, match="do not settle"):
        impute(long)
    long["visit"] = pd.Categorical(long["visit"], [*order, "never"])
    stack = impute(long)
    assert list(stack["visit"].values) == order
    assert mic.complete(stack, 0)["visit"].dtype == long["visit"].dtype


def test_a_repeated_visit_and_a_changing_group_are_refused(long):
    with pytest.raises(mic.DataError, match="Subject 0 has more than one row at visit 1"):
        impute(pd.concat([long, long.head(1)]))
    row = long.index[long["visit"] == 3][0]
    long.loc[row, "arm"] = "other"
    with pytest.raises(mic.DataError, match=f"within subject {long['id'][row]}, at visit 3"):
        impute(long)


@pytest.mark.slow
def test_a_subjects_covariate_has_one_value_per_imputation(long):
    ages = long.groupby("id")["age"].first()
    long["age"] = long["age"].mask((long["id"] < 10) | (long["visit"] > 1))
    stack = impute(long)
    assert stack["age"].dims == ("imputation", "id")
    assert mic.missing(stack)["age"].values.tolist() == [True] * 10 + [False] * 70
    assert (stack["age"][:, 10:] == ages[10:].to_numpy()).all()
    assert (stack["age"][:, :10].std("imputation") > 0).all()
    assert (mic.complete(stack, 1).groupby("id")["age"].nunique() == 1).all()


def test_times_that_are_not_visits_are_refused(long, rng):
    with pytest.raises(mic.DataError, match="needs visits"):
        impute(long.assign(visit=long["visit"] + rng.random(len(long))))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": None}, "'time' is not given"),
        ({"repeated": ["y", "age"]}, "no `repeated`"),
        ({"covariates": "y"}, "both outcome and covariates"),
        ({"group": None, "separate": True}, "needs arms"),
        ({"method": "plugin", "separate": True}, "cannot fit separate"),
    ],
)
def test_options_that_do_not_fit_are_refused(long, options, message):
    with pytest.raises(mic.DataError, match=message):
        impute(long, **options)


@pytest.mark.slow
def test_several_ids_outcomes_and_a_varying_covariate(long, rng, tmp_path):
    long = long.assign(
        centre=np.where(long["id"] < 40, "a", "b"),
        id=long["id"] % 40,
        better=long["y"] + rng.standard_normal(len(long)) > 50,
        dose=np.rint(10 * long["y"] + 9 * rng.standard_normal(len(long))).astype(int),
    ).set_axis([f"r{k}" for k in range(len(long))])
    stack = impute(long, id=["centre", "id"], outcome=["y", "better"], covariates=["age", "dose"])
    assert stack["dose"].dims == stack["better"].dims == ("imputation", "subject", "visit")
    mic.save(stack, tmp_path / "stack.nc")
    done = mic.complete(mic.load(tmp_path / "stack.nc"), 0)
    pd.testing.assert_frame_equal(done.head(len(long)), long)
    assert len(done) == 320
    assert done.notna().all().all()


def test_a_long_stack_is_selected_extended_and_pooled(long):
    stack = impute(long)
    stack["change"] = stack["y"] - stack["y"].sel(visit=1, drop=True)
    tables = [
        mic.pool(stack, "change ~ arm", where="visit == 4").to_frame(),
        mic.pool(stack.sel(visit=4), "change ~ arm").to_frame(),
        mic.pool(mic.from_long(mic.complete(stack)), "change ~ arm", where="visit == 4").to_frame(),
    ]
    for table in tables[1:]:
        pd.testing.assert_frame_equal(table, tables[0])
    assert len(mic.complete(stack.isel(id=slice(5), imputation=0), 0)) == 20
    incomplete = mic.complete(stack, include=True).query("`.imp` == 0")
    assert incomplete["y"].count() == len(long)


def test_new_subjects_and_predictions_keep_the_layout(long):
    model = mic.fit(long, seed=1, **LONG)
    first = long[long["visit"] == 1].head(3)
    draws, prediction = model.impute(first, m=400, seed=1)["y"], model.predict(first)
    assert draws.shape == (400, 3, 4)
    mean, sd = (prediction[name].sel(column="y", drop=True)[:, 1:] for name in ("mean", "sd"))
    assert (abs(draws.mean("imputation") - mean) < Z * sd / 20).all()
    assert prediction["mean"].sel(visit=1).isnull().all()
    with pytest.raises(mic.DataError, match="visit that the model has not seen"):
        model.impute(first.assign(visit=9))


def test_uneven_times_give_rho_per_unit_of_time(rng):
    times = np.array([0, 1, 2, 6, 14])
    values = rng.multivariate_normal(np.zeros(5), 0.85 ** np.abs(times[:, None] - times), 600)
    table = xr.DataArray(values, {"id": range(600), "visit": times}, name="y").to_dataframe()
    long = table.reset_index().sample(frac=0.9, random_state=0)
    model = mic.fit(long, id="id", time="visit", outcome="y", structure="ar1", seed=1)
    rho = model.posterior["posterior"]["rho"].values
    assert abs(rho.mean() - 0.85) < Z * rho.std() < 0.04


def test_each_arm_can_have_its_own_correlation(rng):
    parts = [mic.datasets.simulate(400, 3, rho=rho, seed=rng).data for rho in (0.2, 0.8)]
    data = pd.concat(parts, keys=["a", "b"], names=["arm", "id"]).reset_index("arm")
    options = {"repeated": ["y1", "y2", "y3"], "group": "arm", "structure": "ar1"}
    model = mic.fit(data, separate=True, seed=1, **options)
    rho = model.posterior["posterior"]["rho"]
    assert (abs(rho.mean(["chain", "draw"]) - [0.2, 0.8]) < Z * rho.std(["chain", "draw"])).all()
    assert not mic.checks.relations(model, seed=1)["missed"].any()
    stack = model.impute(m=10, seed=1)
    found = mic.summaries.correlations(stack, ["y2", "y3"], by="arm")
    assert (abs(found["estimate"] - [0.2, 0.8]) < Z * found["std_error"]).all()
    sds = model.predict()["sd"].sel(column="y2").values
    assert np.nanmean(sds[:400]) > 1.3 * np.nanmean(sds[400:])


def test_a_covariate_that_changes_once_is_warned_of(long):
    long.loc[long.index[long["visit"] == 2][0], "age"] += 1
    with pytest.raises(mic.ImputationWarning, match="changes only within subject"):
        impute(long)
