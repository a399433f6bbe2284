"""Every rule says one kind of thing about a row's gaps: some function of them lies in a range."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._data.columns.schema import Schema
from mi_copula._expressions.expression import Expression
from mi_copula._expressions.tree import Call, Constant
from mi_copula._rules.answer_rates import is_answered
from mi_copula._rules.kinds import Derived, Gate, Limit, Rule, Rules
from mi_copula._rules.rulebook import Rulebook
from mi_copula._rules.sheet import ROUGH, Lacks, Sheet, merged

# What arithmetic in double precision may lose, as a share of the numbers involved.
EXACT = 1e-11
_ALMOST_ONE = 1.0 - 1e-6


class Condition(NamedTuple):
    """In the `rows`, which wait for some gap, the `function` lies from `low` to `high`."""

    rule: Rule
    function: Callable[[Sheet], Floats]
    rows: Ints
    low: Floats
    high: Floats
    lacks: Lacks
    plain: int | None = None
    """The root whose value the function is, if it is no more than that."""

    def among(self, chosen: Bools | Ints) -> "Condition":
        """For some of its rows."""
        lacks = {k: each[chosen] for k, each in self.lacks.items() if each[chosen].any()}
        rows, low, high = (each[chosen] for each in (self.rows, self.low, self.high))
        return self._replace(rows=rows, low=low, high=high, lacks=lacks)

    def at(self, sheet: Sheet, values: dict[int, Floats]) -> Floats:
        """The function with `values` in the gaps. They broadcast to the shape (rows, points)."""
        shape = np.broadcast_shapes((len(self.rows), 1), *(each.shape for each in values.values()))
        used = sheet.book.upstream(self.rule.column, *self.rule.sources)
        trial = sheet.take(np.repeat(self.rows, shape[1]), used)
        flat = {k: np.broadcast_to(each, shape).ravel() for k, each in values.items()}
        return self.function(trial.filled(flat)).reshape(shape)

    def holds(self, found: Floats) -> Bools:
        """Whether the function's values, of shape (rows, points), are in range."""
        return (found >= self.low[:, None]) & (found <= self.high[:, None])


def conditions(sheet: Sheet, with_bounds: bool) -> Iterator[Condition]:
    """What the data say and, `with_bounds`, also what only limits the draws."""
    book = sheet.book
    for k, derived in book.derived.items():
        yield from _of_derived(sheet, k, derived)
    for k, gate in book.gates.items():
        yield from _of_gate(sheet, k, gate)
    for k, limit in book.limits:
        if limit.is_data or with_bounds:
            yield from _of_limit(sheet, k, limit)


def blanks(sheet: Sheet) -> Iterator[tuple[Condition, float]]:
    """That a gate is closed where nothing was answered, and the weight left if it is not."""
    for k, rule in (each for each in sheet.book.gates.items() if each[1].answer_rate):
        lacks, is_open = _deciding(sheet, rule), partial(_is_open, k=k)
        for condition in _condition(sheet, rule, is_open, lacks, ~is_answered(sheet, k), 0.0, 0.0):
            yield condition, 1.0 - rule.answer_rate


def _censoring(rules: Rules, schema: Schema, numbers: Floats) -> Iterator[Condition]:
    book = Rulebook(rules, schema)
    for k, limit in (each for each in book.limits if each[1].is_data):
        yield from _of_limit(Sheet(book, book.take(numbers)), k, limit)


def censored_ranges(rules: Rules, schema: Schema, numbers: Floats) -> dict[int, Floats]:
    """By column, the two limits of each censored gap."""
    return {
        condition.plain: np.column_stack([condition.low, condition.high])
        for condition in _censoring(rules, schema, numbers)
        if condition.plain is not None
    }


def censored_cells(rules: Rules, schema: Schema, numbers: Floats) -> Bools:
    """Which gaps of an encoded table are censored."""
    found, places = np.zeros(numbers.shape, bool), Rulebook(rules, schema).places
    for condition in _censoring(rules, schema, numbers):
        found[places[condition.rule.column], condition.rows] = True
    return found


def _condition(
    sheet: Sheet,
    rule: Rule,
    function: Callable[[Sheet], Floats],
    lacks: Lacks,
    wanted: Bools,
    *ends: Floats | float,
    plain: int | None = None,
) -> Iterator[Condition]:
    rows = wanted & sheet.waits(lacks)
    if rows.any():
        low, high = (np.broadcast_to(end, sheet.size) for end in ends)
        yield Condition(rule, function, np.arange(sheet.size), low, high, lacks, plain).among(rows)


def is_stated(sheet: Sheet, expression: Expression) -> Bools:
    """The rows that have the expression's unmodelled columns, or can do without them."""
    book = sheet.book
    carried = [
        k for k in book.upstream(*expression.columns) if book.schema.columns[k].kind == "carried"
    ]
    stated = ~np.isnan([np.zeros(sheet.size), *(sheet.given[k] for k in carried)]).any(axis=0)
    if stated.all():
        return np.asarray(stated)
    typical = sheet.filled({k: book.domains[k].centre for k in sheet.roots})
    return np.asarray(stated | typical.evaluate(expression).notna().to_numpy())


def _unrounded(rule: Derived) -> tuple[Expression, float, float]:
    """The formula within any rounding, and how far below and above a seen value it may lie."""
    match rule.formula.tree:
        case Call("round" | "np.round", (inner, *rest), keywords):
            digits = [*rest, *(value for _, value in keywords), Constant(0)][0]
            if isinstance(digits, Constant):
                slack = max(rule.slack, 0.5 * 10.0**-digits.value)
                return Expression(rule.formula.text, inner), slack, slack
        case Call("floor" | "np.floor", (inner,)):
            return Expression(rule.formula.text, inner), 0.0, _ALMOST_ONE
        case Call("ceiling" | "ceil" | "np.ceil", (inner,)):
            return Expression(rule.formula.text, inner), _ALMOST_ONE, 0.0
    return rule.formula, rule.slack, rule.slack


def _of_derived(sheet: Sheet, k: int, rule: Derived) -> Iterator[Condition]:
    (formula, below, above), seen = _unrounded(rule), sheet.given[k]
    lacks = sheet.lacks_of(formula)
    if (wanted := ~np.isnan(seen) & sheet.waits(lacks)).any():
        reach = EXACT * (np.abs(seen) + np.abs(seen[wanted]).max()) + 1e-300
        wanted &= is_stated(sheet, formula)
        ends = seen - below - reach, seen + above + reach
        yield from _condition(sheet, rule, lambda s: s.value(formula, rule), lacks, wanted, *ends)


def _deciding(sheet: Sheet, rule: Gate) -> Lacks:
    return {k: ROUGH * (each > 0) for k, each in sheet.lacks_of(rule.condition).items()}


def _is_open(sheet: Sheet, k: int) -> Floats:
    return np.asarray(1.0 * (sheet.applies(k) == 1))


def _of_gate(sheet: Sheet, k: int, rule: Gate) -> Iterator[Condition]:
    given, value = sheet.seen(k), sheet.book.otherwise(k)
    answered, is_default = ~np.isnan(given) & (given != value), given == value
    shown = answered | (is_default & rule.is_exclusive)
    lacks, ends = _deciding(sheet, rule), (1.0 * answered,) * 2
    yield from _condition(sheet, rule, partial(_is_open, k=k), lacks, shown, *ends)
    # The same value may be an answer or a default. Which it is, is drawn with the gate.
    either = is_default & ~shown & np.isnan(sheet.given[k])
    yield from _condition(
        sheet, rule, lambda s: s.gated(k), sheet.lacks_gated(k), either, value, value
    )


def _of_limit(sheet: Sheet, k: int, rule: Limit) -> Iterator[Condition]:
    book, is_gap = sheet.book, np.isnan(sheet.seen(k))
    applies = ~sheet.is_skipped(k) & (is_gap | ~np.isnan(sheet.given[k]) & (not rule.is_data))
    if rule.presence is not None:
        applies &= ~np.isnan(sheet.given[book.places[rule.presence]])
    own = {root: each * is_gap for root, each in sheet.lacks_own(k).items()}

    def value(s: Sheet) -> Floats:
        return np.where(np.isnan(s.given[k]), s.own(k), s.given[k])

    def room(s: Sheet, end: Expression, sign: int) -> Floats:
        # Where an end is empty there is no limit.
        return np.nan_to_num(sign * (value(s) - s.value(end, rule)), nan=0.0)

    ends = np.outer([-np.inf, np.inf], np.ones(sheet.size))
    for into, end, sign in zip(ends, (rule.low, rule.high), (1, -1), strict=True):
        if end:
            waits, found = sheet.waits(lacks := sheet.lacks_of(end)), sheet.value(end, rule)
            np.copyto(into, found, where=~waits & ~np.isnan(found))
            function = partial(room, end=end, sign=sign)
            yield from _condition(
                sheet, rule, function, merged(own, lacks), applies & waits, 0.0, np.inf
            )
    count = np.isfinite(ends).sum(axis=0)
    ends += np.outer([0.5, -0.5], rule.is_strict & (count == 1))
    if k in book.derived:
        applies &= is_stated(sheet, book.derived[k].formula)
    plain = k if k in sheet.roots else None
    yield from _condition(sheet, rule, value, own, applies & (count > 0), *ends, plain=plain)
