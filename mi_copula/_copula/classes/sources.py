"""Jumps between classes that take the gaps of a row's sources along.

A source's gap cannot be integrated out, and its value would hold the row in its class. So every
other class proposes values of its own, from the source's regression on what comes before it. There
a free latent stands at its mean, so that no proposal depends on where the row is now. `rows` does
the rest.
"""

import math

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.classes import rows
from mi_copula._copula.classes.classes import CLASSES, Classes
from mi_copula._copula.factors.likelihoods import log_likelihood
from mi_copula._copula.latents.cells import SOURCE, Cells
from mi_copula._copula.latents.source_gaps import Given
from mi_copula._copula.latents.source_levels import fill_etas, load_row, settle_ending
from mi_copula._copula.latents.source_residuals import LARGEST_TERM
from mi_copula._copula.latents.source_rows import Row, make_row
from mi_copula._copula.terms import sources as at
from mi_copula._numerics.jit import compiled, lean
from mi_copula._numerics.lanes import load, store

# Classes with a smaller log share take no part.
_RARE = -9.0
_IMPOSSIBLE = -1e30


@compiled
def draw_source_classes(
    rng: Generator,
    given: Given,
    cells: Cells,
    classes: Classes,
    numbers: Floats,
    gaps: Bools,
    feeding: Bools,
    labels: Ints,
    table: Floats,
) -> None:
    """Try a jump in each row with a gap that is `feeding` terms, but not in rows with limits."""
    (p, size), starts, places = classes.roots.shape[:2], given.limits.starts, given.sources.places
    source = make_row(given.sources, given.factors, given.knots, given.parameters, size)
    row, trials, weights = (
        rows.make_row(p, size, np.float64),
        np.empty((size, CLASSES)),
        np.empty(CLASSES),
    )
    is_free, residuals = np.empty(p, np.bool_), np.empty((p, CLASSES))
    for i in range(len(labels)):
        stop, label = 0, labels[i]
        for s in range(len(places)):
            if feeding[i, places[s, at.FIRST]]:
                stop = places[s, at.STOP]
        if not stop or classes.log_shares[label] < _RARE:
            continue
        if len(starts) and starts[i] < starts[i + 1]:
            continue
        load_row(given.sources, numbers, table, i, source)
        for j in range(p):
            settle_ending(given.sources, cells, j, i, source)
        ordinary, count, _ = rows.take_up(cells, feeding, given.knots, table, i, True, row)
        for j in range(p):
            is_free[j] = False
        for a in range(count):
            is_free[row.free[a]] = True
        for c in range(CLASSES):
            weights[c] = _IMPOSSIBLE
            if classes.log_shares[c] >= _RARE:
                place = i, stop, c, c == label
                weights[c] = _propose(rng, given, cells, classes, place, is_free, row, source)
                weights[c] += _factors(given, gaps[i], source)
            is_defined = weights[c] > 0.5 * _IMPOSSIBLE
            for k in range(size):
                is_defined &= abs(source.trial[k]) < LARGEST_TERM
            weights[c] = weights[c] if is_defined else _IMPOSSIBLE
            for k in range(size):
                trials[k, c] = source.trial[k] if is_defined else row.values[k]
        if weights[label] == _IMPOSSIBLE:
            continue
        for j in range(p):
            residual = load(classes.roots[j, 0]) * load(trials[0])
            for k in range(1, size - p + j + 1):
                residual += load(classes.roots[j, k]) * load(trials[k])
            store(residual, residuals[j])
        rows.prepare(classes, count, row)
        rows.integrate(classes, residuals, count, row)
        store(load(row.sums[0]) + load(weights), row.sums[0])
        labels[i] = label = rows.choose(rng, ordinary, count, label, row)
        for k in range(size):
            moved = k >= size - p and is_free[k - size + p]
            table[k, i] = row.values[k] if moved else trials[k, label]


@lean
def _propose(
    rng: Generator,
    given: Given,
    cells: Cells,
    classes: Classes,
    place: tuple[int, int, int, bool],
    is_free: Bools,
    row: rows.Row,
    source: Row,
) -> float:
    """Fill the `source`'s trial row for one class. Returns minus the proposal's log density."""
    (i, stop, c, is_present), trial, roots = place, source.trial, classes.roots
    q, weight = len(trial) - len(roots), 0.0
    for j in range(stop):
        is_gap = cells.roles[j] == SOURCE and math.isnan(cells.lower[j, i]) and not is_free[j]
        if not (is_gap or is_free[j]):
            continue
        total, root = 0.0, roots[j, q + j, c]
        for k in range(q + j):
            total += roots[j, k, c] * trial[k] if abs(trial[k]) < LARGEST_TERM else 0.0
        if is_gap:
            residual = total + root * row.values[q + j] if is_present else rng.standard_normal()
            trial[q + j] = row.values[q + j] if is_present else (residual - total) / root
            weight += 0.5 * residual * residual - math.log(root)
            settle_ending(given.sources, cells, j, i, source)
        else:
            low, high, mean = row.limits[j, 0], row.limits[j, 1], -total / root
            trial[q + j] = low if mean < low else high if mean > high else mean
    for j in range(stop):
        trial[q + j] = row.values[q + j] if is_free[j] else trial[q + j]
    return weight


@lean
def _factors(given: Given, gaps: Bools, source: Row) -> float:
    """The log likelihood of the factors. An outcome that nothing depends on is drawn afterwards."""
    factors, places, total = given.factors, given.sources.places, 0.0
    fill_etas(source)
    for s in range(len(places)):
        if places[s, at.KIND] >= 0:
            source.lacking[places[s, at.KIND]] = gaps[places[s, at.FIRST]]
    for f in range(len(factors.places)):
        lacks = source.lacking[f]
        if not (lacks and factors.ignorable[f]):
            total += log_likelihood(factors, f, given.parameters, source.etas, source.trial, lacks)
    return total
