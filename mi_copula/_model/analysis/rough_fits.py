"""Least-squares stand-ins for parts of the model, by which orders of columns are compared.

Arrays have shape (count, rows), on the rows of a builder's probe.
"""

from collections.abc import Iterable

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._model.leading_columns import views_of
from mi_copula._model.terms.builder import Builder


def heights(targets: Floats, *regressors: Floats) -> Floats:
    """The log likelihood of each target's regression, less one for each coefficient (Akaike)."""
    design = np.vstack([np.ones(targets.shape[1]), *regressors])
    fitted, _, rank, _ = np.linalg.lstsq(design @ design.T, design @ targets.T, rcond=1e-10)
    squares = np.sum((targets - fitted.T @ design) ** 2, axis=1)
    return -0.5 * targets.shape[1] * np.log(np.maximum(squares, 1e-12)) - rank


def stacked(builder: Builder, rows: Iterable[Floats]) -> Floats:
    """As one array, even if there are none."""
    return np.reshape(list(rows), (-1, builder.probe.shape[1]))


def of_terms(builder: Builder, terms: Iterable[int]) -> Floats:
    """The standardised values of these terms."""
    chosen = (builder.terms[t] for t in terms)
    return stacked(builder, ((builder.values[t.node] - t.centre) / t.scale for t in chosen))


def in_copula(builder: Builder, indices: Iterable[int]) -> Floats:
    """What the copula would see of these columns."""
    rows: list[Floats] = []
    for k in indices:
        column, values = builder.schema.columns[k], builder.probe[k]
        if column.kind == "nominal":
            rows += list(values == np.unique(values)[1:, None])
        else:
            rows += list(views_of(values, column)[: 1 if column.gaps else 2])
    return stacked(builder, rows)


def copula_height(views: Floats, *regressors: Floats) -> float:
    """`heights` for a column with a learned margin: the better of its score and its value."""
    by_score, by_value = heights(views[:2], *regressors)
    return float(max(by_score + views[2].sum(), by_value))
