"""Lazy stacks of long data, with events, and in clusters."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mi_copula as mic
from mi_copula._imputation import lazy
from tests.helpers import LONG, Z, correlated, hide, long_trial

pytestmark = pytest.mark.filterwarnings("ignore:The model is fitted to a random")


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(lazy, "_BLOCK_VALUES", 1)


@pytest.fixture(scope="module")
def long():
    data = long_trial(np.random.default_rng(0), 900).astype({"arm": "category"})
    return data.assign(site=data["id"] % 7, note=np.arange(len(data)))


@pytest.fixture(scope="module")
def model(long):
    return mic.fit(long, seed=1, **LONG)


def assert_alike(stack, expected, m):
    """Two stacks of one table, with the same parameters and other noise."""
    for name in ("id", "arm", "age", "note"):
        xr.testing.assert_equal(
            stack[name].reset_coords(drop=True), expected[name].reset_coords(drop=True)
        )
    gaps = mic.missing(expected)["y"].values
    assert np.array_equal(mic.missing(stack)["y"], gaps)
    apart = (stack["y"].values - expected["y"].values).mean(axis=0)
    assert not apart[~gaps].any()
    for arm in "drug", "placebo":
        own = apart[(expected["arm"] == arm).values, -1]
        assert own.mean() == pytest.approx(0, abs=Z * own.std() / np.sqrt(len(own)))
    assert apart[gaps].std() < Z * np.sqrt(2 / m) / 2


@pytest.mark.slow
def test_long_data_give_the_stack_of_the_table_in_memory(long, model, tmp_path):
    stack, expected = (model.impute(data, m=10, seed=1) for data in (dd.from_pandas(long, 5), long))
    assert len(stack["y"].chunks[1]) > 2
    assert_alike(stack, expected, 10)
    done = mic.complete(stack, 0)
    pd.testing.assert_frame_equal(
        done.drop(columns="y"), mic.complete(expected, 0).drop(columns="y")
    )
    xr.testing.assert_equal(stack, model.impute(dd.from_pandas(long, 2), m=10, seed=1))
    mic.save(stack, tmp_path / "stack.zarr")
    again = mic.treatment_effects(mic.load(tmp_path / "stack.zarr")).to_frame()
    pd.testing.assert_frame_equal(again, mic.treatment_effects(stack.compute()).to_frame())


@pytest.mark.slow
def test_subjects_that_lie_apart_are_brought_together(long, model):
    data = long.sort_values("visit").assign(id=lambda rows: "s" + rows["id"].astype(str))
    stack = mic.impute(dd.from_pandas(data, 4), m=10, seed=1, subsample=10_000, **LONG)
    done = mic.complete(stack, 0).set_index(["id", "visit"])
    assert len(done) == 900 * 4
    assert done["y"].notna().all()
    assert done.loc[list(zip(data["id"], data["visit"], strict=True)), "y"].tolist() == list(
        data["y"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["long", "wide"])
def test_outcomes_after_events_leave_the_fit_once_for_all_blocks(long, layout):
    rescued = long["id"].unique()[1::4]
    data = long.assign(y=long["y"] + 5 * (long["id"].isin(rescued) & (long["visit"] == 4)))
    events, roles = pd.DataFrame({"id": rescued, "visit": 4}), LONG
    if layout == "wide":
        data = data.pivot(index=["id", "arm"], columns="visit", values="y").add_prefix("y")
        data = pd.concat([data.reset_index()] * 2, ignore_index=True).assign(id=range(1800))
        events = pd.DataFrame({"id": [*rescued, *rescued + 900], "visit": "y4"})
        roles = {"repeated": ["y1", "y2", "y3", "y4"], "group": "arm", "ignore": "id"}
    model, frame = mic.fit(data, seed=1, margins="normal", **roles), dd.from_pandas(data, 3)
    options = {"m": 10, "seed": 1, "strategy": "CIR", "reference": "placebo", "delta": {"drug": 1}}
    found, expected = (
        mic.treatment_effects(model.impute(x, events=events, **options)).to_frame().iloc[-3]
        for x in (frame, data)
    )
    assert found.estimate == pytest.approx(expected.estimate, abs=Z * 2**0.5 * expected.mc_error)
    with pytest.raises(mic.DataError, match=r"rows, which name \d+ subjects"):
        model.impute(frame, events=events.assign(id=events["id"] + 900), **options)


@pytest.mark.slow
def test_a_subsample_takes_whole_subjects_and_every_visit(long):
    late = long.iloc[-1:].assign(visit=5)
    data = pd.concat([long, late, late.assign(id=0, age=long["age"][0], arm="placebo", y=48.0)])
    with pytest.warns(mic.ImputationWarning):
        model = mic.fit(data, subsample=600, seed=1, **LONG)
    fitted = model._fitted.table.given
    assert 600 <= len(fitted) < 640
    assert len(fitted) == data["id"].isin(fitted["id"]).sum()
    assert model.predict(data[data["id"] < 3])["mean"].shape == (3, 5, 1)


@pytest.mark.slow
def test_clusters_keep_their_effects_and_their_own_columns(rng):
    school = np.arange(3000) // 15
    table = correlated(rng, 3000, "ab", 0.2) + 2 * rng.standard_normal((200, 1))[school]
    size = np.where(rng.random(200) < 0.2, np.nan, rng.standard_normal(200))[school]
    data = hide(table, rng, 0.4).assign(school=school, size=size, line=range(3000))
    options = {"cluster": "school", "ignore": "line", "subsample": 1500, "seed": 1}
    model = mic.fit(dd.from_pandas(data, 4), **options)
    with pytest.warns(mic.ImputationWarning, match="'school' were brought together"):
        apart = model.impute(
            dd.from_pandas(data.sort_values("a", ignore_index=True), 3), m=3, seed=1
        )
    for stack in model.impute(dd.from_pandas(data, 4), m=3, seed=1), apart:
        done = mic.complete(stack, 0)
        assert (done.groupby("school")["size"].nunique() == 1).all()
        errors = (done.set_index("line")["a"] - table["a"])[data["a"].isna()]
        # A draw and the true value each have a variance near 1 about their school's mean.
        assert errors.var() == pytest.approx(2.1, abs=0.1 + Z * np.sqrt(8 / len(errors)))
