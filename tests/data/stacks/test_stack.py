import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mi_copula as mic

TRIAL = mic.datasets.trial()


def test_only_columns_with_gaps_have_an_imputation_dimension(trial_stack):
    assert trial_stack["week12"].dims == ("imputation", "row")
    assert trial_stack["baseline"].dims == ("row",)
    assert trial_stack["imputation"].values.tolist() == list(range(10))


def test_the_mask_marks_the_gaps_and_follows_a_selection(trial_stack):
    assert (mic.missing(trial_stack).to_dataframe().values == TRIAL.isna().values).all()
    some = mic.missing(trial_stack.isel(row=slice(None, None, -3))[["week12"]])
    assert (some["week12"].values == TRIAL["week12"].isna().values[::-3]).all()


def test_selections_can_be_completed(trial_stack):
    expected = mic.complete(trial_stack, 4)
    pd.testing.assert_frame_equal(mic.complete(trial_stack.isel(imputation=4), 0), expected)
    pd.testing.assert_frame_equal(mic.complete(trial_stack.isel(imputation=[1, 4]), 1), expected)
    pd.testing.assert_frame_equal(
        mic.complete(trial_stack.sel(row=[9, 2]), 4), expected.loc[[9, 2]]
    )


def test_derived_and_edited_variables_come_through(trial_stack):
    stack = trial_stack.assign(change=lambda s: s.week12 - s.baseline, age=lambda s: s.age / 10)
    done = mic.complete(stack, 2)
    assert (done["change"] == done["week12"] - done["baseline"]).all()
    assert (done["age"] == TRIAL["age"] / 10).all()


def test_the_long_frame_has_the_layout_of_mice(trial_stack):
    long = mic.complete(trial_stack, include=True)
    assert list(long) == [".imp", ".id", *TRIAL]
    for number, expected in (0, TRIAL), (3, mic.complete(trial_stack, 2)):
        part = long[long[".imp"] == number].set_index(".id").drop(columns=".imp")
        pd.testing.assert_frame_equal(part.rename_axis(None), expected, check_column_type=False)
    assert mic.complete(trial_stack)[".imp"].min() == 1


def test_editing_a_result_changes_nothing_else():
    data = TRIAL.copy()
    stack = mic.impute(data, m=2, seed=1)
    stack["baseline"].values[:] = 0.0
    done = mic.complete(stack, 0)
    done.loc[:, "age"] = 0
    pd.testing.assert_frame_equal(data, TRIAL)
    assert (stack["age"].values == TRIAL["age"]).all()


def test_xarray_itself_can_store_and_average_a_stack(trial_stack, tmp_path):
    trial_stack.to_netcdf(tmp_path / "plain.nc")
    again = xr.load_dataset(tmp_path / "plain.nc")
    pd.testing.assert_frame_equal(mic.complete(again, 1), mic.complete(trial_stack, 1))
    xr.testing.assert_equal(mic.missing(again), mic.missing(trial_stack))
    assert np.isfinite(trial_stack.mean("imputation")["week12"]).all()


def test_mistakes_are_named(trial_stack):
    with pytest.raises(mic.DataError, match="no imputation 10: the stack has 10"):
        mic.complete(trial_stack, 10)
    with pytest.raises(mic.DataError, match="Expected a stack"):
        mic.complete(TRIAL, 0)
