import shutil

import numpy as np
import pytest
import xarray as xr

import mi_copula as mic
from mi_copula._io.saved.variables import to_stored
from tests.helpers import correlated, hide


@pytest.fixture(scope="module")
def stack():
    rng = np.random.default_rng(0)
    data = hide(correlated(rng, 200, ["a/b", "y"]), rng).assign(
        x=rng.standard_normal(200), arm=np.repeat([0, 1], 100), word=["u", "v"] * 100
    )
    return mic.impute(data, m=2, seed=1).chunk(row=100)


def save_without_checksums(stack, path):
    """Such a store has no file for a chunk of zeros."""
    stored = to_stored(stack)
    encoding = {name: {"_FillValue": None} for name in stored.variables}
    stored.to_zarr(path, zarr_format=2, encoding=encoding)


def last_chunk(path, folder):
    return max((path / folder).glob("[0-9]*"))


@pytest.fixture(scope="module", params=[mic.save, save_without_checksums])
def whole(request, stack, tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "s.zarr"
    request.param(stack.assign(arm=stack["arm"] + 1), path)
    return path


@pytest.mark.parametrize("folder", ["a%2Fb", "y", "word", "gaps", "row"])
@pytest.mark.parametrize("share", [None, 0.0, 0.9])
def test_a_lost_or_short_chunk_is_an_error(whole, tmp_path, folder, share):
    path = shutil.copytree(whole, tmp_path / "s.zarr")
    file = last_chunk(path, folder)
    if share is None:
        file.unlink()
    else:
        file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    with pytest.raises(mic.DataError, match="damaged"):
        mic.load(path).compute()


def test_damage_after_opening_is_an_error(stack, tmp_path):
    mic.save(stack, path := tmp_path / "s.zarr")
    loaded = mic.load(path)
    xr.testing.assert_identical(loaded.compute(), stack.compute())
    last_chunk(path, "arm").unlink()
    content = bytearray(last_chunk(path, "y").read_bytes())
    content[len(content) // 2] ^= 1
    last_chunk(path, "y").write_bytes(content)
    for name in "arm", "y":
        with pytest.raises(mic.DataError, match=f"chunk .* of '{name}'"):
            loaded[name].compute()


def test_chunks_of_zeros_that_were_left_out(stack, tmp_path):
    save_without_checksums(stack, path := tmp_path / "s.zarr")
    (path / "arm" / "0").unlink(missing_ok=True)
    with pytest.warns(mic.ImputationWarning, match="some chunks of 'arm'"):
        xr.testing.assert_identical(mic.load(path).compute(), stack.compute())
    # The column varied at the fit, so it cannot all be zero.
    last_chunk(path, "arm").unlink()
    with pytest.raises(mic.DataError, match="'arm' is lost"):
        mic.load(path)
