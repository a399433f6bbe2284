"""The stack of completed datasets: a plain Dataset that remembers the caller's table.

The attribute `mi_copula` holds labels, dtypes and provenance as JSON. The coordinate `gaps`
holds one letter per column for each row, so the mask follows any selection of rows.
"""

import json
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._arrays import Array, Bools
from mi_copula._data.codebook import codebook_of
from mi_copula._data.labels import to_json
from mi_copula._data.storage import describe_dtype, to_array
from mi_copula._errors import DataError

FORMAT_VERSION = 1
ATTRIBUTE = "mi_copula"
IMPUTATION, ROW = "imputation", "row"
_OBSERVED, _IMPUTED = ord("."), ord("X")


def build_stack(
    frame: pd.DataFrame,
    filled: Mapping[Hashable, Array],
    m: int,
    provenance: dict[str, Any],
    *,
    gaps: Bools | None = None,
    dtypes: Any = None,
) -> xr.Dataset:
    """Wrap `frame` and its `filled` columns, each of shape (m, rows), as a stack.

    The cells that were imputed, `gaps`, and the `dtypes` to give back default to the frame's.
    """
    names = variable_names(list(frame.columns))
    taken = {IMPUTATION, ROW, *names}
    letters = np.full(frame.shape, _OBSERVED, np.uint8)
    variables, columns, codebook = {}, [], codebook_of(frame)
    for k, (label, series) in enumerate(frame.items()):
        dtype = series.dtype if dtypes is None else dtypes.iloc[k]
        if label in filled:
            letters[series.isna().to_numpy() if gaps is None else gaps[:, k], k] = _IMPUTED
            variables[names[k]] = ((IMPUTATION, ROW), filled[label])
            if dtype.kind in "iu" and filled[label].dtype.kind == "f":
                dtype = np.dtype(float)
        else:
            variables[names[k]] = ((ROW,), to_array(series).copy())  # type: ignore[assignment]
        columns.append({"name": names[k], "label": to_json(label), "dtype": describe_dtype(dtype)})
        if str(label) in codebook:
            columns[-1]["codebook"] = codebook[str(label)]

    mask = free_name("gaps", taken)
    coords, index = store_index(frame.index, taken)
    coords[IMPUTATION] = np.arange(m)
    coords[mask] = (ROW, letters.view(f"S{frame.shape[1]}").ravel())
    record = {
        "format_version": FORMAT_VERSION,
        "columns": columns,
        "column_index": {
            "names": [to_json(name) for name in frame.columns.names],
            "dtype": describe_dtype(frame.columns.dtype),
        },
        "index": index,
        "gaps": mask,
        "provenance": provenance,
    }
    return xr.Dataset(variables, coords, {ATTRIBUTE: json.dumps(record)})


def free_name(wanted: str, taken: set[str]) -> str:
    """`wanted`, with underscores added until it is not `taken`. It is then taken."""
    while wanted in taken:
        wanted += "_"
    taken.add(wanted)
    return wanted


def variable_names(labels: list[Hashable]) -> list[str]:
    """Text labels name their own variables; the others get what is left."""
    taken = {IMPUTATION, ROW}
    own = {label for label in labels if isinstance(label, str)} - taken
    taken |= own
    return [str(label) if label in own else free_name(str(label), taken) for label in labels]


def store_index(index: pd.Index, taken: set[str]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """A simple index becomes the `row` coordinate. Any other goes beside rows counted from 0."""
    coords: dict[str, Any] = {ROW: np.arange(len(index))}
    levels = []
    for k, label in enumerate(index.names):
        level = index.get_level_values(k)
        values = to_array(pd.Series(level))
        plain = values.dtype.kind in "iufM" or pd.api.types.infer_dtype(values) == "string"
        simple = index.nlevels == 1 and plain and index.is_unique and not index.hasnans
        name = ROW if simple else free_name(f"index_{k}", taken)
        coords[name] = (ROW, values.copy())
        levels.append({"name": name, "label": to_json(label), "dtype": describe_dtype(level.dtype)})
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        levels[0]["frequency"] = index.freqstr
    return coords, levels


def read_record(stack: xr.Dataset) -> dict[str, Any]:
    """The stack's description of its table."""
    if not isinstance(stack, xr.Dataset) or ATTRIBUTE not in stack.attrs:
        raise DataError(
            f"Expected a stack from `impute`, but this {type(stack).__name__} does not carry its "
            "description. Some xarray operations drop attributes unless given keep_attrs=True."
        )
    record: dict[str, Any] = json.loads(stack.attrs[ATTRIBUTE])
    if record["format_version"] > FORMAT_VERSION:
        raise DataError(
            f"This stack or model has format version {record['format_version']}, and this "
            f"release reads up to {FORMAT_VERSION}. Upgrade mi_copula."
        )
    return record


def imputation_count(stack: xr.Dataset) -> int:
    """How many completed datasets the stack holds."""
    return stack.sizes.get(IMPUTATION, 1)


def missing(stack: xr.Dataset) -> xr.Dataset:
    """The mask of imputed cells.

    Parameters
    ----------
    stack
        A stack from `impute`.

    Returns
    -------
    xarray.Dataset
        One boolean variable per column, true where the cell was imputed.

    Examples
    --------
    >>> import mi_copula as mic
    >>> trial = mic.datasets.trial()
    >>> stack = mic.impute(trial, m=5, seed=1)
    >>> int(mic.missing(stack)["week12"].sum()) == int(trial["week12"].isna().sum())
    True
    """
    record = read_record(stack)
    gaps, width = stack[record["gaps"]], len(record["columns"])
    letters = np.array(gaps.values, f"S{width}", order="C").reshape(-1).view(np.uint8)
    imputed = letters.reshape(*gaps.shape, width) == _IMPUTED
    masks = {}
    for k, name in enumerate(column["name"] for column in record["columns"]):
        if name in stack.data_vars:
            constant = {dim: 0 for dim in gaps.dims if dim not in stack[name].dims}
            masks[name] = xr.Variable(gaps.dims, imputed[..., k]).isel(constant)
    return xr.Dataset(masks, {dim: stack[dim].variable for dim in gaps.dims})
