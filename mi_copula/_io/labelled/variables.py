"""A column as a variable of Stata or SPSS: numbers or text, with the labels that explain them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Array
from mi_copula._data.columns.codebook import Entry
from mi_copula._data.storage import to_array
from mi_copula._io.labelled.calendars import kind_of, to_numbers

# Text beyond these is no category. The length, in bytes, is that of a value label in SPSS.
_MOST_LEVELS, LONGEST_LEVEL = 1000, 120
_EXACT_IN_FLOAT = 2**53


@dataclass
class Variable:
    """Floats or text, and what the file says about them."""

    values: Array
    labels: dict[Any, str] = field(default_factory=dict)
    format: str | None = None
    measure: str = "nominal"


def as_variable(series: pd.Series, entry: Entry, program: str) -> Variable:
    """The column as `entry` says that it came in. An empty entry says nothing."""
    variable = _encoded(series, entry, program)
    kind = kind_of(program, variable.format)
    if entry.get("program") == program and variable.values.dtype.kind == "f":
        came = entry.get("format")
        if not entry.get("text") and kind_of(program, came) == kind:
            variable.format = came or variable.format
    if getattr(series.dtype, "ordered", False):
        variable.measure = "scale" if entry.get("measure") == "scale" else "ordinal"
    elif entry.get("measure", "unknown") != "unknown" and "levels" not in entry:
        variable.measure = entry["measure"]
    elif not isinstance(series.dtype, pd.CategoricalDtype) and "levels" not in entry:
        measured = variable.values.dtype.kind == "f" and (entry or not variable.labels)
        variable.measure = "scale" if measured else "nominal"
    return variable


def _encoded(series: pd.Series, entry: Entry, program: str) -> Variable:
    values, labels = to_array(series), dict(entry.get("values", ()))
    if "levels" in entry:
        if entry.get("text") and program == "stata":
            return _numbered(series)  # Stata labels only numbers.
        values = pd.Series(values, dtype=object).map(entry["levels"]).to_numpy()
    if entry.get("text"):
        return Variable(_text(values), labels)
    content = pd.api.types.infer_dtype(values[pd.notna(values)])
    if content == "time":
        values = pd.to_timedelta(pd.Series(_text(values))).to_numpy()
    elif content in ("date", "datetime"):
        values = np.array([None if pd.isna(cell) else _naive(cell) for cell in values], "M8[us]")
    if values.dtype.kind in "Mm":
        came = kind_of(entry["program"], entry.get("format")) if entry else None
        numbers, display = to_numbers(values, program, came)
        return Variable(numbers, labels if entry.get("program") == program else {}, display)
    if content == "integer" and max(map(abs, _extremes(values))) > _EXACT_IN_FLOAT:
        return Variable(_text(values))
    if content in ("boolean", "integer", "floating", "mixed-integer-float", "decimal", "empty"):
        return Variable(np.where(pd.isna(values), np.nan, values).astype(float), labels)
    return _numbered(series)


def _numbered(series: pd.Series) -> Variable:
    """Categories become codes from 1, since the other programs model only numbers."""
    is_category = isinstance(series.dtype, pd.CategoricalDtype)
    text = series if is_category else series.astype(object).map(str, na_action="ignore")
    categories = pd.Categorical(text)
    levels = [str(level) for level in categories.categories]
    if len(levels) > _MOST_LEVELS or any(len(level.encode()) > LONGEST_LEVEL for level in levels):
        return Variable(_text(to_array(text)))
    codes = np.where(categories.codes < 0, np.nan, categories.codes + 1.0)
    return Variable(codes, dict(enumerate(levels, 1)))


def _text(values: Array) -> Array:
    gaps = pd.isna(values)
    return np.array(["" if gap else str(cell) for cell, gap in zip(values, gaps, strict=True)], "O")


def _naive(moment: Any) -> Any:
    return pd.Timestamp(moment).tz_convert(None) if getattr(moment, "tzinfo", None) else moment


def _extremes(values: Array) -> tuple[int, int]:
    known = values[pd.notna(values)]
    return int(known.min(initial=0)), int(known.max(initial=0))
