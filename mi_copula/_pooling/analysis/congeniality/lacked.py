"""The terms of an analysis that the imputation model did not have."""

import contextlib
from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from mi_copula._base.errors import DataError
from mi_copula._data.labels import from_json
from mi_copula._data.stacks.measures import fitted_labels, fitted_quantities
from mi_copula._data.stacks.stack import read_record
from mi_copula._expressions.formula import Formula
from mi_copula._expressions.tree import Column, Node, columns_of
from mi_copula._pooling.analysis.congeniality.monomials import (
    Algebra,
    Monomial,
    as_tree,
    labels_of,
    levels,
    multiplied,
    spans,
    without,
)
from mi_copula._pooling.analysis.congeniality.shapes import is_curve
from mi_copula._pooling.analysis.own_analysis import own_formulas
from mi_copula._pooling.analysis.responses import KeptRows


class Term(NamedTuple):
    """A term of a formula, or its strata."""

    name: str
    factors: list[Node]


def response_labels(formula: Formula) -> list[Hashable]:
    """The columns on its left side."""
    return columns_of(*(each.tree for each in (formula.response, *formula.survival)))


def _terms(formula: Formula) -> list[Term]:
    terms = [Term(":".join(f.text for f in t), [f.tree for f in t]) for t in formula.terms if t]
    return terms + [Term(f"strata({each.text})", [levels(each.tree)]) for each in formula.strata]


class Comparison:
    """A formula beside the model that imputed its data."""

    def __init__(self, stack: xr.Dataset, formula: Formula, rows: KeptRows) -> None:
        self._stack, self._formula, self._rows = stack, formula, rows
        provenance = read_record(stack)["provenance"]
        self._separate = provenance["options"].get("separate", False)
        self._treatment = {label: row for label, *row in provenance.get("treatment", ())}
        self._groups, self._visits = set(fitted_labels(stack, "group")), _visit_labels(stack)
        # Two imputations show the kind and the range of each column.
        self._data = dict(rows.frames.rows([0, 1], formula.columns)[rows.kept[:2].ravel()].items())
        self._algebra = Algebra(
            {label for label, values in self._data.items() if values.dtype.kind == "O"},
            {label for label, values in self._data.items() if values.nunique() <= 2},
        )
        self.told = [each for each, _ in own_formulas(stack) if self._has_response(each)]
        self._had = {m for each in self.told for term in _terms(each) for m in self._expand(term)}
        for product in provenance.get("copula", {}).get("products", ()):
            *factors, target = map(from_json, product)
            if target in response_labels(formula) and {*factors} <= {*formula.columns}:
                self._had |= self._expand(Term("", [multiplied([Column(k) for k in factors])]))

    def lacked(self) -> list[Term]:
        """Products and curves that it did not have; for a hazard, any term."""
        terms = _terms(self._formula)
        if self._formula.survival:
            return [term for term in terms if not all(map(self._was_told, self._expand(term)))]
        shapes = [self._shapes(term) for term in terms]
        by_column = defaultdict(set)
        for each in shapes:
            for label, monomials in each.items():
                by_column[label].add(frozenset(monomials))
        several = {label for label, found in by_column.items() if len(found) > 1}
        return [term for term in terms if any(self._faults(term, several))]

    def _faults(self, term: Term, several: set[Hashable]) -> Iterator[bool]:
        for monomial in self._expand(term):
            rest = self._beyond_groups(monomial)
            labels = labels_of(rest) - self._free(monomial)
            if self._was_told(monomial) or not labels:
                continue
            label, *others = labels
            yield bool(others) or self._is_lacked_curve(term, rest, label, label in several)

    def _is_lacked_curve(self, term: Term, shape: Monomial, label: Hashable, several: bool) -> bool:
        line = frozenset({(Column(label), 1)})
        if shape == line or label in {*self._algebra.categorical, *self._algebra.binary}:
            return False
        if {each for each in self._had if labels_of(each) == {label}} == {line}:
            return True
        kind, role, *_ = self._treatment.get(str(label), ("", ""))
        # These have a mean for each of their values.
        if kind == "nominal" or (kind == "ordinal" and role.startswith("predictor")):
            return False
        # Where it can be, the term is judged whole: (x + 1)^2 need not bend though x^2 does.
        own = [factor for factor in term.factors if label in columns_of(factor)]
        tree = multiplied(own) if columns_of(*own) == [label] else as_tree(shape)
        return several or is_curve(tree, self._data[label])

    def _shapes(self, term: Term) -> dict[Hashable, set[Monomial]]:
        """The term's functions of single columns, unless it is a product."""
        shapes = defaultdict(set)
        for monomial in map(self._beyond_groups, self._expand(term)):
            labels = labels_of(monomial)
            if len(labels) > 1:
                return {}
            for label in labels:
                shapes[label].add(monomial)
        return shapes

    def _expand(self, term: Term) -> set[Monomial]:
        """Every visit has its own coefficients, so the visit is no factor."""
        return {without(each, self._visits) for each in self._algebra.expand(term.factors)}

    def _free(self, monomial: Monomial) -> set[Hashable]:
        """The columns for each of whose values the model had the rest of the monomial."""
        by_group = self._separate or labels_of(monomial) <= self._groups | self._visits
        return self._visits | self._groups if by_group else self._visits

    def _beyond_groups(self, monomial: Monomial) -> Monomial:
        return without(monomial, self._free(monomial))

    def _was_told(self, monomial: Monomial) -> bool:
        return any(spans(each, monomial) for each in self._had)

    def _has_response(self, told: Formula) -> bool:
        """Whether a formula of the stack's own is a model of this one's response."""
        theirs, ours = set(response_labels(told)), set(response_labels(self._formula))
        if told.survival or self._formula.survival:
            return theirs == ours and self._has_events(told)
        quantities = fitted_quantities(self._stack).values()
        for visits in quantities or [fitted_labels(self._stack, "repeated")]:
            if theirs & set(visits):
                theirs |= set(visits)
        # A change from a covariate has the same products and curves as the outcome itself.
        return bool(ours & theirs) and ours <= theirs | set(told.columns)

    def _has_events(self, told: Formula) -> bool:
        """By their values, since `status` and `status == 1` may be one event, or two."""
        if told.survival and self._formula.survival:
            with contextlib.suppress(DataError):
                theirs, ours = (self._rows.survival(f.survival) for f in (told, self._formula))
                return np.array_equal(theirs[:, 2], ours[:, 2])
        return False


def _visit_labels(stack: xr.Dataset) -> set[Hashable]:
    """In long data, the visit and the columns that only describe it."""
    record = read_record(stack)
    if "long" not in record:
        return set()
    labels = {column["name"]: from_json(column["label"]) for column in record["columns"]}
    visit = record["long"]["dims"][1]
    described = [labels.get(k, k) for k, each in stack.variables.items() if each.dims == (visit,)]
    return {*fitted_labels(stack, "time"), *described}
