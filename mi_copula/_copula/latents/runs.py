"""Draws of one latent about an update of its knots, which go through its cells by segment.

Nearly every cell stays in one segment for good. Listed in that order, the cells of a *run* share
their knots, so nothing is looked up, and the run's sums stay in registers.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Floats, Ints
from mi_copula._base.parallel import SERIAL, Workers
from mi_copula._copula.latents.cells import SOURCE, Cells
from mi_copula._copula.latents.one_latent import CHUNK, LatentChunk, draw_between
from mi_copula._copula.margins.knots import latent_at, position_at, segment_of
from mi_copula._numerics.jit import inlined, lean, step
from mi_copula._numerics.variates import truncated_normal
from mi_copula._numerics.vectorised import ZERO, clamp, fill_uniform, normal_quantile

# A gap tends to cross to the other side of its mean (Adler's overrelaxation). That leaves its
# distribution as it is, and makes the chain forget its state sooner.
_KEPT, _FRESH = np.float32(-0.6), np.float32(0.8)


class Runs(NamedTuple):
    """In each chunk of rows, each latent's cells in runs.

    There is one run for each of its S segments, one for intervals that span several, and one for
    the gaps.
    """

    spans: Ints  # (chunks, 3) the first row, the end and the stratum of each chunk
    order: Ints  # (p, n) the cells' rows, counted from the start of their chunk
    edges: Ints  # (chunks, p, S + 3) where each run starts in that order, then the end
    lower: Floats  # (p, n) the positions of `Cells`, in that order
    upper: Floats

    @classmethod
    def of(cls, cells: Cells, strata: Ints, size: int = CHUNK, workers: Workers = SERIAL) -> "Runs":
        """Stratum g holds the rows from `strata[g]` up to `strata[g + 1]`."""
        spans = [
            (start, min(start + size, stop), g)
            for g, (first, stop) in enumerate(itertools.pairwise(strata))
            for start in range(first, stop, size)
        ]
        (p, n), segments = cells.lower.shape, cells.segments[:, None].astype(np.float32)
        width, has_intervals = int(segments.max()) + 3, cells.inexact.any()
        lower = np.empty((p, n), np.float32)
        runs = cls(
            np.array(spans, np.int64).reshape(-1, 3),
            np.empty((p, n), np.uint32),
            np.empty((len(spans), p, width), np.uint32),
            lower,
            np.empty_like(lower) if has_intervals else lower,
        )

        def arrange(c: int) -> None:
            rows = slice(*spans[c][:2])
            low, high = cells.lower[:, rows], cells.upper[:, rows]
            run = np.floor(low).clip(0, segments - 1)
            run = np.where((high > run + 1) & (high > low) & (run < segments - 1), segments, run)
            run = np.where(np.isnan(low), segments + 1, run).astype(np.min_scalar_type(width))
            runs.order[:, rows] = order = np.argsort(run, axis=1, kind="stable")
            counts = np.bincount((run + width * np.arange(p)[:, None] + 1).ravel(), None, p * width)
            runs.edges[c] = counts.reshape(p, width).cumsum(axis=1)
            order += n * np.arange(p)[:, None] + rows.start
            runs.lower[:, rows] = np.take(cells.lower, order)
            if has_intervals:
                runs.upper[:, rows] = np.take(cells.upper, order)

        workers.for_size(p * n).map(arrange, range(len(spans)))
        return runs


class RunChunk(NamedTuple):
    """The runs of one latent in one chunk."""

    order: Ints
    edges: Ints
    lower: Floats
    upper: Floats
    positions: Floats
    """Those that stand while the knots move. A source's gaps have them too, so that its terms
    stay valid."""
    is_inexact: bool
    is_source: bool


@step
def runs_of(cells: Cells, runs: Runs, j: int, c: int, room: Floats) -> RunChunk:
    """Positions need their own `room`, as long as the column, only if some are drawn."""
    start, is_inexact, is_source = runs.spans[c, 0], cells.inexact[j], cells.roles[j] == SOURCE
    lower = runs.lower[j, start:]
    positions = room[start:] if is_inexact or is_source else lower
    return RunChunk(
        runs.order[j, start:],
        runs.edges[c, j],
        lower,
        runs.upper[j, start:],
        positions,
        is_inexact,
        is_source,
    )


@lean
def draw_positions(
    rng: Generator,
    knots: Floats,
    chunk: LatentChunk,
    runs: RunChunk,
    latent: Floats,
    work: Floats,
    sums: Floats,
) -> None:
    """Draw the position of each interval, and add the chunk's cells to the (S, 6) `sums`.

    For fractions f of a segment, conditional means μ and precisions w, those are Σw, Σwf, Σwf²,
    Σwμ, Σwfμ and the count. They are all that the update of the knots needs.
    """
    order, edges, positions, segments = runs.order, runs.edges, runs.positions, len(sums)
    means, sd = work[2, : edges[segments]], np.float64(chunk.sd)
    for k in range(len(means)):
        means[k] = chunk.mean[order[k]]
    if runs.is_inexact:
        _draw_intervals(rng, knots, runs, means, chunk.sd, work)
    elif runs.is_source:
        for k in range(len(means)):
            positions[k] = runs.lower[k]
    for s in range(segments):
        f = ff = m = fm = 0.0
        for k in range(edges[s], edges[s + 1]):
            fraction, mean = np.float64(positions[k]) - s, np.float64(means[k])
            f, ff, m, fm = f + fraction, ff + fraction * fraction, m + mean, fm + fraction * mean
        _add(sums, s, sd, (float(edges[s + 1] - edges[s]), f, ff, m, fm))
    for k in range(edges[segments], edges[segments + 1 + runs.is_source]):
        low, high = np.float64(runs.lower[k]), np.float64(runs.upper[k])
        mean = np.float64(chunk.mean[order[k]])
        if math.isnan(low):
            positions[k] = position_at(knots, segments, np.float64(latent[chunk.start + order[k]]))
        else:
            least, most = latent_at(knots, segments, low), latent_at(knots, segments, high)
            value = mean + sd * truncated_normal(rng, (least - mean) / sd, (most - mean) / sd)
            positions[k] = min(max(position_at(knots, segments, value), low), high)
        s = segment_of(np.float64(positions[k]), segments)
        f = np.float64(positions[k]) - s
        _add(sums, s, sd, (1.0, f, f * f, mean, f * mean))


@inlined
def _add(sums: Floats, s: int, sd: float, totals: tuple[float, ...]) -> None:
    for k in range(5):
        sums[s, k] += totals[k] / (sd * sd)
    sums[s, 5] += totals[0]


@inlined
def _segment(knots: Floats, s: int) -> tuple[np.float32, np.float32, np.float32]:
    """Its first position, its first latent value, and its width on the latent scale."""
    return np.float32(s), np.float32(knots[s]), np.float32(knots[s + 1] - knots[s])


@lean
def _draw_intervals(
    rng: Generator, knots: Floats, runs: RunChunk, means: Floats, sd: np.float32, work: Floats
) -> None:
    edges, lower, upper = runs.edges, runs.lower, runs.upper
    low, high, draws = work[0, : len(means)], work[1, : len(means)], runs.positions[: len(means)]
    for s in range(len(knots) - 1):
        first, left, width = _segment(knots, s)
        for k in range(edges[s], edges[s + 1]):
            is_drawn, offset = lower[k] < upper[k], left - means[k]
            low[k] = (offset + width * (lower[k] - first)) / sd if is_drawn else ZERO
            high[k] = (offset + width * (upper[k] - first)) / sd if is_drawn else ZERO
    draw_between(rng, low, high, draws)
    for s in range(len(knots) - 1):
        first, left, width = _segment(knots, s)
        for k in range(edges[s], edges[s + 1]):
            draws[k] = clamp(first + (means[k] + sd * draws[k] - left) / width, lower[k], upper[k])


@lean
def place(
    rng: Generator, knots: Floats, chunk: LatentChunk, runs: RunChunk, latent: Floats, work: Floats
) -> None:
    """Fill `latent` from the positions, and move every gap that has none."""
    order, edges, positions, segments = runs.order, runs.edges, runs.positions, len(knots) - 1
    own, stop = latent[chunk.start :], edges[segments + 1 + runs.is_source]
    # The gaps go first. Their rows rise, which brings the chunk into the cache in order.
    gaps = order[stop : edges[segments + 2]]
    noise = work[0, : len(gaps)]
    fill_uniform(rng, noise)
    for k in range(len(gaps)):
        noise[k] = _FRESH * chunk.sd * normal_quantile(noise[k])
    for k in range(len(gaps)):
        mean = chunk.mean[gaps[k]]
        own[gaps[k]] = mean + _KEPT * (own[gaps[k]] - mean) + noise[k]
    for s in range(segments):
        first, left, width = _segment(knots, s)
        for k in range(edges[s], edges[s + 1]):
            own[order[k]] = left + width * (positions[k] - first)
    for k in range(edges[segments], stop):
        own[order[k]] = latent_at(knots, segments, np.float64(positions[k]))
