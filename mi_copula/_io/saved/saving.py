"""`save` and `load`. `docs/formats.md` describes the format."""

import contextlib
import io
import json
from pathlib import Path
from typing import Any

import xarray as xr

from mi_copula._base.atomic import PathLike, replacing, require_destination, require_file
from mi_copula._base.errors import DataError
from mi_copula._base.memory import check_memory
from mi_copula._base.parallel import Workers
from mi_copula._data.stacks.stack import ATTRIBUTE, read_record, with_stamp
from mi_copula._imputation.model import Model
from mi_copula._imputation.without_rows import without_rows
from mi_copula._io.exporting.write import WRITERS
from mi_copula._io.saved.models.model import read_model, store_model
from mi_copula._io.saved.variables import from_stored, to_stored
from mi_copula._io.saved.zarr_store import is_zarr, open_zarr, write_zarr

_TABLES = (*WRITERS, ".txt", ".xls", ".xlsm", ".ods", ".zsav", ".por", ".sas7bdat", ".xpt")


def save(stack: xr.Dataset | Model, path: PathLike, *, rows: bool = True) -> None:
    """Write a stack or a fitted model to a netCDF file, whole or not at all.

    Parameters
    ----------
    stack
        A stack from `impute`, with any variables that you added; or a model from `fit`.
    path
        The file to write, usually ending in ".nc". It may replace a saved stack or model, and
        nothing else. With ".zarr" it is a Zarr store, which a lazy stack is written to block by
        block.
    rows
        Whether a model keeps the table that it was fitted to, ignored columns included. Without
        it, the file holds no row, latent or id of a participant, and imputes only new rows. It
        still holds quantiles, the smallest and largest values among them, and labels.

    Examples
    --------
    >>> import tempfile, mi_copula as mic
    >>> stack = mic.impute(mic.datasets.trial(), m=5, seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     mic.save(stack, f"{folder}/trial.nc")
    ...     mic.load(f"{folder}/trial.nc").identical(stack)
    True
    """
    if Path(path).suffix.lower() in _TABLES:
        raise DataError(f"`save` writes netCDF, and {path} names a table. Use '.nc', or `write`.")
    if isinstance(stack, Model):
        stack = store_model(stack._fitted if rows else without_rows(stack._fitted, stack._workers))
    elif rows:
        read_record(stack)
    else:
        raise DataError("rows=False applies to a model. A stack consists of its rows.")
    if is_zarr(path):
        write_zarr(to_stored(stack), path)
        return
    require_replaceable(path)
    size = stack.nbytes * (2 if any(v.chunks for v in stack.variables.values()) else 1)
    check_memory(size, "A netCDF file of this stack", "End the name in '.zarr'.")
    with replacing(path) as draft:
        draft.write_bytes(_as_netcdf(to_stored(stack.compute())))


def require_replaceable(path: PathLike) -> None:
    """Refuse a file that holds anything but what `save` wrote."""
    import h5py

    target = require_destination(path)
    if not target.exists() or not target.stat().st_size:
        return
    with contextlib.suppress(OSError), target.open("rb") as opened, h5py.File(opened) as file:
        if ATTRIBUTE in file.attrs:
            return
    raise DataError(
        f"{path} exists, and is not a saved stack or model. Choose another name, or delete it."
    )


def _as_netcdf(stored: xr.Dataset) -> bytes:
    """The file's bytes. They are made in memory, since HDF5 crashes when a disk is full."""
    import h5netcdf

    # Checksums turn damage to the numbers into an error when the file is read.
    checked = {
        name: {"fletcher32": True}
        for name, variable in stored.variables.items()
        if variable.dtype.kind in "iufbMm" and variable.ndim and variable.size
    }
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        stored.dump_to_store(xr.backends.H5NetCDFStore(file, mode="w"), encoding=checked)
    return buffer.getvalue()


def load(path: PathLike) -> Any:
    """Read a stack or a model that `save` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path
        The netCDF file; or a Zarr store, which opens lazily.

    Returns
    -------
    xarray.Dataset or Model
    """
    try:
        stored = open_zarr(path) if is_zarr(path) else _read(path)
        if ATTRIBUTE not in stored.attrs:
            raise DataError(
                f"{path} is a netCDF file or Zarr store, but not one that mi_copula saved."
            )
        if json.loads(stored.attrs[ATTRIBUTE]).get("kind") == "model":
            return Model(read_model(from_stored(stored)), Workers())
        read_record(stored)
        return with_stamp(from_stored(stored))
    except DataError:
        raise
    except (OSError, ValueError, LookupError, TypeError, RuntimeError, AttributeError) as error:
        raise DataError(
            f"{path} is damaged, or is not a saved stack or model ({error})."
        ) from error


def _read(path: PathLike) -> xr.Dataset:
    with xr.open_dataset(require_file(path), engine="h5netcdf") as stored:
        check_memory(stored.nbytes, f"Loading {path}", "Use a machine with more memory.")
        return stored.load()
