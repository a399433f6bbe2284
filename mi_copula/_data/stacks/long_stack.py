"""The stack of long data, along (imputation, subject, visit), and the same stack as rows."""

import json
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.arrays import Array, Ints
from mi_copula._base.errors import DataError, listing
from mi_copula._data.columns.codebook import codebook_of, with_codebook
from mi_copula._data.stacks.stack import (
    ATTRIBUTE,
    IMPUTATION,
    ROW,
    build_stack,
    free_name,
    read_record,
    require_variable,
    settled,
    variable_names,
)
from mi_copula._data.stacks.tags import add_tags
from mi_copula._data.storage import from_array, to_array
from mi_copula._data.tables.panel import (
    BY_BOTH,
    BY_SUBJECT,
    BY_VISIT,
    Panel,
    extent_of,
    shared_rows,
    take,
)
from mi_copula._data.tables.source import source_of, with_source


def build_long_stack(
    panel: Panel,
    long: pd.DataFrame,
    wide_filled: Mapping[Hashable, Array],
    m: int,
    provenance: dict[str, Any],
) -> xr.Dataset:
    """Complete the grid of subjects and visits, given the filled wide columns."""
    source = panel.locate(long)[1]
    absent = source < 0
    order = np.where(absent, len(long) - 1 + np.cumsum(absent).reshape(source.shape), source)
    extents, parts, filled = [], [], {}
    for label, series in long.items():
        names = panel.by_visit.get(label, [label] * source.shape[1])
        is_filled = any(name in wide_filled for name in names)
        if label == panel.time:
            series, extent, rows = (
                from_array(panel.visits, series.dtype),
                BY_VISIT,
                np.arange(len(panel.visits)),
            )
        else:
            extent, rows = _extent(panel, series, source, is_filled)
        extents.append(extent)
        parts.append(take(series, np.broadcast_to(rows, source.shape).ravel()))
        if is_filled:
            filled[label] = _interleave(parts[-1], [wide_filled.get(name) for name in names], m)
    grid = pd.DataFrame(dict(enumerate(parts))).set_axis(long.columns, axis=1)
    grid.index = _longer_index(long.index, source.size)[order.ravel()]
    with_source(grid, source_of(long))
    flat = build_stack(
        with_codebook(grid, codebook_of(long)), filled, m, provenance, dtypes=long.dtypes
    )
    names = variable_names(list(long.columns))
    keys = [names[long.columns.get_loc(label)] for label in (*panel.id, panel.time)]
    return _fold(flat, order, keys, dict(zip(names, extents, strict=True)))


def _extent(
    panel: Panel, series: pd.Series, source: Ints, is_filled: bool
) -> tuple[tuple[bool, bool], Ints]:
    """What a column varies along, and the row that gives each cell of the grid its value."""
    if series.name in panel.families:
        return BY_BOTH, source
    if series.name in panel.by_visit:
        extent, rows = extent_of(series, source)
        return BY_BOTH if is_filled else extent, rows
    if series.name in (*panel.id, *panel.by_subject, *panel.others):
        return BY_SUBJECT, shared_rows(series, source)[0][:, None]
    return extent_of(series, source)


def _interleave(column: pd.Series, by_visit: list[Array | None], m: int) -> Array:
    """Shape (m, subjects × visits). A visit without gaps takes its values from `column`."""
    from_data = (to_array(column.iloc[t :: len(by_visit)]) for t in range(len(by_visit)))
    parts = [
        np.broadcast_to(own, (m, len(own))) if part is None else part
        for part, own in zip(by_visit, from_data, strict=True)
    ]
    return np.stack(parts, axis=2).reshape(m, -1)


def _longer_index(index: pd.Index, size: int) -> pd.Index:
    """The index with labels for added rows: the next whole numbers, or else gaps."""
    if size == len(index):
        return index
    if index.dtype.kind in "iu":
        return index.append(
            pd.RangeIndex(size - len(index), name=index.name) + int(index.max()) + 1
        )
    frame = index.to_frame(
        index=False, name=range(index.nlevels) if index.nlevels > 1 else 0
    ).reindex(range(size))
    longer = pd.MultiIndex.from_frame(frame, names=index.names)
    return longer if index.nlevels > 1 else longer.get_level_values(0)


def _fold(
    flat: xr.Dataset, order: Ints, keys: list[str], extents: dict[str, tuple[bool, bool]]
) -> xr.Dataset:
    record, taken = json.loads(flat.attrs[ATTRIBUTE]), set(map(str, flat.variables))
    dims = keys[0] if len(keys) == 2 else free_name("subject", taken), keys[-1]

    def folded(name: Hashable) -> xr.Variable:
        variable, extent = flat.variables[name], extents.get(str(name), BY_BOTH)
        values = variable.values.reshape(*variable.shape[:-1], *order.shape)
        values = values[..., *(slice(None) if varies else 0 for varies in extent)]
        own = (dim for dim, varies in zip(dims, extent, strict=True) if varies)
        return xr.Variable((*variable.dims[:-1], *own), np.ascontiguousarray(values))

    coords: dict[Hashable, Any] = {IMPUTATION: flat[IMPUTATION], dims[0]: np.arange(len(order))}
    coords |= {
        k: folded(k) for k in flat.variables if k in dims or k in set(flat.coords) - {IMPUTATION}
    }
    # `row` gives the caller's order of rows, unless it has to hold their labels.
    labelled = record["index"][0]["name"] == ROW and not np.array_equal(flat[ROW], order.ravel())
    record["long"] = {"dims": dims, "order": free_name("order", taken) if labelled else ROW}
    coords[record["long"]["order"]] = dims, order
    variables = {name: folded(name) for name in flat.data_vars if name not in dims}
    stack = xr.Dataset(variables, coords, {ATTRIBUTE: json.dumps(record)})
    add_tags(stack, record["columns"])
    return stack


def as_rows(stack: xr.Dataset, by_subject: bool = False) -> xr.Dataset:
    """Any stack along `row`. Long data are in the caller's order, or else `by_subject`."""
    stack = settled(stack)
    record = read_record(stack)
    layout = record.get("long")
    dims = layout["dims"] if layout else [ROW]
    columns = [column["name"] for column in record["columns"] if column["name"] in stack.variables]
    if others := {d for name in columns for d in stack.variables[name].dims} - {IMPUTATION, *dims}:
        raise DataError(
            f"The stack's columns lie along {listing(sorted(others, key=str))}, and only "
            f"{listing([IMPUTATION, *dims])} can be used. Rename the dimension, or select from it."
        )
    stack = stack.expand_dims([dim for dim in dims if dim not in stack.dims])
    if not layout:
        return stack
    grid = {dim: stack.sizes[dim] for dim in dims}
    places = require_variable(stack, layout["order"], "the order of the rows")
    places = places.isel({IMPUTATION: 0}, missing_dims="ignore").set_dims(grid).values.ravel()
    # Stacks that were joined each count their rows from 0, so they have no common order.
    by_subject = by_subject or pd.Index(places).dropna().has_duplicates
    order = slice(None) if by_subject else np.argsort(places, kind="stable")

    def flattened(variable: xr.Variable) -> xr.Variable:
        lead = {dim: size for dim, size in variable.sizes.items() if dim == IMPUTATION}
        values = variable.set_dims(lead | grid).values.reshape(*lead.values(), -1)
        return xr.Variable((*lead, ROW), values[..., order])

    # With several ids, the subjects' numbers are no column of the caller's.
    skipped = {IMPUTATION, *dims} - {column["name"] for column in record["columns"]}
    cells = {
        name: flattened(variable)
        for name, variable in stack.variables.items()
        if name not in skipped and set(variable.dims) <= {IMPUTATION, *dims}
    }
    coords = {name: cells.pop(name) for name in stack.coords if name in cells and name not in dims}
    coords |= {name: stack.variables[name] for name in stack.coords if name == IMPUTATION}
    return xr.Dataset(cells, coords, stack.attrs)
