"""What a file said about its columns, such as codes and labels, carried from `read` to `write`.

A frame keeps it in `attrs` as JSON text, since pandas copies `attrs` deeply at every step. A stack
keeps each column's entry in its record. pandas also keeps `attrs` when a column is recoded, so an
entry has a `trace` of the values that it describes, which `match` compares with those of today.
"""

import json
from collections.abc import Mapping
from typing import Any, Literal

import pandas as pd

from mi_copula._data.storage import to_array

_KEY = "mi_copula_codebook"
# The rows remembered for each labelled code, and how many in all it takes to settle anything.
_WITNESSES, _ENOUGH = 12, 4

Entry = dict[str, Any]
"""Of one column: the `program` that made the file, its `label`, its value labels as `values`
(pairs of code and text), any `levels` (the code of each category), and its `trace`."""


def codebook_of(frame: pd.DataFrame) -> dict[str, Entry]:
    """The entry of each column that has one, by the column's label as text."""
    return json.loads(frame.attrs.get(_KEY, "{}"))


def with_codebook(frame: pd.DataFrame, entries: Mapping[str, Any]) -> pd.DataFrame:
    """`frame` itself, which now carries `entries`."""
    if entries:
        frame.attrs[_KEY] = json.dumps(entries)
    return frame


def carry_codebook(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """`new`, which has values of `old` in renumbered rows, with the codebook of `old`."""
    entries = codebook_of(old)
    for label in new.columns.intersection(old.columns) if entries else ():
        if entry := entries.get(str(label)):
            verdict = match(entry, old[label])
            if verdict == "same":
                entries[str(label)] = traced(entry, new[label])
            elif verdict == "recoded" and entry.get("trace", {}).get("rows") == len(old):
                entry["trace"] = {"kind": "recoded"}
    return with_codebook(new, entries)


def traced(entry: Entry, series: pd.Series) -> Entry:
    """`entry`, as a description of `series`."""
    kind, values = _observed(series)
    trace: dict[str, Any] = {"kind": kind, "rows": len(series)}
    if kind == "number" and len(values):
        trace["range"], trace["codes"] = [float(values.min()), float(values.max())], []
        places = values.groupby(values.to_numpy()).indices if entry.get("values") else {}
        is_plain = values.index.inferred_type in ("integer", "floating", "string")
        for code, _ in entry.get("values", ()):
            rows = values.index[places.get(code, [])]
            spread = rows[:: len(rows) // _WITNESSES + 1].tolist() if is_plain else []
            trace["codes"].append([code, len(rows), spread])
    return entry | {"trace": trace}


def match(entry: Entry, series: pd.Series) -> Literal["same", "doubtful", "recoded"]:
    """Whether `entry` still describes `series`. Rows may have been sorted, dropped or blanked."""
    trace, (kind, values) = entry.get("trace"), _observed(series)
    if trace is None or values.empty:
        return "same"
    if kind != trace["kind"]:
        return "recoded"
    if "levels" in entry and kind == "text":
        return "same" if values.isin(list(entry["levels"])).all() else "recoded"
    if "range" not in trace:
        return "same"
    low, high = trace["range"]
    if not values.between(low, high).all():
        return "recoded"
    by_row = values[~values.index.duplicated(keep=False)]
    seen = [
        (code, now)
        for code, _, rows in trace["codes"]
        for now in by_row.reindex(rows).dropna().tolist()
    ]
    pairs = set(seen)
    agree = all(then == now for then, now in pairs)
    if len(seen) >= _ENOUGH:
        if agree:
            return "same"
        if len(pairs) == len({then for then, _ in pairs}) == len({now for _, now in pairs}):
            return "recoded"

    # The rows were renumbered, or are few. Then only the number of each code can be compared.
    def fits(candidate: pd.Series) -> bool:
        counts = candidate.value_counts()
        return all(counts.get(code, 0) <= count for code, count, _ in trace["codes"])

    if not fits(values):
        return "recoded"
    labelled_ends = {low, high} <= {code for code, _, _ in trace["codes"]}
    reversible = labelled_ends and low < high and fits(low + high - values)
    return "doubtful" if reversible and not (seen and agree) else "same"


def _observed(series: pd.Series) -> tuple[str, pd.Series]:
    """The kind of a column's values, whatever their dtype, and those that are not gaps."""
    series = series.dropna()
    values = pd.Series(to_array(series), series.index)
    values = values.infer_objects() if values.dtype == object else values
    if values.dtype.kind in "biuf":
        return "number", values.astype(float)
    return "text" if pd.api.types.infer_dtype(values) == "string" else "time", values
