"""Draws of the gaps that feed terms or have a factor, and so have no normal conditional.

A row's density is that of its quadratic form times those of the factors. Its ordinary gaps are
integrated out while the sources move, and are drawn afterwards. A slice step moves each source.
Proposals that ignore where the sources are let them jump together to another mode, as a square or
a product needs. A value at which some term is undefined has no density.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.factors import factors as code
from mi_copula._copula.factors.factors import Factors
from mi_copula._copula.factors.likelihoods import draw_response, log_likelihood, response_range
from mi_copula._copula.latents.source_rows import Row, collapse, load, make_row, settle, store
from mi_copula._copula.margins.knots import latent_at
from mi_copula._copula.terms import sources as at
from mi_copula._copula.terms.sources import Sources
from mi_copula._numerics.jit import compiled, lean

_WINDOW, _JUMP_SPREAD = 8.0, 1.3
_MOST_SHRINKS = 60
_JUMPS = 2
# A row that starts afresh proposes until this many jumps are taken, and then as often again.
_FRESH_JUMPS, _MOST_PROPOSALS = 3, 300
_MOST_SEARCHES = 2000
# Single precision holds no larger term.
_LARGEST_TERM = 1e15


class Given(NamedTuple):
    """The model at one draw of its parameters."""

    sources: Sources
    factors: Factors
    knots: Floats
    parameters: Floats


@lean
def _predict(given: Given, row: Row) -> float:
    """Bring the linear predictors up to date, and return the quadratic's part of the height."""
    count, height = 0, 0.0
    for a in range(row.counts[1]):
        change = row.trial[row.moved[a]] - row.start[row.moved[a]]
        if not abs(change) < _LARGEST_TERM:
            return -math.inf
        row.changed[count], row.changes[count] = a, change
        count += change != 0.0
    for k in range(count):
        a, pull = row.changed[k], 0.5 * row.curvature[row.changed[k], row.changed[k]] * row.changes[k]
        for other in range(k):
            pull += row.curvature[a, row.changed[other]] * row.changes[other]
        height -= row.changes[k] * (row.slope[a] + pull)
    for c in range(len(row.etas)):
        eta = row.start_etas[c]
        for k in range(count):
            eta += row.coefficients[c, row.moved[row.changed[k]]] * row.changes[k]
        row.etas[c] = eta
    return height


@lean
def _height(given: Given, row: Row, with_gaps: bool) -> float:
    """The log density of the trial row; not counting the factors of gaps unless `with_gaps`."""
    height, factors = _predict(given, row), given.factors
    for f in range(len(factors.places) if height > -math.inf else 0):
        lacks = row.lacking[f]
        if not lacks or (with_gaps and not factors.ignorable[f]):
            height += log_likelihood(factors, f, given.parameters, row.etas, row.trial, lacks)
    return height


@lean
def _jump(
    rng: Generator, given: Given, row: Row, proposals: int, enough: int, search: bool
) -> int:
    """Metropolis steps, until `enough` are taken. Returns the number that were proposed.

    Bent sources are proposed from a wide normal, and outcomes from their factors. A `search` for a
    row whose terms are defined moves every source, ever more widely.
    """
    places, marks, q = given.sources.places, given.sources.marks, row.counts[3]
    weight, taken, made = 0.0, 0, 0
    # Step 0 only weighs the row as it stands.
    for step in range(proposals + 1):
        surprise, made = 0.0, step
        for g in range(row.counts[2]):
            s = row.gaps[g]
            first, kind = places[s, at.FIRST], places[s, at.KIND]
            if kind >= 0:
                if step and _predict(given, row) > -math.inf:
                    response = draw_response(rng, given.factors, kind, given.parameters, row.etas)
                    row.trial[q + first] = response
            elif search or places[s, at.IS_BENT]:
                knots, segments = given.knots[first], places[s, at.SEGMENTS]
                middle = latent_at(knots, segments, marks[s, at.MIDDLE])
                spread = latent_at(knots, segments, marks[s, at.ABOVE])
                spread -= latent_at(knots, segments, marks[s, at.BELOW])
                spread *= 0.5 * _JUMP_SPREAD * (1.0 + (step / 100 if search else 0.0))
                for j in range(q + first, q + places[s, at.STOP]):
                    if step:
                        row.trial[j] = middle + spread * rng.standard_normal()
                    surprise += 0.5 * ((row.trial[j] - middle) / spread) ** 2
            else:
                continue
            settle(given.sources, given.knots, row, s)
        reached = _height(given, row, search) + surprise
        if step == 0 or reached > weight - rng.standard_exponential():
            weight, taken = reached, taken + (step > 0)
            for a in range(row.counts[1]):
                row.kept[a] = row.trial[row.moved[a]]
            if taken == enough:
                return made
        else:
            for a in range(row.counts[1]):
                row.trial[row.moved[a]] = row.kept[a]
    for g in range(row.counts[2]):
        settle(given.sources, given.knots, row, row.gaps[g])
    return made


@lean
def _slice(rng: Generator, given: Given, row: Row, s: int, j: int, height: float) -> float:
    """A slice step for place `j` of the row, which belongs to source `s`. Returns the new height."""
    f, old, width, whole = given.sources.places[s, at.KIND], row.trial[j], _WINDOW, False
    if f >= 0:
        width = response_range(given.factors, f, given.parameters, row.etas)
        whole = given.factors.places[f, code.FAMILY] != code.GAMMA
    here, level = old + (rng.random() if whole else 0.0), height - rng.standard_exponential()
    low = here - width * rng.random()
    high = low + width
    for attempt in range(_MOST_SHRINKS + 1):
        x = low + (high - low) * rng.random() if attempt < _MOST_SHRINKS else old
        row.trial[j] = np.floor(x) if whole else x
        settle(given.sources, given.knots, row, s)
        height = _height(given, row, True)
        if height > level:
            break
        low, high = (x, high) if x < here else (low, x)
    return height


@lean
def _move(rng: Generator, given: Given, row: Row, fresh: bool) -> bool:
    """Move a row's sources, unless no values are found at which its terms are defined."""
    places, factors, q, jumps = given.sources.places, given.factors, row.counts[3], False
    for g in range(row.counts[2]):
        f = places[row.gaps[g], at.KIND]
        jumps |= places[row.gaps[g], at.IS_BENT] > 0 or (f >= 0 and not factors.ignorable[f])
    # A search, a trial run, and the jumps themselves. One call site keeps the compiled code small.
    proposals = _JUMPS
    for stage in range(3):
        search = stage == 0
        if (_height(given, row, True) == -math.inf) if search else jumps and (fresh or stage == 2):
            most = _MOST_SEARCHES if search else _MOST_PROPOSALS if stage == 1 else proposals
            made = _jump(rng, given, row, most, 1 if search else _FRESH_JUMPS if stage == 1 else -1, search)
            proposals = made if stage == 1 else proposals
    height = _height(given, row, True)
    if height == -math.inf:
        return False
    for g in range(row.counts[2]):
        s = row.gaps[g]
        f = places[s, at.KIND]
        if f >= 0 and factors.ignorable[f]:
            continue
        for j in range(q + places[s, at.FIRST], q + places[s, at.STOP]):
            height = _slice(rng, given, row, s, j, height)
    for f in range(len(factors.places)):
        if row.lacking[f] and factors.ignorable[f]:
            response = draw_response(rng, factors, f, given.parameters, row.etas)
            row.trial[factors.places[f, code.RESPONSE]] = response
    return True


@compiled
def draw_source_gaps(
    rng: Generator,
    given: Given,
    numbers: Floats,
    gaps: Bools,
    forms: Floats,
    strata: Ints,
    fresh: bool,
    table: Floats,
) -> int:
    """Draw all gaps of the rows in which a source has one.

    `numbers` (rows, I) has the program's columns, and `gaps` (rows, p) marks the latents' gaps.
    Rows that start `fresh` search longer for other modes. Returns -1, or a row whose terms are
    undefined at every value that was tried.
    """
    row, failed = make_row(given.sources, given.factors, given.parameters, len(table), gaps.shape[1]), -1
    for g in range(len(strata) - 1):
        form, last = forms[g], -1
        for i in range(strata[g], strata[g + 1]):
            wanted, same = False, last >= 0
            for s in range(len(given.sources.places)):
                wanted |= gaps[i, given.sources.places[s, at.FIRST]]
            if not wanted:
                continue
            for j in range(gaps.shape[1] if same else 0):
                same &= gaps[i, j] == gaps[last, j]
            if not same:
                collapse(given.sources, form, gaps[i], row)
            last = i
            load(given.sources, given.knots, form, numbers[i], table, i, row)
            if _move(rng, given, row, fresh):
                store(rng, row, table, i)
            else:
                failed = i
    return failed
