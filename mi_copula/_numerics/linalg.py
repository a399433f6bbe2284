"""Dense linear algebra on the leading corner of a buffer.

The sampler's matrices are small and its chains run in threads. Plain loops avoid the call
overhead of BLAS, and its thread pool, which would make results depend on the machine's load.
"""

import math

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._numerics.jit import inlined, lean, step

_SMALLEST_PIVOT, _NO_PART = 1e-14, 1e-20
# Rows this long do not start at the same place of a memory page, where they would evict each other.
_GRAM_CHUNK = 240


@lean
def dot(left: Floats, right: Floats, size: int) -> float:
    """The inner product of the first `size` entries."""
    total = 0.0
    for k in range(size):
        total += left[k] * right[k]
    return total


@inlined
def pivot_of(rest: float, whole: float) -> float:
    """The root of the `rest` of a diagonal entry, with a floor for one that is lost to rounding."""
    return math.sqrt(max(rest, _SMALLEST_PIVOT * abs(whole) + 1e-300))


@lean
def cholesky(matrix: Floats, size: int) -> None:
    """Overwrite the lower triangle with its Cholesky factor."""
    # By columns, whose entries do not wait for each other.
    for j in range(size):
        rest = matrix[j, j]
        for k in range(j):
            rest -= matrix[j, k] * matrix[j, k]
        pivot = pivot_of(rest, matrix[j, j])
        matrix[j, j], inverse = pivot, 1.0 / pivot
        for i in range(j + 1, size, 2):
            other = min(i + 1, size - 1)
            first, second = matrix[i, j], matrix[other, j]
            for k in range(j):
                first -= matrix[i, k] * matrix[j, k]
                second -= matrix[other, k] * matrix[j, k]
            matrix[i, j], matrix[other, j] = first * inverse, second * inverse


@lean
def log_determinant(factor: Floats, size: int) -> float:
    """The log determinant of L Lᵀ."""
    total, product = 0.0, 1.0
    for i in range(size):
        product *= factor[i, i]
        if i == size - 1 or not 1e-100 < product < 1e100:
            total, product = total + 2.0 * math.log(product), 1.0
    return total


@lean
def solve_lower(factor: Floats, vector: Floats, size: int) -> None:
    """Overwrite `vector` with L⁻¹ vector."""
    for i in range(size):
        rest = vector[i]
        for k in range(i):
            rest -= factor[i, k] * vector[k]
        vector[i] = rest / factor[i, i]


@lean
def solve_upper(factor: Floats, vector: Floats, size: int) -> None:
    """Overwrite `vector` with L⁻ᵀ vector."""
    for i in range(size - 1, -1, -1):
        value = vector[i] / factor[i, i]
        vector[i] = value
        for k in range(i):
            vector[k] -= factor[i, k] * value


@step
def invert(factor: Floats, size: int) -> Floats:
    """The inverse of L Lᵀ."""
    inverse = np.zeros((size, size))
    for i in range(size):
        inverse[i, i] = 1.0
        solve_lower(factor, inverse[i], size)
        solve_upper(factor, inverse[i], size)
    return inverse


@step
def peel(form: Floats, p: int) -> Floats:
    """The (p, size) matrix R with Rᵀ R = `form`, whose row c ends at column size - p + c.

    `form` has rank p. A place that has no part in it gets a row of zeros.
    """
    size = len(form)
    roots = np.zeros((p, size))
    for c in range(p - 1, -1, -1):
        place = size - p + c
        own, whole = roots[c, : place + 1], form[place]
        if not whole[place] > _NO_PART:
            continue
        for a in range(len(own)):
            own[a] = whole[a]
        for later in range(c + 1, p):
            weight, other = roots[later, place], roots[later]
            for a in range(len(own)):
                own[a] -= weight * other[a]
        pivot = math.sqrt(max(own[place], _SMALLEST_PIVOT * whole[place]))
        for a in range(len(own)):
            own[a] /= pivot
        own[place] = pivot
    return roots


@step
def gram(rows: Floats, first: int, stop: int) -> Floats:
    """`part @ part.T` for the columns from `first` to `stop`, in double precision and by chunks."""
    whole = np.empty((len(rows), len(rows)))
    update_gram(rows, first, stop, np.int64(0), whole)  # type: ignore[arg-type]
    return whole


@step
def update_gram(rows: Floats, first: int, stop: int, known: int, whole: Floats) -> None:
    """Fill `whole` with that product, but for the corner of the first `known` rows."""
    size = len(rows)
    product = np.zeros((size + 2, size + 2))
    part = np.zeros((size + 2, min(_GRAM_CHUNK, stop - first)))
    for start in range(first, stop, _GRAM_CHUNK):
        count = min(_GRAM_CHUNK, stop - start)
        for i in range(size):
            source, own = rows[i, start:], part[i]
            for k in range(count):
                own[k] = source[k]
        add_products(part, known, count, product)
    for i in range(known, size):
        for j in range(i + 1):
            whole[i, j] = whole[j, i] = product[i, j]


@lean
def add_products(rows: Floats, known: int, count: int, product: Floats) -> None:
    """Add the products of the rows' first `count` entries to a lower triangle, from row `known` on.

    Three rows meet three, which reads each a third as often. So both arrays need two spare rows.
    """
    size = len(rows) - 2
    for i in range(known, size, 3):
        for j in range(0, min(i + 3, size), 3):
            ax = ay = az = bx = by = bz = cx = cy = cz = 0.0
            left, right = rows[i:], rows[j:]
            for k in range(count):
                a, b, c = left[0, k], left[1, k], left[2, k]
                x, y, z = right[0, k], right[1, k], right[2, k]
                ax, ay, az = ax + a * x, ay + a * y, az + a * z
                bx, by, bz = bx + b * x, by + b * y, bz + b * z
                cx, cy, cz = cx + c * x, cy + c * y, cz + c * z
            corner = product[i:]
            for k, (x, y, z) in enumerate(((ax, ay, az), (bx, by, bz), (cx, cy, cz))):
                corner[k, j] += x
                corner[k, j + 1] += y
                corner[k, j + 2] += z


@lean
def copy_into(source: Floats, destination: Floats) -> None:
    """Assigning to a slice would do the same, and take a second to compile."""
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            destination[i, j] = source[i, j]
