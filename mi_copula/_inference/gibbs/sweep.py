"""One chain of the Gibbs sampler."""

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
from mi_copula._inference.gibbs.monitors import link_sources, summarise_gaps
from mi_copula._inference.gibbs.regression import Hyperparameters, draw_quadratic
from mi_copula._inference.gibbs.segment_sums import add_segment_sums
from mi_copula._inference.gibbs.shapes import fill_knots, update_shape, update_shared
from mi_copula._inference.prior_arrays import Regressions, Shapes
from mi_copula._numerics.jit import compiled, step
from mi_copula._numerics.linalg import gram

_ANCHOR_PULL = 0.2
# Latents are updated in bands of this many. What the rest of the table adds to their means is
# found for the whole band at once, so a table too large for the cache is read less often.
_BAND = 4
# With no more rows than this, joint draws of all of them cost too little to matter.
ALWAYS_JOINT = 300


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


class Trace(NamedTuple):
    """What a chain recorded, by draw."""

    quadratic: Floats  # (draws, strata, p, q + p) the latents' rows of the quadratic form
    knots: Floats  # (draws, p, S + 1)
    gaps: Floats  # (draws, p, 2) summaries of the imputed values
    links: Floats  # (draws, sources' latents, p) their covariances in the completed rows
    factors: Floats  # (draws, parameters)


@compiled
def start_knots(cells: Cells, shapes: Shapes, state: State) -> None:
    """Fill in the knots of the state's shapes."""
    p = len(state.shape)
    for j in range(p):
        shape, knots = state.shape[j], state.knots[j]
        fill_knots(
            shapes.base[j], shapes.basis[j], shapes.centre[j], cells.segments[j], shape, knots
        )


@compiled
def run(
    rng: Generator,
    cells: Cells,
    strata: Ints,
    shapes: Shapes,
    regressions: Regressions,
    state: State,
    thin: int,
    adapt: bool,
    trace: Trace,
) -> None:
    """Fill `trace`, with `thin` sweeps for each of its draws; or for none, if it is empty.

    1. Draw the coefficients and covariances given the latents.
    2. For each latent, draw its interval cells, then its shape, then its gaps.
    3. Draw the shape that repeated measures share.
    4. Draw a row's gaps jointly, where they are too strongly correlated to move one at a time.

    Where there are computed terms, `Chain` ends each sweep with the factors and the sources' gaps.
    Stratum g holds the rows from `strata[g]` up to `strata[g + 1]`. Strata share their margins
    and nothing else.
    """
    table, hyper, count = state.table, state.hyper, len(strata) - 1
    p, n = cells.lower.shape
    forms, scratch = state.forms, np.empty((_BAND + 1, n), np.float32)
    spans, work = _spans(strata), np.empty((3, CHUNK), np.float32)
    tallies = np.full((p, len(spans), state.knots.shape[1], 3), -1.0)  # not yet counted
    for sweep in range(thin * max(len(trace.knots), 1)):
        for g in range(count):
            own = Hyperparameters(
                hyper.cubes[g], hyper.deviations[g], hyper.precisions[g], hyper.rates[g]
            )
            sums, size = gram(table, strata[g], strata[g + 1]), strata[g + 1] - strata[g]
            _copy(draw_quadratic(rng, regressions, own, sums, size), forms[g])
        for j in range(p):
            update_latent(rng, cells, spans, shapes, state, forms, j, scratch, work, tallies[j])
            for a in range(state.shape.shape[1] if adapt else 0):
                state.anchor[j, a] += _ANCHOR_PULL * (state.shape[j, a] - state.anchor[j, a])
        update_shared(rng, shapes, state.shape, state.shared)
        for g in range(count):
            span = strata[g], strata[g + 1]
            if adapt and n > ALWAYS_JOINT and (sweep + 1) % thin == 0:
                mark_tangled(cells, forms[g], span, state.tangled)
            draw_gaps(rng, cells, forms[g], span, state.tangled, table)
        if (sweep + 1) % thin == 0 and len(trace.knots):
            for g in range(count):
                _copy(forms[g, len(table) - p :], trace.quadratic[sweep // thin, g])
            _copy(state.knots, trace.knots[sweep // thin])
            latents = table[len(table) - p :]
            summarise_gaps(cells, state.knots, latents, trace.gaps[sweep // thin], work)
            if trace.links.size:
                link_sources(cells, state.knots, latents, trace.links[sweep // thin])


@compiled
def update_latent(
    rng: Generator,
    cells: Cells,
    spans: Ints,
    shapes: Shapes,
    state: State,
    forms: Floats,
    j: int,
    scratch: Floats,
    work: Floats,
    tallies: Floats,
) -> None:
    """Draw the interval cells of latent `j`, then its shape, then its gaps."""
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
            tally = tallies[c]
            add_segment_sums(chunk, tally, has_drawn_positions(cells, j) or tally[0, 0] < 0, sums)
    if not is_nominal(cells, j) and cells.roles[j] != OUTCOME:
        update_shape(rng, shapes, j, sums, state.shared, state.anchor[j], state.shape[j], knots)
        # Backwards, since the last chunks are still in the cache.
        for c in range(len(spans) - 1, -1, -1):
            place(rng, knots, _chunk(cells, spans[c], forms, j, scratch), table[q + j], work)


@step
def _spans(strata: Ints) -> Ints:
    """The first row, the end and the stratum of each chunk of rows."""
    spans, count = np.empty((strata[-1] // CHUNK + len(strata), 3), np.int64), 0
    for g in range(len(strata) - 1):
        for start in range(strata[g], strata[g + 1], CHUNK):
            spans[count, 0], spans[count, 1] = start, min(start + CHUNK, strata[g + 1])
            spans[count, 2] = g
            count += 1
    return spans[:count]


@step
def _chunk(cells: Cells, span: Ints, forms: Floats, j: int, scratch: Floats) -> LatentChunk:
    start, stop, form = span[0], span[1], forms[span[2]]
    return chunk_of(
        cells, form, j, start, scratch[j % _BAND, start:stop], scratch[_BAND, start:stop]
    )


@step
def _copy(source: Floats, destination: Floats) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            destination[i, j] = source[i, j]
