"""The steps of a sweep that every model has. `Chain` lists them all.

Strata share their margins and nothing else.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.latents.cells import OUTCOME, Cells, is_nominal
from mi_copula._copula.latents.joint_gaps import mark_tangled
from mi_copula._copula.latents.one_latent import (
    CHUNK,
    add_to_mean,
    chunk_of,
    draw_nominal,
    start_mean,
)
from mi_copula._copula.latents.runs import Runs, draw_positions, place, runs_of
from mi_copula._inference.gibbs.regression import Hyperparameters, draw_quadratic
from mi_copula._inference.gibbs.shapes import update_shape, update_shared
from mi_copula._inference.prior_arrays import Regressions, Shapes
from mi_copula._numerics.jit import compiled, step
from mi_copula._numerics.linalg import copy_into, update_gram

ANCHOR_PULL = 0.2
# Latents are updated in bands of this many. What the rest of the table adds to their means is
# found for the whole band at once, so a table too large for the cache is read less often.
_BAND = 4
# With no more rows than this, joint draws of all of them cost too little to matter.
ALWAYS_JOINT = 300
# During warm-up, the rows that need them are marked once in this many sweeps.
_MARKING = 10


class State(NamedTuple):
    """Everything that a chain changes."""

    table: Floats  # (q + p, n) predictors, then latents, in single precision
    tangled: Bools  # (n,) the rows whose gaps are drawn jointly; fixed after warm-up
    shape: Floats  # (p, d)
    anchor: Floats  # (p, d) where the search for each shape's mode starts; fixed after warm-up
    shared: Floats  # (families, d)
    knots: Floats  # (p, S + 1)
    hyper: Hyperparameters
    factors: Floats  # (2, parameters) those of the factors, and their anchors
    forms: Floats  # (strata, q + p, q + p) the quadratic forms

    def without_rows(self) -> "State":
        """The parameters alone, from which a chain can run on."""
        return self._replace(table=np.zeros((0, 0)), tangled=np.zeros(0, bool), forms=np.zeros(0))


def scratch_for(rows: int) -> Floats:
    """What `update_latents` works in."""
    return np.empty((_BAND + 1, rows), np.float32)


@compiled
def draw_forms(
    rng: Generator,
    regressions: Regressions,
    strata: Ints,
    state: State,
    sums: Floats,
    fixed: int,
    kept: float,
) -> None:
    """Draw the coefficients and covariances given the latents.

    `sums` starts as zeros. It keeps each stratum's Gram matrix, whose first `fixed` terms stand.
    """
    hyper = state.hyper
    for g in range(len(strata) - 1):
        own = Hyperparameters(
            hyper.cubes[g], hyper.deviations[g], hyper.precisions[g], hyper.rates[g]
        )
        first, stop = strata[g], strata[g + 1]
        update_gram(state.table, first, stop, fixed * (sums[g, 0, 0] > 0.0), sums[g])
        form = state.forms[g]
        copy_into(draw_quadratic(rng, regressions, own, sums[g], stop - first, form, kept), form)


@compiled
def update_latents(
    rng: Generator,
    cells: Cells,
    shapes: Shapes,
    runs: Runs,
    state: State,
    scratch: Floats,
    adapt: bool,
) -> None:
    """Update each latent in turn; then draw the shape that repeated measures share."""
    work = np.empty((3, CHUNK), np.float32)
    for j in range(len(state.shape)):
        sums = np.zeros((cells.segments[j], 6))
        knots = state.knots[j, : len(sums) + 1]
        _draw_observed(rng, cells, runs, state.table, state.forms, knots, j, scratch, work, sums)
        if not is_nominal(cells, j) and cells.roles[j] != OUTCOME:
            update_shape(rng, shapes, j, sums, state.shared, state.anchor[j], state.shape[j], knots)
            _place(rng, cells, runs, state.table, state.forms, knots, j, scratch, work)
        for a in range(state.shape.shape[1] if adapt else 0):
            state.anchor[j, a] += ANCHOR_PULL * (state.shape[j, a] - state.anchor[j, a])
    update_shared(rng, shapes, state.shape, state.shared)


@compiled
def mark_rows(
    _: Generator, cells: Cells, forms: Floats, strata: Ints, tangled: Bools, done: Ints
) -> None:
    """Now and then, mark the rows whose gaps are too strongly correlated to move one at a time."""
    for g in range(len(forms) if done[0] % _MARKING == _MARKING - 1 else 0):
        mark_tangled(cells, forms[g], strata[g], strata[g + 1], tangled)


@step
def _draw_observed(
    rng: Generator,
    cells: Cells,
    runs: Runs,
    table: Floats,
    forms: Floats,
    knots: Floats,
    j: int,
    scratch: Floats,
    work: Floats,
    sums: Floats,
) -> None:
    """Find the conditional means of latent `j`, and draw its intervals or categories."""
    q = len(table) - len(cells.segments)
    first = j // _BAND * _BAND
    stop = min(first + _BAND, len(cells.segments))
    for c in range(len(runs.spans)):
        start, end, form = runs.spans[c, 0], runs.spans[c, 1], forms[runs.spans[c, 2]]
        for k in range(first, stop if j == first else first):
            start_mean(
                table,
                form,
                q + k,
                q + first,
                q + stop,
                chunk_of(cells, form, k, start, scratch[k - first, start:end]),
            )
        if cells.roles[j] == OUTCOME:
            continue
        chunk = chunk_of(cells, form, j, start, scratch[j - first, start:end])
        add_to_mean(table, form, q + j, q + first, q + stop, chunk)
        if is_nominal(cells, j):
            draw_nominal(rng, cells, chunk, table[q:], work)
        else:
            own = runs_of(cells, runs, j, c, scratch[_BAND])
            draw_positions(rng, knots, chunk, own, table[q + j], work, sums)


@step
def _place(
    rng: Generator,
    cells: Cells,
    runs: Runs,
    table: Floats,
    forms: Floats,
    knots: Floats,
    j: int,
    scratch: Floats,
    work: Floats,
) -> None:
    latent = table[len(table) - len(cells.segments) + j]
    # Backwards, since the last chunks are still in the cache.
    for c in range(len(runs.spans) - 1, -1, -1):
        start, end, form = runs.spans[c, 0], runs.spans[c, 1], forms[runs.spans[c, 2]]
        chunk = chunk_of(cells, form, j, start, scratch[j % _BAND, start:end])
        place(rng, knots, chunk, runs_of(cells, runs, j, c, scratch[_BAND]), latent, work)
