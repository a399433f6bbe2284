"""`read`."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mi_copula._base.atomic import PathLike, require_file
from mi_copula._base.errors import DataError, require_choice, warn
from mi_copula._base.memory import check_memory, memory_limit
from mi_copula._data.columns.codebook import Entry, traced, with_codebook
from mi_copula._data.columns.coding import cell_error
from mi_copula._data.columns.roles import column_dict, column_list
from mi_copula._data.tables.source import with_source
from mi_copula._io.labelled.reading import FORMATS, read_labelled, with_labels
from mi_copula._io.reading.cells.columns import Typist
from mi_copula._io.reading.cells.gaps import gap_codes, without
from mi_copula._io.reading.cells.limits import limit_names, split_limits
from mi_copula._io.reading.delimited import read_delimited
from mi_copula._io.reading.parquet import read_parquet
from mi_copula._io.reading.table import find_table
from mi_copula._io.reading.typed_limits import point_to_limits, with_limits
from mi_copula._io.reading.workbook import read_workbook

_SIGNATURES = {
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"PAR1\x15": "parquet",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
    b"HEADER RECORD*": "xport",
    b"\x89HDF": "netcdf",
}
# The bytes of memory that reading takes, for each byte of the file.
_GROWTH = {"text": 15, "workbook": 30}
_TOO_LARGE = "Open it as a Dask DataFrame, and impute that."


def read(
    path: PathLike,
    *,
    na: Any = None,
    text: Any = None,
    order: Mapping[str, Sequence[Any]] | None = None,
    censored: Any = None,
    header: int | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    labels: bool = True,
) -> pd.DataFrame:
    r"""Read a table from a CSV, TSV, Excel, Parquet, SPSS, Stata or SAS file.

    The format, encoding, separator, decimal mark and header are found from the file. Blanks,
    `NA`, `n/a`, `#N/A` and `.` are gaps. A category `None` and an id `006` stay text.

    Parameters
    ----------
    path
        The file.
    na
        Further codes for a gap, such as `[-99, "refused"]`, or a dict of them by column. A
        labelled value is matched by its code or its label.
    text
        Columns to keep as text, though they look like numbers or dates.
    order
        By column, its categories from lowest to highest.
    censored
        Columns in which a cell may be a limit, such as "<0.65" or ">500". That becomes a gap, and
        for a column `crp` its limit goes into `crp_high` or `crp_low`. Give these to `fit` as
        `censored={"crp": ("crp_low", "crp_high")}`.
    header
        The line of the column names, counted from 1; or 0 if there is none.
    sheet
        The name of a workbook's sheet.
    encoding, separator, decimal, dayfirst
        In place of detection, such as "cp1250", ";", "," and True.
    labels
        Whether the value labels of SPSS, Stata and SAS files replace their codes.

    Returns
    -------
    pandas.DataFrame

    Raises
    ------
    DataError
        If the file is ambiguous, or a column of numbers has a cell such as "12,3x".

    Examples
    --------
    >>> import pathlib, tempfile, mi_copula as mic
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "a.csv").write_text("id;weight\n006;71,5\n007;-99\n")
    ...     mic.read(f"{folder}/a.csv", na=-99).to_dict("list")
    {'id': ['006', '007'], 'weight': [71.5, nan]}
    """
    file = require_file(path)
    if decimal is not None:
        require_choice("decimal", decimal, (".", ","))
    form = file_format(file)
    size = file.stat().st_size * _GROWTH.get(form, 4)
    check_memory(size, f"Reading {path}", _TOO_LARGE)
    if form == "netcdf":
        raise DataError(f"{path} is a netCDF file, not a table. `load` opens a stack or a model.")
    entries: dict[str, Entry] = {}
    try:
        if form in _GROWTH:
            grid = (
                read_delimited(file, encoding, separator)
                if form == "text"
                else read_workbook(file, sheet)
            )
            typist = Typist(grid, *find_table(grid, header), decimal, dayfirst)
            frame = _typed(typist, na, text, order, censored)
        elif form == "parquet":
            frame = read_parquet(file)
        else:
            frame, entries = read_labelled(file, form, encoding)
    except MemoryError:
        raise DataError(
            f"{path} unpacks to more than the memory that can be spared, "
            f"{memory_limit() / 1e9:,.1f} GB. {_TOO_LARGE}"
        ) from None
    limited = column_list("censored", censored, frame.columns)
    limits = {label for name in limited for label in limit_names(name)}
    for name, codes in gap_codes(na, frame.columns).items():
        if name in entries:
            frame[name] = with_labels(frame[name], entries[name], codes, labels)
        elif codes and name not in limits:
            frame[name] = without(frame[name], codes)
    if form not in _GROWTH:
        kept = column_list("text", text, frame.columns)
        for name in frame.columns:
            if name in limited:
                frame = with_limits(frame, name, entries.get(name, {}), str(path), decimal)
            elif name in kept:
                frame[name] = frame[name].convert_dtypes().astype("string")
            elif name not in (order or ()):
                point_to_limits(frame[name])
    for name, levels in column_dict("order", order, frame.columns).items():
        frame[name] = _ordered(frame[name], list(levels))
    with_source(frame, file)
    return with_codebook(frame, {k: traced(entry, frame[k]) for k, entry in entries.items()})


def _typed(typist: Typist, na: Any, text: Any, order: Any, censored: Any) -> pd.DataFrame:
    names = pd.Index(list(typist.columns))
    kept, codes = column_list("text", text, names), gap_codes(na, names)
    for name, levels in column_dict("order", order, names).items():
        # Levels such as "3+" are text, and so then is their column.
        kept += (name,) * pd.to_numeric(pd.Series(levels), errors="coerce").hasnans
    limited, columns = column_list("censored", censored, names), dict[str, pd.Series]()
    for name in names:
        if name in limited:
            columns |= split_limits(typist, name, codes[name])
        else:
            columns[name] = typist.typed(name, codes[name], name in kept)
    frame = pd.DataFrame(columns)
    if _ends_in_totals(frame):
        warn(f"The row of totals in {typist.grid.where(typist.lines[-1])} was left out.")
        return frame.iloc[:-1].copy()
    return frame


def file_format(file: Path) -> str:
    """By the file's first bytes or, where a format has no plain signature, by its suffix."""
    with file.open("rb") as opened:
        start = opened.read(16)
    suffix = file.suffix.lower()[1:]
    named = suffix if suffix in (*FORMATS, "parquet") else "text"
    return next((form for mark, form in _SIGNATURES.items() if start.startswith(mark)), named)


def _ends_in_totals(frame: pd.DataFrame) -> bool:
    """Whether the last row has gaps, and otherwise only the sums of its columns."""
    last = frame.tail(1).astype(object).iloc[0].dropna()
    if len(frame) < 5 or not 0 < len(last) < frame.shape[1]:
        return False
    above = [frame[name].iloc[:-1] for name in last.index]
    return all(
        column.dtype.kind in "if"
        and (column > 0).sum() > 3
        and math.isclose(column.sum(), total, rel_tol=1e-6)
        for column, total in zip(above, last, strict=True)
    )


def _ordered(series: pd.Series, levels: list[Any]) -> pd.Series:
    spelled = {str(value): value for value in series.dropna().unique()}
    spelled |= {f"{value:g}": value for value in spelled.values() if isinstance(value, float)}
    levels = list(dict.fromkeys(spelled.get(str(level), level) for level in levels))
    unknown = (series.notna() & ~series.isin(levels)).to_numpy()
    if unknown.any():
        raise cell_error(series, unknown, "which its `order` does not list")
    return series.astype(object).astype(pd.CategoricalDtype(levels, ordered=True))
