import pytest
import xarray as xr

import mi_copula as mic


def test_a_stack_comes_back_identical(trial_stack, tmp_path):
    mic.save(trial_stack, tmp_path / "stack.nc")
    xr.testing.assert_identical(mic.load(tmp_path / "stack.nc"), trial_stack)


def test_a_failed_save_leaves_the_old_file_and_nothing_else(trial_stack, tmp_path):
    path = tmp_path / "stack.nc"
    mic.save(trial_stack, path)
    old = path.read_bytes()
    with pytest.raises((mic.DataError, TypeError)):
        mic.save(trial_stack.assign_attrs(bad={"a": 1}), path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [old]


@pytest.mark.parametrize("name", ["data", "data.dat", "data.nc"])
def test_only_a_saved_or_empty_file_is_replaced(trial_stack, tmp_path, name):
    path = tmp_path / name
    xr.Dataset({"a": ("x", [1])}).to_netcdf(path, engine="h5netcdf")
    for content in path.read_bytes(), b"a,b\n1,2\n":
        path.write_bytes(content)
        with pytest.raises(mic.DataError, match="not a saved stack"):
            mic.save(trial_stack, path)
        assert path.read_bytes() == content
    path.write_bytes(b"")
    for _ in range(2):
        mic.save(trial_stack, path)


def test_damaged_foreign_and_newer_files_are_refused(trial_stack, tmp_path):
    path = tmp_path / "stack.nc"
    mic.save(trial_stack, path)
    whole = path.read_bytes()
    cell = trial_stack["week12"].values[0, :2].tobytes()
    for content in whole[: len(whole) // 2], b"a,b\n1,2\n", whole.replace(cell, bytes(16)):
        path.write_bytes(content)
        with pytest.raises(mic.DataError, match="damaged"):
            mic.load(path)

    xr.Dataset({"a": ("x", [1])}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(mic.DataError, match="not one that mi_copula saved"):
        mic.load(path)
    trial_stack.assign_attrs(mi_copula='{"format_version": 99}').to_netcdf(path, engine="h5netcdf")
    with pytest.raises(mic.DataError, match="format version 99"):
        mic.load(path)
