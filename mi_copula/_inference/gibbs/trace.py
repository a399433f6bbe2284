"""What a chain records: its parameters, and summaries by which its convergence is judged.

Summaries of the imputed values go by the segment that each falls in. Unlike the latents, whose
location and scale are arbitrary, segments are ranges of the data.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.latents.cells import SOURCE, Cells
from mi_copula._copula.latents.runs import Runs
from mi_copula._copula.margins.knots import fill_segments
from mi_copula._inference.gibbs.sweep import State
from mi_copula._numerics.in_turn import Call
from mi_copula._numerics.jit import compiled, step
from mi_copula._numerics.linalg import copy_into, dot
from mi_copula._numerics.vectorised import HALF, ONE, ZERO

_LINKED_ROWS = 2000


class LevelTrace(NamedTuple):
    """The same for one level of clusters."""

    coefficients: Floats
    sds: Floats
    columns: "Trace | None"


class Trace(NamedTuple):
    """What a chain recorded, by draw."""

    quadratic: Floats  # (draws, strata, p, q + p) the latents' rows of the quadratic form
    knots: Floats  # (draws, p, S + 1)
    gaps: Floats  # (draws, p, 2) summaries of the imputed values
    links: Floats  # (draws, sources' latents, p) their covariances in the completed rows
    products: Floats  # (draws, terms) the correlation of each analysed term with its response
    factors: Floats  # (draws, parameters)
    levels: tuple[LevelTrace, ...] = ()

    @classmethod
    def of(cls, state: State, cells: Cells, terms: int, draws: int) -> "Trace":
        """Room for so many `draws`."""
        p, sources = len(state.knots), np.count_nonzero(cells.roles == SOURCE)
        forms = len(state.forms), p, len(state.table)
        shapes = forms, state.knots.shape, (p, 2), (sources, p), (terms,), state.factors.shape[1:]
        return cls(*(np.zeros((draws, *shape)) for shape in shapes))  # type: ignore[arg-type]


def mapped(function: Callable[[list[Floats]], Floats], traces: Sequence[Any]) -> Any:
    """A trace in which each array is a `function` of that array in all the `traces`."""
    if (first := traces[0]) is None or isinstance(first, np.ndarray):
        return None if first is None else function(list(traces))
    parts = (mapped(function, own) for own in zip(*traces, strict=True))
    return type(first)(*parts) if hasattr(first, "_fields") else tuple(parts)


def recording(
    cells: Cells, runs: Runs, state: State, watched: Ints, done: Ints, thin: int, trace: Trace
) -> list[Call]:
    """The steps that count a sweep as `done`, and put every `thin`-th into the trace."""
    given = cells, state.knots, state.table
    parameters = state.forms, state.factors, trace.quadratic, trace.factors
    steps: list[Call] = [
        (_record, (runs, *given, *parameters, trace.knots, trace.gaps, done, thin))
    ]
    if len(watched) or trace.links.shape[1]:
        steps.append((_record_terms, (*given, watched, trace.products, trace.links, done, thin)))
    return steps


@compiled
def _record(
    _: Generator,
    runs: Runs,
    cells: Cells,
    knots: Floats,
    table: Floats,
    forms: Floats,
    factors: Floats,
    kept_forms: Floats,
    kept_factors: Floats,
    kept_knots: Floats,
    gaps: Floats,
    done: Ints,
    thin: int,
) -> None:
    draw, first = done[0] // thin, len(table) - len(knots)
    done[0] += 1
    if done[0] % thin == 0:
        for g in range(len(forms)):
            copy_into(forms[g, first:], kept_forms[draw, g])
        copy_into(knots, kept_knots[draw])
        copy_into(factors[:1], kept_factors[draw : draw + 1])
        _summarise_gaps(cells, runs, knots, table[first:], gaps[draw])


@compiled
def _record_terms(
    _: Generator,
    cells: Cells,
    knots: Floats,
    table: Floats,
    watched: Ints,
    products: Floats,
    links: Floats,
    done: Ints,
    thin: int,
) -> None:
    if done[0] % thin == 0:
        draw = done[0] // thin - 1
        _correlate(table, watched, products[draw])
        if links.size:
            _link_sources(cells, knots, table[len(table) - len(knots) :], links[draw])


@step
def _correlate(table: Floats, pairs: Ints, found: Floats) -> None:
    """Fill in the correlation of each pair of the table's rows, in standard errors."""
    n = table.shape[1]
    for k in range(len(pairs)):
        left, right = table[pairs[k, 0]], table[pairs[k, 1]]
        a = b = aa = ab = bb = 0.0
        for i in range(n):
            x, y = np.float64(left[i]), np.float64(right[i])
            a, b, aa, ab, bb = a + x, b + y, aa + x * x, ab + x * y, bb + y * y
        found[k] = (n * ab - a * b) * math.sqrt(n / max((n * aa - a * a) * (n * bb - b * b), 1e-30))


@step
def _link_sources(cells: Cells, knots: Floats, latents: Floats, links: Floats) -> None:
    """Fill in the covariance of each source's segment with each latent's, over some rows."""
    p, n = latents.shape
    stride, found = -(-n // _LINKED_ROWS), 0
    count = n // stride
    places, own = np.empty((p, count), np.float32), np.empty(count, np.float32)
    for j in range(p):
        for i in range(count):
            own[i] = latents[j, i * stride]
        fill_segments(knots[j, : cells.segments[j] + 1], own, places[j])
        total = ZERO
        for i in range(count):
            total += places[j, i]
        for i in range(count):
            places[j, i] -= total / np.float32(count)
    for a in range(p):
        if cells.roles[a] == SOURCE:
            for b in range(p):
                links[found, b] = dot(places[a], places[b], count)
            found += 1


@step
def _summarise_gaps(
    cells: Cells, runs: Runs, all_knots: Floats, latents: Floats, summary: Floats
) -> None:
    """Sum the segments that each latent's gaps fall in, and their squared distance from mid-way."""
    for c in range(len(runs.spans)):
        start = runs.spans[c, 0]
        work = np.empty((3, runs.spans[c, 1] - start), np.float32)
        for j in range(len(latents)):
            knots, found, best = all_knots[j, : cells.segments[j] + 1], work[0], work[2]
            first, stop, own = cells.rivals[j, 0], cells.rivals[j, 1], latents[j, start:]
            rows = runs.order[j, start + runs.edges[c, j, len(knots)] : runs.spans[c, 1]]
            count = len(rows)
            for i in range(count):
                found[i] = own[rows[i]]
            # The latents of a nominal column share their gaps, and the largest value in each.
            for k in range(first, stop if j == first else first):
                for i in range(count):
                    rival = latents[k, start + rows[i]]
                    best[i] = max(best[i], rival) if k > first else rival
            for i in range(count if stop else 0):
                found[i] = found[i] if found[i] >= best[i] else -ONE
            places, last, total, squares = work[1, :count], np.float32(len(knots) - 2), ZERO, ZERO
            fill_segments(knots, found, places)
            for i in range(len(places)):
                s = places[i]
                total, squares = total + s, squares + (s - HALF * last) * (s - HALF * last)
            summary[j, 0] += total
            summary[j, 1] += squares


summarise_gaps = compiled(_summarise_gaps)
