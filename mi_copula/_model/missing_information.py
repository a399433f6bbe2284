"""How much of what could be known of a column's regression lies in its gaps."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._data.columns.schema import Column
from mi_copula._model.predictors import INDICATOR_SCALE

# Fewer gaps than this cannot slow a chain much, wherever they lie.
_FEWEST_GAPS = 50
# A typical precision of the prior of a standardised term's coefficient, in rows.
_PRIOR_ROWS = 5.0
_MOST_ROWS = 5000
_MOST_INFLATION = 8.0


class MissingInformation:
    """For the columns of one encoded table, each regressed on rough terms of the others."""

    def __init__(self, columns: Sequence[Column], numbers: Floats) -> None:
        self._columns, self._stride = columns, -(-numbers.shape[1] // _MOST_ROWS)
        self._numbers = numbers[:, :: self._stride]

    def is_extrapolated(self, k: int) -> bool:
        """Whether column `k` is mostly gaps, or all but unseen in some level or range."""
        return self._columns[k].gaps >= _FEWEST_GAPS and self.inflation(k) > _MOST_INFLATION

    def inflation(self, k: int) -> float:
        """The largest factor by which its gaps widen the variance of a contrast of coefficients.

        A chain that draws the gaps and the coefficients in turn takes about twice as many sweeps
        to forget its state.
        """
        part = self._design[:, np.isnan(self._rows[k])]
        lost = self._stride * part @ part.T
        root = np.linalg.cholesky(self._information - lost)
        ratio = np.linalg.solve(root, np.linalg.solve(root, lost).T)
        return 1.0 + float(np.linalg.eigvalsh(ratio)[-1])

    @cached_property
    def _rows(self) -> Floats:
        """Those in which some incomplete column is seen. The others take no part in the fit."""
        incomplete = [column.varies and column.gaps > 0 for column in self._columns]
        return self._numbers[:, ~np.isnan(self._numbers[incomplete]).all(axis=0)]

    @cached_property
    def _design(self) -> Floats:
        pairs = zip(self._columns, self._rows, strict=True)
        terms = [term for column, row in pairs if column.varies for term in _terms(column, row)]
        return np.array([np.ones(self._rows.shape[1]), *terms])

    @cached_property
    def _information(self) -> Floats:
        design = self._design
        return self._stride * design @ design.T + _PRIOR_ROWS * np.eye(len(design))


def _terms(column: Column, values: Floats) -> Iterator[Floats]:
    """Indicators of its levels or point masses, which are 0 in gaps; and a complete number."""
    seen = ~np.isnan(values)
    if column.kind in ("binary", "nominal") or (column.kind == "ordinal" and not column.gaps):
        levels = np.unique(values[seen]).tolist()
    else:
        levels = [*column.support.masses, column.support.low]
        if not column.gaps and len(values) and values.std() > 0:
            yield (values - values.mean()) / values.std()
    for inside in (values == level for level in levels):
        if inside.any():
            yield seen * (inside - inside.sum() / seen.sum()) / INDICATOR_SCALE
