"""A stack's variables in the names and types that netCDF and Zarr can hold, and back."""

import json
from typing import Any
from urllib.parse import quote, unquote

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.errors import DataError
from mi_copula._data.labels import from_json, to_json
from mi_copula._data.stacks.tags import SEAL

# Marks a variable whose cells are stored in another type, because the file has none for them.
CELLS = "mi_copula_cells"
# Wraps a name that is empty, or that starts or ends with a space or a dot.
_PADDING = "%_"
# Tells xarray that objects are text, without its having to compute them.
_TEXT = np.dtype(object, metadata={"element_type": str})


def to_stored(stack: xr.Dataset) -> xr.Dataset:
    """The stack as it is written. What is lazy stays lazy."""
    return _converted(stack, _store).rename({name: _escape(name) for name in stack.variables})


def from_stored(stored: xr.Dataset) -> xr.Dataset:
    """Undo `to_stored`."""
    names = {name: unquote(str(name).replace(_PADDING, "")) for name in stored.variables}
    return _converted(stored, _restore).rename(names)


def _escape(name: Any) -> str:
    """A name that netCDF accepts, and that `unquote` turns back."""
    if not isinstance(name, str):
        raise DataError(f"The variable {name!r} cannot be saved: give it a name that is text.")
    plain = "".join(c if c.isprintable() and c not in "/%" else quote(c, safe="") for c in name)
    return plain if name.strip(" .") == name != "" else f"{_PADDING}{plain}{_PADDING}"


def _converted(stack: xr.Dataset, convert: Any) -> xr.Dataset:
    return xr.Dataset(
        {name: convert(stack[name].variable) for name in stack.data_vars},
        {name: convert(stack[name].variable) for name in stack.coords},
        stack.attrs,
    )


def _blockwise(values: Any, convert: Any, dtype: Any) -> Any:
    if isinstance(values, np.ndarray):
        return convert(values)
    return values.map_blocks(convert, meta=np.empty((0,) * values.ndim, dtype))


def _cells(variable: xr.Variable) -> Any:
    return variable.data if variable.chunks else variable.values


def _store(variable: xr.Variable) -> xr.Variable:
    values, attrs = _cells(variable), dict(variable.attrs)
    if values.dtype.kind in "Mm":
        # Whole ticks keep every digit, and their unit, whichever xarray reads them.
        values, attrs[CELLS] = values.view(np.int64), str(values.dtype)
    elif values.dtype.kind == "c" or values.dtype == np.float16:
        attrs[CELLS] = f"json {values.dtype}"
        values = _blockwise(values, lambda block: _as_json(block.astype(str)), _TEXT)
    elif values.dtype == object and (variable.chunks or not _is_text(values)):
        values, attrs[CELLS] = _blockwise(values, _as_json, _TEXT), "json object"
    if SEAL in variable.encoding:
        attrs[SEAL] = 1
    return xr.Variable(variable.dims, values, attrs)


def _is_text(values: Any) -> bool:
    texts = pd.api.types.infer_dtype(values.ravel(), skipna=False) == "string"
    return texts and not pd.isna(values).any() and "\0" not in "".join(values.ravel())


def _as_json(values: Any) -> Any:
    return np.vectorize(lambda cell: json.dumps(to_json(cell)), otypes=[object])(values)


def _restore(variable: xr.Variable) -> xr.Variable:
    values, attrs = _cells(variable), dict(variable.attrs)
    cells = attrs.pop(CELLS, "")
    if cells.startswith("json "):
        read = np.vectorize(lambda cell: from_json(json.loads(cell)), otypes=[object])
        dtype = np.dtype(cells.removeprefix("json "))
        values = _blockwise(values, lambda block: read(block.astype(object)).astype(dtype), dtype)
    elif cells:
        values = values.view(np.dtype(cells))
    elif values.dtype.kind in "UT":
        values = values.astype(object)
    encoding = {SEAL: 1} if attrs.pop(SEAL, None) else None
    return xr.Variable(variable.dims, values, attrs, encoding)
