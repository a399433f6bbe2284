"""A formula in terms of the columns that are drawn, so that its terms follow every draw."""

from collections.abc import Hashable
from dataclasses import replace

from mi_copula._data.columns.schema import Schema
from mi_copula._data.tables.panel import Panel
from mi_copula._expressions.expression import Expression
from mi_copula._expressions.formula import Formula
from mi_copula._expressions.tree import Call, Column, Constant, Node, columns_of, substituted
from mi_copula._rules.kinds import Derived, Gate, Rule, Rules
from mi_copula._rules.options import at_visit


class _Writer:
    def __init__(self, rules: Rules, schema: Schema, panel: Panel | None) -> None:
        self._labels, self._panel = [column.label for column in schema.columns], panel
        computed = {column.label for column in schema.columns if column.rule}
        self._derived = {rule.name: rule for rule in rules.of(Derived) if rule.column in computed}
        self._gates = {
            rule.name: rule
            for rule in rules.of(Gate)
            if rule.otherwise is not None and not rule.is_settled and rule.visit is None
        }

    def written(self, node: Node, with_gates: bool) -> Node:
        return substituted(node, {k: self._final(k, with_gates) for k in columns_of(node)})

    def _of(self, rule: Rule, with_gates: bool) -> Node:
        # A formula is in the caller's columns, and not in those of one visit.
        tree = at_visit(rule.expressions[0].text, self._labels, self._panel, None).tree
        return self.written(tree, with_gates)

    def _final(self, label: Hashable, with_gates: bool) -> Node:
        rule, gate = self._derived.get(label), self._gates.get(label)
        node = self._of(rule, with_gates) if rule else Column(label)
        if with_gates and gate:
            return Call("ifelse", (self._of(gate, True), node, Constant(gate.otherwise)))
        return node


def written_out(label: Hashable, rules: Rules, schema: Schema) -> Expression:
    """A derived column that does not vary by visit."""
    return Expression(str(label), _Writer(rules, schema, None).written(Column(label), True))


def in_modelled_columns(
    formula: Formula, rules: Rules, schema: Schema, panel: Panel | None
) -> Formula:
    """With each computed column written out and, among the terms, each default value."""
    if not rules:
        return formula
    written = _Writer(rules, schema, panel).written

    def each(*parts: Expression, with_gates: bool = True) -> tuple[Expression, ...]:
        return tuple(replace(part, tree=written(part.tree, with_gates)) for part in parts)

    return replace(
        formula,
        response=each(formula.response, with_gates=False)[0],
        terms=tuple(each(*term) for term in formula.terms),
        offsets=each(*formula.offsets),
        strata=each(*formula.strata),
        survival=each(*formula.survival),
        random=tuple(
            replace(own, terms=tuple(each(*term) for term in own.terms)) for own in formula.random
        ),
    )
