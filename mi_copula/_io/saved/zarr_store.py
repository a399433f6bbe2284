"""A stack as a Zarr store, which Dask writes and reads block by block."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from mi_copula._base.atomic import PathLike, replacing_folder
from mi_copula._base.errors import DataError
from mi_copula._base.optional import require
from mi_copula._base.parallel import large_graphs_allowed
from mi_copula._data.stacks.stack import ATTRIBUTE
from mi_copula._io.saved.zarr_chunks import find_chunks
from mi_copula._io.saved.zero_chunks import judge_absent


def is_zarr(path: PathLike) -> bool:
    """Whether the name is that of a Zarr store."""
    return Path(path).suffix.lower() == ".zarr"


@contextlib.contextmanager
def _with_zarr() -> Iterator[None]:
    zarr = require("zarr", "A Zarr store", "dask")
    with large_graphs_allowed(), zarr.config.set({"array.write_empty_chunks": True}):
        yield


def _open_unread(store: Path) -> xr.Dataset:
    return xr.open_dataset(
        store, engine="zarr", cache=False, consolidated=True, mask_and_scale=False
    )


def write_zarr(stored: xr.Dataset, path: PathLike) -> None:
    """Write a store, which may replace an earlier stack but nothing else."""
    target = Path(path).expanduser()
    marker = target / ".zattrs"
    if target.exists() and not (marker.is_file() and ATTRIBUTE in marker.read_text("utf-8")):
        raise DataError(f"{path} exists, and is not a saved stack. Choose another name.")
    if stored.chunks:
        # Zarr needs chunks of one size, which a selection of rows does not leave.
        stored = stored.chunk({dim: max(sizes) for dim, sizes in stored.chunks.items()})
    with _with_zarr(), replacing_folder(path) as draft:
        from numcodecs import Zstd

        # Without a fill value, no zero or empty text can be read back as a gap.
        each = {"_FillValue": None, "compressors": [Zstd(level=1, checksum=True)]}
        encoding = {name: dict(each) for name in stored.variables}
        stored.to_zarr(draft, zarr_format=2, encoding=encoding)
        find_chunks(draft, _open_unread(draft))  # a worker may have written to another disk


def open_zarr(path: PathLike) -> xr.Dataset:
    """The stored variables, backed by Dask. A lost or damaged chunk is an error."""
    store = Path(path).expanduser().resolve()
    if not store.is_dir():
        raise DataError(f"There is no folder {path}.")
    with _with_zarr():
        require("dask.array", "A Zarr store", "dask")
        raw = _open_unread(store)
        if ATTRIBUTE not in raw.attrs:
            return raw
        chunks = find_chunks(store, raw)
        stored = xr.Dataset(
            {name: chunks[str(name)].lazily() for name in raw.data_vars},
            {name: chunks[str(name)].lazily() for name in raw.coords},
            raw.attrs,
        )
        if any(each.absent for each in chunks.values()):
            judge_absent(stored, chunks)
        return stored
