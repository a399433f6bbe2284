"""Limits in a file whose columns have types: in a column of text, or as value labels."""

from typing import Any

import pandas as pd

from mi_copula._base.errors import warn
from mi_copula._data.columns.codebook import Entry
from mi_copula._io.reading.cells.columns import Typist
from mi_copula._io.reading.cells.limits import split_limits
from mi_copula._io.reading.cells.numbers import Exact, bare, is_limit, is_number
from mi_copula._io.reading.grid import PADDING, Grid

_SAMPLED = 2000


def with_limits(
    frame: pd.DataFrame, name: str, entry: Entry, source: str, decimal: str | None
) -> pd.DataFrame:
    """`frame` with one column split as in a text file. Its `entry` loses the value labels."""
    labels = {code: text for code, text in entry.pop("values", ()) if is_limit(text)}
    entry.pop("levels", None)
    cells = [labels.get(value) or _as_cell(value) for value in frame[name].astype(object)]
    columns = {label: cells if label == name else [] for label in frame.columns}
    typist = Typist(
        Grid(source, [], [], ""), columns, list(range(1, len(frame) + 1)), decimal, None
    )
    parts = pd.DataFrame(split_limits(typist, name, ())).set_axis(frame.index)
    place = frame.columns.get_loc(name)
    return pd.concat([frame.iloc[:, :place], parts, frame.iloc[:, place + 1 :]], axis=1)


def point_to_limits(series: pd.Series) -> None:
    """Warn of a column of text that holds numbers and limits."""
    if series.dtype.kind != "O":
        return
    cells = series.dropna().head(_SAMPLED).astype(str).str.strip(PADDING)
    numbers = sum(map(is_number, map(bare, cells)))
    if not numbers:
        return
    others = series.dropna().astype(str).str.strip(PADDING)
    limit = next(filter(is_limit, others.unique()), None)
    if limit and 2 * (numbers + sum(map(is_limit, cells))) > len(cells):
        warn(
            f"Column {series.name!r} is text, and has {limit!r} among numbers. If that is a "
            "limit, name the column in `censored`. Otherwise name it in `text`."
        )


def _as_cell(value: Any) -> str:
    if isinstance(value, str):
        return value.strip(PADDING)
    return "" if pd.isna(value) else Exact(value)
