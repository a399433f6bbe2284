"""The options that name columns, checked against the table."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from mi_copula._base.errors import DataError, listing, require_choice, suggestion
from mi_copula._data.columns.design import Design
from mi_copula._data.columns.detect import KINDS

Bounds = tuple[float | None, float | None]


@dataclass(frozen=True)
class Roles:
    """What the caller said about the columns."""

    families: tuple[tuple[Hashable, ...], ...]
    """Each set of repeated measures, in time order."""
    group: tuple[Hashable, ...]
    ignore: tuple[Hashable, ...]
    types: dict[Hashable, str]
    bounds: dict[Hashable, Bounds]
    times: tuple[float, ...] = ()
    """The times of the visits, if they are unevenly spaced."""
    interval: float = 1.0
    """The unit of those times, in the caller's own."""
    outcomes: int = 1
    """How many of the last families are outcomes. Any before them are covariates."""
    quantities: dict[Hashable, tuple[Hashable, ...]] = field(default_factory=dict)
    """`repeated`, if it was a dict. None stands for a visit at which a quantity was not taken."""
    design: Design = field(default_factory=Design)

    @property
    def schedules(self) -> tuple[tuple[Hashable, ...], ...]:
        """Each family's column at each visit, or None."""
        return tuple(self.quantities.values()) or self.families

    def bounds_of(self, label: Hashable) -> tuple[float, float]:
        """The bounds that were declared for a column, or for another visit of it."""
        family = next((family for family in self.families if label in family), (label,))
        low, high = next((self.bounds[k] for k in family if k in self.bounds), (None, None))
        return -math.inf if low is None else low, math.inf if high is None else high


def read_roles(
    columns: pd.Index,
    repeated: Any,
    group: Any,
    ignore: Any,
    types: Any,
    bounds: Any,
    **design: Any,
) -> Roles:
    """Check the options of `fit` that name columns."""
    quantities = _read_quantities(repeated, columns) if isinstance(repeated, Mapping) else {}
    families = tuple(tuple(k for k in each if k is not None) for each in quantities.values())
    if isinstance(repeated, Mapping):
        repeated = [label for family in families for label in family]
    named = {
        option: column_list(option, value, columns)
        for option, value in (("repeated", repeated), ("group", group), ("ignore", ignore))
    }
    sampled = {option: column_list(option, value, columns) for option, value in design.items()}
    # Arms are often the strata as well.
    require_one_role({**named, **sampled, "strata": ()})
    require_one_role({**named, **sampled, "group": ()})
    kinds = column_dict("types", types, columns)
    for kind in kinds.values():
        require_choice("type", kind, KINDS)
    limits = {
        label: _read_bounds(label, pair)
        for label, pair in column_dict("bounds", bounds, columns).items()
    }
    families = families or ((named["repeated"],) if named["repeated"] else ())
    outcomes = len(families) or 1
    roles = Roles(families, named["group"], named["ignore"], kinds, limits)
    plan = Design(**sampled).checked()
    return replace(roles, outcomes=outcomes, quantities=quantities, design=plan)


def _read_quantities(
    repeated: Mapping[Hashable, Any], columns: pd.Index
) -> dict[Hashable, tuple[Hashable, ...]]:
    quantities = {}
    for name, given in repeated.items():
        skips = isinstance(given, list | tuple) and any(label is None for label in given)
        taken = [label for label in given if label is not None] if skips else given
        labels = list(column_list("repeated", taken, columns))
        if not labels:
            raise DataError(f"repeated names no column for {name!r}.")
        quantities[name] = tuple(
            [None if label is None else labels.pop(0) for label in given] if skips else labels
        )
    return quantities


def require_one_role(named: Mapping[str, tuple[Hashable, ...]]) -> None:
    """Refuse a column that two of these options name."""
    seen: dict[Hashable, str] = {}
    for option, labels in named.items():
        for label in labels:
            if seen.setdefault(label, option) != option:
                raise DataError(f"Column {label!r} is in both {seen[label]} and {option}.")


def column_list(option: str, value: Any, columns: pd.Index) -> tuple[Hashable, ...]:
    """The columns that an option names: none, one or several."""
    if value is None:
        return ()
    if isinstance(value, set | frozenset) and option == "repeated":
        raise DataError("repeated needs its columns in time order: give a list, not a set.")
    known = list(columns)
    single = isinstance(value, str) or not isinstance(value, Iterable)
    labels = (value,) if single or (isinstance(value, tuple) and value in known) else tuple(value)
    for label in labels:
        if label not in known:
            raise DataError(
                f"{option} names {label!r}, which is not a column. {suggestion(label, known)}"
            )
    twice = {label for label in labels if labels.count(label) > 1}
    if twice:
        raise DataError(f"{option} names {listing(twice)} more than once.")
    return tuple(known[known.index(label)] for label in labels)


def column_dict(option: str, value: Any, columns: pd.Index) -> dict[Hashable, Any]:
    """An option that is given by column."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise DataError(f"{option} must be a dict by column name, not {value!r}.")
    return dict(zip(column_list(option, list(value), columns), value.values(), strict=True))


def _read_bounds(label: Hashable, pair: Any) -> Bounds:
    try:
        low, high = (None if end is None else float(end) for end in pair)
        valid = (-math.inf if low is None else low) < (math.inf if high is None else high)
    except (TypeError, ValueError):
        valid = False
    if not valid or isinstance(pair, str):
        raise DataError(
            f"bounds for {label!r} must be (low, high) with low below high, not {pair!r}. "
            "Either may be None."
        )
    return low, high
