"""The equations (Z′WZ + I) u = b of the random effects.

A cell is a set of rows that share their cluster in every grouping. Everything comes and goes by
cell: its part of Z′WZ, of shape (cells, q, q), its part of b, and the effects that act on it.
"""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._base.errors import DataError
from mi_copula._pooling.analysis.sums import sums

_MOST_CROSSED = 2000


class System(Protocol):
    """The matrix, factorised."""

    log_determinant: float

    def solve(self, right: Floats) -> Floats:
        """The solutions for several b, of shape (cells, q, k)."""

    def inverse(self) -> Floats:
        """The part of the inverse that concerns each cell."""


def choose_system(clusters: list[Ints], widths: list[int]) -> Callable[[Floats], System]:
    """For groupings from the finest on: each cell's cluster in them, and their effects."""
    parents = [np.zeros(each.max() + 1, np.int64) for each in clusters]
    is_nested = True
    for parent, inner, outer in zip(parents, clusters, clusters[1:], strict=False):
        parent[inner] = outer
        is_nested &= np.array_equal(parent[inner], outer)
    if is_nested:
        return partial(_Nested, parents, widths)
    starts = np.cumsum([0, *(len(p) * q for p, q in zip(parents, widths, strict=True))])
    if starts[-1] > _MOST_CROSSED:
        raise DataError(
            f"The groupings are crossed and have {starts[-1]:,} random effects, and the limit for "
            f"crossed ones is {_MOST_CROSSED:,}. If one lies within the other, write (1 | a/b)."
        )
    parts = zip(starts, clusters, widths, strict=False)
    return partial(_Crossed, np.hstack([s + c[:, None] * q + np.arange(q) for s, c, q in parts]))


class _Nested:
    """Eliminates the clusters level by level, in time linear in their number."""

    def __init__(self, parents: list[Ints], widths: list[int], parts: Floats) -> None:
        self._levels, self.log_determinant = [], 0.0
        for parent, q in zip(parents, widths, strict=True):
            own = parts[:, :q, :q] + np.eye(q)
            inverse = 1 / own if q == 1 else np.linalg.inv(own)
            self.log_determinant += np.sum(np.log(own) if q == 1 else np.linalg.slogdet(own)[1])
            link = inverse @ parts[:, :q, q:]
            self._levels.append((parent, q, inverse, link))
            parts = sums(parts[:, q:, q:] - parts[:, q:, :q] @ link, parent, parent.max() + 1)

    def solve(self, right: Floats) -> Floats:
        alone = []
        for parent, q, inverse, link in self._levels:
            alone.append(inverse @ right[:, :q])
            right = sums(right[:, q:] - transposed(link) @ right[:, :q], parent, parent.max() + 1)
        found = right
        for (parent, _, _, link), own in zip(self._levels[::-1], alone[::-1], strict=True):
            above = found[parent]
            found = np.concatenate([own - link @ above, above], axis=1)
        return found

    def inverse(self) -> Floats:
        found = self._levels[-1][2]
        for parent, _, inverse, link in self._levels[-2::-1]:
            above = found[parent]
            cross = -link @ above
            found = np.block(
                [[inverse - cross @ transposed(link), cross], [transposed(cross), above]]
            )
        return found


class _Crossed:
    """One dense matrix, in which each cell's effects have their `places`."""

    def __init__(self, places: Ints, parts: Floats) -> None:
        from scipy.linalg import cho_factor

        self._places, self._size = places, places.max() + 1
        self._pairs = places[:, :, None] * self._size + places[:, None, :]
        whole = np.bincount(self._pairs.ravel(), parts.ravel(), self._size**2)
        self._factor = cho_factor(whole.reshape(self._size, -1) + np.eye(self._size))
        self.log_determinant = 2 * float(np.log(np.diag(self._factor[0])).sum())

    def solve(self, right: Floats) -> Floats:
        from scipy.linalg import cho_solve

        whole = sums(right.reshape(self._places.size, -1), self._places.ravel(), self._size)
        return cho_solve(self._factor, whole)[self._places]

    def inverse(self) -> Floats:
        from scipy.linalg.lapack import dpotri

        upper = np.triu(dpotri(self._factor[0])[0])
        return (upper + np.triu(upper, 1).T).ravel()[self._pairs]


def transposed(matrices: Floats) -> Floats:
    """Each of them."""
    return matrices.swapaxes(-1, -2)
