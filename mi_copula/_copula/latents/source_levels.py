"""Jumps of a nominal source's gap, or a factor's outcome, which carry the later latents along.

The latents of later categories were drawn given the gap's present level, and so would hold it there
far more firmly than the categories themselves do. A jump proposes fresh residuals for the source,
or a fresh outcome from its factor.
Later gaps, categories and open intervals keep their residuals, and must still fit their cells.
The other cells keep their values, and their likelihood and the other factors decide. The
Jacobian is 1.
"""

import math

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.factors.likelihoods import draw_response, log_likelihood
from mi_copula._copula.latents.cells import OUTCOME, Cells
from mi_copula._copula.latents.source_gaps import Given
from mi_copula._copula.latents.source_residuals import LARGEST_TERM, residual
from mi_copula._copula.latents.source_rows import Row, make_row, settle
from mi_copula._copula.margins.knots import latent_at
from mi_copula._copula.terms import sources as at
from mi_copula._copula.terms.program import compute
from mi_copula._copula.terms.sources import Sources
from mi_copula._numerics.jit import compiled, lean
from mi_copula._numerics.linalg import copy_into, dot, peel

_JUMPS = 3


@compiled
def draw_source_levels(
    rng: Generator,
    given: Given,
    cells: Cells,
    numbers: Floats,
    forms: Floats,
    labels: Ints,
    table: Floats,
) -> None:
    """Try jumps for each such gap, but not in rows with limits."""
    sources, starts, p = given.sources, given.limits.starts, len(given.knots)
    row = make_row(sources, given.factors, given.knots, given.parameters, len(table))
    # The residuals, and the program's nodes, before and after a jump.
    residuals, nodes = np.empty((2, p)), np.empty(len(row.nodes))
    for g in range(len(forms)):
        copy_into(peel(forms[g], p), row.roots)
        for i in range(len(labels)):
            is_loaded = False
            is_free = labels[i] == g and (not len(starts) or starts[i] == starts[i + 1])
            for s in range(len(sources.places) * is_free):
                if not (_jumps(given, s) and _is_gap(sources, cells, s, i)):
                    continue
                if not is_loaded:
                    _load(sources, cells, numbers, table, i, row, residuals[0])
                    _copy(row.nodes, nodes)
                is_loaded = True
                for _ in range(_JUMPS):
                    gain = _jump(rng, given, cells, s, i, row, residuals)
                    if gain > -rng.standard_exponential():
                        _copy(row.trial, row.start)
                        _copy(row.nodes, nodes)
                        _copy(residuals[1], residuals[0])
                    _copy(row.start, row.trial)
                    _copy(nodes, row.nodes)
            for k in range(len(table) * is_loaded):
                table[k, i] = row.start[k]


@lean
def _copy(values: Floats, into: Floats) -> None:
    for k in range(len(values)):
        into[k] = values[k]


@lean
def _jumps(given: Given, s: int) -> bool:
    kind = given.sources.places[s, at.KIND]
    return bool(kind == at.UNORDERED or (kind >= 0 and not given.factors.ignorable[kind]))


@lean
def fill_etas(row: Row) -> None:
    """The factors' linear predictors in the trial row."""
    for c in range(len(row.etas)):
        row.etas[c] = dot(row.coefficients[c], row.trial, len(row.trial))


@lean
def _other_factors(given: Given, own: int, row: Row) -> float:
    """Bring the linear predictors up to date, and return the log likelihood of all but one."""
    factors, total = given.factors, 0.0
    fill_etas(row)
    for f in range(len(factors.places)):
        if f != own:
            total += log_likelihood(factors, f, given.parameters, row.etas, row.trial, True)
    return total


@lean
def _is_gap(sources: Sources, cells: Cells, s: int, i: int) -> bool:
    return math.isnan(cells.lower[sources.places[s, at.FIRST], i])


@lean
def settle_ending(sources: Sources, cells: Cells, j: int, i: int, row: Row) -> None:
    """Settle the source whose last latent is `j`, if there is one and it has a gap."""
    for s in range(len(sources.places)):
        if sources.places[s, at.STOP] == j + 1 and _is_gap(sources, cells, s, i):
            settle(sources, row, s)


@lean
def load_row(sources: Sources, numbers: Floats, table: Floats, i: int, row: Row) -> None:
    """Take up row `i` as the trial row. The nodes of its gaps wait until their sources settle."""
    for k in range(len(table)):
        row.trial[k] = table[k, i]
    for k in range(len(sources.inputs)):
        row.nodes[sources.inputs[k]] = numbers[i, k]
    for k in sources.needed:
        row.nodes[k] = compute(sources.program, k, row.nodes)


@lean
def _load(
    sources: Sources, cells: Cells, numbers: Floats, table: Floats, i: int, row: Row, found: Floats
) -> None:
    """Take up row `i`, and fill in its residuals."""
    load_row(sources, numbers, table, i, row)
    for j in range(len(found)):
        found[j] = residual(row, j)
        settle_ending(sources, cells, j, i, row)
    _copy(row.trial, row.start)


@lean
def _jump(
    rng: Generator, given: Given, cells: Cells, s: int, i: int, row: Row, residuals: Floats
) -> float:
    """Propose another level for source `s`. Returns the log of its Metropolis ratio."""
    sources, q, old, new = given.sources, row.counts[3], residuals[0], residuals[1]
    stop, node = sources.places[s, at.STOP], sources.places[s, at.NODE]
    level, f = row.nodes[node], sources.places[s, at.KIND]
    gain = -_other_factors(given, f, row)
    _copy(old, new)
    if f >= 0:
        row.trial[q + stop - 1] = draw_response(rng, given.factors, f, given.parameters, row.etas)
        settle(sources, row, s)
        if row.nodes[node] == level:
            return -math.inf
    for j in range(sources.places[s, at.FIRST], len(old)):
        if cells.roles[j] == OUTCOME:
            continue
        now, low, high = residual(row, j), cells.lower[j, i], cells.upper[j, i]
        if not (cells.rivals[j, 1] or math.isnan(low) or math.isinf(low) or math.isinf(high)):
            new[j], gain = now, gain + 0.5 * (old[j] * old[j] - now * now)
            continue
        if j < stop:
            new[j] = rng.standard_normal()
        row.trial[q + j] += (new[j] - now) / row.roots[j, q + j]
        settle_ending(sources, cells, j, i, row)
        if (j + 1 == stop and row.nodes[node] == level) or not _fits(given, cells, j, i, row):
            return -math.inf
    for k in range(q):
        if not abs(row.trial[k]) < LARGEST_TERM:
            return -math.inf
    return gain + _other_factors(given, f, row)


@lean
def _fits(given: Given, cells: Cells, j: int, i: int, row: Row) -> bool:
    """Whether latent `j` fits its cell. A category is checked at the last of its latents."""
    q, low, high = row.counts[3], np.float64(cells.lower[j, i]), np.float64(cells.upper[j, i])
    if math.isnan(low) or j + 1 < cells.rivals[j, 1]:
        return True
    if cells.rivals[j, 1]:
        winner, best = 0, 0.0
        for k in range(cells.rivals[j, 0], j + 1):
            if row.trial[q + k] > best:
                winner, best = k - cells.rivals[j, 0] + 1, row.trial[q + k]
        return bool(winner == low)
    knots, segments, latent = given.knots[j], cells.segments[j], row.trial[q + j]
    is_above = math.isinf(low) or latent_at(knots, segments, low) < latent
    return bool(is_above and (math.isinf(high) or latent < latent_at(knots, segments, high)))
