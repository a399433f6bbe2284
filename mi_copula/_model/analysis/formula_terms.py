"""The terms of a formula's right-hand side.

Only their span matters to the imputation, so categories are always coded by indicators. An offset
is a term like any other, whose coefficient the data put near 1.
"""

import itertools
from functools import cache, reduce

import numpy as np

from mi_copula._base.errors import DataError
from mi_copula._copula.terms.program import MULTIPLY
from mi_copula._expressions import tree
from mi_copula._expressions.expression import Expression
from mi_copula._model.analysis.models import AnalysisModel
from mi_copula._model.predictors import MAIN
from mi_copula._model.terms.builder import Builder
from mi_copula._model.terms.terms import RESERVED
from mi_copula._model.terms.translation import Translated, Translator

_MOST_TERMS = 500


def formula_terms(builder: Builder, model: AnalysisModel) -> dict[int, frozenset[Expression]]:
    """The computed terms of a model, without an intercept, and the factors of each."""
    formula, columns = model.formula, builder.schema.columns
    present = {frozenset(term) for term in ((), *formula.terms)}

    @cache
    def translated(factor: Expression) -> Translated:
        return Translator(builder, factor).translate()

    def basis(factor: Expression, term: tuple[Expression, ...]) -> list[int]:
        nodes, is_category = translated(factor)
        if not is_category:
            return nodes
        values = builder.values[nodes[0]]
        # As in R, a level is dropped if the term without this factor is there to stand for it.
        levels = np.unique(values[~np.isnan(values)])[int(frozenset(term) - {factor} in present) :]
        return [builder.equals(nodes[0], level) for level in levels[: _MOST_TERMS + 1]]

    found: dict[int, tuple[str, bool, frozenset[Expression]]] = {}
    for term in (*sorted(filter(None, formula.terms), key=len), *zip(formula.offsets)):
        name = repr(":".join(factor.text for factor in term))
        is_plain = len(term) == 1 and isinstance(term[0].tree, tree.Column)
        for nodes in itertools.product(*(basis(factor, term) for factor in term)):
            found.setdefault(
                reduce(lambda a, b: builder.node(MULTIPLY, a, b), nodes),
                (name, is_plain, frozenset(term)),
            )
            if len(found) > _MOST_TERMS:
                raise DataError(
                    f"The formula {formula.text!r} has over {_MOST_TERMS} terms, the limit "
                    "of `analysis`. Is an identifier being used as a category?"
                )
    terms = {}
    for node, (name, is_plain, factors) in zip(
        builder.apart(list(found)), found.values(), strict=True
    ):
        if node is not None:
            # The blocks have a complete column's own value among their predictors already.
            known = is_plain and not any(columns[k].gaps for k in builder.columns[node])
            terms[builder.term(node, name, RESERVED if known else MAIN)] = factors
    return terms
