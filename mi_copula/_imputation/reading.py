"""From the caller's table and options to the table that the model is fitted to."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from mi_copula._base.arrays import Floats
from mi_copula._base.parallel import Workers
from mi_copula._data.columns.cluster_ids import cluster_notes
from mi_copula._data.columns.detect import is_whole
from mi_copula._data.columns.roles import Roles
from mi_copula._data.columns.schema import Column, Schema
from mi_copula._data.tables.encoded import EncodedTable
from mi_copula._data.tables.layout import Layout, read_layout
from mi_copula._expressions.formula import Formula
from mi_copula._model.limits import check_columns
from mi_copula._rules.checking import Contradicted
from mi_copula._rules.columns import (
    limit_columns,
    new_labels,
    require_no_gap_tests,
    with_derived,
    with_others,
)
from mi_copula._rules.finding.search import Found, Sides, find_rules
from mi_copula._rules.kinds import FOUND, Derived, Gate, Limit, Options, Rule, Rules
from mi_copula._rules.options import bind, require_no_circle
from mi_copula._rules.preparing import Prepared, first_schema, prepare
from mi_copula._rules.signs import sign_notes
from mi_copula._rules.skips import skip_notes
from mi_copula._rules.twins import Twins


class Wishes(NamedTuple):
    """What the other options of a fit ask of the rules."""

    search: bool
    analysed: Collection[Hashable] = ()
    """The columns of any formula, which are modelled though they are limits."""
    kept: Collection[Hashable] = ()
    """Those that should stay in the model: responses, and columns with a named margin."""
    in_series: bool = False
    """Whether a named structure takes the columns for repeated measures."""
    formulas: Collection[Sides] = ()

    @classmethod
    def of(
        cls,
        search: bool,
        analysis: Any,
        family: Any,
        margins: Any,
        structure: str,
        reader: "Reader",
    ) -> "Wishes":
        """From the options of `fit`, which are checked later."""
        texts = analysis if isinstance(analysis, list | tuple) else [analysis]
        labels, (frame, roles, panel, _) = list(reader.given.columns), reader.layout
        formulas = [Formula.parse(text, labels) for text in texts if isinstance(text, str)]
        kept = [k for f in formulas for part in (f.response, *f.survival) for k in part.columns]
        kept += [name for k in kept for name in panel.by_visit.get(k, ())] if panel else []
        if isinstance(margins, Mapping) or margins != "auto":
            kept += list(margins if isinstance(margins, Mapping) else frame.columns)
        in_series = structure not in ("auto", "factor") and not roles.families
        sides = [
            Sides(
                f.response.columns,
                [k for term in f.terms for part in term for k in part.columns],
                not f.survival and family in (None, "gaussian"),
            )
            for f in formulas
        ]
        return cls(search, [k for f in formulas for k in f.columns], kept, in_series, sides)


class Reading(NamedTuple):
    """The table, and what was decided about it."""

    table: EncodedTable
    schema: Schema
    roles: Roles
    rules: Rules
    found: Found


class Reader:
    """A table in its layout, with the declared rules."""

    def __init__(self, given: pd.DataFrame, options: Options, rescale: bool, **named: Any) -> None:
        self._added = new_labels(options, list(given.columns), named.get("id") is not None)
        self.given = with_derived(given.copy(), options, self._added)
        layout = read_layout(self.given, rescale, **named)
        if layout.panel and (any(options.texts()) or options.censored):
            panel = with_others(layout.panel, self.given, options)
            others = {name for names in panel.others.values() for name in names}
            frame = panel.widen(self.given)
            roles = replace(layout.roles, ignore=tuple(k for k in frame if k in others))
            layout = Layout(frame, roles, panel, layout.notes)
        self.layout, self._declared = layout, bind(options, layout.frame, layout.panel)
        require_no_circle(self._declared)
        check_columns(layout.frame.shape[1] - len(layout.roles.ignore))

    def read(
        self, wishes: Wishes, workers: Workers, types: dict[Hashable, str], twins: Twins = ()
    ) -> Reading:
        """Describe the columns, with some further `types`, and apply the rules and any `twins`."""
        roles, schema = self._described(wishes, workers, types)
        numbers, found = schema.encode(self.layout.frame), Found()
        if wishes.search:
            found = self._search(schema, numbers, wishes)
            if left_out := found.left_out(roles):
                roles, schema = self._described(wishes, workers, types, left_out)
                numbers = schema.encode(self.layout.frame)
        while True:
            try:
                return self._applied(found, twins, schema, numbers, roles, wishes, workers)
            except Contradicted as wrong:
                derived = {k: text for k, text in found.derived.items() if k != wrong.name}
                found = replace(found, derived=derived)

    def _applied(
        self,
        found: Found,
        twins: Twins,
        schema: Schema,
        numbers: Floats,
        roles: Roles,
        wishes: Wishes,
        workers: Workers,
    ) -> Reading:
        frame, _, panel, _ = self.layout
        members = [*self._declared, *bind(found.options, frame, panel, FOUND)]
        explained = [r.column for r in members if not isinstance(r, Limit) or r.is_data]
        by_row = _without(schema, lambda column: column.level or column.in_design)
        notes = [*found.notes, *skip_notes(by_row, numbers, found, explained)]
        notes += cluster_notes(frame, _unexplained(schema, roles))
        rules = Rules(tuple(members), {}, tuple(self._added), wishes.search)
        if rules or twins:
            frame, schema, numbers, rules = prepare(
                Prepared(frame, schema, numbers, rules), roles, wishes.kept, twins, workers
            )
            notes += sign_notes(rules, schema, numbers, roles)
        schema = replace(schema, notes=(*self.layout.notes, *schema.notes, *notes))
        return Reading(EncodedTable(frame, numbers, panel, self.given), schema, roles, rules, found)

    def _search(self, schema: Schema, numbers: Floats, wishes: Wishes) -> Found:
        """Declared rules keep their columns, so the two kinds cannot form a circle."""
        fixed = {label for rule in self._declared for label in (rule.column, *rule.sources)}
        empty = {r.column for r in self._declared if isinstance(r, Gate) and r.otherwise is None}
        # Rows of one cluster are no separate evidence of a rule for its own columns.
        fixed |= {c.label for c in schema.columns if c.level}
        schema = _without(
            schema, lambda c: c.label in empty or c.drawn_level or (c.in_design and not c.is_group)
        )
        kept, panel = [*wishes.kept], self.layout.panel
        if panel and len(panel.outcomes) == 1:
            kept += panel.by_visit[panel.outcomes[0]][1:]
        return find_rules(schema, numbers, fixed, kept, wishes.in_series, wishes.formulas)

    def _described(
        self,
        wishes: Wishes,
        workers: Workers,
        types: dict[Hashable, str],
        left_out: Collection[Hashable] = (),
    ) -> tuple[Roles, Schema]:
        (frame, roles, _, _), members = self.layout, self._declared
        needed = {*wishes.analysed, *roles.group, *(k for each in roles.families for k in each)}
        needed |= {rule.column for rule in members}
        sources = {label for rule in members for label in rule.sources}
        read = (sources & set(roles.ignore) | set(limit_columns(members)) - needed) - {
            rule.column for rule in members if isinstance(rule, Derived)
        }
        types = _censored_types(members, frame) | types | roles.types
        roles = replace(roles, types=types, ignore=(*roles.ignore, *left_out))
        schema = first_schema(frame, roles, members, read, workers)
        require_no_gap_tests(members, schema)
        return roles, schema


def _unexplained(schema: Schema, roles: Roles) -> list[Hashable]:
    """The columns of which the caller has said nothing, unless clusters are named."""
    said = {*roles.ignore, *roles.group, *roles.design.labels, *roles.types}
    return [
        c.label
        for c in schema.columns
        if c.label not in said and not (c.rule or roles.design.cluster)
    ]


def _without(schema: Schema, is_aside: Callable[[Column], object]) -> Schema:
    columns = (replace(c, kind="carried") if is_aside(c) else c for c in schema.columns)
    return replace(schema, columns=tuple(columns))


def _censored_types(members: list[Rule], frame: pd.DataFrame) -> dict[Hashable, str]:
    """Numbers beyond a limit were never seen, so they cannot be drawn from a list of levels."""
    censored = [
        r
        for r in members
        if isinstance(r, Limit) and r.is_data and frame[r.column].dtype.kind in "iuf"
    ]
    whole = dict.fromkeys((rule.name for rule in censored), True)
    for rule in censored:
        whole[rule.name] &= is_whole(frame[rule.column].dropna().to_numpy(float))
    return {rule.column: "count" if whole[rule.name] else "continuous" for rule in censored}
