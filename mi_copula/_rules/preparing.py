"""From a wide table and its rules to the table that the model sees."""

from collections.abc import Collection, Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._base.parallel import Workers
from mi_copula._data.columns.coding import NumberCoding
from mi_copula._data.columns.describing import describe
from mi_copula._data.columns.detect import is_whole
from mi_copula._data.columns.roles import Roles
from mi_copula._data.columns.schema import COMPUTED, READ, Schema
from mi_copula._data.stacks.stack import free_name
from mi_copula._expressions.expression import Expression
from mi_copula._expressions.tree import Call, Column, Constant, walk
from mi_copula._rules.answer_rates import answer_rate
from mi_copula._rules.checking import require_consistent, require_kept, slack_of
from mi_copula._rules.columns import with_all_labels, with_helpers
from mi_copula._rules.differences import as_differences, is_distance
from mi_copula._rules.domains import find_domains, with_room
from mi_copula._rules.kinds import FOUND, IMPLIED, Derived, Gate, Helper, Limit, Rule, Rules
from mi_copula._rules.options import as_text
from mi_copula._rules.rulebook import Rulebook
from mi_copula._rules.sheet import Sheet
from mi_copula._rules.solving.deduction import deduce, restore_answers, settle, without_defaults
from mi_copula._rules.twins import Twins, as_one


class Prepared(NamedTuple):
    """A wide table with any helpers, and what the model is to make of it."""

    frame: pd.DataFrame
    schema: Schema
    numbers: Floats
    rules: Rules


def first_schema(
    frame: pd.DataFrame,
    roles: Roles,
    members: list[Rule],
    read: Collection[Hashable],
    workers: Workers,
) -> Schema:
    """The columns as they were given. Those to be `read` serve rules and not the model."""
    aside = dict.fromkeys(read, READ)
    aside |= {
        r.column: COMPUTED
        for r in members
        if isinstance(r, Derived) and r.column not in roles.group
    }
    # A default value need not lie within the bounds of the answers.
    defaults = {r.column for r in members if isinstance(r, Gate) and r.otherwise is not None}
    bounds = {label: ends for label, ends in roles.bounds.items() if label not in defaults}
    schema = describe(frame, replace(roles, bounds=bounds), workers, aside)
    sources = {label for rule in members for label in rule.sources}
    if text := [
        c.label for c in schema.columns if c.kind == "carried" and not c.rule and c.label in sources
    ]:
        return first_schema(frame, roles, members, [*read, *text], workers)
    return schema


def prepare(
    given: Prepared, roles: Roles, kept: Collection[Hashable], twins: Twins, workers: Workers
) -> Prepared:
    """Apply the rules to a table under its `first_schema`. The `kept` columns stay in the model."""
    frame, schema, numbers, rules = given
    _require_modelled(rules, schema)
    schema = with_all_labels(schema, rules)
    implied = [*as_differences(Rulebook(rules, schema), numbers, roles, kept)]
    members = [*_with_witnesses(rules.members, frame), *implied]
    members += _limits_of_derived(members, schema, numbers, roles)
    members += as_one(twins, [column.label for column in schema.columns])
    rules, frame = replace(rules, members=tuple(members)), with_helpers(frame, members)
    schema = with_all_labels(_with_new_columns(schema, frame, rules, workers), rules)
    numbers = without_defaults(book := Rulebook(rules, schema), schema.encode(frame))
    while restore_answers(Sheet(book, book.take(numbers))):
        pass
    book = Rulebook(replace(rules, domains=find_domains(book, numbers, roles)), schema)
    book = Rulebook(_measured(book, numbers), schema)
    before = Sheet(book, {k: values.copy() for k, values in book.take(numbers).items()})
    evidence = deduce(book, numbers)
    require_consistent(before, evidence.sheet)
    require_kept(evidence, frame.index)
    rules, computed = _settled(evidence.sheet)
    columns = [
        replace(c, rule=c.rule * (c.rule == READ or c.label in computed)) for c in schema.columns
    ]
    sheet = evidence.sheet
    gaps = {k: frame[columns[k].label].isna().to_numpy() for k in book.columns}
    shown = {k: int(np.sum(gaps[k] & ~_stays_empty(sheet, k))) for k in book.columns}
    whole = {k: _is_whole(sheet, k) for k in book.derived}
    settle(book := Rulebook(rules, replace(schema, columns=tuple(columns))), numbers)
    schema = with_room(
        _described_again(book, frame, numbers, roles, workers), numbers, evidence, roles
    )
    columns = [
        replace(c, given_gaps=shown.get(k, c.given_gaps)) for k, c in enumerate(schema.columns)
    ]
    for k in (k for k in whole if columns[k].rule):
        columns[k] = replace(columns[k], support=replace(columns[k].support, whole=whole[k]))
    return Prepared(frame, replace(schema, columns=tuple(columns)), numbers, rules)


def answers(rules: Rules, schema: Schema, numbers: Floats) -> Floats:
    """Of further encoded rows, the values that the model has to give a chance."""
    if not rules:
        return numbers
    numbers = without_defaults(book := Rulebook(rules, schema), numbers)
    numbers[[book.places[rule.column] for rule in rules.of(Helper)]] = np.nan
    return numbers


def reduced(rules: Rules, schema: Schema, numbers: Floats, rows: pd.Index) -> Floats:
    """What the model sees of further encoded `rows`, which must keep the declared rules."""
    if not rules:
        return numbers
    numbers = without_defaults(book := Rulebook(rules, schema), numbers)
    # A row that breaks a found order has no distance that the model could use.
    for k in (book.places[rule.column] for rule in rules.of(Helper) if is_distance(rule)):
        numbers[k, (numbers[k] < 0) & schema.columns[k].varies] = np.nan
    require_kept(deduce(book, numbers), rows)
    settle(book, numbers)
    return numbers


def _require_modelled(rules: Rules, schema: Schema) -> None:
    columns = {column.label: column for column in schema.columns}
    for rule in rules.members:
        column = columns[rule.column]
        if column.kind == "carried" or (column.is_group and not isinstance(rule, Derived)):
            raise DataError(
                f"The rule {rule} is about a column whose gaps are not imputed. It must not be "
                "the `group`, a limit or in `ignore`; in long data, name it in `covariates`."
            )
        if isinstance(rule, Limit) and column.kind == "nominal":
            raise DataError(f"The rule {rule} needs a column with an order.")


def _with_witnesses(members: tuple[Rule, ...], frame: pd.DataFrame) -> Iterator[Rule]:
    taken = set(map(str, frame.columns))
    for rule in members:
        if isinstance(rule, Gate) and rule.otherwise is not None:
            name = free_name(f"{rule.column} as given", taken)
            own = Expression(f"`{rule.column}`", Column(rule.column))
            yield Helper(column=name, name=name, origin=IMPLIED, formula=own)
            rule = replace(rule, witness=name)
        yield rule


def _limits_of_derived(
    members: list[Rule], schema: Schema, numbers: Floats, roles: Roles
) -> Iterator[Rule]:
    """A column that we chose to compute keeps its bounds, and a remainder keeps its sign."""
    places = {column.label: k for k, column in enumerate(schema.columns)}
    for rule in members:
        if not isinstance(rule, Derived) or rule.origin not in (FOUND, IMPLIED):
            continue
        (low, high), k = roles.bounds_of(rule.column), places[rule.column]
        calls = (node.function for node in walk(rule.formula.tree) if isinstance(node, Call))
        is_signed = any(np.nanmin(numbers[places[j]]) < 0 for j in rule.sources if j in places)
        subtracts = {"np.subtract", "np.negative"}.intersection(calls)
        if schema.columns[k].coding == NumberCoding() and (subtracts or is_signed):
            low = max(low, 0.0) if np.nanmin(numbers[k]) >= 0 else low
        ends = [(text := as_text(end)) and Expression(text, Constant(end)) for end in (low, high)]
        if any(ends) and np.isnan(numbers[k]).any():
            yield Limit(
                column=rule.column,
                name=rule.name,
                origin=IMPLIED,
                low=ends[0] or None,
                high=ends[1] or None,
            )


def _with_new_columns(
    schema: Schema, frame: pd.DataFrame, rules: Rules, workers: Workers
) -> Schema:
    """With the helpers, and with every derived column out of the model for now."""
    derived = {rule.column for rule in rules.of(Derived)}
    columns = [
        replace(c, rule=COMPUTED) if c.label in derived and not c.is_group else c
        for c in schema.columns
    ]
    if frame.shape[1] > len(columns):
        aside = {gate.witness: READ for gate in rules.of(Gate) if gate.witness is not None}
        columns += describe(
            frame.iloc[:, len(columns) :], Roles((), (), (), {}, {}), workers, aside
        ).columns
    return replace(schema, columns=tuple(columns))


def _measured(book: Rulebook, numbers: Floats) -> Rules:
    """The rules, with what the observed values show of each."""
    sheet, members = Sheet(book, book.take(numbers)), list[Rule]()
    for rule in book.rules.members:
        k = book.places[rule.column]
        if isinstance(rule, Derived):
            members.append(replace(rule, slack=slack_of(sheet, k)))
        elif isinstance(rule, Gate):
            alike = [j for j, other in book.gates.items() if other.name == rule.name]
            is_exclusive = not np.any(numbers[alike] == book.otherwise(k))
            pinned, rate = _pinned(sheet, k), answer_rate(sheet, k, numbers)
            members.append(
                replace(rule, is_exclusive=is_exclusive, pinned=pinned, answer_rate=rate)
            )
        elif isinstance(rule, Limit) and rule.is_data:
            members.append(replace(rule, is_strict=_is_strict(sheet, k, rule)))
        else:
            members.append(rule)
    return replace(book.rules, members=tuple(members))


def _pinned(sheet: Sheet, k: int) -> tuple[Hashable, ...]:
    book, columns = sheet.book, sheet.book.schema.columns
    applies = ~sheet.waits(sheet.lacks_of(book.gates[k].condition)) & (sheet.applies(k) == 1)
    sources = sorted(book.upstream(*book.gates[k].sources))
    levels = ((j, sheet.given[j][applies]) for j in sources if j not in book.derived)
    return tuple(columns[j].label for j, x in levels if len(np.unique(x[~np.isnan(x)])) == 1)


def _is_strict(sheet: Sheet, k: int, rule: Limit) -> bool:
    """Where a count of 5 is written as such, "<5" is at most 4."""
    book = sheet.book
    alike = [sheet.given[j] for j, other in book.limits if other.name == rule.name]
    ends = np.array([sheet.value(end, rule) for end in rule.expressions])[
        :, np.isnan(sheet.given[k])
    ]
    alone = ends[:, np.isfinite(ends).sum(axis=0) == 1]
    alone = alone[np.isfinite(alone)]
    return bool(book.domains[k].whole and len(alone) and np.isin(alone, alike).mean() > 0.5)


def _settled(sheet: Sheet) -> tuple[Rules, set[Hashable]]:
    """The rules, and the columns that they compute. One with nothing to draw is a predictor."""
    book, columns = sheet.book, sheet.book.schema.columns

    def is_known(k: int) -> bool:
        plain = all(columns[j].family is None for j in book.upstream(columns[k].label))
        return plain and not (sheet.waits(sheet.lacks(k)) | np.isnan(sheet.final(k))).any()

    def has_known_sources(k: int) -> bool:
        sources = book.upstream(columns[k].label)
        return all(is_known(j) for j in sources if columns[j].kind != "carried")

    members = [
        replace(rule, is_settled=has_known_sources(book.places[rule.column]))
        if isinstance(rule, Gate)
        else rule
        for rule in book.rules.members
    ]
    computed = {columns[k].label for k in book.derived if not has_known_sources(k)}
    return replace(book.rules, members=tuple(members)), computed


def _stays_empty(sheet: Sheet, k: int) -> Floats:
    return ~sheet.waits(sheet.lacks(k)) & np.isnan(sheet.final(k))


def _is_whole(sheet: Sheet, k: int) -> bool:
    """Whether a derived column's formula gives whole numbers, at some values for its gaps."""
    shares = np.random.default_rng(0).random(sheet.size)
    tried = {
        j: d.levels[(shares * len(d.levels)).astype(int)]
        if len(d.levels)
        else d.centre + (np.rint(4 * shares) if d.whole else shares * d.spread)
        for j, d in sheet.book.domains.items()
    }
    values = sheet.filled(tried).final(k)
    return is_whole(values[~np.isnan(values)])


def _described_again(
    book: Rulebook, frame: pd.DataFrame, numbers: Floats, roles: Roles, workers: Workers
) -> Schema:
    """The schema of what the model sees, whose types and supports may have changed."""
    columns, seen = book.schema.columns, frame.copy()
    for k in book.columns:
        if not columns[k].rule:
            seen[columns[k].label] = columns[k].as_series(numbers[k]).array
    settled = {rule.column for rule in book.gates.values() if rule.is_settled}
    roles = replace(roles, bounds={k: ends for k, ends in roles.bounds.items() if k not in settled})
    aside = {column.label: column.rule for column in columns if column.rule}
    aside |= {columns[k].label: COMPUTED for k in book.derived if columns[k].label in roles.ignore}
    codings = {
        column.label: column.coding for column in columns if column.kind != "carried" or column.rule
    }
    schema = describe(seen, roles, workers, aside, codings)
    described = list(schema.columns)
    for k in (k for k in book.columns if described[k].kind == "carried" and not described[k].rule):
        if k not in book.derived:
            raise DataError(
                f"Where it applies, column {columns[k].label!r} has nearly as many labels as "
                "values. Declare it nominal in `types`, or name it in `ignore`."
            )
        described[k] = replace(columns[k], rule=COMPUTED)
    return replace(schema, columns=tuple(described))
