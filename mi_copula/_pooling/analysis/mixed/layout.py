"""The random effects of one dataset, and their parameters.

As in lme4, the effects are Λu, with u of unit variance relative to the residual's. The parameters
are the free entries of the lower triangle Λ. They need no bounds, since signs do not matter.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._pooling.analysis.families.family import Block, require_estimable
from mi_copula._pooling.analysis.mixed.systems import choose_system

_SINGULAR = 1e-4


class Layout:
    """The blocks side by side, from the finest grouping on, with columns of a standard size."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        # These are slow to import, and most analyses have no random effects.
        from scipy.linalg import block_diag
        from scipy.sparse import csr_array

        _require_distinct(blocks)
        self._order = sorted(range(len(blocks)), key=lambda k: -blocks[k].count)
        blocks = [blocks[k] for k in self._order]
        widths = [len(block.terms) for block in blocks]
        self._spans = [slice(*ends) for ends in itertools.pairwise(np.cumsum([0, *widths]))]
        self._scaling = block_diag(*map(_scaling, blocks))
        self.design = np.hstack([block.design for block in blocks]) @ self._scaling
        shapes = (np.tri if b.correlated else np.eye for b in blocks)
        self.free = block_diag(*(shape(q) for shape, q in zip(shapes, widths, strict=True))) > 0
        self.start = 0.5 * np.eye(sum(widths))[self.free]

        self.cells = blocks[0].clusters
        for block in blocks[1:]:
            self.cells = pd.factorize(self.cells * block.count + block.clusters)[0]
        n, first = len(self.cells), np.unique(self.cells, return_index=True)[1]
        clusters = [block.clusters[first] for block in blocks]
        self.system = choose_system(clusters, widths)
        self._totals = csr_array((np.ones(n), (self.cells, np.arange(n))))
        # The cells of a cluster have equal shares in its effects, so that each counts once.
        self.shares = np.repeat([1 / np.bincount(c)[c] for c in clusters], widths, axis=0).T

    def by_cell(self, values: Floats) -> Floats:
        """The sums of some columns."""
        return self._totals @ values

    def products(self, columns: Floats) -> Floats:
        """Z′ times some columns, by cell."""
        return np.stack([self.by_cell(z[:, None] * columns) for z in self.design.T], axis=1)

    def factor(self, parameters: Floats) -> Floats:
        """Λ."""
        factor = np.zeros(self.free.shape)
        factor[self.free] = parameters
        return factor

    def covariances(self, parameters: Floats, scale: float) -> list[Floats]:
        """That of each block, in its own order and units."""
        factor = self._scaling @ self.factor(parameters)
        whole = scale * factor @ factor.T
        return [whole[self._spans[k], self._spans[k]] for k in np.argsort(self._order)]

    def is_singular(self, parameters: Floats) -> bool:
        """Whether some effect, or some combination of them, has no variance."""
        return bool(np.linalg.svd(self.factor(parameters), compute_uv=False).min() < _SINGULAR)


def whitening(design: Floats) -> Floats:
    """The matrix that makes the columns orthogonal, with a mean square of 1."""
    return np.linalg.inv(np.asarray(np.linalg.qr(design, mode="r"))) * np.sqrt(len(design))


def _scaling(block: Block) -> Floats:
    if block.correlated:
        return whitening(block.design)
    return np.diag(np.mean(block.design**2, axis=0) ** -0.5)


def _require_distinct(blocks: Sequence[Block]) -> None:
    for block in blocks:
        if block.count < 2:
            raise DataError(f"Random effects need several clusters, and {block.group!r} has one.")
        alike = [each for each in blocks if np.array_equal(each.clusters, block.clusters)]
        names = [f"{term} | {each.group}" for each in alike for term in each.terms]
        require_estimable(np.hstack([each.design for each in alike]), names)
