"""`save` and `load`. `docs/stack.md` describes the format."""

from pathlib import Path
from typing import Any

import xarray as xr

from mi_copula._data.stack import ATTRIBUTE, read_record, with_stamp
from mi_copula._errors import DataError
from mi_copula._imputation.model import Model
from mi_copula._io.atomic import PathLike, replacing, require_file
from mi_copula._io.export import WRITERS
from mi_copula._io.folders import is_zarr, open_zarr, write_zarr
from mi_copula._io.models import pack_model, unpack_model
from mi_copula._io.variables import from_stored, to_stored
from mi_copula._memory import check_memory
from mi_copula._parallel import Workers

# Refusing these keeps `save` from replacing the file that the data came from.
_TABLES = (*WRITERS, ".txt", ".xls", ".xlsm", ".ods", ".zsav", ".por", ".sas7bdat", ".xpt")


def save(stack: xr.Dataset | Model, path: PathLike) -> None:
    """Write a stack or a fitted model to a netCDF file, whole or not at all.

    Parameters
    ----------
    stack
        A stack from `impute`, with any variables that you added; or a model from `fit`. A model
        holds the table that it was fitted to.
    path
        The file to write or replace, usually ending in ".nc". With ".zarr" it is a Zarr store,
        which a lazy stack is written to block by block.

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
    stack = pack_model(stack._fitted) if isinstance(stack, Model) else stack
    read_record(stack)
    if is_zarr(path):
        write_zarr(to_stored(stack), path)
        return
    check_memory(stack.nbytes, "A netCDF file of this stack", "End the name in '.zarr'.")
    stored = to_stored(stack.compute())
    # Checksums turn damage to the numbers into an error when the file is read.
    checked = {
        name: {"fletcher32": True}
        for name, variable in stored.variables.items()
        if variable.dtype.kind in "iufbMm" and variable.ndim and variable.size
    }
    with replacing(path) as draft:
        stored.to_netcdf(draft, engine="h5netcdf", encoding=checked)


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
        if read_record(stored).get("kind") == "model":
            return Model(unpack_model(stored), Workers())
        return with_stamp(from_stored(stored))
    except DataError:
        raise
    except (OSError, ValueError, LookupError, TypeError, RuntimeError, AttributeError) as error:
        raise DataError(
            f"{path} is damaged, or is not a saved stack or model ({error})."
        ) from error


def _read(path: PathLike) -> xr.Dataset:
    file = require_file(path)
    check_memory(file.stat().st_size, f"Loading {path}", "Use a machine with more memory.")
    return xr.load_dataset(file, engine="h5netcdf")
