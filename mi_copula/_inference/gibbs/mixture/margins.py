"""The update of the margins, which all classes share. See `shapes` for the update itself."""

import math

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.latents.cells import OUTCOME, SOURCE, Cells, is_nominal
from mi_copula._copula.latents.one_latent import draw_between
from mi_copula._copula.margins.knots import fill_latents, latent_at, position_at, segment_of
from mi_copula._inference.gibbs.shapes import update_shape, update_shared
from mi_copula._inference.gibbs.sweep import ANCHOR_PULL, State
from mi_copula._inference.prior_arrays import Shapes
from mi_copula._numerics.jit import compiled, lean, step


@compiled
def draw_margins(
    rng: Generator, cells: Cells, shapes: Shapes, state: State, labels: Ints, adapt: bool
) -> None:
    """For each latent, draw its intervals and then its shape. `state.forms` is by class."""
    table, (p, n) = state.table, cells.lower.shape
    q, rows, positions = len(table) - p, np.empty((n, len(table))), np.empty(n)
    moments, work = np.empty((2, n)), np.empty((3, n), np.float32)
    for k in range(len(table)):
        for i in range(n):
            rows[i, k] = table[k, i]
    for j in range(p):
        if is_nominal(cells, j) or cells.roles[j] == OUTCOME:
            continue
        segments = cells.segments[j]
        knots, sums = state.knots[j, : segments + 1], np.zeros((segments, 6))
        _fill_moments(state.forms, labels, rows, q + j, moments)
        _draw_positions(rng, cells, knots, j, moments, table[q + j], positions, work)
        _add_up(positions, moments, sums)
        update_shape(rng, shapes, j, sums, state.shared, state.anchor[j], state.shape[j], knots)
        for i in range(n):
            if not math.isnan(positions[i]):
                table[q + j, i] = rows[i, q + j] = latent_at(knots, segments, positions[i])
        for a in range(state.shape.shape[1] if adapt else 0):
            state.anchor[j, a] += ANCHOR_PULL * (state.shape[j, a] - state.anchor[j, a])
    update_shared(rng, shapes, state.shape, state.shared)


@lean
def _fill_moments(forms: Floats, labels: Ints, rows: Floats, place: int, moments: Floats) -> None:
    """The mean and the precision of one latent in each row, given the rest of it."""
    for i in range(len(rows)):
        form, row, slope = forms[labels[i], place], rows[i], 0.0
        for k in range(len(row)):
            slope += form[k] * row[k]
        moments[0, i], moments[1, i] = row[place] - slope / form[place], form[place]


@step
def _draw_positions(
    rng: Generator,
    cells: Cells,
    knots: Floats,
    j: int,
    moments: Floats,
    latent: Floats,
    positions: Floats,
    work: Floats,
) -> None:
    """Fill in the `positions` of latent `j`. They are NaN in its gaps, unless it is a source."""
    lower, upper, segments = cells.lower[j], cells.upper[j], len(knots) - 1
    means, weights, low, high, draws = moments[0], moments[1], work[0], work[1], work[2]
    if cells.inexact[j]:
        fill_latents(knots, lower, low)
        fill_latents(knots, upper, high)
        for i in range(len(low)):
            root, is_drawn = math.sqrt(weights[i]), lower[i] < upper[i]
            low[i] = (low[i] - means[i]) * root if is_drawn else 0.0
            high[i] = (high[i] - means[i]) * root if is_drawn else 0.0
        draw_between(rng, low, high, draws)
    for i in range(len(positions)):
        positions[i] = lower[i]
        if lower[i] < upper[i]:
            drawn = position_at(knots, segments, means[i] + draws[i] / math.sqrt(weights[i]))
            positions[i] = min(max(drawn, lower[i]), upper[i])
        elif cells.roles[j] == SOURCE and math.isnan(lower[i]):
            positions[i] = position_at(knots, segments, np.float64(latent[i]))


@lean
def _add_up(positions: Floats, moments: Floats, sums: Floats) -> None:
    """Fill in the six `sums` of each segment."""
    for i in range(len(positions)):
        if not math.isnan(positions[i]):
            s, weight = segment_of(positions[i], len(sums)), moments[1, i]
            fraction, pull = positions[i] - s, weight * moments[0, i]
            sums[s, 0] += weight
            sums[s, 1] += weight * fraction
            sums[s, 2] += weight * fraction * fraction
            sums[s, 3] += pull
            sums[s, 4] += pull * fraction
            sums[s, 5] += 1.0
