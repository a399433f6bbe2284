"""Latents of *leading* columns, whose own values also predict the columns after them.

A copula bends a straight line between a skewed column and another. A leading column avoids that
by entering later equations as a complete column would: by its value or, if it is ordinal, by
indicators of its levels. Its gaps then have no normal conditional, and are slice-sampled.
Leading latents come first.
"""

import math

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.latents.cells import Cells
from mi_copula._copula.margins.knots import latent_at, position_at
from mi_copula._numerics.jit import step
from mi_copula._numerics.linalg import dot, solve_lower

# A reading is these five numbers, then the column's values at positions 0, 1, ..., S.
LOW, HIGH, ROUNDED, CENTRE, SCALE, POINTS = range(6)
_WINDOW = 8.0
_MOST_SHRINKS = 60


@step
def read_terms(cells: Cells, j: int, position: float, terms: Floats) -> None:
    """Fill `terms` for latent `j` at `position`: one value, or one indicator per level."""
    reading, count = cells.readings[j], cells.terms[j, 1] - cells.terms[j, 0]
    value = latent_at(reading[POINTS:], cells.segments[j], position)
    if not reading[ROUNDED]:
        # The exponential approach to a bound, as in `Grid.values`.
        last = POINTS + cells.segments[j] - 1
        for knot, bound in (reading[POINTS + 1], reading[LOW]), (reading[last], reading[HIGH]):
            room = bound - knot
            if abs(room) < math.inf and (value - knot) * room > 0:
                value = knot - room * math.expm1((knot - value) / room)
    value = min(max(np.rint(value) if reading[ROUNDED] else value, reading[LOW]), reading[HIGH])
    for k in range(count):
        terms[k] = (value - reading[CENTRE]) / reading[SCALE] if count == 1 else value == k


@step
def draw_leading_gap(
    rng: Generator,
    cells: Cells,
    j: int,
    knots: Floats,
    quadratic: Floats,
    gaps: Ints,
    factor: Floats,
    row: Floats,
) -> None:
    """Draw latent `j` of `row`, and its terms, with the row's ordinary `gaps` integrated out.

    `factor` is the Cholesky factor of their corner of `quadratic`.
    """
    size, count = len(row), len(gaps)
    moved = cells.terms[j, 1] - cells.terms[j, 0] + 1
    places = np.empty(moved, np.int64)
    for a in range(moved - 1):
        places[a] = cells.terms[j, 0] + a
    own = places[moved - 1] = size - len(cells.segments) + j

    # The log density of a change d at `places` is -slope·d - dᵀ curvature d / 2.
    pull, links = np.empty(count), np.empty((moved, count))
    slope, curvature, change = np.empty(moved), np.empty((moved, moved)), np.empty(moved)
    for k in range(count):
        pull[k] = dot(quadratic[gaps[k]], row, size)
    solve_lower(factor, pull, count)
    for a in range(moved):
        for k in range(count):
            links[a, k] = quadratic[places[a], gaps[k]]
        solve_lower(factor, links[a], count)
        slope[a] = dot(quadratic[places[a]], row, size) - dot(links[a], pull, count)
        for b in range(a + 1):
            direct = quadratic[places[a], places[b]]
            curvature[a, b] = curvature[b, a] = direct - dot(links[a], links[b], count)

    level, low = -rng.standard_exponential(), row[own] - _WINDOW * rng.random()
    high, proposal = low + _WINDOW, np.empty(moved)
    for _ in range(_MOST_SHRINKS):
        latent = proposal[moved - 1] = low + (high - low) * rng.random()
        read_terms(cells, j, position_at(knots, cells.segments[j], latent, 0), proposal)
        for a in range(moved):
            change[a] = proposal[a] - row[places[a]]
        height = 0.0
        for a in range(moved):
            height -= change[a] * (slope[a] + 0.5 * dot(curvature[a], change, moved))
        if height > level:
            for a in range(moved):
                row[places[a]] = proposal[a]
            return
        low, high = (latent, high) if latent < row[own] else (low, latent)
