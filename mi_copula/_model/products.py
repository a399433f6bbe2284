"""Squares and products that nobody named: which of some candidates the data ask for, and their terms.

A dependence among three columns can be put down to the product of any two. The pair is chosen whose
product does most for a rough regression of the third, in the rows where all three are seen.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._copula.terms.program import MULTIPLY
from mi_copula._data.columns.schema import Column
from mi_copula._model.dependence import Product
from mi_copula._model.leading_columns import views_of
from mi_copula._model.predictors import FEW_LEVELS
from mi_copula._model.terms.builder import Builder

_MOST_PRODUCTS, _FEWEST_ROWS = 4, 30
# In log likelihood: what a term must gain, and what scores must gain beyond the values.
_HURDLE, _SCORES_HURDLE, _SMALLEST_GAIN = 2.5, 2.0, 0.001
# A later term must gain this share of what the first did. Less may be the first's echo.
_ECHO = 0.1
_NUMBERS = ("continuous", "count")
_SLOPES = np.linspace(-1.5, 1.5, 31)


class Rough(NamedTuple):
    """Some rows of a table."""

    columns: Sequence[Column]
    numbers: Floats
    others: dict[int, Floats]
    """By column, terms that stand for it in the regressions of others, with no gaps."""


def choose_products(
    rough: Rough,
    triples: Iterable[tuple[int, int, int]],
    factors: Collection[int],
    targets: Collection[int],
) -> tuple[Product, ...]:
    """By forward selection among the `triples`. No target is a factor too, so they have an order."""
    triples, chosen, first = list(triples), list[Product](), 0.0
    views = {k: _views(rough, k) for k in {k for triple in triples for k in triple}}
    while len(chosen) < _MOST_PRODUCTS:
        explained, used = {each.target for each in chosen}, {k for each in chosen for k in each[:2]}
        gains = {
            product: _gain(rough, views, product, chosen)
            for triple in triples
            for product in _orientations(triple)
            if product.target in targets
            and product.target not in used
            and all(k in factors and k not in explained for k in product[:2])
            and (not product.scored or any(rough.columns[k].kind in _NUMBERS for k in product[:2]))
        }
        best = max(gains, key=gains.__getitem__, default=None)
        if best is None or gains[best] <= _ECHO * first:
            break
        chosen.append(best)
        first = max(first, gains[best])
        triples = [each for each in triples if sorted(each) != sorted(best[:3])]
    return tuple(chosen)


def add_products(builder: Builder, products: Iterable[Product]) -> None:
    """Add their terms."""
    columns = builder.schema.columns
    for product in products:
        name = " * ".join(repr(columns[k].label) for k in product[:2])
        lefts, rights = (_factor_nodes(builder, k, product.scored) for k in product[:2])
        for left, right in ((a, b) for a in lefts for b in rights):
            node = builder.node(MULTIPLY, left, right)
            if np.ptp(builder.values[node]) > 0:
                builder.term(builder.held_near(node, builder.values[node]), name)


def can_multiply(column: Column) -> bool:
    """Whether the column is a number, or complete and of a few levels."""
    few = column.kind == "nominal" and len(getattr(column.coding, "labels", ())) <= FEW_LEVELS
    return column.family is None and (column.kind != "nominal" or (few and not column.gaps))


def _factor_nodes(builder: Builder, k: int, scored: bool) -> list[int]:
    """The column, or an indicator of each level but the first, about its mean."""
    node, column = builder.column(k), builder.schema.columns[k]
    nodes = [(scored and column.kind in _NUMBERS and builder.score(node)) or node]
    if column.kind == "nominal":
        nodes = [builder.equals(node, level) for level in np.unique(builder.numbers[k])[1:]]
    return [builder.add(own, builder.constant(-builder.values[own].mean())) for own in nodes]


def _orientations(triple: tuple[int, int, int]) -> Iterator[Product]:
    for place, target in enumerate(triple):
        left, right = sorted(triple[:place] + triple[place + 1 :])
        if target not in (left, right):
            yield from (Product(left, right, target, scored) for scored in (False, True))


def _views(rough: Rough, k: int) -> Floats:
    """Of shape (2, terms, rows): the column as values and as scores; or its indicators, twice."""
    values, column = rough.numbers[k], rough.columns[k]
    if column.kind == "nominal":
        return np.array([values == np.unique(values[~np.isnan(values)])[1:, None]] * 2, float)
    scores, standard, _ = views_of(values, column)
    if column.kind not in _NUMBERS:
        standard = scores = np.nan_to_num(values - np.nanmean(values))
    return np.array([[standard], [scores]])


def _terms(views: dict[int, Floats], product: Product) -> Floats:
    left, right = (views[k][int(product.scored)] for k in product[:2])
    return (left[:, None] * right).reshape(-1, left.shape[1])


def _gain(rough: Rough, views: dict[int, Floats], product: Product, chosen: list[Product]) -> float:
    """The log likelihood that the product adds, less its hurdles."""
    earlier = [each for each in chosen if each.target == product.target]
    involved = {k for each in (product, *earlier) for k in each[:2]}
    rows = ~np.isnan(rough.numbers[[*involved, product.target]]).any(axis=0)
    base = np.vstack(
        [
            np.ones(len(rows)),
            *(view for k in involved for view in views[k]),
            *(_terms(views, each) for each in earlier),
            *(v for k, v in rough.others.items() if k not in involved and k != product.target),
        ]
    )[:, rows]
    terms, count = _terms(views, product)[:, rows], rows.sum()
    if count < _FEWEST_ROWS + 2 * len(base) or not len(terms):
        return -np.inf
    # The target is taken on the scale on which it fits better.
    targets = views[product.target][:, 0, rows]
    slopes = views_of(rough.numbers[product.target], rough.columns[product.target])[2]
    rest, jacobians = _residuals(np.vstack([targets, terms]), base), [0.0, slopes[rows].sum()]
    before, after = (
        np.max(jacobians - 0.5 * count * np.log(np.sum(each**2, axis=1) + 1e-12))
        for each in (rest[:2], _residuals(rest[:2], rest[2:]))
    )
    gain = after - before
    if product.left == product.right and gain < _gain_of_spread(rough, views, product, rows):
        return -np.inf
    hurdle = _HURDLE + len(terms) - 1 + _SCORES_HURDLE * product.scored
    return float(gain - hurdle - _SMALLEST_GAIN * count)


def _gain_of_spread(rough: Rough, views: dict[int, Floats], square: Product, rows: Floats) -> float:
    """The rival of a square: the target widens the factor, which is no curve."""
    factor, target = (views[k][1, 0, rows] for k in (square.left, square.target))
    others = (v[:, rows] for k, v in rough.others.items() if k not in square[:3])
    base = np.vstack([np.ones(len(target)), views[square.target][:, 0, rows], *others])
    squares = _residuals(factor[None], base)[0] ** 2
    weights = np.exp(np.outer(_SLOPES, target - target.mean()) / (target.std() + 1e-12))
    return float(0.5 * len(target) * np.log(squares.sum() / np.min(weights @ squares) + 1e-12))


def _residuals(values: Floats, terms: Floats) -> Floats:
    products = terms @ terms.T
    products += 1e-9 * np.diag(products.diagonal() + 1.0)
    return np.asarray(values - np.linalg.solve(products, terms @ values.T).T @ terms)
