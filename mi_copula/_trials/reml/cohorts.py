"""Subjects who are alike in all but their numbers, and the sums that stand for them."""

import numpy as np

from mi_copula._base.arrays import Array, Floats


class Cohorts:
    """The subjects, grouped by the rows of `keys`."""

    def __init__(self, keys: Array, values: Floats) -> None:
        _, self.first, which = np.unique(keys, True, True, axis=0)
        self._members = [np.flatnonzero(which.ravel() == c) for c in range(len(self.first))]
        self._values = values
        self.size = len(self.first) * values.shape[1] ** 2
        """How many numbers a sample's `products` are."""

    def counts(self, weights: Floats) -> Floats:
        """From `weights` of shape (samples, subjects), their sums; shape (samples, cohorts)."""
        return np.stack([weights[:, rows].sum(axis=1) for rows in self._members], axis=1)

    def products(self, weights: Floats) -> Floats:
        """The weighted sums of products of the values; shape (samples, cohorts, D, D)."""
        width = self._values.shape[1]
        sums = np.empty((len(weights), len(self._members), width, width))
        for c, rows in enumerate(self._members):
            own, values = weights[:, rows], self._values[rows]
            for k in range(width):
                sums[:, c, k] = own @ (values * values[:, [k]])
        return sums


def precisions(covariances: Floats, seen: Array) -> tuple[Floats, Floats]:
    """The inverse of the `seen` part of each covariance, with 0 elsewhere; and its log det."""
    both = seen[..., :, None] & seen[..., None, :]
    padded = np.where(both, covariances, np.eye(seen.shape[-1]))
    return np.linalg.inv(padded) * both, np.linalg.slogdet(padded)[1]
