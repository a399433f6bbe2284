"""The update of the margins, which all classes share. See `shapes` for the update itself."""

import math

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.latents.cells import OUTCOME, SOURCE, Cells, is_nominal
from mi_copula._copula.margins.knots import latent_at, position_at, segment_of
from mi_copula._inference.gibbs.shapes import update_shape, update_shared
from mi_copula._inference.gibbs.sweep import ANCHOR_PULL, State
from mi_copula._inference.prior_arrays import Shapes
from mi_copula._numerics.jit import compiled, lean


@compiled
def draw_margins(
    rng: Generator, cells: Cells, shapes: Shapes, state: State, labels: Ints, adapt: bool
) -> None:
    """Draw each shape, and move the latents whose positions stand. `state.forms` is by class."""
    table, (p, n) = state.table, cells.lower.shape
    q, rows, positions = len(table) - p, np.empty((n, len(table))), np.empty(n)
    for k in range(len(table)):
        for i in range(n):
            rows[i, k] = table[k, i]
    for j in range(p):
        if is_nominal(cells, j) or cells.roles[j] == OUTCOME:
            continue
        segments = cells.segments[j]
        knots, sums = state.knots[j, : segments + 1], np.zeros((segments, 6))
        _add_up(cells, knots, state.forms, labels, rows, j, positions, sums)
        update_shape(rng, shapes, j, sums, state.shared, state.anchor[j], state.shape[j], knots)
        for i in range(n):
            if not math.isnan(positions[i]):
                table[q + j, i] = rows[i, q + j] = latent_at(knots, segments, positions[i])
        for a in range(state.shape.shape[1] if adapt else 0):
            state.anchor[j, a] += ANCHOR_PULL * (state.shape[j, a] - state.anchor[j, a])
    update_shared(rng, shapes, state.shape, state.shared)


@lean
def _add_up(
    cells: Cells,
    knots: Floats,
    forms: Floats,
    labels: Ints,
    rows: Floats,
    j: int,
    positions: Floats,
    sums: Floats,
) -> None:
    """Fill in the `positions` of latent `j`, and the six `sums` of each segment."""
    place, segments = rows.shape[1] - len(cells.lower) + j, len(sums)
    for i in range(len(rows)):
        low, high, row = np.float64(cells.lower[j, i]), np.float64(cells.upper[j, i]), rows[i]
        positions[i] = low
        if low < high:
            positions[i] = min(max(position_at(knots, segments, row[place]), low), high)
        elif math.isnan(low):
            if cells.roles[j] != SOURCE:
                continue
            positions[i] = position_at(knots, segments, row[place])
        form, slope = forms[labels[i], place], 0.0
        for k in range(len(row)):
            slope += form[k] * row[k]
        s, weight = segment_of(positions[i], segments), form[place]
        fraction, pull = positions[i] - s, weight * row[place] - slope
        sums[s, 0] += weight
        sums[s, 1] += weight * fraction
        sums[s, 2] += weight * fraction * fraction
        sums[s, 3] += pull
        sums[s, 4] += pull * fraction
        sums[s, 5] += 1.0
