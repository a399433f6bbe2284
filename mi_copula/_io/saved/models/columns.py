"""The keys `columns` and `profile`: how each column is treated, and what was seen in it."""

from typing import Any

import numpy as np

from mi_copula._base.support import Support
from mi_copula._data.columns.coding import Coding, LabelCoding, NumberCoding, TimeCoding
from mi_copula._data.columns.profile import ColumnProfile, Profile
from mi_copula._data.columns.schema import Column
from mi_copula._data.labels import from_json, to_json
from mi_copula._data.storage import describe_dtype, read_dtype
from mi_copula._io.saved.models.values import (
    array_from_json,
    array_to_json,
    labels_from_json,
    labels_to_json,
)


def store_column(column: Column) -> dict[str, Any]:
    """An entry of `columns`."""
    return {
        "label": to_json(column.label),
        "type": column.kind,
        "declared": column.declared,
        "gaps": column.gaps,
        "rule": column.rule,
        "given_gaps": column.given_gaps,
        "is_group": column.is_group,
        "in_design": column.in_design,
        "level": column.level,
        "repeated": column.family,
        "visit": column.visit,
        "time": column.time,
        "coding": _store_coding(column.coding),
        "support": store_support(column.support),
    }


def read_column(stored: dict[str, Any]) -> Column:
    """Undo `store_column`."""
    return Column(
        label=from_json(stored["label"]),
        kind=stored["type"],
        gaps=stored["gaps"],
        coding=_read_coding(stored["coding"]),
        support=read_support(stored["support"]),
        declared=stored["declared"],
        is_group=stored["is_group"],
        family=stored["repeated"],
        visit=stored["visit"],
        time=stored["time"],
        rule=stored.get("rule", ""),
        given_gaps=stored.get("given_gaps"),
        level=stored.get("level", 0),
        in_design=stored.get("in_design", False),
    )


def _store_coding(coding: Coding) -> dict[str, Any]:
    if isinstance(coding, LabelCoding):
        return {
            "kind": "labels",
            "labels": labels_to_json(coding.labels),
            "ordered": coding.ordered,
        }
    if isinstance(coding, TimeCoding):
        return {
            "kind": "times",
            "origin": array_to_json(np.array([coding.origin])),
            "step": coding.step,
        }
    return {"kind": "numbers"}


def _read_coding(stored: dict[str, Any]) -> Coding:
    if stored["kind"] == "labels":
        return LabelCoding(labels_from_json(stored["labels"]), stored["ordered"])
    if stored["kind"] == "times":
        return TimeCoding(array_from_json(stored["origin"])[0], stored["step"])
    return NumberCoding()


def store_support(support: Support) -> dict[str, Any]:
    """An open end is null."""
    low, high = (float(end) if np.isfinite(end) else None for end in (support.low, support.high))
    rest = {"whole": bool(support.whole), "masses": list(support.masses), "least": support.least}
    return {"low": low, "high": high, **rest}


def read_support(stored: dict[str, Any]) -> Support:
    """Undo `store_support`."""
    low = -np.inf if stored["low"] is None else stored["low"]
    high = np.inf if stored["high"] is None else stored["high"]
    return Support(low, high, stored["whole"], tuple(stored["masses"]), stored["least"])


def store_profile(profile: Profile) -> dict[str, Any]:
    """The key `profile`."""
    columns = [
        each
        and {
            "dtype": describe_dtype(each.dtype),
            "levels": each.levels.tolist(),
            "bounds_seen": list(each.bounds_seen),
            "quantiles": each.quantiles.tolist(),
            "constant": to_json(each.constant),
        }
        for each in profile.columns
    ]
    return {"rows": profile.rows, "columns": columns, "remarks": list(profile.remarks)}


def read_profile(stored: dict[str, Any]) -> Profile:
    """Undo `store_profile`."""
    columns = tuple(
        each
        and ColumnProfile(
            dtype=read_dtype(each["dtype"]),
            levels=np.array(each["levels"], float),
            bounds_seen=tuple(each["bounds_seen"]),
            quantiles=np.array(each["quantiles"], float),
            constant=from_json(each["constant"]),
        )
        for each in stored["columns"]
    )
    return Profile(stored["rows"], columns, tuple(stored["remarks"]))
