"""The steps of a sweep that every model has. `Chain` lists them all.

Strata share their margins and nothing else.
"""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.latents.cells import OUTCOME, Cells, has_drawn_positions, is_nominal
from mi_copula._copula.latents.one_latent import (
    CHUNK,
    LatentChunk,
    add_to_mean,
    chunk_of,
    draw_nominal,
    draw_positions,
    place,
    start_mean,
)
from mi_copula._copula.latents.whole_rows import draw_gaps, mark_tangled
from mi_copula._inference.gibbs.regression import Hyperparameters, draw_quadratic
from mi_copula._inference.gibbs.segment_sums import add_segment_sums
from mi_copula._inference.gibbs.shapes import fill_knots, update_shape, update_shared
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


class Room(NamedTuple):
    """What `update_latents` works in, and keeps from one sweep to the next."""

    spans: Ints  # (chunks, 3) the first row, the end and the stratum of each chunk of rows
    scratch: Floats
    work: Floats
    tallies: Floats  # see `add_segment_sums`

    @classmethod
    def of(cls, state: State, strata: Ints) -> "Room":
        """Stratum g holds the rows from `strata[g]` up to `strata[g + 1]`."""
        spans = [
            (start, min(start + CHUNK, stop), g)
            for g, (first, stop) in enumerate(itertools.pairwise(strata))
            for start in range(first, stop, CHUNK)
        ]
        p, knots = state.knots.shape
        return cls(
            np.array(spans, np.int64).reshape(-1, 3),
            np.empty((_BAND + 1, strata[-1]), np.float32),
            np.empty((3, CHUNK), np.float32),
            np.full((p, len(spans), knots, 3), -1.0),
        )


@compiled
def start_knots(cells: Cells, shapes: Shapes, shape: Floats, knots: Floats) -> None:
    """Fill in the `knots` of every latent's `shape`."""
    for j in range(len(shape)):
        fill_knots(
            shapes.base[j], shapes.basis[j], shapes.centre[j], cells.segments[j], shape[j], knots[j]
        )


@compiled
def draw_forms(
    rng: Generator, regressions: Regressions, strata: Ints, state: State, sums: Floats, fixed: int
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
        copy_into(draw_quadratic(rng, regressions, own, sums[g], stop - first), state.forms[g])


@compiled
def update_latents(
    rng: Generator, cells: Cells, shapes: Shapes, state: State, room: Room, adapt: bool
) -> None:
    """Update each latent in turn; then draw the shape that repeated measures share."""
    for j in range(len(state.shape)):
        _update_latent(rng, cells, shapes, state, room, j)
        for a in range(state.shape.shape[1] if adapt else 0):
            state.anchor[j, a] += ANCHOR_PULL * (state.shape[j, a] - state.anchor[j, a])
    update_shared(rng, shapes, state.shape, state.shared)


@compiled
def draw_tangled(
    rng: Generator, cells: Cells, strata: Ints, state: State, done: Ints, adapt: bool
) -> None:
    """Draw a row's gaps jointly, where they are too strongly correlated to move one at a time."""
    for g in range(len(strata) - 1):
        span = strata[g], strata[g + 1]
        if adapt and strata[-1] > ALWAYS_JOINT and done[0] % _MARKING == _MARKING - 1:
            mark_tangled(cells, state.forms[g], span, state.tangled)
        draw_gaps(rng, cells, state.forms[g], span, state.tangled, state.table)


@step
def _update_latent(
    rng: Generator, cells: Cells, shapes: Shapes, state: State, room: Room, j: int
) -> None:
    """Draw the interval cells of latent `j`, then its shape, then its gaps."""
    spans, scratch, work, forms = room.spans, room.scratch, room.work, state.forms
    table, knots = state.table, state.knots[j, : cells.segments[j] + 1]
    q, sums = len(table) - len(cells.segments), np.zeros((len(knots) - 1, 6))
    first = q + j // _BAND * _BAND
    stop = min(first + _BAND, len(table))
    for c in range(len(spans)):
        form, chunk = forms[spans[c, 2]], _chunk(cells, spans[c], forms, j, scratch)
        for row in range(first, stop if q + j == first else first):
            start_mean(
                table, form, row, first, stop, _chunk(cells, spans[c], forms, row - q, scratch)
            )
        if cells.roles[j] == OUTCOME:
            continue
        add_to_mean(table, form, q + j, first, stop, chunk)
        if is_nominal(cells, j):
            draw_nominal(rng, cells, chunk, table[q:], work)
        else:
            draw_positions(rng, cells, knots, chunk, table[q + j], work)
            tally = room.tallies[j, c]
            add_segment_sums(chunk, tally, has_drawn_positions(cells, j) or tally[0, 0] < 0, sums)
    if not is_nominal(cells, j) and cells.roles[j] != OUTCOME:
        update_shape(rng, shapes, j, sums, state.shared, state.anchor[j], state.shape[j], knots)
        # Backwards, since the last chunks are still in the cache.
        for c in range(len(spans) - 1, -1, -1):
            place(rng, knots, _chunk(cells, spans[c], forms, j, scratch), table[q + j], work)


@step
def _chunk(cells: Cells, span: Ints, forms: Floats, j: int, scratch: Floats) -> LatentChunk:
    start, stop, form = span[0], span[1], forms[span[2]]
    return chunk_of(
        cells, form, j, start, scratch[j % _BAND, start:stop], scratch[_BAND, start:stop]
    )
