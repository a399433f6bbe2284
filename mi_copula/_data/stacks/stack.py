"""The stack of completed datasets: a plain Dataset that remembers the caller's table.

The attribute `mi_copula` holds labels, dtypes and provenance as JSON. The coordinate `gaps`
holds a word of `letters` for each row, so the mask follows any selection of rows. Each variable has
one of the `tags`, so the description follows it under any name.
"""

import json
import zlib
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.arrays import Array, Bools
from mi_copula._base.errors import DataError
from mi_copula._data.columns.codebook import codebook_of
from mi_copula._data.labels import to_json
from mi_copula._data.stacks.mask import from_words, to_words, with_layout
from mi_copula._data.stacks.tags import add_tags, follow_tags, without_tags
from mi_copula._data.storage import describe_dtype, has_long_integers, to_array
from mi_copula._data.tables.source import source_of

FORMAT_VERSION = 1
ATTRIBUTE = "mi_copula"
IMPUTATION, ROW = "imputation", "row"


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
    imputed = np.zeros(frame.shape, bool)
    variables, columns, codebook = {}, [], codebook_of(frame)
    for k, (label, series) in enumerate(frame.items()):
        dtype = series.dtype if dtypes is None else dtypes.iloc[k]
        if label in filled:
            imputed[:, k] = series.isna().to_numpy() if gaps is None else gaps[:, k]
            # A cell that applies in no imputation was never a gap.
            empty = np.flatnonzero(pd.isna(filled[label][0]) if gaps is None else [])
            imputed[empty, k] &= pd.notna(filled[label][:, empty]).any(axis=0)
            variables[names[k]] = ((IMPUTATION, ROW), filled[label])
            if (
                dtype.kind in "iu"
                and filled[label].dtype.kind == "f"
                and np.any(filled[label] % 1 > 0)
            ):
                dtype = np.dtype(float)
        else:
            variables[names[k]] = ((ROW,), to_array(series).copy())  # type: ignore[assignment]
        columns.append({"name": names[k], "label": to_json(label), "dtype": describe_dtype(dtype)})
        columns[-1]["pattern"] = zlib.crc32(np.packbits(imputed[:, k]).tobytes())
        if dtype.kind in "iu" and has_long_integers(series):
            columns[-1]["long_integers"] = True
        if str(label) in codebook:
            columns[-1]["codebook"] = codebook[str(label)]

    mask = free_name("gaps", taken)
    coords, index = store_index(frame.index, taken)
    coords[IMPUTATION] = np.arange(m)
    record: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "columns": columns,
        "column_index": {
            "names": [to_json(name) for name in frame.columns.names],
            "dtype": describe_dtype(frame.columns.dtype),
        },
        "index": index,
        "gaps": mask,
        "provenance": provenance | ({"file": file} if (file := source_of(frame)) else {}),
    }
    record = with_layout(record)
    coords[mask] = (ROW, to_words(imputed, record))
    stack = xr.Dataset(variables, coords, {ATTRIBUTE: json.dumps(record)})
    add_tags(stack, record["columns"])
    return stack


def with_stamp(stack: xr.Dataset) -> xr.Dataset:
    """A loaded stack, with a stamp and tags if its file has none. What is lazy stays lazy."""
    old = read_record(stack)
    if "stamp" in old or old["gaps"] not in stack.coords:
        return stack
    record = with_layout(old)

    def reworded(words: Array) -> Array:
        return to_words(from_words(words, old), record)

    words, empty = stack.variables[old["gaps"]], reworded(np.empty(0, "S1"))
    if not words.chunks and words.dtype != f"S{len(old['columns'])}":
        return stack  # it was joined or reindexed before it was saved, and is judged when used
    new = (
        words.data.map_blocks(reworded, dtype=empty.dtype)
        if words.chunks
        else reworded(words.values)
    )
    stack = stack.copy().assign_coords({old["gaps"]: (words.dims, new)})
    add_tags(stack, record["columns"], seal=False)
    return stack.assign_attrs({ATTRIBUTE: json.dumps(record)})


def add_notes(stack: xr.Dataset, notes: list[str]) -> None:
    """Put these warnings on record, in place, after those that are there."""
    record = json.loads(stack.attrs[ATTRIBUTE])
    record["provenance"]["notes"] = list(dict.fromkeys([*record["provenance"]["notes"], *notes]))
    stack.attrs[ATTRIBUTE] = json.dumps(record)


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
    """The stack's description of its table, under the names that its variables have now."""
    if not isinstance(stack, xr.Dataset) or ATTRIBUTE not in stack.attrs:
        raise DataError(
            f"Expected a stack from `impute`, but this {type(stack).__name__} does not carry its "
            "description. Some xarray operations drop attributes unless given keep_attrs=True."
        )
    record: dict[str, Any] = json.loads(stack.attrs[ATTRIBUTE])
    if record["format_version"] > FORMAT_VERSION:
        raise DataError(
            f"This stack has format version {record['format_version']}, and this "
            f"release reads up to {FORMAT_VERSION}. Upgrade mi_copula."
        )
    return follow_tags(record, stack)


def settled(stack: xr.Dataset) -> xr.Dataset:
    """The stack with its present description written down, so that its parts all have the same."""
    record = read_record(stack)
    return without_tags(stack).assign_attrs({ATTRIBUTE: json.dumps(record)})


def require_variable(stack: xr.Dataset, name: str, content: str) -> xr.Variable:
    """One of the coordinates that the record names."""
    if name not in stack.variables and name not in stack.dims:
        raise DataError(
            f"The stack has lost its coordinate {name!r}, which holds {content}. Do not drop or "
            "rename it. xarray drops it when it combines stacks in which it differs."
        )
    return stack[name].variable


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
    stack = settled(stack)
    record = read_record(stack)
    gaps = require_variable(stack, record["gaps"], "the mask of imputed cells")
    letters, masks = from_words(gaps.values, record), {}
    for k, column in enumerate(record["columns"]):
        name = column["name"]
        if name not in stack.data_vars:
            continue
        if column.get("foreign") and IMPUTATION in stack.variables[name].dims:
            raise DataError(
                f"Column {name!r} comes from another stack, so this one does not tell which of "
                "its cells were imputed. Impute the columns together, or drop it."
            )
        imputed = (
            np.zeros(gaps.shape, bool)
            if column.get("foreign")
            else letters[..., column.get("letter", k)]
        )
        masks[name] = _mask_of(column, stack.variables[name], xr.Variable(gaps.dims, imputed))
    dims = [
        dim for dim in gaps.dims if dim != IMPUTATION or any(dim in m.dims for m in masks.values())
    ]
    return xr.Dataset(masks, {dim: stack[dim].variable for dim in dims})


def _mask_of(column: dict[str, Any], variable: xr.Variable, mask: xr.Variable) -> xr.Variable:
    """`mask` along the variable's own dimensions, if it can be the variable's mask."""
    mask = mask.isel({dim: 0 for dim in mask.dims if dim not in variable.dims})
    if IMPUTATION in mask.dims:
        if (mask != mask.isel({IMPUTATION: 0})).any():
            return mask
        mask = mask.isel({IMPUTATION: 0})
    checked = column.get("sealed") or column.get("renamed")
    if checked and variable.sizes.get(IMPUTATION, 1) > 1 and not variable.chunks:
        values = variable.transpose(IMPUTATION, *mask.dims, ...).values[:, ~mask.values]
        first, other = (v[values != values[0]] for v in np.broadcast_arrays(values[0], values))
        if np.any(pd.notna(first) & pd.notna(other)):
            raise DataError(
                f"In column {column['name']!r}, cells that the stack marks as observed differ "
                "between imputations, so its mask of imputed cells no longer fits. This follows "
                "from joining stacks of different tables, or from moving values between rows."
            )
    return mask
