"""The columns that rules add to a table, or only read."""

import contextlib
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.errors import DataError
from mi_copula._data.columns.coding import LabelCoding
from mi_copula._data.columns.schema import Column, Schema
from mi_copula._data.storage import to_array
from mi_copula._data.tables.panel import Panel
from mi_copula._expressions.expression import Expression
from mi_copula._expressions.tree import Call, Constant, columns_of, walk
from mi_copula._expressions.tree import Column as Named
from mi_copula._rules.kinds import Derived, Gate, Helper, Limit, Options, Rule, Rules
from mi_copula._rules.options import in_order, parse
from mi_copula._rules.rulebook import as_column, as_intervals


def new_labels(options: Options, labels: list[Hashable], is_long: bool) -> list[Hashable]:
    """The derived columns that the table lacks. In long data, "y[2]" is one visit of y."""
    visits = tuple(f"{label}[" for label in labels) * is_long
    return [k for k in options.derived if k not in labels and not str(k).startswith(visits)]


def with_derived(given: pd.DataFrame, options: Options, labels: Iterable[Hashable]) -> pd.DataFrame:
    """With those of these columns that it lacks, computed where their sources are seen."""
    wanted = [label for label in labels if label not in given.columns]
    if not wanted:
        return given
    known, parts = [*given.columns, *wanted], {label: list[Expression]() for label in wanted}
    for label in wanted:
        # What cannot be read yet names a single visit, or is refused once those are known.
        with contextlib.suppress(DataError):
            texts = (
                options.derived[label],
                *[options.applies.get(label)][: label in options.applies],
            )
            parts[label] = [parse(text, known) for text in texts]
    needs = {k: columns_of(*(part.tree for part in each)) for k, each in parts.items()}
    names = {label: f"derived={{{label!r}: {options.derived[label]!r}}}" for label in wanted}
    longer = given.copy()
    for label in in_order(needs, names):
        if not parts[label]:
            longer[label] = np.nan
            continue
        values, *gate = (_on_frame(part, longer) for part in parts[label])
        seen = longer[needs[label]].notna().all(axis=1).to_numpy()
        seen = seen & (gate[0].eq(True).to_numpy(bool, na_value=False) if gate else True)
        if values.dtype.kind in "iuf":
            values = pd.Series(values.to_numpy(float, na_value=np.nan)).replace(
                [-np.inf, np.inf], np.nan
            )
        longer[label] = (
            values.astype("boolean" if values.dtype.kind == "b" else values.dtype).where(seen).array
        )
    return longer[known] if len(wanted) > 1 else longer


def _on_frame(expression: Expression, frame: pd.DataFrame) -> pd.Series:
    columns = {label: frame[label].reset_index(drop=True) for label in expression.columns}
    # Times are in UTC and without a zone, as they are once encoded.
    plain = {k: pd.Series(to_array(v)) if v.dtype.kind == "M" else v for k, v in columns.items()}
    return as_column(expression, plain, len(frame))


def with_helpers(frame: pd.DataFrame, rules: Iterable[Rule]) -> pd.DataFrame:
    """The wide table with the columns that some rules need for themselves."""
    helpers = [rule for rule in rules if isinstance(rule, Helper) and rule.column not in frame]
    frame = frame.copy() if helpers else frame
    for rule in helpers:
        frame[rule.column] = _on_frame(rule.formula, frame).array
    return frame


def with_others(panel: Panel, long: pd.DataFrame, options: Options) -> Panel:
    """The layout that also has the columns which only the rules use."""
    modelled = {*panel.by_subject, *panel.families, panel.time}
    labels = [*long.columns, *(name for names in panel.families.values() for name in names)]
    uses = {label: list[Hashable]() for label, _ in options.texts()}
    for label, text in options.texts():
        uses[label] += parse(text, labels).columns
    named = {*uses, *(label for each in uses.values() for label in each)}
    others = [label for label in long.columns if label in named - modelled]
    by_visit = {*panel.families, panel.time, *panel.varying(long, others, options.derived)}
    for _ in others:
        by_visit |= {k for k in others if k in options.derived and by_visit & {*uses[k]}}
    # A visit that has no row was not measured, and so is not censored.
    return panel.with_others(long, [*others, *[panel.time] * bool(options.censored)], by_visit)


def limit_columns(rules: Iterable[Rule]) -> Iterator[Hashable]:
    """Those in `censored`, and those in `bounds` that are named as `read` names them."""
    for rule in rules:
        if isinstance(rule, Limit):
            own = f"{rule.name}_low", f"{rule.name}_high"
            yield from (label for label in rule.sources if rule.is_data or label in own)


def require_no_gap_tests(rules: Iterable[Rule], schema: Schema) -> None:
    """Refuse is.na() of a column whose gaps will be filled, since it would never hold."""
    filled = {c.label for c in schema.columns if c.kind != "carried" and c.gaps}
    filled -= {r.column for r in rules if isinstance(r, Gate) and r.otherwise is None}
    for rule in rules:
        calls = (node for each in rule.expressions for node in walk(each.tree))
        tests = (n for n in calls if isinstance(n, Call) and n.function in ("is.na", "notna"))
        for label in filled.intersection(columns_of(*tests)):
            raise DataError(
                f"The rule {rule} asks whether {label!r} is a gap, but its gaps will be filled. "
                "Name it in `ignore` to keep them."
            )


def with_all_labels(schema: Schema, rules: Rules) -> Schema:
    """With every label that a rule can give in the coding of its column."""
    columns = {column.label: column for column in schema.columns}
    for rule in rules.members:
        column = columns[rule.column]
        if isinstance(coding := column.coding, LabelCoding):
            given = as_intervals(_labels(rule, coding, columns), coding)
            new = [x for x in dict.fromkeys(given) if x not in coding.labels]
            columns[rule.column] = replace(
                column, coding=replace(coding, labels=(*coding.labels, *new))
            )
    for gate in rules.of(Gate):
        if gate.witness is not None:
            columns[gate.witness] = replace(
                columns[gate.witness], coding=columns[gate.column].coding
            )
    return replace(schema, columns=tuple(columns.values()))


def _labels(rule: Rule, coding: LabelCoding, columns: dict[Hashable, Column]) -> Iterator[Any]:
    if isinstance(rule, Gate) and rule.otherwise is not None:
        yield rule.otherwise
    if not isinstance(rule, Derived):
        return
    if all(isinstance(label, bool | np.bool_) for label in coding.labels):
        yield from (False, True)
        return
    for node in walk(rule.formula.tree):
        if isinstance(node, Constant) and isinstance(node.value, str):
            yield node.value
        elif isinstance(node, Named):
            yield from getattr(columns[node.label].coding, "labels", ())
        elif isinstance(node, Call) and node.function == "cut":
            cuts = np.array(
                [
                    n.value
                    for n in walk(node)
                    if isinstance(n, Constant) and isinstance(n.value, int | float)
                ],
                float,
            )
            cuts = np.append(cuts, -cuts)[np.isfinite(np.tile(cuts, 2))]
            tried = pd.Series(np.append(np.nextafter(cuts, -np.inf), np.nextafter(cuts, np.inf)))
            alone = Expression(
                rule.formula.text, replace(node, arguments=(Named("x"), *node.arguments[1:]))
            )
            yield from as_column(alone, {"x": tried}, len(tried)).dropna()
