"""Draws of the gaps that feed terms or have a factor, and so have no normal conditional.

A row's density is that of its quadratic form times those of the factors. Its ordinary gaps are
integrated out while the sources move, and are drawn afterwards. A slice step moves each source.
Proposals that ignore where the sources are let them jump together to another mode, as a square or
a product needs. A value at which some term is undefined, or that a rule
forbids, has no density.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.factors import factors as code
from mi_copula._copula.factors.factors import Factors
from mi_copula._copula.factors.likelihoods import draw_response, log_likelihood, response_range
from mi_copula._copula.latents.limits import Limits, conform, enter, take_up
from mi_copula._copula.latents.source_residuals import have_residuals, open_ellipse, turn_residuals
from mi_copula._copula.latents.source_rows import Row, collapse, load, make_row, settle, store
from mi_copula._copula.terms import sources as at
from mi_copula._copula.terms.sources import Sources
from mi_copula._numerics.jit import compiled, inlined
from mi_copula._numerics.linalg import copy_into, peel

# In sds of a latent.
_WINDOW, _JUMP_SPREAD = 4.0, 1.3
# The other mode of a square or a product often lies opposite. So this share of the jumps is
# correlated with the old values, by this much.
_MIRRORS, _MIRRORED = 0.7, -0.98
_MOST_SHRINKS = 60
# A row that starts afresh proposes until this many jumps are taken, and then as often again.
_FRESH_JUMPS, _MOST_PROPOSALS = 3, 300
# Limits lead a search to themselves, so it need not be long.
_MOST_SEARCHES, _MOST_LIMITED_SEARCHES = 2000, 50
# Single precision holds no larger term.
_LARGEST_TERM = 1e15


class Given(NamedTuple):
    """The model at one draw of its parameters."""

    sources: Sources
    factors: Factors
    limits: Limits
    knots: Floats
    parameters: Floats


@inlined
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
        a, pull = (
            row.changed[k],
            0.5 * row.curvature[row.changed[k], row.changed[k]] * row.changes[k],
        )
        for other in range(k):
            pull += row.curvature[a, row.changed[other]] * row.changes[other]
        height -= row.changes[k] * (row.slope[a] + pull)
    for c in range(len(row.etas)):
        eta = row.start_etas[c]
        for k in range(count):
            eta += row.coefficients[c, row.moved[row.changed[k]]] * row.changes[k]
        row.etas[c] = eta
    return height


@inlined
def _height(given: Given, row: Row) -> tuple[float, float]:
    """The log density of the trial row; and how much of that is from outcomes that are gaps."""
    height = conform(given.sources, given.limits, row) if row.span[0] < row.span[1] else 0.0
    height, of_gaps, factors = height + _predict(given, row), 0.0, given.factors
    for f in range(len(factors.places) if height > -math.inf else 0):
        lacks = row.lacking[f]
        if not (lacks and factors.ignorable[f]):
            own = log_likelihood(factors, f, given.parameters, row.etas, row.trial, lacks)
            height, of_gaps = height + own, of_gaps + (own if lacks else 0.0)
    return height, of_gaps


@inlined
def _slices(
    rng: Generator, given: Given, row: Row, now: tuple[float, float]
) -> tuple[float, float]:
    """A slice step for each latent of each source. Takes and returns the row's `_height`."""
    places, factors, q = given.sources.places, given.factors, row.counts[3]
    for g in range(row.counts[2]):
        s = row.gaps[g]
        f, width, whole = places[s, at.KIND], _WINDOW, False
        if f >= 0:
            if factors.ignorable[f]:
                continue
            width = response_range(factors, f, given.parameters, row.etas)
            whole = factors.places[f, code.FAMILY] != code.GAMMA
        for j in range(q + places[s, at.FIRST], q + places[s, at.STOP]):
            old, level = row.trial[j], now[0] - rng.standard_exponential()
            here = old + (rng.random() if whole else 0.0)
            low = here - width * rng.random()
            high, follows = low + width, row.shares[s] >= 0.0
            if follows:
                old, here, low, high = row.shares[s], row.shares[s], 0.0, 1.0
            for attempt in range(_MOST_SHRINKS + 1):
                x = low + (high - low) * rng.random() if attempt < _MOST_SHRINKS else old
                if follows:
                    row.shares[s] = x
                else:
                    row.trial[j] = np.floor(x) if whole else x
                    settle(given.sources, row, s)
                now = _height(given, row)
                if now[0] > level:
                    break
                low, high = (x, high) if x < here else (low, x)
    return now


@inlined
def _together(
    rng: Generator, given: Given, row: Row, now: tuple[float, float]
) -> tuple[float, float]:
    """An elliptical slice step for the residuals of all the sources. Like `_slices` otherwise."""
    level = now[0] - rng.standard_exponential() + open_ellipse(rng, given.sources, row)
    angle = 2.0 * math.pi * rng.random()
    low, high = angle - 2.0 * math.pi, angle
    for attempt in range(_MOST_SHRINKS + 1):
        prior = turn_residuals(given.sources, row, angle if attempt < _MOST_SHRINKS else 0.0)
        now = _height(given, row)
        if now[0] + prior > level:
            break
        low, high = (angle, high) if angle < 0.0 else (low, angle)
        angle = low + (high - low) * rng.random()
    return now


@inlined
def _propose(rng: Generator, given: Given, row: Row, widening: float) -> float:
    """Draw bent sources from a wide normal, and outcomes from their factors.

    With any `widening`, all sources are drawn, and more widely by that share. Returns the log of
    the normals' density at the old values over that at the new.
    """
    places, q, ratio = given.sources.places, row.counts[3], 0.0
    kept = _MIRRORED if rng.random() < _MIRRORS and not widening else 0.0
    for g in range(row.counts[2]):
        s = row.gaps[g]
        first, f = places[s, at.FIRST], places[s, at.KIND]
        if f >= 0:
            if _predict(given, row) > -math.inf:
                row.trial[q + first] = draw_response(
                    rng, given.factors, f, given.parameters, row.etas
                )
        elif widening or (places[s, at.BEND] and math.isnan(row.shares[s])):
            middle, spread = row.typical[s, 0], row.typical[s, 1] * _JUMP_SPREAD * (1.0 + widening)
            for j in range(q + first, q + places[s, at.STOP]):
                old = (row.trial[j] - middle) / spread
                new = kept * old + math.sqrt(1.0 - kept * kept) * rng.standard_normal()
                row.trial[j], ratio = middle + spread * new, ratio + 0.5 * (new * new - old * old)
        else:
            continue
        settle(given.sources, row, s)
    return ratio


@inlined
def _jumps(rng: Generator, given: Given, row: Row, weight: float, fresh: bool) -> bool:
    """Metropolis steps from a row of this `weight`, which leaves out the factors of gaps.

    A row without any density searches for values that have one. Returns whether it has one now.
    """
    lost = not weight > -math.inf
    searches = _MOST_LIMITED_SEARCHES if row.span[0] < row.span[1] else _MOST_SEARCHES
    left = searches if lost else _MOST_PROPOSALS if fresh else 1
    made = taken = 0
    while left:
        for a in range(row.counts[1]):
            row.kept[a] = row.trial[row.moved[a]]
        made, left = made + 1, left - 1
        ratio = _propose(rng, given, row, made / 100 if lost else 0.0)
        if lost:
            enter(rng, given.sources, given.limits, row)
        height, of_gaps = _height(given, row)
        if height > -math.inf and (
            lost or height - of_gaps + ratio > weight - rng.standard_exponential()
        ):
            if lost:
                return True
            weight, taken = height - of_gaps, taken + 1
        else:
            for a in range(row.counts[1]):
                row.trial[row.moved[a]] = row.kept[a]
        if fresh and not lost and (taken == _FRESH_JUMPS or not left):
            left, fresh = made, False
    return not lost


@inlined
def _move(rng: Generator, given: Given, row: Row, fresh: bool) -> bool:
    """Move a row's sources, unless no values are found at which its terms are defined."""
    places, factors, now = given.sources.places, given.factors, _height(given, row)
    jumps = not now[0] > -math.inf
    now = now if jumps else _slices(rng, given, row, now)
    if not jumps and have_residuals(given.sources, row):
        now = _together(rng, given, row, now)
    bends = 0
    for g in range(row.counts[2]):
        f, bends = places[row.gaps[g], at.KIND], bends + places[row.gaps[g], at.BEND]
        jumps |= bends >= at.IN_CURVE or (f >= 0 and not factors.ignorable[f])
    if jumps and not _jumps(rng, given, row, now[0] - now[1], fresh):
        return False
    for f in range(len(factors.places)):
        if row.lacking[f] and factors.ignorable[f]:
            _predict(given, row)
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
    labels: Ints,
    fresh: bool,
    table: Floats,
) -> int:
    """Draw all gaps of the rows in which a source has one.

    `numbers` (rows, I) has the program's columns, and `gaps` (rows, p) marks the latents' gaps.
    Each row's label says which of the `forms` it has. Rows that start `fresh` search longer for
    other modes. Returns -1, or a row whose terms are undefined at every value that was tried.
    """
    row, failed = (
        make_row(given.sources, given.factors, given.knots, given.parameters, len(table)),
        -1,
    )
    for g in range(len(forms)):
        form, last = forms[g], -1
        for i in range(len(labels)):
            wanted, same = False, last >= 0
            for s in range(len(given.sources.places) * (labels[i] == g)):
                wanted |= gaps[i, given.sources.places[s, at.FIRST]]
            if not wanted:
                continue
            if last < 0:
                copy_into(peel(form, len(given.knots)), row.roots)
            for j in range(gaps.shape[1] if same else 0):
                same &= gaps[i, j] == gaps[last, j]
            if not same:
                collapse(given.sources, form, gaps[i], row)
            last = i
            # Limits that cannot be met are let go, and the row is mended after its draw.
            for attempt in range(2):
                take_up(given.limits, row, i, attempt == 0)
                load(given.sources, form, numbers[i], table, i, row)
                is_limited = row.span[0] < row.span[1]
                if is_limited and not conform(given.sources, given.limits, row) > -math.inf:
                    enter(rng, given.sources, given.limits, row)
                if _move(rng, given, row, fresh):
                    store(rng, row, table, i)
                    break
                if not is_limited:
                    failed = i
                    break
    return failed
