"""What the modelled columns in rules can hold, and supports that have room for what is known."""

import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._data.columns.coding import NumberCoding, TimeCoding
from mi_copula._data.columns.detect import detect_support, is_whole
from mi_copula._data.columns.roles import Roles
from mi_copula._data.columns.schema import Column, Schema
from mi_copula._rules.kinds import Domain
from mi_copula._rules.rulebook import Rulebook
from mi_copula._rules.solving.evidence import Evidence

# A scale ends at a level that is seen this often. A rarer one may be a count's thin tail.
_END_OF_SCALE = 5
_MOST_DECIMALS = 7


def half_unit(column: Column, values: Floats) -> float:
    """Half the last decimal that a column of measurements shows."""
    if column.coding != NumberCoding():
        return 0.0
    values = values[~np.isnan(values)][:10_000]
    for decimals in range(_MOST_DECIMALS):
        scaled = values * 10.0**decimals
        if np.all(np.abs(scaled - np.rint(scaled)) <= np.minimum(2e-7 * np.abs(scaled), 0.01)):
            return 0.5 * 10.0**-decimals
    return 0.0


def _visits(schema: Schema, k: int) -> list[int]:
    """The column, and the others of its repeated measure."""
    family = schema.columns[k].family
    if family is None:
        return [k]
    return [j for j, c in enumerate(schema.columns) if c.family == family and not c.rule]


def _pooled(schema: Schema, numbers: Floats, k: int) -> Floats:
    values = numbers[_visits(schema, k)]
    return values[~np.isnan(values)]


def find_domains(book: Rulebook, numbers: Floats, roles: Roles) -> dict[Hashable, Domain]:
    """Of the roots. Those that are best solved for come last: wide, smooth and without masses."""
    columns, found = book.schema.columns, {}
    for k in book.roots:
        seen = _pooled(book.schema, numbers, k)
        found[k] = _domain(columns[k], seen if len(seen) else np.zeros(1), roles)

    def rank(k: int) -> tuple[bool, bool, bool, float]:
        domain = found[k]
        piled = bool(columns[k].support.masses) or np.mean(numbers[k] == domain.low) > 0.02
        return not len(domain.levels), not domain.whole, not piled, domain.spread

    return {columns[k].label: found[k] for k in sorted(found, key=rank)}


def _domain(column: Column, seen: Floats, roles: Roles) -> Domain:
    """Only firm limits count, since a rule may show that a gap lies beyond all that was seen."""
    levels, counts = np.unique(seen, return_counts=True)
    whole, is_smooth = is_whole(levels), column.kind in ("continuous", "count")
    whole &= column.support.whole or not is_smooth
    is_date = isinstance(column.coding, TimeCoding) and column.coding.origin.dtype.kind == "M"
    is_positive = bool(levels[0] >= 0 and not is_date)
    low, high = 0.0 if is_positive and (whole or levels[0] == 0) else -math.inf, math.inf
    if not is_smooth:
        is_open = column.kind == "ordinal" and column.coding == NumberCoding()
        low = low if is_open and counts[0] < _END_OF_SCALE else levels[0]
        high = high if is_open and counts[-1] < _END_OF_SCALE else levels[-1]
    given = next(
        (roles.bounds[k] for k in _labels(column, roles) if k in roles.bounds), (None, None)
    )
    low, high = (
        float(own if end is None else end) for own, end in zip((low, high), given, strict=True)
    )
    centre, spread = (
        float(seen[np.abs(seen - np.median(seen)).argmin()]),
        float(np.std(seen) or 1.0),
    )
    is_positive &= given[0] is None or given[0] >= 0
    return Domain(
        low,
        high,
        whole,
        levels[: len(levels) * (not is_smooth)],
        column.kind != "nominal",
        is_positive,
        centre,
        spread,
        half_unit(column, seen),
    )


def _labels(column: Column, roles: Roles) -> tuple[Hashable, ...]:
    return next((each for each in roles.families if column.label in each), (column.label,))


def with_room(schema: Schema, numbers: Floats, evidence: Evidence, roles: Roles) -> Schema:
    """With supports that reach every gap's range, and leave out a default that is no answer."""
    book, columns = evidence.sheet.book, list(schema.columns)
    for k in book.roots:
        column, members = columns[k], _visits(schema, k)
        if column.kind not in ("continuous", "count"):
            continue
        seen, support = _pooled(schema, numbers, k), column.support
        given = next(
            (roles.bounds[j] for j in _labels(column, roles) if j in roles.bounds), (None, None)
        )
        low = high = None
        if (gates := [j for j in members if j in book.gates]) and all(
            book.gates[j].is_exclusive for j in gates
        ):
            default = book.otherwise(gates[0])
            low = default + support.whole if support.low <= default < seen.min() else None
            high = default - support.whole if seen.max() < default <= support.high else None
        tops = np.concatenate(
            [[np.inf], *(evidence.high[j] for j in members if j in evidence.high)]
        )
        bottoms = np.concatenate(
            [[-np.inf], *(evidence.low[j] for j in members if j in evidence.low)]
        )
        # Values crowd up to a detection limit, which must not pass for the end of the scale.
        censored = [rule for j, rule in book.limits if j in members and rule.is_data]
        if tops.min() <= support.low or (support.low and any(rule.high for rule in censored)):
            is_signed = min(tops.min(), seen.min()) <= 0 and book.domains[k].low != 0
            low = -math.inf if is_signed else 0.0
        if bottoms.max() >= support.high or any(rule.low for rule in censored):
            high = math.inf
        if (low, high) != (None, None):
            is_date = (
                isinstance(column.coding, TimeCoding) and column.coding.origin.dtype.kind == "M"
            )
            ends = [
                own if end is None else end for own, end in zip((low, high), given, strict=True)
            ]
            if not is_date:
                support = detect_support(seen, support.whole, (ends[0], ends[1]))
            for j in members:
                columns[j] = (
                    replace(columns[j], support=support) if columns[j].varies else columns[j]
                )
    return replace(schema, columns=tuple(columns))
