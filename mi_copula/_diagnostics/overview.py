"""A table's columns and gaps in words, without fitting anything."""

from dataclasses import replace
from typing import Any

import pandas as pd

from mi_copula._base.errors import listing
from mi_copula._base.shares import percent
from mi_copula._data.columns.coding import LabelCoding
from mi_copula._data.columns.describing import describe
from mi_copula._data.columns.profile import order_remarks
from mi_copula._data.columns.schema import Column
from mi_copula._data.tables.encoded import EncodedTable
from mi_copula._data.tables.layout import read_layout
from mi_copula._diagnostics.gaps import dropout, patterns
from mi_copula._rules.finding.search import find_rules
from mi_copula._rules.options import bind, read_options
from mi_copula._rules.skips import skip_notes

_MOST_PATTERNS = 10


def overview(data: pd.DataFrame, **options: Any) -> str:
    """The text of `mi-copula describe`. `options` are those of `fit` that name columns."""
    none = dict.fromkeys(("derived", "applies", "otherwise", "censored"))
    bounds = read_options(bounds=options.pop("bounds", None), **none)[1]
    frame, roles, panel, notes = read_layout(data, bounds=bounds, **options)
    empty = [k for k in frame.columns[frame.isna().all()] if k not in roles.ignore]
    if empty:
        notes.append(f"Column {listing(empty)} is empty. To impute, name it in `ignore`.")
        roles = replace(roles, ignore=(*roles.ignore, *empty))
    schema, gaps = describe(frame, roles), frame.isna()
    columns = pd.DataFrame(
        [
            (c.kind, c.gaps, percent(c.gaps / len(frame)), _values(c, frame[c.label]))
            for c in schema.columns
        ],
        frame.columns,
        ["type", "gaps", "share", "values"],
    )
    rows = "subjects" if panel else "rows"
    parts = [
        f"{len(frame):,} {rows} and {frame.shape[1]:,} columns; "
        f"{gaps.sum().sum():,} gaps in {gaps.any(axis=1).sum():,} {rows}",
        columns.to_string(),
        _patterns(frame),
    ]
    for family in roles.families[-roles.outcomes :]:
        varying = [
            c.label
            for c in schema.columns
            if c.label in family and c.varies and c.kind != "nominal"
        ]
        if len(varying) > 1:
            parts.append(repr(dropout(frame, sorted(varying, key=family.index))))
    found = find_rules(schema, numbers := schema.encode(frame))
    if rules := bind(found.options, frame, panel):
        parts.append("\n".join(f"Rule, found: {rule}" for rule in rules))
    parts += order_remarks(schema, EncodedTable(frame, numbers, panel, data))
    notes += [*schema.notes, *found.notes, *skip_notes(schema, numbers, found, ())]
    return "\n\n".join([*parts, *(f"Note: {note}" for note in notes)])


def _values(column: Column, series: pd.Series) -> str:
    seen = series.dropna()
    if column.kind == "carried" and seen.dtype.kind not in "iufMm":
        return f"{seen.astype(str).nunique():,} distinct"
    if isinstance(column.coding, LabelCoding):
        return listing(column.coding.labels, 4)
    if seen.dtype.kind in "iuf" and len(seen):
        return f"{seen.min():g} to {seen.max():g}, mean {seen.mean():.4g}"
    return f"{seen.min()} to {seen.max()}" if len(seen) else ""


def _patterns(frame: pd.DataFrame) -> str:
    table = patterns(frame)
    lines = [
        f"{rows:>9,}  {listing(table.columns[missing], 8) or 'nothing'}"
        for (rows, _), missing in zip(table.index[:_MOST_PATTERNS], table.to_numpy(), strict=False)
    ]
    if len(table) > _MOST_PATTERNS:
        rest = table.index.get_level_values("rows")[_MOST_PATTERNS:]
        lines.append(f"{sum(rest):>9,}  {len(rest):,} rarer patterns")
    return "\n".join(["     rows  missing", *lines])
