"""What xarray does to a stack gives the right tables and mask, or a refusal."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mi_copula as mic
from mi_copula._data.columns.codebook import codebook_of, with_codebook
from tests.helpers import LONG, REFERENCE, correlated, hide, long_trial

JOIN = {"data_vars": "all", "coords": "different", "compat": "equals", "join": "outer"}


def table(seed, sites=(10, 20)):
    rng = np.random.default_rng(seed)
    return hide(correlated(rng, 60, "xy").assign(site=pd.Categorical(rng.choice(sites, 60))), rng)


def impute(data, **options):
    return mic.impute(data, m=3, seed=1, **options)


A, B = table(0), table(1)


@pytest.fixture(scope="module")
def stack():
    return impute(with_codebook(A.copy(), {"y": {"label": "Score"}}))


def assert_came_from(stack, data):
    long = mic.complete(stack, include=True)
    first = long[long[".imp"] == 0]
    assert first[".id"].is_unique
    pd.testing.assert_frame_equal(
        first.iloc[:, 2:], data.reset_index(drop=True), check_column_type=False
    )


@pytest.mark.parametrize("other", [B, B[["site", "y", "x"]], B.assign(x=np.arange(60) / 7)])
def test_joining_rows(stack, other):
    joined, data = xr.concat([stack, impute(other)], "row", **JOIN), pd.concat([A, other])
    assert_came_from(joined, data)
    assert (mic.missing(joined)["y"].values == data["y"].isna()).all()


def test_joined_categories_stay_categories(stack):
    joined = xr.concat([stack, impute(table(1, (20, 30)))], "row", **JOIN)
    assert mic.complete(joined, 0)["site"].cat.categories.tolist() == [10, 20, 30]
    assert len(mic.pool(joined, "y ~ site").to_frame()) == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "other", [B[["y", "x"]], B.rename(columns={"x": "z"}), B.assign(z=np.arange(60) / 7)]
)
def test_rows_with_other_columns_have_no_mask(stack, other):
    with pytest.raises(mic.DataError, match="different columns"):
        mic.missing(xr.concat([stack, impute(other)], "row", **JOIN))


def test_rows_whose_names_were_swapped_have_no_mask(stack):
    with pytest.raises(mic.DataError, match="no longer fits"):
        mic.missing(xr.concat([stack, stack.rename(x="y", y="x")], "row", **JOIN))


def test_joining_imputations(stack):
    more = mic.impute(A[["y", "site", "x"]], m=2, seed=2)
    joined = xr.concat([stack, more], "imputation", **JOIN)
    assert_came_from(joined, A)
    xr.testing.assert_equal(mic.missing(joined), mic.missing(stack))
    assert (mic.complete(joined, 4)["y"] == mic.complete(more, 1)["y"]).all()


@pytest.mark.parametrize("options", [{}, {"coords": "minimal", "compat": "override"}])
def test_imputations_of_other_gaps_have_no_incomplete_table(stack, options):
    joined = xr.concat([stack, impute(B)], "imputation", **JOIN | options)
    for each in joined, joined.chunk():
        with pytest.raises(mic.DataError, match=r"different gaps|no longer fits"):
            mic.complete(each, include=True)


@pytest.mark.parametrize("names", [{"y": "w"}, {"x": "y", "y": "x"}, {"site": "y", "y": "z"}])
def test_renaming(stack, tmp_path, names):
    renamed = stack.rename(names)
    mic.save(renamed, tmp_path / "s.nc")
    everywhere = xr.DataArray(np.ones(60, bool), dims="row")
    for each in renamed, renamed.chunk(), renamed.where(everywhere), mic.load(tmp_path / "s.nc"):
        assert_came_from(each, A.rename(columns=names))
        assert codebook_of(mic.complete(each, 0)) == {names["y"]: {"label": "Score"}}


def test_a_computed_variable_is_no_renamed_column(stack, tmp_path):
    with xr.set_options(keep_attrs=True):
        flipped = stack.assign(w=-stack["y"]).drop_vars("y")
    mic.save(flipped, tmp_path / "s.nc")
    for each in flipped, mic.load(tmp_path / "s.nc"):
        assert list(mic.missing(each)) == ["x", "site"]
        assert not codebook_of(mic.complete(each, 0))


def test_an_edited_column_keeps_its_mask(stack):
    centred = stack.assign(y=stack["y"] - stack["y"].mean("row"), copy=stack["y"])
    xr.testing.assert_equal(mic.missing(centred), mic.missing(stack))


def test_renaming_in_a_trial(rng):
    stack = impute(long_trial(rng), **LONG)
    names = {"y": "score", "arm": "drug", "visit": "week", "id": "who"}
    renamed = stack.rename(names)
    pd.testing.assert_frame_equal(
        mic.complete(renamed, include=True),
        mic.complete(stack, include=True).rename(columns=names),
        check_column_type=False,
    )
    pd.testing.assert_frame_equal(*(mic.treatment_effects(s).to_frame() for s in (stack, renamed)))


def test_joining_subjects(rng):
    stacks = [impute(long_trial(rng).eval(f"id = id + {k}"), **LONG) for k in (0, 100)]
    long = mic.complete(xr.concat(stacks, "id", **JOIN), include=True)
    assert not long.duplicated([".imp", ".id"]).any()
    found, expected = (
        each.drop(columns=".id").sort_values([".imp", "id", "visit"], ignore_index=True)
        for each in (long, pd.concat(mic.complete(each, include=True) for each in stacks))
    )
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("name", ["row", "imputation", "gaps"])
def test_renaming_what_the_stack_needs_is_refused(stack, name):
    with pytest.raises(mic.DataError, match=f"'{name}'"):
        mic.complete(stack.rename({name: "other"}), include=True)


def test_columns_of_another_stack(stack):
    assert_came_from(xr.merge([stack[["y"]], stack[["x", "site"]]], compat="equals"), A)
    other = impute(B)
    merged = xr.merge([stack, other[["site"]].rename(site="home")], compat="override")
    assert mic.complete(merged, 0)["home"].dtype == "category"
    for each in merged, stack.assign(y=other["y"]):
        with pytest.raises(mic.DataError, match="comes from another stack"):
            mic.missing(each)


def test_selecting_sorting_and_adding_rows(stack):
    key = stack["x"].isel(imputation=0, drop=True)
    assert_came_from(stack.sortby(key), A.iloc[np.argsort(key.values)])
    assert_came_from(stack.where(key > 0, drop=True), A[key.values > 0])
    longer = stack.reindex(row=[70, *range(60)])
    assert_came_from(longer, A.reindex([70, *range(60)]))
    assert not mic.missing(longer)["y"][0]


def test_values_that_left_their_rows_have_no_mask(stack):
    with pytest.raises(mic.DataError, match="no longer fits"):
        mic.missing(stack.roll(row=1))


def test_long_integers_that_xarray_rounded_are_refused():
    stack = impute(A.assign(id=2**60 + np.arange(60)), ignore="id")
    for each in stack.where(stack["row"] > 5, drop=True), stack.reindex(row=range(61)):
        with pytest.raises(mic.DataError, match="'id' have become floats"):
            mic.complete(each, 0)


def test_a_stack_saved_without_tags_can_be_renamed():
    path = REFERENCE / "stack-wide-format-1.nc"
    gaps = mic.missing(xr.load_dataset(path, engine="h5netcdf"))["a"]
    assert gaps.any()
    assert (mic.missing(mic.load(path).rename(a="w"))["w"].values == gaps.values).all()
