"""From a file to a table and its codebook."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from mi_copula._base.errors import DataError, warn
from mi_copula._base.memory import memory_limit
from mi_copula._data.columns.codebook import Entry
from mi_copula._io.labelled.calendars import kind_of, to_times
from mi_copula._io.reading.cells.gaps import without

FORMATS = {"sav": "spss", "por": "spss", "dta": "stata", "sas7bdat": "sas", "xport": "sas"}
_CELL_BYTES = 32


def read_labelled(
    path: Path, form: str, encoding: str | None
) -> tuple[pd.DataFrame, dict[str, Entry]]:
    """The table of codes, and each column's entry. Codes that are declared missing are gaps."""
    import pyreadstat

    options: dict[str, Any] = {"encoding": encoding} if encoding else {}
    reader: Callable[..., Any] = getattr(pyreadstat, f"read_{form}")
    try:
        declaring = {"user_missing": True} if form == "sav" else {}
        head = reader(str(path), metadataonly=True, **declaring, **options)[1]
        if (head.number_rows or 0) * head.number_columns * _CELL_BYTES > memory_limit():
            raise MemoryError
        frame, about = reader(str(path), disable_datetime_conversion=True, **options)
        by_column = about.variable_value_labels
        catalogs = path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")
        for catalog in [file for file in catalogs if form == "sas7bdat" and file.is_file()][:1]:
            formats = pyreadstat.read_sas7bcat(str(catalog), **options)[1].value_labels
            by_column = {k: formats.get(name) for k, name in about.variable_to_label.items()}
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, TypeError) as error:
        raise DataError(f"Cannot read {path} as a .{form} file: {error}.") from error
    entries = {}
    for name in frame:
        values = (by_column.get(name) or {}).items()
        entry = {
            "program": FORMATS[form],
            "label": about.column_names_to_labels.get(name),
            "values": [[c.strip() if isinstance(c, str) else c, text] for c, text in values],
            "format": about.original_variable_types.get(name),
            "measure": about.variable_measure.get(name),
            "missing": head.missing_ranges.get(name),
            "text": about.readstat_variable_types[name] == "string",
        }
        entries[name] = {key: value for key, value in entry.items() if value}
        frame[name] = _typed(frame[name], entries[name])
    return frame, entries


def _typed(series: pd.Series, entry: Entry) -> pd.Series:
    if entry.get("text"):
        return series.str.strip().mask(lambda text: text == "") if series.count() else series
    series = pd.to_numeric(series)
    if kind := kind_of(entry["program"], entry.get("format")):
        if (times := to_times(series, entry["program"], kind)) is not None:
            return times
        warn(
            f"Column {series.name!r} is formatted as dates, but some lie beyond any calendar, so "
            "it stays numbers."
        )
    return series


def with_labels(codes: pd.Series, entry: Entry, na: list[str], shown: bool) -> pd.Series:
    """The column less `na`, which names codes or labels; as categories if all have a label.

    The categories are in the order of their codes, which are noted in `entry`.
    """
    labels = dict(entry.get("values", ()))
    # The label "1" may belong to another code than 1. Then what the caller is shown counts.
    named = {text for text in labels.values() if text in na and (shown or not text.isdigit())}
    gaps = [str(code) for code, text in labels.items() if text in named]
    codes = without(codes, gaps + [each for each in na if each not in named])
    used = sorted(codes.dropna().unique().tolist()) if shown and labels else []
    if not used or not set(used) <= set(labels):
        return codes
    uses = Counter(labels[code] for code in used)
    names = [labels[c] if uses[labels[c]] == 1 else f"{labels[c]} ({c})" for c in used]
    entry["levels"] = dict(zip(names, used, strict=True))
    ordered = entry.get("measure") in ("ordinal", "scale")
    categories = pd.Categorical.from_codes(pd.Index(used).get_indexer(codes), names, ordered)
    return pd.Series(categories, codes.index, name=codes.name)
