"""One row of the table while its sources are drawn.

The *moved* places are the latents of the sources with gaps, and the terms that they feed. With the
ordinary gaps integrated out, a change d there takes slope·d + dᵀ curvature d / 2 off the log
density.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.factors import factors as code
from mi_copula._copula.factors.factors import Factors
from mi_copula._copula.margins.knots import latent_at
from mi_copula._copula.terms import sources as at
from mi_copula._copula.terms.curves import read_curve
from mi_copula._copula.terms.program import compute
from mi_copula._copula.terms.sources import Sources
from mi_copula._numerics.jit import inlined, step
from mi_copula._numerics.linalg import cholesky, dot, solve_lower, solve_upper


class Row(NamedTuple):
    """Room for the work. What depends on the pattern of gaps alone stays for the next row."""

    counts: Ints  # of ordinary gaps, moved places, sources with gaps, and predictor terms
    ordinary: Ints
    moved: Ints
    gaps: Ints
    lacking: Bools  # by factor, whether its outcome is a gap
    factor: Floats  # the Cholesky factor L of the ordinary gaps' precision
    links: Floats  # by moved place, L⁻¹ times its precision with those gaps
    curvature: Floats
    roots: Floats  # (p, q + p) by latent, what takes a row to its residual given those before
    ellipse: Floats  # (2, p) residuals, and the other axis of a step through them
    coefficients: Floats  # (linear predictors, q + p)
    start: Floats  # the row as the table had it
    start_etas: Floats
    pull: Floats
    slope: Floats
    trial: Floats  # the row as it is now
    etas: Floats
    nodes: Floats
    readings: Floats  # the sources' curves from latents to values
    typical: Floats  # by source, the middle and the sd of its latent
    kept: Floats
    changed: Ints
    changes: Floats
    span: Ints  # the row's conditions among the limits
    shares: Floats  # by source; see `limits`


@step
def make_row(
    sources: Sources, factors: Factors, knots: Floats, parameters: Floats, size: int
) -> Row:
    """Room for a row of `size` places, under these margins and factors."""
    p, readings, typical = len(knots), sources.readings.copy(), np.empty((len(sources.places), 2))
    places, predictors, most = factors.places, 0, len(sources.outputs)
    for f in range(len(places)):
        predictors += places[f, code.PREDICTORS]
    for s in range(len(sources.places)):
        first, segments = sources.places[s, at.FIRST], sources.places[s, at.SEGMENTS]
        most += sources.places[s, at.STOP] - first
        for k in range(sources.places[s, at.CURVE_FIRST], sources.places[s, at.CURVE_STOP]):
            readings[0, k] = latent_at(knots[first], segments, readings[0, k])
        below = latent_at(knots[first], segments, sources.marks[s, at.BELOW])
        above = latent_at(knots[first], segments, sources.marks[s, at.ABOVE])
        typical[s, 0], typical[s, 1] = 0.5 * (above + below), 0.5 * (above - below)
    coefficients = np.zeros((predictors, size))
    for f in range(len(places)):
        for c in range(places[f, code.PREDICTORS]):
            for k in range(places[f, code.WIDTH]):
                value = parameters[places[f, code.START] + c * places[f, code.WIDTH] + k]
                coefficients[places[f, code.FIRST_PREDICTOR] + c, factors.terms[f, k]] += value
    whole, real = np.zeros((5, size + 4), np.uint32), np.zeros((6, size))
    whole[0, 3] = size - p
    return Row(
        whole[0],
        whole[1],
        whole[2],
        whole[3],
        np.zeros(len(places), np.bool_),
        np.zeros((p, p)),
        np.zeros((most, p)),
        np.zeros((most, most)),
        np.zeros((p, size)),
        np.zeros((2, p)),
        coefficients,
        real[0],
        np.zeros(predictors),
        real[1],
        real[2],
        real[3],
        np.zeros(predictors),
        np.zeros(len(sources.program.nodes)),
        readings,
        typical,
        real[4],
        whole[4],
        real[5],
        np.zeros(2, np.int64),
        np.full(len(sources.places), np.nan),
    )


@inlined
def collapse(sources: Sources, quadratic: Floats, gaps: Bools, row: Row) -> None:
    """Prepare for rows whose latents have these `gaps`."""
    q, places, role = row.counts[3], sources.places, row.changed
    ordinary, moved, found = 0, 0, 0
    # 1 for an ordinary gap, and 2 for a moved place.
    for k in range(len(quadratic)):
        role[k] = k >= q and gaps[k - q]
    for s in range(len(places)):
        lacks, f = gaps[places[s, at.FIRST]], places[s, at.KIND]
        if f >= 0:
            row.lacking[f] = lacks
        if lacks:
            row.gaps[found] = s
            found += 1
            for j in range(places[s, at.FIRST], places[s, at.STOP]):
                role[q + j] = 2
            for k in range(places[s, at.NODES], places[s, at.NODES] + places[s, at.TERMS]):
                role[q - len(sources.outputs) + sources.later[s, k]] = 2
    for k in range(len(quadratic)):
        row.ordinary[ordinary], row.moved[moved] = k, k
        ordinary, moved = ordinary + (role[k] == 1), moved + (role[k] == 2)
    row.counts[0], row.counts[1], row.counts[2] = ordinary, moved, found
    for a in range(ordinary):
        for b in range(a + 1):
            row.factor[a, b] = quadratic[row.ordinary[a], row.ordinary[b]]
    cholesky(row.factor, ordinary)
    for a in range(moved):
        for k in range(ordinary):
            row.links[a, k] = quadratic[row.moved[a], row.ordinary[k]]
        solve_lower(row.factor, row.links[a], ordinary)
        for b in range(a + 1):
            direct = quadratic[row.moved[a], row.moved[b]]
            row.curvature[a, b] = direct - dot(row.links[a], row.links[b], ordinary)


@inlined
def settle(sources: Sources, row: Row, s: int) -> None:
    """Bring the value of source `s`, and the terms that it feeds, into line with its latents."""
    places, program, q = sources.places, sources.program, row.counts[3]
    first = places[s, at.FIRST]
    latent = row.trial[q + first]
    if places[s, at.KIND] == at.UNORDERED:
        # The winner's place, on a scale whose knots are -1, 0, 1 and so on.
        latent, best = -0.5, 0.0
        for j in range(first, places[s, at.STOP]):
            if row.trial[q + j] > best:
                latent, best = j - first + 0.5, row.trial[q + j]
    value = read_curve(row.readings, places[s, at.CURVE_FIRST], places[s, at.CURVE_STOP], latent)
    if sources.marks[s, at.WHOLE]:
        value = np.rint(value)
    row.nodes[places[s, at.NODE]] = min(
        max(value, sources.marks[s, at.LOW]), sources.marks[s, at.HIGH]
    )
    for k in range(places[s, at.NODES]):
        row.nodes[sources.later[s, k]] = compute(program, sources.later[s, k], row.nodes)
    for k in range(places[s, at.NODES], places[s, at.NODES] + places[s, at.TERMS]):
        t = sources.later[s, k]
        centred = row.nodes[sources.outputs[t]] - sources.standards[t, 0]
        row.trial[q - len(sources.outputs) + t] = centred / sources.standards[t, 1]


@inlined
def load(
    sources: Sources, quadratic: Floats, numbers: Floats, table: Floats, i: int, row: Row
) -> None:
    """Take up row `i` of the table, whose columns hold `numbers`."""
    size, ordinary = len(table), row.counts[0]
    for k in range(size):
        row.start[k] = row.trial[k] = table[k, i]
    for k in range(len(numbers)):
        row.nodes[sources.inputs[k]] = numbers[k]
    for k in sources.needed:
        row.nodes[k] = compute(sources.program, k, row.nodes)
    for g in range(row.counts[2]):
        settle(sources, row, row.gaps[g])
    for c in range(len(row.etas)):
        row.start_etas[c] = dot(row.coefficients[c], row.start, size)
    for k in range(ordinary):
        row.pull[k] = dot(quadratic[row.ordinary[k]], row.start, size)
    solve_lower(row.factor, row.pull, ordinary)
    for a in range(row.counts[1]):
        direct = dot(quadratic[row.moved[a]], row.start, size)
        row.slope[a] = direct - dot(row.links[a], row.pull, ordinary)


@inlined
def store(rng: Generator, row: Row, table: Floats, i: int) -> None:
    """Put the row back, with its ordinary gaps drawn given the sources."""
    ordinary = row.counts[0]
    for k in range(ordinary):
        row.pull[k] = rng.standard_normal() - row.pull[k]
    for a in range(row.counts[1]):
        place = row.moved[a]
        table[place, i] = row.trial[place]
        for k in range(ordinary):
            row.pull[k] -= row.links[a, k] * (row.trial[place] - row.start[place])
    solve_upper(row.factor, row.pull, ordinary)
    for k in range(ordinary):
        table[row.ordinary[k], i] += row.pull[k]
