"""What counts as a gap."""

import contextlib
import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from mi_copula._data.columns.roles import column_dict

GAPS = frozenset(
    ("", "NA", "N/A", "n/a", "#N/A", "#NULL!", "<NA>", "NaN", "nan", "NaT", "NULL", ".")
)
# Among labels these may be categories. Among numbers they can only be gaps.
NUMERIC_GAPS = re.compile(r"na|n/a|n\.a\.?|nan|null|missing|\\N|[-–—?]+", re.IGNORECASE)


def gap_codes(na: Any, columns: pd.Index) -> dict[Any, list[str]]:
    """The option `na`, as text, for each column."""

    def spelled(codes: Any) -> list[str]:
        several = isinstance(codes, Iterable) and not isinstance(codes, str)
        return [str(code) for code in (codes if several else [codes]) if code is not None]

    given = (
        column_dict("na", na, columns) if isinstance(na, Mapping) else dict.fromkeys(columns, na)
    )
    return {name: spelled(given.get(name)) for name in columns}


def without(series: pd.Series, codes: list[str]) -> pd.Series:
    """`series` with gaps for `codes`. A number or a date is matched by its value."""
    if not codes:
        return series
    if isinstance(series.dtype, pd.CategoricalDtype):
        levels = series.cat.categories
        return series.cat.remove_categories(levels[_found(levels.to_series(), codes).to_numpy()])
    found = _found(series, codes)
    if not found.any():
        return series
    nullable = {"i": "Int64", "u": "UInt64"}.get(series.dtype.kind, series.dtype)
    return series.astype(nullable).mask(found)


def _found(series: pd.Series, codes: list[str]) -> pd.Series:
    values: list[Any] = []
    for code in codes:
        with contextlib.suppress(ValueError):
            if series.dtype.kind == "M":
                values += [pd.Timestamp(code)] if re.match(r"\d{4}-\d\d-\d\d", code) else []
            else:
                values.append(int(code) if code.lstrip("+-").isdigit() else float(code))
    if series.dtype.kind == "f":
        # In the column's own precision, in which 99.9 may be another number.
        return series.isin(pd.Series(values, dtype=float).astype(series.dtype))
    cells = series.astype(object)
    if series.dtype.kind in "iuM":
        return cells.isin(values)
    return cells.isin(values) | cells.map(str, na_action="ignore").isin(codes)
