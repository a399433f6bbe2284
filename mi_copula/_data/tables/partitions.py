"""Tables that come in partitions: a Dask DataFrame, or a Parquet dataset by its path."""

import os
import re
import sys
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mi_copula._base.errors import DataError, listing
from mi_copula._base.optional import require
from mi_copula._base.parallel import large_graphs_allowed
from mi_copula._data.columns.schema import MOST_LEVELS
from mi_copula._data.storage import has_long_integers, joined_categories
from mi_copula._data.tables.frames import as_frame
from mi_copula._data.tables.row_order import RowOrder, changed_error, sorted_columns

# The names of Dask's steps: those that give stored rows, those that deal rows out in any order, and
# those that may sort them again. A table that is neither stored nor shuffled is computed twice.
_STORED = re.compile("FromPandas|ReadParquet|FusedIO|FusedParquetIO|ArrowStringConversion")
_SHUFFLING, _ORDERING = re.compile("Shuffle|P2P"), re.compile("Sort|MapPartitions")


def is_partitioned(data: Any) -> bool:
    """Whether `data` is to be worked on lazily."""
    dask = sys.modules.get("dask.dataframe")
    return isinstance(data, str | os.PathLike) or bool(dask and isinstance(data, dask.DataFrame))


class _Survey(NamedTuple):
    """What a pass finds in one partition."""

    size: int
    witnesses: pd.DataFrame
    order: RowOrder
    sorted_by: set[Hashable]


class Partitions:
    """A table's partitions, and what a pass over them finds. A plain table is one partition.

    Each of `parts` has the same rows in the same order whenever it is computed, and all have the
    same dtypes.
    """

    def __init__(self, data: Any) -> None:
        self._lazy = is_partitioned(data)
        if self._lazy:
            dask = require("dask", "A partitioned table", "dask")
            parts, found = _surveyed(data)
            sizes, witnesses = [each.size for each in found], [each.witnesses for each in found]
            dtypes = _common_dtypes(witnesses)
            witnesses = [_cast(rows, dtypes) for rows in witnesses]
            shared = dask.delayed(dtypes, traverse=False)
            self.parts = [
                dask.delayed(_as_surveyed)(part, dask.delayed(each.order, traverse=False), shared)
                for part, each in zip(parts, found, strict=True)
            ]
        else:
            self.parts = [as_frame(data).reset_index(drop=True)]
            sizes, witnesses = [len(self.parts[0])], [_witnesses(self.parts[0])]
        # The row of the whole table at which each partition starts, then the end.
        self.starts = np.cumsum([0, *sizes])
        numbered = [
            rows.set_axis(rows.index + start)
            for start, rows in zip(self.starts, witnesses, strict=False)
            if len(rows)
        ]
        # Some rows, by their numbers, that show every column's range, levels and gaps.
        self.witnesses = _witnesses(as_frame(pd.concat(numbered)))

    def __len__(self) -> int:
        return int(self.starts[-1])

    def map(self, task: Callable[[pd.DataFrame, Any], Any], arguments: list[Any]) -> list[Any]:
        """`task` on each partition and its argument."""
        pairs = zip(self.parts, arguments, strict=True)
        return self.compute([self.task(task, *pair) for pair in pairs])

    def task(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """A call, which for a partitioned table waits for `compute`."""
        return (sys.modules["dask"].delayed(function) if self._lazy else function)(*arguments)

    def compute(self, tasks: list[Any]) -> list[Any]:
        """Their results."""
        with large_graphs_allowed():
            return list(sys.modules["dask"].compute(*tasks)) if self._lazy else tasks

    def spans(self, size: int) -> list[tuple[int, int]]:
        """The first row and the end of each block of `size` rows."""
        return [(start, min(start + size, len(self))) for start in range(0, len(self), size)]

    def rows(self, start: int, stop: int) -> Any:
        """The task that gives a span of rows, labelled by their numbers."""
        pieces = [
            self.task(rows_of, part, slice(max(start - first, 0), stop - first))
            for part, first, end in zip(self.parts, self.starts, self.starts[1:], strict=False)
            if max(first, start) < min(end, stop)
        ]
        return self.task(_joined, start, *pieces)

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """The numbers of so many random rows, in order."""
        return np.sort(rng.choice(len(self), min(size, len(self)), replace=False))

    def whole(self, rows: np.ndarray) -> np.ndarray:
        """These rows, with any that belong to them, in order."""
        return np.unique(rows)

    def take(self, rows: np.ndarray) -> pd.DataFrame:
        """The sorted `rows` of the whole table, labelled by their numbers."""
        pieces = np.split(rows, np.searchsorted(rows, self.starts[1:-1]))
        found = self.map(
            rows_of, [p - start for p, start in zip(pieces, self.starts, strict=False)]
        )
        return pd.concat([part for part in found if len(part)]).set_axis(rows)


def rows_of(part: pd.DataFrame, rows: Any) -> pd.DataFrame:
    """Some rows of a partition."""
    return part.iloc[rows]


def _joined(start: int, *pieces: pd.DataFrame) -> pd.DataFrame:
    frame = pd.concat(pieces)
    return frame.set_axis(pd.RangeIndex(start, start + len(frame)))


def shuffled(data: Any, key: list[Hashable]) -> Any:
    """A partitioned table with each value of the `key` in one partition."""
    table = _open(data)
    named = table.index.name is not None and table.index.name not in table.columns
    return (table.reset_index() if named else table).shuffle(on=key, ignore_index=True)


def _compute(task: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> list[Any]:
    dask = sys.modules["dask"]
    with large_graphs_allowed():
        return list(dask.compute(*(dask.delayed(task)(*each) for each in arguments)))


def _surveyed(data: Any, **options: Any) -> tuple[list[Any], list[_Survey]]:
    """The partitions and their surveys. Rows without an order of their own get one by content."""
    table = _open(data, **options)
    steps = {type(step).__name__ for step in table.optimize(fuse=False).expr.walk()}
    parts, fixed = table.to_delayed(), all(map(_STORED.match, steps))

    def survey(leads: list[Hashable] | None) -> list[_Survey]:
        return _compute(_survey, ((part, leads, fixed) for part in parts))

    shuffled = any(map(_SHUFFLING.search, steps)) and not any(map(_ORDERING.search, steps))
    found = survey([] if shuffled else None)
    if not fixed and not shuffled:
        again = survey(None)
        if [each.order.digest for each in again] != [each.order.digest for each in found]:
            leads = set.intersection(*(each.sorted_by for each in (*found, *again)))
            first, found = found, survey([k for k in found[0].witnesses if k in leads])
            for old, new in zip(first, found, strict=True):
                if old.order.content != new.order.content:
                    raise changed_error()
    if rounded := _rounded(table, [each.witnesses for each in found]):
        if table is data or options:
            raise DataError(
                f"Column {listing(rounded)} has long integers, and gaps have made floats of them "
                "in some partitions, which loses digits. Give it the dtype 'Int64' beforehand."
            )
        return _surveyed(data, dtype_backend="numpy_nullable")
    return parts, found


def _rounded(table: Any, witnesses: list[pd.DataFrame]) -> list[Hashable]:
    """The columns of integers that are floats in some partition, and too long for floats."""
    return [
        label
        for label, dtype in table.dtypes.items()
        if dtype.kind in "iu"
        and any(rows[label].dtype.kind == "f" for rows in witnesses if len(rows))
        and any(has_long_integers(rows[label]) for rows in witnesses)
    ]


def _open(data: Any, **options: Any) -> Any:
    if not isinstance(data, str | os.PathLike):
        return data
    path = Path(data).expanduser()
    if not path.is_dir() and path.suffix.lower() not in (".parquet", ".pq"):
        raise DataError(
            f"{data} is not a Parquet dataset. Open a file with `read`, and give the DataFrame."
        )
    if not path.exists():
        raise DataError(f"There is no file or folder {data}.")
    frames = require("dask.dataframe", "A Parquet dataset", "dask")
    try:
        return frames.read_parquet(path, **options)
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {data} as a Parquet dataset: {error}") from error


def _unindexed(part: pd.DataFrame) -> pd.DataFrame:
    """An index with a name becomes a column, and any other is dropped."""
    named = all(name is not None and name not in part.columns for name in part.index.names)
    return part.reset_index(drop=not named)


def _survey(part: pd.DataFrame, leads: list[Hashable] | None, fixed: bool) -> _Survey:
    part, order = RowOrder.settle(_unindexed(part), leads, fixed)
    sorted_by = set() if order.hashes is None else sorted_columns(part)
    return _Survey(len(part), _witnesses(part), order, sorted_by)


def _as_surveyed(part: pd.DataFrame, order: RowOrder, dtypes: dict[Hashable, Any]) -> pd.DataFrame:
    return _cast(order.restore(_unindexed(part)), dtypes)


def _common_dtypes(witnesses: list[pd.DataFrame]) -> dict[Hashable, Any]:
    """One dtype for each column whose partitions may disagree."""
    witnesses = [as_frame(rows) for rows in witnesses if len(rows)]
    if not witnesses:
        raise DataError("The data have no rows.")
    if any(set(rows) != set(witnesses[0]) for rows in witnesses):
        raise DataError("The table's partitions have different columns. Give them all the same.")
    dtypes = {}
    for label in witnesses[0]:
        parts = [rows[label] for rows in witnesses]
        if any(isinstance(part.dtype, pd.CategoricalDtype) for part in parts):
            dtypes[label] = joined_categories([p.astype("category").dtype for p in parts], label)
        elif len({part.dtype for part in parts}) > 1:
            # A partition with only gaps has no say in the dtype, but the dtype must hold a gap.
            seen = [part for part in parts if part.count()] or parts[:1]
            joined = pd.concat(seen, ignore_index=True)
            dtypes[label] = joined.reindex(range(sum(map(len, parts)))).dtype
    return dtypes


def _cast(part: pd.DataFrame, dtypes: dict[Hashable, Any]) -> pd.DataFrame:
    part = part.copy(deep=False)
    for label, dtype in dtypes.items() if len(part) else ():
        series = part[label]
        if isinstance(dtype, pd.CategoricalDtype):
            # `astype` ignores a change in the order of unordered categories.
            series = series.astype("category").cat.set_categories(dtype.categories, dtype.ordered)
        elif not series.count():
            series = pd.Series(index=series.index, dtype=dtype)
        part[label] = series.astype(dtype)
    return part


def _witnesses(frame: pd.DataFrame) -> pd.DataFrame:
    return frame[witness_rows(frame)]


def witness_rows(frame: pd.DataFrame) -> np.ndarray:
    """Whether each row is one of those that show every column's range, levels and gaps."""
    kept = np.arange(len(frame)) == 0
    for _, series in frame.items() if len(frame) else ():
        kept[series.isna().argmax()] = True
        if series.dtype.kind in "iufMm" and series.count():
            kept[[series.argmin(), series.argmax()]] = True
        try:
            if series.iloc[: 20 * MOST_LEVELS].nunique() <= MOST_LEVELS:
                kept[np.flatnonzero(~series.duplicated())[: MOST_LEVELS + 2]] = True
        except TypeError:
            continue  # cells such as lists, which are never modelled
    return kept
