"""The correction of Bell and McCaffrey (2002), known as CR2, and its Satterthwaite df.

A fit is drawn towards each cluster, so plain cluster-robust errors are too small if there are few.
"""

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._pooling.analysis.fits import Influence

_TINY = 1e-10


class Leverages:
    """Each cluster's share of the information, in coordinates where the whole is the identity."""

    def __init__(self, influence: Influence, clusters: Ints) -> None:
        basis, sizes, turn = np.linalg.svd(influence.root, full_matrices=False)
        sizes = np.where(sizes > 0, sizes, 1.0)
        self._whiten, self._to_terms = turn.T / sizes, sizes[:, None] * turn @ influence.bread
        parts = (basis[clusters == g] for g in range(clusters.max() + 1))
        self._shares = np.array([part.T @ part for part in parts])
        values, vectors = np.linalg.eigh(self._shares)
        # What one cluster alone determines leaves no residual to scale up.
        factors = (1 - values > _TINY) / np.sqrt(np.maximum(1 - values, _TINY))
        self._inflation = vectors * factors[:, None] @ vectors.transpose(0, 2, 1)

    def corrected(self, scores: Floats) -> Floats:
        """Each cluster's influence on the estimates, from the total of its scores."""
        return np.einsum("gjk,gk->gj", self._inflation, scores @ self._whiten) @ self._to_terms

    def __call__(self, contrasts: Floats) -> Floats:
        """The degrees of freedom of each row."""
        return np.array([self._df(each) for each in contrasts @ self._to_terms.T])

    def _df(self, contrast: Floats) -> float:
        inflated = self._inflation @ contrast
        shared = np.einsum("gjk,gk->gj", self._shares, inflated)
        form = np.diag(np.sum(inflated * shared, axis=1)) - shared @ shared.T
        if np.trace(form) <= _TINY * (contrast @ contrast):
            return len(form) - 1.0
        return float(np.trace(form) ** 2 / np.sum(form**2))
