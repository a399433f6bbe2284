"""A row's sources as their residuals, each given the terms and the latents before it.

Sources that are closely related cannot move far one at a time, but their residuals are independent
and standard normal. The map between the two has a constant Jacobian, however bent the terms are.
"""

import math

from numpy.random import Generator

from mi_copula._copula.latents.source_rows import Row, settle
from mi_copula._copula.terms import sources as at
from mi_copula._copula.terms.sources import Sources
from mi_copula._numerics.jit import inlined

# Single precision holds no larger term.
LARGEST_TERM = 1e15


@inlined
def have_residuals(sources: Sources, row: Row) -> bool:
    """Whether several sources have gaps, all of them normal, and no ordinary gap comes before.

    A source that follows others, to keep a total, has no residual of its own.
    """
    count, normal = row.counts[2], True
    for g in range(count):
        normal &= sources.places[row.gaps[g], at.KIND] < 0 and math.isnan(row.shares[row.gaps[g]])
    if count < 2 or not normal:
        return False
    last = row.counts[3] + sources.places[row.gaps[count - 1], at.FIRST]
    return bool(row.counts[0] == 0 or row.ordinary[0] > last)


@inlined
def residual(row: Row, j: int) -> float:
    """That of latent `j` in the trial row."""
    root, total = row.roots[j], 0.0
    for k in range(row.counts[3] + j + 1):
        # A later source's term has no weight here, and may be undefined until that source moves.
        total += root[k] * row.trial[k] if abs(row.trial[k]) < LARGEST_TERM else 0.0
    return total


@inlined
def open_ellipse(rng: Generator, sources: Sources, row: Row) -> float:
    """Lay a random `ellipse` through the residuals. Returns half the sum of their squares."""
    squares = 0.0
    for g in range(row.counts[2]):
        s = row.gaps[g]
        for j in range(sources.places[s, at.FIRST], sources.places[s, at.STOP]):
            row.ellipse[0, j], row.ellipse[1, j] = residual(row, j), rng.standard_normal()
            squares += row.ellipse[0, j] * row.ellipse[0, j]
    return 0.5 * squares


@inlined
def turn_residuals(sources: Sources, row: Row, angle: float) -> float:
    """Move the sources to a point on the `ellipse`. Returns half the sum of its squares."""
    q, cos, sin, squares = row.counts[3], math.cos(angle), math.sin(angle), 0.0
    for g in range(row.counts[2]):
        s = row.gaps[g]
        for j in range(sources.places[s, at.FIRST], sources.places[s, at.STOP]):
            wanted = cos * row.ellipse[0, j] + sin * row.ellipse[1, j]
            row.trial[q + j] += (wanted - residual(row, j)) / row.roots[j, q + j]
            squares += wanted * wanted
        settle(sources, row, s)
    return 0.5 * squares
