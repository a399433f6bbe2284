"""Decide how each column of a table is treated."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import TypeVar

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats, Ints
from mi_copula._base.errors import DataError, listing
from mi_copula._base.parallel import SERIAL, Workers
from mi_copula._base.support import Support
from mi_copula._base.tallies import tally
from mi_copula._data.columns.coding import (
    Coding,
    LabelCoding,
    NumberCoding,
    TimeCoding,
    cell_error,
    choose_coding,
)
from mi_copula._data.columns.design import cluster_codes
from mi_copula._data.columns.detect import (
    are_few_and_repeated,
    detect_kind,
    detect_support,
    is_whole,
)
from mi_copula._data.columns.gap_codes import suspected_codes, suspected_dates
from mi_copula._data.columns.levels import (
    FEW_STRATA,
    find_levels,
    level_of,
    one_per_cluster,
    slip_notes,
)
from mi_copula._data.columns.roles import Bounds, Roles
from mi_copula._data.columns.schema import MOST_LEVELS, READ, Column, Schema
from mi_copula._data.storage import to_array

_T = TypeVar("_T")


def describe(
    frame: pd.DataFrame,
    roles: Roles,
    workers: Workers = SERIAL,
    aside: Mapping[Hashable, str] = MappingProxyType({}),
    codings: Mapping[Hashable, Coding] = MappingProxyType({}),
) -> Schema:
    """The schema of `frame`. Repeated measures are judged together, as one quantity.

    Rules may have set some columns `aside`, and need others to keep their `codings`.
    """
    gaps = dict(zip(frame.columns, frame.isna().sum().tolist(), strict=True))
    unused = {*roles.ignore, *aside}
    empty = [label for label in gaps if gaps[label] == len(frame) and label not in unused]
    if empty:
        raise DataError(
            f"No value is observed in column {listing(empty)}, so there is nothing to learn "
            "from. Name it in `ignore` to carry it along."
        )
    notes: list[str] = []
    design, keys = roles.design, find_levels(frame, roles.design, roles.group)
    clusters = [cluster_codes(frame, key) for key in keys]
    few = [k for k in design.strata if k in roles.group or frame[k].nunique() <= FEW_STRATA]
    implied = dict.fromkeys(few, "nominal") | dict.fromkeys(design.weights, "continuous")
    roles = replace(roles, types=implied | roles.types)
    carried = (*roles.ignore, *(label for label in design.labels if label not in implied))
    columns = {label: Column(label, "carried", gaps[label]) for label in carried}
    columns |= {k: _describe_aside(frame[k], rule, codings.get(k)) for k, rule in aside.items()}
    for family, labels in enumerate(roles.families):
        visits = [frame[label] for label in labels if label not in aside]
        shared = _describe_quantity(visits, roles, notes, codings) if visits else columns[labels[0]]
        if shared.kind == "nominal":
            notes.append(
                f"The repeated measures {listing(labels)} have categories without an order, so "
                "they are modelled as separate columns. An ordered Categorical gives them one."
            )
        for visit, label in enumerate(roles.schedules[family]):
            if label is None:
                continue
            member = replace(
                columns[label] if label in aside else shared,
                label=label,
                gaps=gaps[label],
                visit=visit,
                time=roles.times[visit] if roles.times else visit,
            )
            columns[label] = member if shared.kind == "nominal" else replace(member, family=family)

    def finish(series: pd.Series) -> tuple[Column, list[str]]:
        label, own = series.name, list[str]()
        column = _describe_group(series) if label in roles.group else columns.get(label)
        if column is None and label not in implied and keys:
            if level := level_of(series, clusters):
                return _describe_level(series, clusters[level - 1], level, roles, codings)
            own += slip_notes(series, clusters[-1], keys[-1][-1])
        column = column or replace(
            _describe_quantity([series], roles, own, codings), gaps=gaps[label]
        )
        if column.rule:
            return column, own
        column = replace(column, in_design=label in implied)
        return as_listed(_settle(column, series, own), series), own

    found = workers.for_size(frame.size).map(finish, [frame[label] for label in gaps])
    notes += [note for _, own in found for note in own]
    levels = tuple(tuple(map(list(gaps).index, key)) for key in keys)
    return Schema(tuple(column for column, _ in found), (*notes,), levels)


def _describe_level(
    series: pd.Series, codes: Ints, level: int, roles: Roles, codings: Mapping[Hashable, Coding]
) -> tuple[Column, list[str]]:
    """A column that has one value in each cluster, and notes on it. Each value counts once."""
    short, notes = one_per_cluster(series, codes), list[str]()
    column, given = _describe_quantity([short], roles, notes, codings), int(series.isna().sum())
    if column.kind == "carried":
        return replace(column, gaps=given), notes
    column = replace(column, gaps=int(short.isna().to_numpy()[codes].sum()), given_gaps=given)
    return replace(as_listed(column, short), level=level), notes


def as_listed(column: Column, series: pd.Series) -> Column:
    """Make a column ordinal if its gaps must be drawn among a few numbers, such as postcodes."""
    open_kind = column.kind in ("continuous", "count") and not (column.declared or column.level)
    if not (
        open_kind and column.gaps and column.family is None and column.coding == NumberCoding()
    ):
        return column
    values = column.coding.encode(series)
    listed = are_few_and_repeated(values[~np.isnan(values)], MOST_LEVELS)
    return replace(column, kind="ordinal", support=Support()) if listed else column


def _describe_group(series: pd.Series) -> Column:
    if series.isna().any():
        row = series.index[series.isna()].tolist()[0]
        raise DataError(
            f"The group {series.name!r} has a gap in row {row!r}. Fill it in, or leave `group` "
            "out to have the column imputed."
        )
    coding, levels = choose_coding(series), series.nunique()
    if coding is None or levels > MOST_LEVELS:
        raise DataError(
            f"The group {series.name!r} has {levels} distinct values. It needs labels or "
            f"numbers, and at most {MOST_LEVELS} of them."
        )
    return Column(series.name, "binary" if levels == 2 else "nominal", 0, coding, is_group=True)


def _describe_aside(series: pd.Series, rule: str, coding: Coding | None) -> Column:
    coding = coding or (choose_coding(series) if series.notna().any() else NumberCoding())
    if coding is None:
        raise DataError(
            f"A rule cannot use column {series.name!r}: it needs numbers, times or labels."
        )
    values = coding.encode(series)
    observed = values[~np.isnan(values)]
    kind = "carried" if rule == READ else _kind([series.name], observed, coding, None)
    return Column(series.name, kind, len(values) - len(observed), coding, rule=rule)


def _describe_quantity(
    members: Sequence[pd.Series], roles: Roles, notes: list[str], codings: Mapping[Hashable, Coding]
) -> Column:
    """The treatment of one column, or the common treatment of repeated measures."""
    labels = [series.name for series in members]
    declared = _common(roles.types, labels, "types")
    coding = codings.get(labels[0]) or _common_coding(members)
    if coding is None or (isinstance(coding, LabelCoding) and _is_text(members, coding, declared)):
        if len(members) > 1 or declared:
            raise DataError(
                f"Column {listing(labels)} cannot be modelled: it needs numbers, times or at "
                f"most {MOST_LEVELS} categories."
            )
        notes.append(_carried_note(members[0], coding))
        return Column(labels[0], "carried", 0)
    numbers = [coding.encode(series) for series in members]
    seen = [np.sort(values)[: np.count_nonzero(~np.isnan(values))] for values in numbers]
    observed = seen[0] if len(seen) == 1 else np.sort(np.concatenate(seen))
    kind = _kind(labels, observed, coding, declared)
    bounds = _common(roles.bounds, labels, "bounds")
    for series, values, own in zip(members, numbers, seen, strict=True):
        _check_values(series, values, coding, kind, bounds)
        if codes := _suspected(series, own, coding):
            notes.append(
                f"Column {series.name!r} has {listing(codes)}, far from its other values. That "
                "looks like a missing-value code; if it is one, replace it with a gap, or name it "
                "in `na` when you read the file."
            )
    support = Support()
    if np.ptp(observed) == 0:
        kind = "constant"
    elif kind in ("continuous", "count"):
        if isinstance(coding, TimeCoding) and isinstance(coding.origin, np.datetime64):
            bounds = (-math.inf, math.inf)
        integers = all(series.dtype.kind in "iuMm" for series in members)
        whole = kind == "count" or (integers and not declared)
        support = detect_support(observed, whole, bounds)
    return Column(labels[0], kind, 0, coding, support, declared=declared is not None)


def _suspected(series: pd.Series, observed: Floats, coding: Coding) -> Sequence[object]:
    if series.dtype.kind == "M":
        return suspected_dates(to_array(series.dropna()))
    return suspected_codes(observed) if coding == NumberCoding() else []


def _common(by_column: dict[Hashable, _T], labels: list[Hashable], option: str) -> _T | None:
    """The setting that some of these columns have, which then holds for them all."""
    settings = {by_column[label] for label in labels if label in by_column}
    if len(settings) > 1:
        raise DataError(f"The repeated measures {listing(labels)} need the same {option}.")
    return settings.pop() if settings else None


def _common_coding(members: Sequence[pd.Series]) -> Coding | None:
    if len(members) == 1:
        return choose_coding(members[0])
    codings = [choose_coding(series) for series in members]
    categorical = any(isinstance(series.dtype, pd.CategoricalDtype) for series in members)
    for series, coding in zip(members, codings, strict=True):
        if type(coding) is not type(codings[0]) or (categorical and coding != codings[0]):
            raise DataError(
                f"The repeated measures {members[0].name!r} and {series.name!r} differ in type "
                "or in categories. Give them the same dtype."
            )
    return codings[0] if categorical else choose_coding(pd.concat(list(members)))


def _is_text(members: Sequence[pd.Series], coding: LabelCoding, declared: str | None) -> bool:
    """Whether labels are free text or identifiers rather than categories."""
    observed = pd.concat([series.dropna() for series in members])
    if not declared and not isinstance(observed.dtype, pd.CategoricalDtype):
        _refuse_stray_text(members, coding)
    levels = observed.nunique()
    mostly_distinct = levels > max(0.5 * len(observed), 8) or levels == len(observed) > 4
    return levels > MOST_LEVELS or (mostly_distinct and not declared and not coding.ordered)


def _refuse_stray_text(members: Sequence[pd.Series], coding: LabelCoding) -> None:
    """A column of numbers with a few cells such as "<5" must not pass for categories."""
    labels = pd.Series(coding.labels, dtype=object)
    stray = labels[pd.to_numeric(labels.astype(str), errors="coerce").isna()]
    if len(labels) > 8 and 0 < len(stray) <= 0.2 * len(labels):
        for series in members:
            if series.isin(stray).any():
                raise cell_error(series, series.isin(stray).to_numpy(), "text among numbers")


def _carried_note(series: pd.Series, coding: Coding | None) -> str:
    reason = (
        f"holds values of type {type(series.dropna().iloc[0]).__name__}"
        if coding is None
        else f"has {series.nunique():,} distinct labels, like an identifier or free text"
    )
    left = f" Its {series.isna().sum():,} gaps stay unfilled." if series.isna().any() else ""
    return (
        f"Column {series.name!r} {reason}, so it is carried along and not modelled.{left} "
        "Name it in `ignore` to accept this."
    )


def _kind(labels: list[Hashable], observed: Floats, coding: Coding, declared: str | None) -> str:
    levels = len(tally(observed)[0])
    name = f"Column {listing(labels)}"
    if declared == "binary" and levels > 2:
        raise DataError(f"{name} is declared binary but has {levels} distinct values.")
    if declared in ("ordinal", "nominal") and levels > MOST_LEVELS:
        raise DataError(f"{name} has {levels} levels; {declared} allows {MOST_LEVELS} at most.")
    if not isinstance(coding, LabelCoding):
        detected = detect_kind(observed) if levels > 1 else "continuous"
        is_time = isinstance(coding, TimeCoding) and detected == "count"
        return declared or ("continuous" if is_time else detected)
    if declared in ("continuous", "count"):
        raise DataError(f"{name} holds labels, so it cannot be {declared}. Convert it to numbers.")
    if declared == "ordinal" and not coding.ordered and levels > 2:
        raise DataError(f"{name} has labels without an order. Make it an ordered Categorical.")
    return declared or ("binary" if levels == 2 else "ordinal" if coding.ordered else "nominal")


def _check_values(
    series: pd.Series, values: Floats, coding: Coding, kind: str, bounds: Bounds | None
) -> None:
    if kind == "count" and not is_whole(values[~np.isnan(values)]):
        raise cell_error(series, values % 1 > 0, "but a count takes whole numbers")
    if bounds is None:
        return
    if not isinstance(coding, NumberCoding):
        raise DataError(f"bounds apply to numbers, and column {series.name!r} holds none.")
    low, high = bounds
    outside = values < (-math.inf if low is None else low)
    outside |= values > (math.inf if high is None else high)
    if outside.any():
        raise cell_error(series, outside, f"outside its bounds {bounds}")


def _settle(column: Column, series: pd.Series, notes: list[str]) -> Column:
    """Make a column constant if it shows one value only.

    One visit of a repeated measure can learn from the others, so it stays in the model where
    its few values may agree by chance.
    """
    if column.kind == "carried":
        return column
    values = column.coding.encode(series)
    if np.fmin.reduce(values) < np.fmax.reduce(values):
        return column
    observed = values[~np.isnan(values)]
    by_chance = len(observed) <= 3 or column.kind in ("binary", "ordinal")
    if column.kind != "constant" and column.family is not None and column.gaps and by_chance:
        return column
    if column.gaps:
        notes.append(
            f"Column {column.label!r} has only one observed value, "
            f"{series.dropna().iloc[:1].tolist()[0]!r}, so its gaps are filled with that."
        )
    return replace(column, kind="constant", support=Support(observed[0], observed[0]))
