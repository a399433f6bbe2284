"""Assemble a program and its terms, with each node's values in some rows at hand."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats
from mi_copula._copula.terms import program as operations
from mi_copula._copula.terms.program import Program, arguments, compute_rows
from mi_copula._data.columns.schema import Schema
from mi_copula._model.predictors import (
    DETAIL,
    FEW_LEVELS,
    INDICATOR_SCALE,
    MAIN,
    MANY_LEVELS,
    is_bent,
    score_knots,
)
from mi_copula._model.terms.terms import RESERVED, Term, Terms

_PROBED_ROWS, _ROWS_PER_LEVEL, _MOST_LEVELS = 10_000, 10, 2000
# A term is freed of another if that takes this share of its variance.
_WORTH_REMOVING = 0.2
_CONSTANT = 1e-11
_FEWEST_IN_LEVEL = 5
_REACH = 0.25


class Builder:
    """Nodes and terms go by their numbers. Asking twice for the same one gives the same number."""

    def __init__(self, schema: Schema, numbers: Floats, analysed: Collection[int] = ()) -> None:
        """Every level of the `analysed` columns will be among the rows at hand."""
        self.schema, self.numbers, self._analysed = schema, numbers, analysed
        self.values: list[Floats] = []
        self.columns: list[frozenset[int]] = []
        self.terms: list[Term] = []
        self._nodes: dict[tuple[int, int, int, int, float], int] = {}
        self._curves, self._spans = np.zeros((2, 0)), dict[bytes, tuple[int, int]]()

    @cached_property
    def observed(self) -> Floats:
        """Some rows of the table: random ones, since evenly spaced ones may all be of one arm."""
        if self.numbers.shape[1] <= _PROBED_ROWS:
            return self.numbers
        order = np.random.default_rng(0).permutation(self.numbers.shape[1])
        chosen = np.arange(len(order)) < _PROBED_ROWS
        for k in self._analysed:
            values = pd.Series(self.numbers[k, order])
            if values.nunique() <= _MOST_LEVELS:
                chosen |= (values.groupby(values).cumcount() < _ROWS_PER_LEVEL).to_numpy()
        return self.numbers[:, order[chosen]]

    @cached_property
    def probe(self) -> Floats:
        """Those rows, with values of the same column in their gaps."""
        probe, rng = self.observed.copy(), np.random.default_rng(0)
        for values, whole in zip(probe, self.numbers, strict=True):
            if len(seen := whole[~np.isnan(whole)]):
                values[np.isnan(values)] = rng.choice(seen, np.isnan(values).sum())
        return probe

    def node(self, operation: int, a: int = 0, b: int = 0, c: int = 0, constant: float = 0) -> int:
        """The node with this operation and these arguments."""
        key = operation, a, b, c, float(constant)
        if key not in self._nodes:
            self._nodes[key], node = len(self._nodes), np.array(key[:4])
            self.values.append(compute_rows(node, constant, self._curves, self.probe, self.values))
            own = frozenset([a] if operation == operations.COLUMN else [])
            self.columns.append(own.union(*(self.columns[k] for k in arguments(node))))
        return self._nodes[key]

    def column(self, index: int) -> int:
        """A column's encoded value."""
        column = self.schema.columns[index]
        varies = column.kind != "constant"
        return self.node(operations.COLUMN, index) if varies else self.constant(column.support.low)

    def constant(self, value: float) -> int:
        """A number."""
        return self.node(operations.CONSTANT, constant=value)

    def supplied(self) -> int:
        """A new value from outside the row."""
        return self.node(operations.SUPPLIED, len(self._nodes))

    def outside(self, prior: int) -> None:
        """Add a term that is such a value."""
        self.terms.append(Term("a cluster's predictor", self.supplied(), 0.0, 1.0, prior))

    def add(self, a: int, b: int, times: float = 1.0) -> int:
        """A + times × b."""
        return self.node(operations.ADD, a, b, constant=times)

    def equals(self, a: int, value: float) -> int:
        """1 where node `a` has this value, and otherwise 0."""
        return self.node(operations.EQUAL, a, self.constant(value))

    def curve(self, a: int, curve: Floats) -> int:
        """A curve of node `a`."""
        if (key := curve.tobytes()) not in self._spans:
            self._spans[key] = self._curves.shape[1], self._curves.shape[1] + curve.shape[1]
            self._curves = np.hstack([self._curves, curve])
        return self.node(operations.CURVE, a, *self._spans[key])

    def score(self, a: int) -> int | None:
        """The normal score of node `a`, unless that is much the same as its value."""
        values = self.values[a][np.isfinite(self.values[a])]
        levels, counts = np.unique(values, return_counts=True)
        if len(levels) < 3:
            return None
        knots = score_knots(levels, counts.astype(float))
        return self.curve(a, knots) if is_bent(values, np.interp(values, *knots)) else None

    def held_near(self, a: int, known: Floats) -> int:
        """Node `a`, but never far beyond its `known` values, since it could explode."""
        reach = _REACH * np.ptp(known) * (not _is_indicator(known))
        low, high = self.constant(known.min() - reach), self.constant(known.max() + reach)
        a = self.node(operations.CHOOSE, self.node(operations.LESS, a, low), low, a)
        return self.node(operations.CHOOSE, self.node(operations.LESS, high, a), high, a)

    def term(self, node: int, name: str, prior: int = MAIN, raw: bool = False) -> int:
        """The term of a node, which is standardised unless it is `raw` data of a factor."""
        values = self.values[node][np.isfinite(self.values[node])]
        centre, scale = 0.0, 1.0
        if len(values) and not raw:
            scale = INDICATOR_SCALE if _is_indicator(values) else float(values.std()) or 1.0
            centre = float(values.mean())
        for t, term in enumerate(self.terms):
            if (term.node, term.centre, term.scale) == (node, centre, scale):
                return t
        self.terms.append(Term(name, node, centre, scale, RESERVED if raw else prior))
        return len(self.terms) - 1

    def plain_terms(self, index: int) -> list[int]:
        """A column's value or, if it has levels, an indicator of each but rare ordered ones."""
        column, node = self.schema.columns[index], self.column(index)
        name, values = repr(column.label), self.numbers[index]
        if column.kind not in ("ordinal", "nominal"):
            return [self.term(node, name)]
        prior = DETAIL if column.kind == "ordinal" else MAIN
        levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
        # Gaps that landed in a rare level would set its coefficients, and then never leave.
        levels = levels[(counts >= _FEWEST_IN_LEVEL) | (column.kind == "nominal")]
        return [self.term(self.equals(node, level), name, prior) for level in levels]

    def leading_terms(self, index: int) -> list[int]:
        """The same without rare unordered levels either. Many levels are shrunk as such."""
        column, values = self.schema.columns[index], self.numbers[index]
        if column.kind != "nominal":
            return self.plain_terms(index)
        levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
        node, prior = self.column(index), MANY_LEVELS if len(levels) > FEW_LEVELS else MAIN
        common = levels[counts >= _FEWEST_IN_LEVEL]
        return [self.term(self.equals(node, level), repr(column.label), prior) for level in common]

    def apart(self, nodes: Sequence[int]) -> Iterator[int | None]:
        """Nodes with the same span, each freed of those before it that use no other column.

        A year and its square are all but equal, and a prior on each coefficient would then be
        strong. None stands for a node that adds nothing.
        """
        done: list[int] = []
        for node in nodes:
            rows = np.isfinite(self.values[node])
            values = self.values[node][rows]
            if not len(values) or _is_indicator(values):
                # With no defined value, it is kept so that the table is refused by its name.
                done += [node] * (len(values) > 0)
                yield node
                continue
            within = [k for k in done if self.columns[k] <= self.columns[node]]
            within = [k for k in within if np.isfinite(self.values[k][rows]).all()]
            others = np.reshape([self.values[k][rows] for k in within], (len(within), len(values)))
            for k, weight in _sparse_fit(others, values).items():
                node = self.add(node, within[k], -weight)
            adds = self.values[node][rows].std() > _CONSTANT * np.abs(values).max()
            done += [node] * bool(adds)
            yield node if adds or not rows.all() else None

    def program(self, count: int) -> Program:
        """The first `count` nodes."""
        keys = list(self._nodes)[:count]
        nodes = np.array([key[:4] for key in keys], np.int64)
        return Program(nodes, np.array([key[4] for key in keys]), self._curves)

    def finish(self, first_blocks: Mapping[int, int]) -> Terms | None:
        """The terms, given the first block that may use each modelled column."""
        if not self._nodes:
            return None
        program = self.program(len(self._nodes))
        starts = (
            max((first_blocks.get(k, 0) for k in self.columns[t.node]), default=0)
            for t in self.terms
        )
        return Terms(program, tuple(replace(t, first_block=next(starts)) for t in self.terms))


def _is_indicator(values: Floats) -> bool:
    return bool(np.all((values == 0) | (values == 1)))


def _sparse_fit(others: Floats, values: Floats) -> dict[int, float]:
    """The weights of a least-squares fit, on as many rows of `others` as matter."""
    others = others - others.mean(axis=1, keepdims=True)
    target, chosen, weights = values - values.mean(), list[int](), np.zeros(0)
    left, rest, floor = target, others.copy(), _CONSTANT**2 * (values @ values)
    sizes = np.sum(others**2, axis=1)
    while len(chosen) < len(others) and left @ left > floor:
        gains = (rest @ left) ** 2 / (np.sum(rest**2, axis=1) + 1e-12 * sizes + 1e-300)
        if gains.max() < _WORTH_REMOVING * (left @ left):
            break
        chosen.append(int(gains.argmax()))
        direction = rest[chosen[-1]] / np.linalg.norm(rest[chosen[-1]])
        rest -= np.outer(rest @ direction, direction)
        norms = np.sqrt(sizes[chosen])
        weights = np.linalg.lstsq(others[chosen].T / norms, target)[0] / norms
        left = target - weights @ others[chosen]
    return dict(zip(chosen, weights.tolist(), strict=True))
