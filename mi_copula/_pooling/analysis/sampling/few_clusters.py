"""The correction of Bell and McCaffrey (2002), known as CR2, and its Satterthwaite df.

A fit is drawn towards each cluster, so plain cluster-robust errors are too small if there are few.
"""

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._pooling.analysis.fits import Influence

_TINY = 1e-10
_AT_ONCE = 1_000_000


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
        count, k, _ = self._shares.shape
        whitened, step = contrasts @ self._to_terms.T, max(_AT_ONCE // (k * max(k, count)), 1)
        parts = np.split(whitened, range(step, len(whitened), step))
        return np.concatenate([self._df(part) for part in parts])

    def _df(self, contrasts: Floats) -> Floats:
        """tr(Γ)² / tr(Γ²), where Γ = diag(own) − shared shared′ has a row for each cluster."""
        inflated = self._inflation @ contrasts.T
        shared = self._shares @ inflated
        own, lengths = np.sum(inflated * shared, axis=1), np.sum(shared**2, axis=1)
        gram = shared.transpose(2, 1, 0) @ shared.transpose(2, 0, 1)
        trace = np.sum(own - lengths, axis=0)
        squares = np.sum(own * (own - 2 * lengths), axis=0) + np.sum(gram**2, axis=(1, 2))
        has_residuals = trace > _TINY * np.sum(contrasts**2, axis=1)
        return np.divide(
            trace**2, squares, np.full(len(trace), len(own) - 1.0), where=has_residuals
        )
