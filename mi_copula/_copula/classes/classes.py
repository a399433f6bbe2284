"""The parameters of all classes at one draw, as compiled code reads them."""

import math
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._numerics.jit import compiled, inlined
from mi_copula._numerics.lanes import WIDTH, inverse_root, load, store

# The most that a model has. Its data decide how many of them hold any rows.
CLASSES = WIDTH


class Classes(NamedTuple):
    """K classes, over q terms and p latents."""

    log_shares: Floats  # (K,)
    tilts: Floats
    """(q, K) what each term adds to the log share: the log chance of a row's categories."""
    roots: Floats
    """(p, q + p, K) what takes a row to each latent's standardised residual, given those before.
    That of an outcome with a factor is 0."""
    heights: Floats  # (K,) the log of the share times the normal's constant
    precisions: Floats  # (p, p, K) of the latents; the lower triangle
    forms: Floats  # (K, q + p, q + p) each class's quadratic form

    @classmethod
    def room(cls, p: int, size: int) -> "Classes":
        """For p latents in a table of this `size`."""
        drawn = (CLASSES,), (size - p, CLASSES), (p, size, CLASSES)
        shapes = *drawn, (CLASSES,), (p, p, CLASSES), (CLASSES, size, size)
        return cls(*map(np.zeros, shapes))


@compiled
def derive(_: object, classes: Classes) -> None:
    """Fill in what follows from the shares and the roots."""
    roots, sums = classes.roots, np.empty(CLASSES)
    p, size = roots.shape[0], roots.shape[1]
    q = size - p
    for c in range(CLASSES):
        classes.heights[c] = classes.log_shares[c]
        for j in range(p):
            classes.heights[c] += math.log(roots[j, q + j, c]) if roots[j, q + j, c] else 0.0
    for a in range(size):
        for b in range(a + 1):
            total = load(roots[p - 1, a]) * load(roots[p - 1, b])
            for j in range(max(a - q, 0), p - 1):
                total += load(roots[j, a]) * load(roots[j, b])
            store(total, sums)
            if b >= q:
                store(total, classes.precisions[a - q, b - q])
            for c in range(CLASSES):
                classes.forms[c, a, b] = classes.forms[c, b, a] = sums[c]


@inlined
def factorise(matrix: Floats, count: int) -> None:
    """By class, overwrite a lower triangle with its Cholesky factor, with the diagonal inverted."""
    for a in range(count):
        for b in range(a + 1):
            rest = load(matrix[a, b])
            for k in range(b):
                rest -= load(matrix[a, k]) * load(matrix[b, k])
            store(rest * load(matrix[b, b]) if b < a else inverse_root(rest + 1e-30), matrix[a, b])


@inlined
def solve(factor: Floats, vector: Floats, count: int) -> None:
    """By class, overwrite `vector` with L⁻¹ it, for such a `factor`."""
    for a in range(count):
        left = load(vector[a])
        for b in range(a):
            left -= load(factor[a, b]) * load(vector[b])
        store(left * load(factor[a, a]), vector[a])
