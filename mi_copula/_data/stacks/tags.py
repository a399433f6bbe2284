"""Follow a stack's columns through xarray's operations, which know nothing of its record.

Each variable carries a tag: its column's entry in the record. The tag follows it through `rename`
and into another stack, but xarray also copies it to what is computed from the variable. So a seal
goes in the variable's `encoding`, which xarray keeps only while it moves values without computing.
"""

import json
from collections.abc import Hashable, Iterable
from typing import Any

import xarray as xr

from mi_copula._data.labels import from_json

TAG, SEAL = "mi_copula_column", "mi_copula_unedited"
# Of the options in a stack's provenance, those that name no column and those that name one first.
_SETTINGS, _PAIRS = (
    ("method", "structure", "separate", "rho", "sampler", "analysis", "rules", "stated_rules"),
    ("types", "bounds", "margins"),
)


def add_tags(stack: xr.Dataset, columns: Iterable[dict[str, Any]], seal: bool = True) -> None:
    """Tag the variables of these columns, in place."""
    for column in columns:
        if column["name"] in stack.variables:
            variable = stack.variables[column["name"]]
            variable.attrs[TAG] = json.dumps(column)
            if seal:
                variable.encoding[SEAL] = 1


def without_tags(stack: xr.Dataset) -> xr.Dataset:
    """A shallow copy, whose variables are known by their names alone."""
    stack = stack.copy()
    for variable in stack.variables.values():
        variable.attrs.pop(TAG, None)
    return stack


def follow_tags(record: dict[str, Any], stack: xr.Dataset) -> dict[str, Any]:
    """`record` as it applies to the variables that the stack has now.

    A column's entry may gain `renamed`; `edited`, if it alone was computed anew; `sealed`, if its
    values were only moved; or `foreign`, if it comes from another stack, whose mask stayed behind.
    """
    tags = {k: json.loads(v.attrs[TAG]) for k, v in stack.variables.items() if TAG in v.attrs}
    if not tags:
        return record
    known = {column["name"]: column for column in record["columns"]}
    own = {k: tag["name"] for k, tag in tags.items() if _same(tag, known.get(tag["name"]))}
    sealed = {name for name in tags if SEAL in stack.variables[name].encoding}
    # An operation on the whole stack, such as `where`, breaks every seal and singles out nothing.
    moved = sealed if sealed & set(own) & set(stack.data_vars) else set(tags)
    foreign = [name for name in tags if name in sealed and name not in own]
    now = _current_names(
        known, {k: own[k] for k in own if k in moved}, set(stack.variables) - {*foreign}
    )

    def entry(column: dict[str, Any], name: Hashable) -> dict[str, Any]:
        renamed = {"name": name, "label": name, "renamed": True} if name != column["name"] else {}
        return {**column, **renamed, "sealed": name in sealed, "edited": name not in moved}

    taken = {*now.values(), *foreign}
    columns = {
        now.get(name, name): entry(column, now.get(name, name))
        for name, column in known.items()
        if name in now or name not in taken or name in foreign
    }
    columns |= {name: {**entry(tags[name], name), "foreign": True} for name in foreign}
    record = {**record, "columns": list(columns.values())}
    changes = {old: new for old, new in now.items() if old != new}
    if changes and "long" in record:
        record["long"] = {**record["long"], "dims": [now.get(d, d) for d in record["long"]["dims"]]}
    if changes:
        labels = [(known[old]["label"], new) for old, new in changes.items()]
        record["provenance"] = _relabelled(record["provenance"], labels)
    return record


def _same(tag: dict[str, Any], column: dict[str, Any] | None) -> bool:
    return column is not None and tag.get("pattern") == column.get("pattern")


def _current_names(
    known: dict[str, Any], origins: dict[Hashable, str], present: set[Hashable]
) -> dict[str, Hashable]:
    """The variable of each column, given the column that some variables were made from."""
    now: dict[str, Hashable] = {name: name for name in known if origins.get(name) == name}
    for name, origin in origins.items():
        # If the column still has its own variable, though edited, this one is a copy.
        if origin not in present or origin in origins:
            now.setdefault(origin, name)
    claimed = set(now.values())
    return {name: name for name in known if name in present and name not in claimed} | now


def _relabelled(provenance: dict[str, Any], labels: list[tuple[Any, Any]]) -> dict[str, Any]:
    """`provenance` with the new label of each pair in place of the old."""

    def swap(value: Any) -> Any:
        for old, new in labels:
            if value == old:
                return new
        if isinstance(value, dict):
            return {key: swap(each) for key, each in value.items()}
        return [swap(each) for each in value] if isinstance(value, list) else value

    provenance, texts = dict(provenance), {str(from_json(old)): new for old, new in labels}
    if "options" in provenance:
        options = provenance["options"] = dict(provenance["options"])
        for option in options.keys() - _SETTINGS:
            value = options[option]
            options[option] = [[swap(k), v] for k, v in value] if option in _PAIRS else swap(value)
    if "treatment" in provenance:
        provenance["treatment"] = [[texts.get(k, k), *row] for k, *row in provenance["treatment"]]
    return provenance
