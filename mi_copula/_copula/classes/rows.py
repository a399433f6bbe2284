"""Draws of a row's class, together with its latents.

Latents that were drawn in one class would hold the row there. So its gaps are integrated out, and
each class proposes latents of its own for the row's wide intervals: one after another, each within
its limits, as in the GHK simulator. A proposal's weight is the product of those limits' chances.
The present class keeps its proposal by a Metropolis test; then one class is drawn by the weights,
which is a Gibbs step in the sense of Carlin and Chib (1995).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.classes.classes import CLASSES, Classes, factorise, solve
from mi_copula._copula.latents.cells import OUTCOME, Cells
from mi_copula._copula.margins.knots import latent_at
from mi_copula._numerics.jit import compiled, inlined, lean, step
from mi_copula._numerics.lanes import load, store
from mi_copula._numerics.linalg import copy_into
from mi_copula._numerics.variates import truncated_normal
from mi_copula._numerics.vectorised import (
    INFINITY,
    ZERO,
    chance_between,
    draw_beyond,
    draw_within,
    exponential,
    fill_uniform,
    logarithm,
)

# The label of a row that is in no class yet.
UNPLACED = -1
# An interval that is narrower on the latent scale hardly holds a row back, so it is not proposed.
_WIDE = 0.15
# Proposals cost the cube of their number. In a row with more intervals than this, the closed ones
# have little room and are not proposed. Where they are the majority they fix the class, so a
# running chain does without the open ones too. A row that has only a few rounds cannot.
MOST_PROPOSED = 12
# A row needs so many rounds to forget its start, if it has intervals.
_FRESH_ROUNDS = 6
# The classes' coefficients overflow the nearest cache, so they are read once for so many rows.
_AHEAD = 8
# A class this far below the likeliest, in log weight, has no chance.
_NEGLIGIBLE = np.float32(-18)


class Row(NamedTuple):
    """Room for the work. The *free* latents are the gaps, then the wide intervals."""

    values: Floats  # (q + p,)
    free: Ints
    limits: Floats  # (p, 2) by latent; NaN where it is exact or a gap
    winners: Ints  # (p,) by latent of a nominal column, the one that it must stay below, or -1
    factor: Floats  # (p, p, K) of the free latents' precision
    pull: Floats  # (p, K)
    moves: Floats  # (p, K) by free latent, from its value to the proposal
    sums: Floats  # (3, K) log weights, room, and their part that no value changes
    single: Floats  # (5, K) in single precision: two limits, a draw, and two log weights


@step
def make_row(p: int, size: int, precision: Any) -> Row:
    """Room for p latents in a table of this `size`."""
    whole, lanes = np.empty((2, p), np.int64), np.empty((2, p, CLASSES), precision)
    return Row(
        np.empty(size),
        whole[0],
        np.empty((p, 2)),
        whole[1],
        np.empty((p, p, CLASSES), precision),
        lanes[0],
        lanes[1],
        np.empty((3, CLASSES), precision),
        np.empty((5, CLASSES), np.float32),
    )


@compiled
def draw_classes(
    rng: Generator,
    cells: Cells,
    held: Bools,
    knots: Floats,
    classes: Classes,
    labels: Ints,
    table: Floats,
    is_alone: bool,
) -> None:
    """Move each row's label, its gaps but those `held`, and the latents of its categories.

    Those of its intervals are moved too if the row is new, or no other step does so (`is_alone`).
    """
    p, size = len(knots), len(table)
    row, single = make_row(p, size, np.float32), _in_single_precision(classes)
    ahead = np.empty((_AHEAD, p, CLASSES), np.float32)
    for i in range(len(labels)):
        if i % _AHEAD == 0:
            _fill_residuals(single.roots, table[:, i : i + _AHEAD], ahead)
        is_new, residuals = labels[i] == UNPLACED, ahead[i % _AHEAD :]
        gaps, count, intervals = take_up(cells, held, knots, table, i, is_new or is_alone, row)
        prepare(single, count, row)
        for done in range(_FRESH_ROUNDS if intervals and is_new else 1):
            if done:
                _fill_residuals(single.roots, table[:, i : i + 1], residuals)
            integrate(single, residuals[0], count, row)
            labels[i] = choose(rng, gaps, count, labels[i], row)
            if intervals:
                _refresh(rng, cells, classes.forms[labels[i]], is_new or is_alone, row)
            for a in range(p if intervals else count):
                k = size - p + (a if intervals else row.free[a])
                row.values[k] = table[k, i] = np.float32(row.values[k])


@step
def _in_single_precision(classes: Classes) -> Classes:
    """Twice as quick, and enough, since no residual sd is below a hundredth."""
    roots = np.empty(classes.roots.shape, np.float32)
    precisions = np.empty(classes.precisions.shape, np.float32)
    for j in range(len(roots)):
        copy_into(classes.roots[j], roots[j])
        copy_into(classes.precisions[j], precisions[j])
    tilts = np.empty(classes.tilts.shape, np.float32)
    copy_into(classes.tilts, tilts)
    return Classes(classes.log_shares, tilts, roots, classes.heights, precisions, classes.forms)


@lean
def take_up(
    cells: Cells, held: Bools, knots: Floats, table: Floats, i: int, is_brief: bool, row: Row
) -> tuple[int, int, int]:
    """Read row `i` and list its free latents. Returns how many are gaps, free, and limited."""
    for k in range(len(table)):
        row.values[k] = table[k, i]
    p, gaps, intervals, categories, closed = len(knots), 0, 0, 0, 0
    for j in range(p):
        low, high, is_used = cells.lower[j, i], cells.upper[j, i], cells.roles[j] != OUTCOME
        is_gap, is_category = math.isnan(low), cells.rivals[j, 1] > 0
        row.free[gaps] = j
        gaps += is_gap & is_used & (not (len(held) and held[i, j]))
        categories += is_category & (not is_gap)
        intervals += (low < high) & is_used
        closed += (low < high) & is_used & (high - low < INFINITY)
    count, intervals = gaps, intervals + categories
    with_closed = intervals <= MOST_PROPOSED
    with_open = with_closed or is_brief or 2 * closed < intervals
    if not (is_brief or categories or (intervals and with_open)):
        return gaps, count, 0
    _fill_limits(cells, knots, i, row)
    # Proposals run from the last to the first: closed intervals, open ones, then those that lost.
    for rank in range(3):
        for j in range(p):
            width = row.limits[j, 1] - row.limits[j, 0]
            is_wanted = with_closed or (width == np.inf and (with_open or cells.rivals[j, 1] > 0))
            own = 0 if row.winners[j] >= 0 else 1 + (width < np.inf)
            if is_wanted and width > _WIDE and rank == own:
                row.free[count] = j
                count += 1
    return gaps, count, intervals


@inlined
def _fill_limits(cells: Cells, knots: Floats, i: int, row: Row) -> None:
    for j in range(len(knots)):
        low, high, first = np.float64(cells.lower[j, i]), cells.upper[j, i], cells.rivals[j, 0]
        row.limits[j, 0], row.limits[j, 1], row.winners[j] = np.nan, np.nan, -1
        if cells.rivals[j, 1] and not math.isnan(low):
            wins = low == j - first + 1
            row.limits[j, 0], row.limits[j, 1] = (0.0, np.inf) if wins else (-np.inf, 0.0)
            row.winners[j] = -1 if wins or low == 0 else first + int(low) - 1
        elif low < high and cells.roles[j] != OUTCOME:
            row.limits[j, 0] = latent_at(knots[j], cells.segments[j], low)
            row.limits[j, 1] = latent_at(knots[j], cells.segments[j], np.float64(high))


@lean
def _fill_residuals(roots: Floats, rows: Floats, residuals: Floats) -> None:
    """For a few `rows` of a table. Two sums run side by side, so that neither waits."""
    q = len(rows) - len(roots)
    for j in range(len(roots)):
        for i in range(rows.shape[1]):
            own = load(roots[j, q + j]) * rows[q + j, i]
            other = load(roots[j, 0]) * (rows[0, i] if (q + j) % 2 else ZERO)
            for k in range((q + j) % 2, q + j, 2):
                own += load(roots[j, k]) * rows[k, i]
                other += load(roots[j, k + 1]) * rows[k + 1, i]
            store(own + other, residuals[i, j])


@lean
def prepare(classes: Classes, count: int, row: Row) -> None:
    """By class, factorise the precision of the free latents, and take the log of their volume."""
    for a in range(count):
        for b in range(a + 1):
            own, other = max(row.free[a], row.free[b]), min(row.free[a], row.free[b])
            store(load(classes.precisions[own, other]), row.factor[a, b])
    factorise(row.factor, count)
    products, volumes = row.sums[1], row.sums[2]
    store(load(classes.heights), volumes)
    # A product of many sds could underflow.
    for first in range(0, count, 8):
        product = load(row.factor[first, first])
        for a in range(first + 1, min(first + 8, count)):
            product *= load(row.factor[a, a])
        store(product, products)
        for c in range(len(volumes)):
            volumes[c] += logarithm(np.float32(products[c]))


@lean
def integrate(classes: Classes, residuals: Floats, count: int, row: Row) -> None:
    """From the (p, K) `residuals`: by class, the free latents' pull and the others' log density."""
    roots, p = classes.roots, len(classes.roots)
    q, squares = len(row.values) - p, load(residuals[0]) * load(residuals[0])
    for j in range(1, p):
        squares += load(residuals[j]) * load(residuals[j])
    for a in range(count):
        own = row.free[a]
        slope = load(roots[own, q + own]) * load(residuals[own])
        for j in range(own + 1, p):
            slope += load(roots[j, q + own]) * load(residuals[j])
        store(slope, row.pull[a])
    solve(row.factor, row.pull, count)
    for a in range(count):
        squares -= load(row.pull[a]) * load(row.pull[a])
    height = load(row.sums[2]) - squares * 0.5
    for k in range(q):
        height += load(classes.tilts[k]) * row.values[k]
    store(height, row.sums[0])


@inlined
def _propose(rng: Generator, gaps: int, count: int, label: int, row: Row) -> None:
    """Fill in the `moves` of the intervals, their log weights, and that of the present values."""
    q, means = len(row.values) - len(row.free), row.sums[1]
    low, high, draws, fresh = row.single[0], row.single[1], row.single[2], row.single[3]
    for c in range(len(fresh)):
        fresh[c] = 0.0
    present = np.float32(0.0)
    for a in range(count - 1, gaps - 1, -1):
        j, sds, moves = row.free[a], row.factor[a, a], row.moves[a]
        shift = load(row.pull[a])
        for b in range(a + 1, count):
            shift += load(row.factor[b, a]) * load(row.moves[b])
        store(shift, means)
        below, above = row.limits[j, 0] - row.values[q + j], row.limits[j, 1] - row.values[q + j]
        store(above, moves)
        if row.winners[j] >= 0:
            above, b = row.values[q + row.winners[j]] - row.values[q + j], a + 1
            while row.free[b] != row.winners[j]:
                b += 1
            store(load(row.moves[b]) + above, moves)
        for c in range(len(means)):
            low[c], high[c] = np.float32(below) / sds[c] + means[c], moves[c] / sds[c] + means[c]
        fill_uniform(rng, draws)
        if above - below == np.inf:
            for c in range(len(draws)):
                draws[c], chance = draw_beyond(low[c], high[c], draws[c])
                fresh[c] += logarithm(chance)
        else:
            for c in range(len(draws)):
                draws[c], chance = draw_within(low[c], high[c], draws[c])
                fresh[c] += logarithm(chance)
        for c in range(len(means)):
            moves[c] = (draws[c] - means[c]) * sds[c]
        if label != UNPLACED:
            own, sd = row.pull[a, label], sds[label]
            ends = np.float32(below / sd + own), np.float32(above / sd + own)
            present += logarithm(chance_between(ends[0], ends[1]))
    row.single[4, 0] = present


@lean
def choose(rng: Generator, gaps: int, count: int, label: int, row: Row) -> int:
    """Draw the class, and put its proposal and fresh gaps into the row's values."""
    q, heights, fresh = len(row.values) - len(row.free), row.sums[0], row.single[3]
    if count > gaps:
        _propose(rng, gaps, count, label, row)
        present = row.single[4, 0]
        if label != UNPLACED and fresh[label] < present - rng.standard_exponential():
            fresh[label] = present
            for a in range(gaps, count):
                row.moves[a, label] = 0.0
        for c in range(len(heights)):
            heights[c] += fresh[c]
    top, chances, total = -INFINITY, row.single[0], 0.0
    for c in range(len(heights)):
        top = heights[c] if heights[c] > top else top
    for c in range(len(heights)):
        below = np.float32(heights[c] - top)
        chances[c] = exponential(max(below, _NEGLIGIBLE)) if below > _NEGLIGIBLE else ZERO
    for c in range(len(heights)):
        heights[c] = total = total + chances[c]
    level, label = heights[-1] * rng.random(), 0
    for c in range(len(heights) - 1):
        label += heights[c] <= level
    for a in range(count - 1, -1, -1):
        if a < gaps:
            shift = rng.standard_normal() - row.pull[a, label]
            for b in range(a + 1, count):
                shift -= row.factor[b, a, label] * row.moves[b, label]
            row.moves[a, label] = shift * row.factor[a, a, label]
        row.values[q + row.free[a]] += row.moves[a, label]
    return label


@lean
def _refresh(rng: Generator, cells: Cells, form: Floats, all_of_them: bool, row: Row) -> None:
    """Draw the latents of the categories, or of all intervals, given the rest of the row."""
    values, p = row.values, len(row.free)
    q = len(values) - p
    for j in range(p):
        low, high, own = row.limits[j, 0], row.limits[j, 1], form[q + j]
        if math.isnan(low) or not (all_of_them or cells.rivals[j, 1]):
            continue
        if row.winners[j] >= 0:
            high = values[q + row.winners[j]]
        elif high > 0.0:
            for k in range(cells.rivals[j, 0], cells.rivals[j, 1]):
                low = max(low, values[q + k]) if k != j else low
        slope, root = 0.0, math.sqrt(own[q + j])
        for k in range(len(values)):
            slope += own[k] * values[k]
        mean = values[q + j] - slope / own[q + j]
        values[q + j] = (
            mean + truncated_normal(rng, (low - mean) * root, (high - mean) * root) / root
        )
