"""The update of the margins, which all classes share. See `shapes` for the update itself."""

import math

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.latents.cells import OUTCOME, SOURCE, Cells, is_nominal
from mi_copula._copula.latents.one_latent import draw_between
from mi_copula._copula.margins.knots import fill_latents, fill_positions
from mi_copula._inference.gibbs.shapes import update_shape, update_shared
from mi_copula._inference.gibbs.sweep import ANCHOR_PULL, State
from mi_copula._inference.prior_arrays import Shapes
from mi_copula._numerics.jit import compiled, lean, step
from mi_copula._numerics.lanes import WIDTH
from mi_copula._numerics.linalg import copy_into
from mi_copula._numerics.vectorised import ZERO, clamp


@compiled
def draw_margins(
    rng: Generator, cells: Cells, shapes: Shapes, state: State, labels: Ints, adapt: bool
) -> None:
    """For each latent, draw its intervals and then its shape. `state.forms` is by class."""
    table, (p, n) = state.table, cells.lower.shape
    size, q, work = len(table), len(table) - p, np.empty((6, n), np.float32)
    # Rows of whole vectors make for quick inner products.
    rows = np.zeros((n, (size + WIDTH - 1) // WIDTH * WIDTH), np.float32)
    copy_into(table.T, rows)
    moments, positions, placed = work[3:5], work[5], work[0]
    for j in range(p):
        if is_nominal(cells, j) or cells.roles[j] == OUTCOME:
            continue
        segments = cells.segments[j]
        knots, sums = state.knots[j, : segments + 1], np.zeros((segments, 6))
        _fill_moments(state.forms, labels, rows, q + j, moments)
        _draw_positions(rng, cells, knots, j, moments, table[q + j], positions, work)
        _add_up(positions, moments, sums)
        update_shape(rng, shapes, j, sums, state.shared, state.anchor[j], state.shape[j], knots)
        fill_latents(knots, positions, placed)
        for i in range(n):
            table[q + j, i] = table[q + j, i] if math.isnan(positions[i]) else placed[i]
        for i in range(n):
            rows[i, q + j] = table[q + j, i]
        for a in range(state.shape.shape[1] if adapt else 0):
            state.anchor[j, a] += ANCHOR_PULL * (state.shape[j, a] - state.anchor[j, a])
    update_shared(rng, shapes, state.shape, state.shared)


@step
def _fill_moments(forms: Floats, labels: Ints, rows: Floats, place: int, moments: Floats) -> None:
    """The mean and the sd of one latent in each row, given the rest of it."""
    weights, sds = np.zeros((len(forms), rows.shape[1]), np.float32), np.empty(len(forms))
    for c in range(len(forms)):
        sds[c] = 1.0 / math.sqrt(forms[c, place, place])
        for k in range(forms.shape[2]):
            weights[c, k] = -forms[c, place, k] * sds[c] * sds[c] * (k != place)
    for i in range(len(rows)):
        own, mean = np.uint32(labels[i]), ZERO
        for k in range(rows.shape[1]):
            mean += weights[own, k] * rows[i, k]
        moments[0, i], moments[1, i] = mean, sds[own]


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
    lower, upper, is_source = cells.lower[j], cells.upper[j], cells.roles[j] == SOURCE
    means, sds, low, high, draws = moments[0], moments[1], work[0], work[1], work[2]
    if cells.inexact[j]:
        fill_latents(knots, lower, low)
        fill_latents(knots, upper, high)
        for i in range(len(low)):
            low[i] = (low[i] - means[i]) / sds[i] if lower[i] < upper[i] else ZERO
            high[i] = (high[i] - means[i]) / sds[i] if lower[i] < upper[i] else ZERO
        draw_between(rng, low, high, draws)
    if cells.inexact[j] or is_source:
        for i in range(len(draws)):
            draws[i] = means[i] + sds[i] * draws[i] if lower[i] < upper[i] else latent[i]
        fill_positions(knots, draws, positions)
    for i in range(len(positions)):
        if not (is_source and math.isnan(lower[i])):
            positions[i] = clamp(positions[i], lower[i], upper[i])


@lean
def _add_up(positions: Floats, moments: Floats, sums: Floats) -> None:
    """Fill in the six `sums` of each segment."""
    last = np.float32(len(sums) - 1)
    for i in range(len(positions)):
        is_seen, s = not math.isnan(positions[i]), np.uint32(clamp(positions[i], ZERO, last))
        weight = is_seen / np.float64(moments[1, i]) ** 2
        fraction, pull = np.float64(positions[i]) - s if is_seen else 0.0, weight * moments[0, i]
        sums[s, 0] += weight
        sums[s, 1] += weight * fraction
        sums[s, 2] += weight * fraction * fraction
        sums[s, 3] += pull
        sums[s, 4] += pull * fraction
        sums[s, 5] += is_seen
