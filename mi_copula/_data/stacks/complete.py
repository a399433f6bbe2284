"""From a stack back to pandas frames."""

import contextlib
import copy
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.arrays import Array, Bools
from mi_copula._base.errors import DataError
from mi_copula._base.memory import check_memory
from mi_copula._data.columns.codebook import with_codebook
from mi_copula._data.columns.coding import label_index
from mi_copula._data.labels import from_json
from mi_copula._data.stacks.long_stack import as_rows
from mi_copula._data.stacks.stack import (
    IMPUTATION,
    ROW,
    imputation_count,
    missing,
    read_record,
    require_variable,
)
from mi_copula._data.storage import (
    blank,
    from_array,
    has_long_integers,
    joined_categories,
    read_dtype,
    to_array,
)


class Frames:
    """The completed datasets of a stack, as frames built on demand."""

    def __init__(self, stack: xr.Dataset, by_subject: bool = False) -> None:
        self._record = record = read_record(stack)
        self.stack = stack = as_rows(stack, by_subject)
        self._known = known = {column["name"]: column for column in record["columns"]}
        cells = {IMPUTATION, ROW}
        described = {*known, record["gaps"], *(level["name"] for level in record["index"])}
        self._names = [name for name in known if name in stack.variables] + [
            name
            for name in stack.data_vars
            if name not in described and set(stack[name].dims) <= cells
        ]
        self._dtypes = {name: read_dtype(known[name]["dtype"]) for name in known}
        self.labels = [from_json(known[n]["label"]) if n in known else n for n in self._names]

    @property
    def codebook(self) -> dict[str, Any]:
        """What the table's file said about its columns."""
        described = [c for k, c in self._known.items() if "codebook" in c and k in self._names]
        return {str(from_json(column["label"])): column["codebook"] for column in described}

    @property
    def size(self) -> int:
        """The number of rows in each dataset."""
        return self.stack.sizes[ROW]

    @cached_property
    def is_lazy(self) -> bool:
        """Whether Dask has yet to compute the values."""
        return any(variable.chunks for variable in self.stack.variables.values())

    @property
    def _is_joined(self) -> bool:
        """Whether the imputations may come from several stacks."""
        gaps, numbers = self.stack.get(self._record["gaps"]), self.stack.indexes.get(IMPUTATION)
        varies = gaps is not None and IMPUTATION in gaps.dims
        return varies or (numbers is not None and numbers.has_duplicates)

    def only(self, labels: Any, mask: bool = False) -> xr.Dataset:
        """The stack with just these columns and, if asked, the `mask` of imputed cells."""
        pairs = zip(self._names, self.labels, strict=True)
        dropped = [name for name, label in pairs if label not in labels]
        return self.stack.drop_vars(dropped + [self._record["gaps"]] * (not mask), errors="ignore")

    @property
    def row_ids(self) -> Array:
        """A distinct label for each row: the stack's `row`, or numbers from 0 if that repeats."""
        rows = pd.Index(self.stack[ROW].values)
        return (
            self.stack[ROW].values if rows.is_unique and not rows.hasnans else np.arange(self.size)
        )

    def part(self, rows: slice) -> "Frames":
        """The same datasets, cut down to some rows."""
        part = copy.copy(self)
        part.stack = self.stack.isel({ROW: rows})
        return part

    @property
    def imputed_labels(self) -> list[Hashable]:
        """The labels of the columns that differ between imputations."""
        pairs = zip(self._names, self.labels, strict=True)
        return [label for name, label in pairs if IMPUTATION in self.stack[name].coords]

    def __len__(self) -> int:
        return imputation_count(self.stack)

    def __getitem__(self, i: int) -> pd.DataFrame:
        frame = self.rows([i])
        frame.index = self._index(i)
        return frame

    def rows(self, imputations: Any, labels: Any = None, *, reopen: bool = False) -> pd.DataFrame:
        """The chosen `imputations` one below the other, with gaps put back if `reopen`."""
        wanted = self.labels if labels is None else labels
        if self.is_lazy:
            # All at once, since computing one column of a block computes the others too.
            stack, chosen = self.only(wanted, mask=reopen), list(imputations)
            # Whether joined imputations have the same gaps shows only when they are seen together.
            if not (reopen and self._is_joined):
                stack = stack.isel({IMPUTATION: chosen}, missing_dims="ignore")
                chosen = list(range(len(chosen)))
            check_memory(stack.nbytes, "This part of the stack", "Select fewer rows or columns.")
            return Frames(stack.compute()).rows(chosen, reopen=reopen)
        size, parts, kept = self.size, [], []
        mask = self._mask(wanted) if reopen else xr.Dataset()
        for name, label in zip(self._names, self.labels, strict=True):
            if labels is not None and label not in labels:
                continue
            variable = self.stack[name].variable
            varies = IMPUTATION in variable.dims
            if varies:
                variable = variable.isel({IMPUTATION: list(imputations)})
            values = variable.set_dims({IMPUTATION: len(imputations), ROW: size}).values.ravel()
            if reopen:
                values = blank(values, mask[name].values if name in mask else np.full(size, varies))
            parts.append(self._series(name, values))
            kept.append(label)
        frame = pd.DataFrame(dict(enumerate(parts)), index=pd.RangeIndex(size * len(imputations)))
        frame.columns = self._columns(kept)
        return frame

    def imputed_cells(self, labels: Any) -> dict[Hashable, Bools]:
        """By row, for those of these columns that the table had when it was imputed."""
        mask, pairs = self._mask(labels), zip(self._names, self.labels, strict=True)
        return {label: mask[name].values for name, label in pairs if name in mask}

    def _mask(self, labels: Any) -> xr.Dataset:
        mask = missing(self.only(labels, mask=True))
        if IMPUTATION in mask.dims:
            raise DataError(
                "This stack joins imputations of tables with different gaps, so it has no one "
                "incomplete table. Use each of the stacks on its own."
            )
        return mask

    def _series(self, name: Hashable, values: Array) -> pd.Series:
        """Some values of a variable, in its column's dtype."""
        column, dtype = self._known.get(name, {}), self._dtypes.get(name, values.dtype)
        edited = column.get("edited", True)
        if (
            column.get("long_integers")
            and values.dtype.kind == "f"
            and not edited
            and has_long_integers(values)
        ):
            raise DataError(
                f"The long integers of column {name!r} have become floats, and lost digits. "
                "xarray does that when it makes gaps, as in `where` and `reindex`. Select rows "
                "with `isel`, or make the column text before `impute`."
            )
        series = from_array(values, dtype)
        if isinstance(dtype, pd.CategoricalDtype) and series.dtype != dtype and not edited:
            # A stack that was joined to this one has brought categories of its own.
            found = pd.Series(self.stack[name].values.ravel()).dropna().drop_duplicates()
            found = found[~found.isin(to_array(pd.Series(dtype.categories)))]
            labels = pd.Index(from_array(found.to_numpy(), dtype.categories.dtype))
            with contextlib.suppress(TypeError):
                labels = labels.sort_values()
            dtype = joined_categories([dtype, pd.CategoricalDtype(labels)], name)
            series = from_array(values, dtype)
        return series

    def _columns(self, labels: list[Hashable]) -> pd.Index:
        names = [from_json(name) for name in self._record["column_index"]["names"]]
        if len(names) > 1 and all(isinstance(label, tuple) for label in labels):
            return pd.MultiIndex.from_tuples(labels, names=names)
        index = pd.Index(labels, dtype=object, name=names[0], tupleize_cols=False)
        plain = {k for k, c in self._known.items() if not (c.get("renamed") or c.get("foreign"))}
        if not plain.issuperset(self._names):
            return index.infer_objects()
        return index.astype(read_dtype(self._record["column_index"]["dtype"]))

    def _index(self, i: int) -> pd.Index:
        levels = self._record["index"]
        arrays = []
        for level in levels:
            variable = require_variable(self.stack, level["name"], "the table's index")
            values = (
                variable.isel({IMPUTATION: i}, missing_dims="ignore")
                .set_dims({ROW: self.size})
                .values
            )
            arrays.append(from_array(values, read_dtype(level["dtype"])))
        names = [from_json(level["label"]) for level in levels]
        if len(levels) > 1:
            return pd.MultiIndex.from_arrays(arrays, names=names)
        index = pd.Index(arrays[0], dtype=arrays[0].dtype).rename(names[0])
        if levels[0].get("frequency") and index.dtype.kind in "Mm":
            with contextlib.suppress(ValueError):  # a selection of rows need not be regular
                index.freq = levels[0]["frequency"]
        if index.dtype == np.int64 and index.equals(pd.RangeIndex(len(index))):
            return pd.RangeIndex(len(index), name=names[0])
        return index


def complete(stack: xr.Dataset, i: int | None = None, *, include: bool = False) -> pd.DataFrame:
    """One completed dataset, or all of them in a long frame.

    Parameters
    ----------
    stack
        A stack from `impute`.
    i
        Which dataset, counted from 0. Leave it out for all of them.
    include
        In the long frame, put the incomplete data first, as `.imp` 0.

    Returns
    -------
    pandas.DataFrame
        With `i`, the caller's index, columns and dtypes, then any derived variables. In long
        data, visits that were absent follow the caller's rows. Without `i`, the layout of R's
        mice: `.imp` (from 1), `.id` (the stack's `row`, if its labels differ), then the columns.

    Examples
    --------
    >>> import mi_copula as mic
    >>> stack = mic.impute(mic.datasets.trial(), m=5, seed=1)
    >>> int(mic.complete(stack, 0).isna().sum().sum())
    0
    >>> mic.complete(stack, include=True)[".imp"].unique().tolist()
    [0, 1, 2, 3, 4, 5]
    """
    frames = Frames(stack)
    m = len(frames)
    if i is not None:
        if include:
            raise DataError("include applies to the long frame of all imputations; leave out i.")
        if not isinstance(i, int | np.integer) or not -m <= i < m:
            raise DataError(f"There is no imputation {i!r}: the stack has {m}, counted from 0.")
        return with_codebook(frames[int(i)], frames.codebook)
    if {".imp", ".id"} & set(frames.labels):
        raise DataError("The long frame needs the names '.imp' and '.id'. Rename your column.")
    size = 24 * (m + include) * frames.size * len(frames.labels)
    check_memory(size, "The long frame", "Take one dataset at a time, or `save` the stack.")
    long = frames.rows(range(m))
    if include:
        long = pd.concat([frames.rows([0], reopen=True), long], ignore_index=True)
    rows, numbers = frames.row_ids, np.arange(0 if include else 1, m + 1)
    long.columns = label_index(list(long.columns))
    long.insert(0, ".id", np.tile(rows, len(numbers)))
    long.insert(0, ".imp", np.repeat(numbers, len(rows)))
    return with_codebook(long, frames.codebook)
