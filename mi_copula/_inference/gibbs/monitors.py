"""Summaries of the imputed values, by which the chains' convergence is judged.

They go by the segment that a value falls in. Unlike the latents, whose location and scale are
arbitrary, segments are ranges of the data.
"""

import math

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._copula.latents.cells import SOURCE, Cells
from mi_copula._copula.latents.one_latent import CHUNK
from mi_copula._copula.margins.knots import TO_POSITIONS, apply_map
from mi_copula._numerics.jit import step
from mi_copula._numerics.linalg import dot
from mi_copula._numerics.vectorised import HALF, ONE, ZERO, clamp

_LINKED_ROWS = 2000


@step
def link_sources(cells: Cells, knots: Floats, latents: Floats, links: Floats) -> None:
    """Fill in the covariance of each source's segment with each latent's, over some rows."""
    p, n = latents.shape
    stride, found = -(-n // _LINKED_ROWS), 0
    count = n // stride
    places, own = np.empty((p, count), np.float32), np.empty(count, np.float32)
    for j in range(p):
        for i in range(count):
            own[i] = latents[j, i * stride]
        apply_map(knots[j, : cells.segments[j] + 1], TO_POSITIONS, own, places[j])
        last, total = np.float32(cells.segments[j] - 1), ZERO
        for i in range(count):
            places[j, i] = np.float32(np.int32(clamp(places[j, i], ZERO, last)))
            total += places[j, i]
        for i in range(count):
            places[j, i] -= total / np.float32(count)
    for a in range(p):
        if cells.roles[a] == SOURCE:
            for b in range(p):
                links[found, b] = dot(places[a], places[b], count)
            found += 1


@step
def summarise_gaps(
    cells: Cells, all_knots: Floats, latents: Floats, summary: Floats, work: Floats
) -> None:
    """Sum the segments that each latent's gaps fall in, and their squared distance from mid-way."""
    p, n = cells.lower.shape
    for j in range(p):
        knots = all_knots[j, : cells.segments[j] + 1]
        last = np.float32(len(knots) - 2)
        for start in range(0, n, CHUNK):
            lower, own, found = cells.lower[j, start : start + CHUNK], latents[j, start:], work[0]
            for k in range(cells.rivals[j, 0], cells.rivals[j, 1]):
                for i in range(len(lower)):
                    found[i] = own[i] if own[i] >= latents[k, start + i] else -ONE
                own = found
            count = np.uint32(0)
            for i in range(len(lower)):
                found[count] = own[i]
                count += np.uint32(math.isnan(lower[i]))
            places, total, squares = work[1, :count], ZERO, ZERO
            apply_map(knots, TO_POSITIONS, found, places)
            for i in range(len(places)):
                s = np.float32(np.int32(clamp(places[i], ZERO, last)))
                total, squares = total + s, squares + (s - HALF * last) * (s - HALF * last)
            summary[j, 0] += total
            summary[j, 1] += squares
