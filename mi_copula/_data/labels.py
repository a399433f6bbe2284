"""Labels and cell values: as JSON with their types, and as a user spells them."""

import datetime as dt
import math
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.errors import DataError, suggestion


def to_json(value: Any) -> Any:
    """`value` itself where JSON has its type, otherwise a list that starts with a type's name."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Series([value]).iloc[0]
    elif isinstance(value, np.generic):
        value = value.item()
    match value:
        case float() if not math.isfinite(value):
            return ["float", repr(value)]
        case None | str() | int() | float():
            return value
        case _ if value is pd.NA or value is pd.NaT:
            return [str(value)]
        case tuple() | list():
            return ["tuple" if isinstance(value, tuple) else "list", *map(to_json, value)]
        case dict():
            return ["dict", *map(to_json, value.items())]
        case pd.Interval():
            return ["interval", to_json(value.left), to_json(value.right), value.closed]
        case dt.datetime():
            return ["timestamp", value.isoformat(), getattr(value.tzinfo, "key", None)]
        case dt.timedelta():
            return ["timedelta", pd.Timedelta(value).isoformat()]
        case dt.date() | dt.time():
            return ["date" if isinstance(value, dt.date) else "time", value.isoformat()]
        case pd.Period():
            return ["period", str(value), value.freqstr]
        case Decimal():
            return ["decimal", str(value)]
        case bytes():
            return ["bytes", value.hex()]
    raise DataError(
        f"{value!r}, of type {type(value).__name__}, cannot be stored. Convert it to text."
    )


_READERS: dict[str, Any] = {
    "float": float,
    "<NA>": lambda: pd.NA,
    "NaT": lambda: pd.NaT,
    "tuple": lambda *items: tuple(map(from_json, items)),
    "list": lambda *items: list(map(from_json, items)),
    "dict": lambda *items: dict(map(from_json, items)),
    "interval": lambda left, right, closed: pd.Interval(from_json(left), from_json(right), closed),
    "timestamp": lambda text, zone: (
        pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)
    ),
    "timedelta": pd.Timedelta,
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "period": pd.Period,
    "decimal": Decimal,
    "bytes": bytes.fromhex,
}


def from_json(value: Any) -> Any:
    """Undo `to_json`."""
    return _READERS[value[0]](*value[1:]) if isinstance(value, list) else value


def find_label(kind: str, label: Any, known: Sequence[Any]) -> int:
    """The place of `label`. Text also finds the number that it spells, as typed in a shell."""
    for candidates in list(known), [_spelled(each) for each in known]:
        for wanted in label, _spelled(label):
            if wanted in candidates:
                return candidates.index(wanted)
    raise DataError(f"There is no {kind} {label!r}. {suggestion(label, known)}")


def _spelled(label: Any) -> str:
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)
