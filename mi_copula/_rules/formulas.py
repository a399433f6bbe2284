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


def in_modelled_columns(
    formula: Formula, rules: Rules, schema: Schema, panel: Panel | None
) -> Formula:
    """With each computed column written out and, among the terms, each default value."""
    if not rules:
        return formula
    labels = [column.label for column in schema.columns]
    computed = {column.label for column in schema.columns if column.rule}
    derived = {rule.name: rule for rule in rules.of(Derived) if rule.column in computed}
    gates = {
        r.name: r
        for r in rules.of(Gate)
        if r.otherwise is not None and not r.is_settled and r.visit is None
    }

    def tree_of(rule: Rule) -> Node:
        # The formula is in the caller's columns, and not in those of one visit.
        return at_visit(rule.expressions[0].text, labels, panel, None).tree

    def final(label: Hashable, with_gates: bool) -> Node:
        node = written(tree_of(derived[label]), with_gates) if label in derived else Column(label)
        if with_gates and (gate := gates.get(label)):
            return Call("ifelse", (written(tree_of(gate), True), node, Constant(gate.otherwise)))
        return node

    def written(node: Node, with_gates: bool) -> Node:
        return substituted(node, {label: final(label, with_gates) for label in columns_of(node)})

    def each(*parts: Expression, with_gates: bool = True) -> tuple[Expression, ...]:
        return tuple(replace(part, tree=written(part.tree, with_gates)) for part in parts)

    return replace(
        formula,
        response=each(formula.response, with_gates=False)[0],
        terms=tuple(each(*term) for term in formula.terms),
        offsets=each(*formula.offsets),
        strata=each(*formula.strata),
        survival=each(*formula.survival),
    )
