"""From an expression to the nodes that compute it.

Arithmetic and comparisons become operations. Any other function of one number, such as a spline's
basis, becomes a curve, and so does any function of one column of labels. The result is then
checked against the expression itself, so that a term is either right or refused.
"""

import itertools
from collections.abc import Callable, Hashable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._copula.terms import program as operations
from mi_copula._copula.terms.curves import lookup, tabulate
from mi_copula._data.columns.coding import LabelCoding, TimeCoding
from mi_copula._data.columns.detect import MOST_RATING_LEVELS, is_whole
from mi_copula._expressions.categories import plain_values
from mi_copula._expressions.expression import Expression, Interpreter
from mi_copula._expressions.factors import Factor
from mi_copula._expressions.tree import Call, Column, Constant, Node, columns_of
from mi_copula._model.terms.builder import Builder

CATEGORIES = ("C", "factor", "as.factor", "relevel")
_SAME = {"I", "as.numeric", "np.positive", *CATEGORIES}
_DIRECT = {
    **dict.fromkeys(("log", "np.log"), operations.LOG),
    **dict.fromkeys(("exp", "np.exp"), operations.EXP),
}
_BINARY = {
    **dict.fromkeys(("np.multiply", "&", "np.logical_and"), operations.MULTIPLY),
    **dict.fromkeys(("np.divide", "np.true_divide"), operations.DIVIDE),
    **dict.fromkeys(("^", "np.power"), operations.POWER),
    **{"<": operations.LESS, "==": operations.EQUAL},
}
_FEWEST_ROWS = 10
_LONGEST_RANGE = 2000


class Translated(NamedTuple):
    """The nodes of an expression."""

    nodes: list[int]
    is_category: bool
    """If so there is one node, with a different number for each level."""


class Translator:
    """For one expression, whose centres and knots it learns from the rows without gaps."""

    def __init__(self, builder: Builder, expression: Expression) -> None:
        self._builder, self._expression = builder, expression
        self._places = {column.label: k for k, column in enumerate(builder.schema.columns)}
        used = [self._places[label] for label in expression.columns]
        self._rows = ~np.isnan(builder.observed[used]).any(axis=0)
        self._rows |= self._rows.sum() < _FEWEST_ROWS
        self._probe = {
            column.label: column.as_series(builder.probe[k, self._rows])
            for k in used
            if (column := builder.schema.columns[k])
        }
        self._codes: dict[Hashable, float] = {}
        self._learned: dict[Call, Any] = {}
        factor = Factor(expression)
        for which in range(factor.memorize_passes_needed(self._learned, None)):
            factor.memorize_chunk(self._learned, which, self._probe)
            factor.memorize_finish(self._learned, which)

    def evaluate(self, columns: Any, node: Node | None = None) -> Any:
        """The expression, or a part of it, by the interpreter."""
        run = Interpreter(self._expression.text, columns, self._learned).run
        return run(self._expression.tree if node is None else node)

    def translate(self) -> Translated:
        """The nodes, once they have been checked."""
        raw = self.evaluate(self._probe)
        wanted, nodes = self._numbers(raw), self._nodes(self._expression.tree)
        plain = plain_values(raw)
        is_category = plain is not raw or (np.ndim(raw) == 1 and plain.dtype.kind not in "iuf")
        found = np.array([self._builder.values[node][self._rows] for node in nodes])
        # A constraint takes a column from a tensor product, which leaves its span as it is.
        if len(found) == len(wanted):
            defined = np.isfinite(wanted)
            wanted = np.where(defined, wanted, 0.0)
            close = np.abs(found - wanted) <= 0.01 * wanted.std(axis=1, keepdims=True) + 1e-9
            if np.any(np.mean(defined & ~close, axis=1) > 0.005):
                raise self._unsupported()
        return Translated(nodes, is_category)

    def _unsupported(self) -> DataError:
        return DataError(
            f"`analysis` cannot compute {self._expression.text!r} for drawn values. Write it with "
            "arithmetic, comparisons and functions of one value."
        )

    def _numbers(self, values: Any) -> Floats:
        """What the interpreter gave, with a code for each text; of shape (columns, rows)."""
        values = plain_values(values)
        if np.ndim(values) > 1:
            return np.asarray(values, float).T
        series = values if isinstance(values, pd.Series) else pd.Series(np.atleast_1d(values))
        if series.dtype.kind in "Mm":
            raise DataError(
                f"In `analysis`, {self._expression.text!r} holds times. Add them to the table as "
                "numbers, such as days since a start, and use those."
            )
        places, levels = pd.factorize(series)
        codes = [
            float(level)
            if isinstance(level, int | float | np.number | np.bool_)
            else self._codes.setdefault(level, len(self._codes) + 0.25)
            for level in levels
        ]
        return np.array([*codes, np.nan])[None, places]

    def _nodes(self, node: Node) -> list[int]:
        builder, labels = self._builder, columns_of(node)
        if not labels:
            value = self.evaluate({}, node)
            if np.ndim(value):
                raise self._unsupported()
            return [builder.constant(self._numbers(value)[0, 0])]
        k = self._places[labels[0]]
        column = builder.schema.columns[k]
        if len(labels) == 1 and isinstance(column.coding, LabelCoding | TimeCoding):

            def of_column(x: Floats) -> Floats:
                return self._numbers(self.evaluate({column.label: column.as_series(x)}, node))

            if isinstance(column.coding, TimeCoding):
                return self._tabulated(builder.column(k), of_column)
            codes = np.unique(builder.numbers[k][~np.isnan(builder.numbers[k])])
            return [
                builder.curve(builder.column(k), lookup(codes, row)) for row in of_column(codes)
            ]
        if not isinstance(node, Call):
            return [builder.column(k)]
        if node.function in _SAME and node.arguments:
            return self._nodes(node.arguments[0])
        if node.function == "te":
            bases = itertools.product(*map(self._nodes, node.arguments))
            return [
                reduce(lambda a, b: builder.node(operations.MULTIPLY, a, b), each) for each in bases
            ]
        direct = None if node.keywords else self._operation(node)
        return self._of_one(node) if direct is None else [direct]

    def _one(self, node: Node) -> int:
        if len(nodes := self._nodes(node)) != 1:
            raise self._unsupported()
        return nodes[0]

    def _operation(self, call: Call) -> int | None:
        """The node of a call that needs no curve."""
        builder, name = self._builder, call.function
        if any(
            not columns_of(each) and np.ndim(self.evaluate({}, each)) for each in call.arguments
        ):
            return (
                self._membership(call) if name in ("in", "not in", "np.isin", "==", "!=") else None
            )
        a, *rest = map(self._one, call.arguments)
        zero, one = builder.constant(0), builder.constant(1)
        if not rest:
            if name in _DIRECT:
                return builder.node(_DIRECT[name], a)
            if name in ("sqrt", "np.sqrt"):
                return builder.node(operations.POWER, a, builder.constant(0.5))
            start = {"np.negative": zero, "!": one}.get(name)
            return None if start is None else builder.add(start, a, -1.0)
        b = rest[0]
        if name in ("ifelse", "np.where"):
            return builder.node(operations.CHOOSE, a, *rest)
        if name in ("np.add", "np.subtract"):
            return builder.add(a, b, 1.0 if name == "np.add" else -1.0)
        if name in _BINARY:
            return builder.node(_BINARY[name], a, b)
        if name in ("|", "np.logical_or"):
            return builder.node(operations.CHOOSE, a, one, b)
        if name in ("!=", "xor"):
            return builder.add(one, builder.node(operations.EQUAL, a, b), -1.0)
        if name in (">", ">=", "<="):
            less = builder.node(operations.LESS, *((a, b) if name == ">=" else (b, a)))
            return less if name == ">" else builder.add(one, less, -1.0)
        if name in ("pmin", "pmax", "np.minimum", "np.maximum", "np.fmin", "np.fmax"):
            less = builder.node(operations.LESS, a, b)
            return builder.node(operations.CHOOSE, less, *((a, b) if "min" in name else (b, a)))
        return None

    def _membership(self, call: Call) -> int:
        builder, (value, choices) = (
            self._builder,
            sorted(call.arguments, key=lambda n: not columns_of(n)),
        )
        node, listed = self._one(value), np.unique(self._numbers(self.evaluate({}, choices)))
        found = reduce(builder.add, (builder.equals(node, each) for each in listed))
        return (
            builder.add(builder.constant(1), found, -1.0)
            if call.function in ("not in", "!=")
            else found
        )

    def _of_one(self, call: Call) -> list[int]:
        """The curves of a call in which one argument varies."""
        varying = [each for each in call.arguments if columns_of(each)]
        if len(varying) != 1 or any(columns_of(each) for _, each in call.keywords):
            raise self._unsupported()
        argument, stand_in = self._one(varying[0]), Column("x")
        alone = Call(
            call.function,
            tuple(stand_in if n is varying[0] else n for n in call.arguments),
            call.keywords,
        )
        if call in self._learned:
            self._learned[alone] = self._learned[call]

        def function(x: Floats) -> Floats:
            return self._numbers(self.evaluate({"x": pd.Series(x)}, alone))

        if call.function != "bs":
            return self._tabulated(argument, function)
        # A B-spline ends at its outer knots. Beyond those that the data set, it runs on straight.
        given, seen = dict(call.keywords), self._builder.values[argument][self._rows]
        ends = [
            float(self.evaluate({}, given.get(key, Constant(end))) or 0.0)
            for key, end in (("lower_bound", np.nanmin(seen)), ("upper_bound", np.nanmax(seen)))
        ]
        curves = tabulate(function, np.linspace(*ends, 33), np.ones(1))  # type: ignore[call-overload]
        for side, key in enumerate(("lower_bound", "upper_bound")):
            beyond = [[ends[side] + (side - 0.5) * np.ptp(ends)], [np.nan]]
            if key in given:
                curves = [np.hstack([each, beyond] if side else [beyond, each]) for each in curves]
        return [self._builder.curve(argument, curve) for curve in curves]

    def _tabulated(self, argument: int, function: Callable[[Floats], Floats]) -> list[int]:
        seen = self._builder.values[argument]
        curves = curves_about(function, np.unique(seen[np.isfinite(seen)]))
        return [self._builder.curve(argument, curve) for curve in curves]


def curves_about(function: Callable[[Floats], Floats], seen: Floats) -> list[Floats]:
    """The function's curves over the sorted values `seen`, and far to either side."""
    if not len(seen):
        raise DataError("A term of `analysis` cannot be evaluated in any row.")
    low, high, span = seen[0], seen[-1], np.ptp(seen) or 1.0
    reach, whole = span * np.geomspace(0.02, 30.0, 12), is_whole(seen)
    inner = np.arange(low, high) if whole and span <= _LONGEST_RANGE else np.linspace(low, high, 65)
    levels = seen[: len(seen) * (len(seen) <= MOST_RATING_LEVELS)]
    points = np.concatenate([low - reach, inner, levels, [high], high + reach])
    values = function(seen)
    spreads = np.std(np.where(np.isfinite(values), values, 0.0), axis=1)
    return tabulate(function, points, spreads, whole)
