"""Some rows under the rules: each column's final value, and the gaps that it waits for."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Array, Bools, Floats, Ints
from mi_copula._expressions.expression import Expression
from mi_copula._expressions.tree import Call, Column, Node
from mi_copula._rules.kinds import Rule
from mi_copula._rules.rulebook import Rulebook, Values

# By root and row: 0 if a value does not wait for it; else whether it is a smooth function of it.
Lacks = dict[int, Array]
SMOOTH, ROUGH = 1, 2
_ARITHMETIC = {"I", "as.numeric", "^", "log", "log2", "log10", "exp", "sqrt"}
_ARITHMETIC |= {f"np.{name}" for name in _ARITHMETIC} | {
    f"np.{name}"
    for name in [
        "add",
        "subtract",
        "multiply",
        "divide",
        "true_divide",
        "negative",
        "positive",
        "power",
        "square",
    ]
}


class Sheet:
    """`given` has the rules' columns as the model sees them, and `roots` those as filled so far."""

    def __init__(
        self, book: Rulebook, given: Values, roots: Mapping[int, Floats] | None = None
    ) -> None:
        self.book, self.given, self.size = book, given, len(next(iter(given.values()), ()))
        self.roots = {k: given[k] for k in book.roots if k in given} | dict(roots or {})
        self._finals: Values = {}
        self._lacks: dict[int, Lacks] = {}
        self._applies: Values = {}

    def take(self, rows: Ints, columns: set[int] | None = None) -> "Sheet":
        """These rows, which may repeat; and of the columns, those named."""
        if columns is not None:
            witnesses = (self.book.gates[k].witness for k in columns if k in self.book.gates)
            columns = columns | {self.book.places[k] for k in witnesses if k is not None}
        given, roots = (
            {k: values[rows] for k, values in each.items() if columns is None or k in columns}
            for each in (self.given, self.roots)
        )
        return Sheet(self.book, given, roots)

    def filled(self, values: Mapping[int, Floats | float]) -> "Sheet":
        """With these values in the roots' gaps."""
        roots = {
            k: np.where(np.isnan(self.roots[k]), each, self.roots[k]) for k, each in values.items()
        }
        return Sheet(self.book, self.given, self.roots | roots)

    def seen(self, k: int) -> Floats:
        """What was observed or deduced, with any default values that the model does not see."""
        gate, values = self.book.gates.get(k), self.given[k]
        if gate is None or gate.witness is None:
            return values
        return np.where(np.isnan(values), self.given[self.book.places[gate.witness]], values)

    def final(self, k: int) -> Floats:
        """The column as it is handed back. It means nothing in rows where it `lacks` a root."""
        if k not in self._finals:
            gaps = np.isnan(seen := self.seen(k))
            self._finals[k] = np.where(gaps, self.gated(k), seen) if gaps.any() else seen
        return self._finals[k]

    def gated(self, k: int) -> Floats:
        """What the rules alone make of the column."""
        if k not in self.book.gates:
            return self.own(k)
        return np.where(self.applies(k) == 1, self.own(k), self.book.otherwise(k))

    def own(self, k: int) -> Floats:
        """The column's value if it applies."""
        if rule := self.book.derived.get(k):
            values = self.value(rule.formula, rule)
            return np.where(np.isinf(values), np.nan, values)
        return self.roots.get(k, self.given[k])

    def applies(self, k: int) -> Floats:
        """1 where a column's condition holds, 0 where it fails, and NaN on an empty cell."""
        if k not in self._applies:
            rule = self.book.gates[k]
            self._applies[k] = self.book.truth(self.evaluate(rule.condition), rule)
        return self._applies[k]

    def is_skipped(self, k: int) -> Bools:
        """Where a column is known not to apply."""
        if k not in self.book.gates:
            return np.zeros(self.size, bool)
        return ~self.waits(self.lacks_of(self.book.gates[k].condition)) & (self.applies(k) != 1)

    def evaluate(self, expression: Expression) -> pd.Series:
        """An expression of final values, in the caller's terms."""
        places = (self.book.places[label] for label in expression.columns)
        return self.book.evaluate(expression, {k: self.final(k) for k in places}, self.size)

    def value(self, expression: Expression, rule: Rule) -> Floats:
        """The same, encoded as the rule's column is."""
        return self.book.encode(self.evaluate(expression), rule)

    def lacks(self, k: int) -> Lacks:
        """The gaps that a column's final value waits for."""
        if k not in self._lacks:
            gaps = np.isnan(self.seen(k))
            self._lacks[k] = _scaled(self.lacks_gated(k), gaps) if gaps.any() else {}
        return self._lacks[k]

    def lacks_gated(self, k: int) -> Lacks:
        """Those that `gated` waits for."""
        if k not in self.book.gates:
            return self.lacks_own(k)
        deciding = self.lacks_of(self.book.gates[k].condition)
        weight = np.where(self.waits(deciding), ROUGH, ~self.is_skipped(k))
        return merged(_scaled(deciding, ROUGH), _scaled(self.lacks_own(k), weight))

    def lacks_own(self, k: int) -> Lacks:
        """Those that `own` waits for."""
        if rule := self.book.derived.get(k):
            return self.lacks_of(rule.formula)
        return _scaled({k: np.isnan(self.roots[k])}, SMOOTH) if k in self.roots else {}

    def lacks_of(self, expression: Expression) -> Lacks:
        """Those that an expression waits for."""
        uses = _uses(expression.tree, SMOOTH)
        return merged(*(_scaled(self.lacks(self.book.places[k.label]), how) for k, how in uses))

    def waits(self, lacks: Lacks) -> Bools:
        """The rows that lack something."""
        return np.asarray(np.any([np.zeros(self.size), *lacks.values()], axis=0))


def merged(*parts: Lacks) -> Lacks:
    """What any of them lacks."""
    found: Lacks = {}
    for part in parts:
        found |= {k: np.maximum(each, found.get(k, 0)) for k, each in part.items()}
    return found


def _scaled(lacks: Lacks, factor: Array | int) -> Lacks:
    found = {k: np.minimum(each * factor, ROUGH).astype(np.int8) for k, each in lacks.items()}
    return {k: each for k, each in found.items() if each.any()}


def _uses(root: Node, how: int) -> Iterator[tuple[Column, int]]:
    pending = [(root, how)]
    while pending:
        node, how = pending.pop()
        if isinstance(node, Column):
            yield node, how
        elif isinstance(node, Call):
            chooses = node.function in ("ifelse", "np.where")
            for place, each in enumerate((*node.arguments, *(value for _, value in node.keywords))):
                is_smooth = node.function in _ARITHMETIC or (chooses and place > 0)
                pending.append((each, how if is_smooth else ROUGH))
