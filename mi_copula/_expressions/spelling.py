"""Columns and constants as text that the language reads back."""

import datetime
import math
import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.errors import DataError
from mi_copula._expressions.functions import CONSTANTS

_PLAIN = re.compile(r"[^\W\d](?:\.?\w)*(?:\[[\w.]+\])?")
_RESERVED = {*CONSTANTS, "and", "or", "not", "in", "for", "if", "lambda"}
_ESCAPES = str.maketrans({"\\": "\\\\", "\n": "\\n", "\t": "\\t", "\r": "\\r"})


def quoted(label: Hashable, labels: Sequence[Hashable]) -> str:
    """The column `label` of a table with these `labels`, in backticks where it needs them."""
    name = str(label)
    longer = [str(other)[len(name) :] for other in labels if str(other).startswith(name)]
    if longer.count("") > 1 and not isinstance(label, str):
        raise DataError(f"Two columns are spelled {name!r}. Rename one of them.")
    # The longest label wins, so beside a column "a + b" a bare "a" could be swallowed.
    swallowed = any(re.match(r"[^\w.\[]", rest) for rest in longer)
    if _PLAIN.fullmatch(name) and name not in _RESERVED and not swallowed:
        return name
    if "`" not in name:
        return f"`{name}`"
    for mark in "\"'":
        if not re.search(rf"\n|{mark}\s*\)", name):
            return f"Q({mark}{name}{mark})"
    raise DataError(f"An expression cannot name the column {name!r}. Rename it.")


def literal(value: Any) -> str | None:
    """A constant, or None if the language has none for it. Times are text, as comparisons take."""
    if value is None or value is pd.NA or value != value:
        return None
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, np.timedelta64 | datetime.timedelta):
        return literal(str(pd.Timedelta(value)))
    if isinstance(value, np.datetime64 | datetime.datetime):
        return literal(str(pd.Timestamp(value)).removesuffix(" 00:00:00"))
    if isinstance(value, int | np.integer):
        return str(value) if abs(int(value)) < 10**20 else None
    if isinstance(value, float | np.floating):
        number = float(value) + 0.0
        return repr(number).removesuffix(".0") if math.isfinite(number) else f"{number}".title()
    if isinstance(value, str):
        mark = '"' if "'" in value and '"' not in value else "'"
        return mark + value.translate(_ESCAPES).replace(mark, f"\\{mark}") + mark
    return None
