"""The key `rules`. Expressions are stored as text, and read again."""

from collections.abc import Hashable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from mi_copula._data.labels import from_json, to_json
from mi_copula._data.tables.panel import Panel
from mi_copula._io.saved.models.values import labels_from_json, labels_to_json
from mi_copula._rules.kinds import Derived, Domain, Gate, Helper, Limit, Rule, Rules
from mi_copula._rules.options import at_visit

_KINDS: dict[str, type[Rule]] = {"derived": Derived, "gate": Gate, "limit": Limit, "helper": Helper}
_EXPRESSIONS = ("formula", "condition", "low", "high")


def store_rules(rules: Rules) -> dict[str, Any]:
    """An open end of a domain is null."""
    domains = [
        {
            "column": to_json(label),
            **domain._asdict(),
            "levels": domain.levels.tolist(),
            **{end: None for end in ("low", "high") if np.isinf(getattr(domain, end))},
        }
        for label, domain in rules.domains.items()
    ]
    members = [_store_rule(rule) for rule in rules.members]
    return {
        "members": members,
        "domains": domains,
        "added": labels_to_json(rules.added),
        "searched": rules.searched,
    }


def _store_rule(rule: Rule) -> dict[str, Any]:
    values = {field.name: getattr(rule, field.name) for field in fields(rule)}
    stored = {k: v and v.text if k in _EXPRESSIONS else to_json(v) for k, v in values.items()}
    return {"kind": next(name for name, kind in _KINDS.items() if type(rule) is kind), **stored}


def read_rules(
    stored: dict[str, Any] | None, labels: Sequence[Hashable], panel: Panel | None
) -> Rules:
    """Undo `store_rules`, for a wide table with these columns. Earlier releases wrote no key."""
    if stored is None:
        return Rules()
    members = [_read_rule(entry, labels, panel) for entry in stored["members"]]
    domains = {from_json(entry["column"]): _read_domain(entry) for entry in stored["domains"]}
    return Rules(tuple(members), domains, labels_from_json(stored["added"]), stored["searched"])


def _read_rule(entry: dict[str, Any], labels: Sequence[Hashable], panel: Panel | None) -> Rule:
    values = {key: from_json(value) for key, value in entry.items()}
    for key in (key for key in _EXPRESSIONS if values.get(key)):
        values[key] = at_visit(values[key], labels, panel, values["visit"])
    return _KINDS[values.pop("kind")](**values)


def _read_domain(entry: dict[str, Any]) -> Domain:
    domain = Domain(*(entry[name] for name in Domain._fields))
    low, high = (
        end if entry[key] is None else entry[key]
        for key, end in (("low", -np.inf), ("high", np.inf))
    )
    return domain._replace(low=low, high=high, levels=np.array(domain.levels, float))
