"""The terms of squares and products that no formula names."""

from collections.abc import Iterable

import numpy as np

from mi_copula._copula.terms.program import MULTIPLY
from mi_copula._data.columns.schema import Column
from mi_copula._model.dependence import Product
from mi_copula._model.predictors import MAIN
from mi_copula._model.terms.builder import Builder

NUMBERS = ("continuous", "count")


def can_multiply(column: Column) -> bool:
    """Whether the column is no visit, and has an order or else no gap."""
    return column.family is None and not (column.kind == "nominal" and column.gaps)


def add_products(builder: Builder, products: Iterable[Product]) -> None:
    """Add their terms."""
    for left, right, _, scored in products:
        add_product(builder, (left, scored), (right, scored))


def add_product(
    builder: Builder, left: tuple[int, bool], right: tuple[int, bool], prior: int = MAIN
) -> list[int]:
    """The terms of two columns' product. Each comes with whether to take its normal score."""
    name = " * ".join(repr(builder.schema.columns[k].label) for k, _ in (left, right))
    lefts, rights = _factor_nodes(builder, *left), _factor_nodes(builder, *right)
    return [
        builder.term(builder.held_near(node, builder.values[node]), name, prior)
        for node in (builder.node(MULTIPLY, a, b) for a in lefts for b in rights)
        if np.ptp(builder.values[node]) > 0
    ]


def _factor_nodes(builder: Builder, k: int, scored: bool) -> list[int]:
    """The column, or an indicator of each level but the first, about its mean."""
    node, column, values = builder.column(k), builder.schema.columns[k], builder.numbers[k]
    nodes = [(scored and column.kind in NUMBERS and builder.score(node)) or node]
    if column.kind == "nominal":
        nodes = [builder.equals(node, level) for level in np.unique(values[~np.isnan(values)])[1:]]
    return [builder.add(own, builder.constant(-builder.values[own].mean())) for own in nodes]
