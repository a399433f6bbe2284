"""Move a source's effect together with its gaps, in clusters where it is seldom or never seen.

Those gaps feed terms, so they cannot be carried as ordinary ones are. Left to themselves, N of them
and their effect would hold each other to steps of 1 / √N. Here a Metropolis step shifts both, with
the cluster's other effects integrated out, since those make up for what the terms then change.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.clusters.members import Members, add_message, put_effects
from mi_copula._copula.clusters.tiers import Tier, fill_mean, prior_precision
from mi_copula._copula.factors.likelihoods import log_likelihood
from mi_copula._copula.latents.source_gaps import Given
from mi_copula._copula.latents.source_rows import Row, make_row, settle
from mi_copula._copula.terms import sources as at
from mi_copula._copula.terms.program import compute
from mi_copula._numerics.jit import compiled, inlined, step
from mi_copula._numerics.linalg import cholesky, dot, log_determinant, solve_lower, solve_upper

# Steps have the effect's own sd times 2, or down to exp(-this) of that.
_RANGE_OF_STEPS = 3.0
# A cluster is shifted if its gaps would slow its effect this many times, were the variance between
# clusters this share of that within.
_SLOWED, _BETWEEN = 3.0, 0.2


class Shifts(NamedTuple):
    """The effect of latent j is number j."""

    moves: Ints  # (moves, 2) a cluster and a latent
    rows: Ints  # sorted by cluster
    starts: Ints  # where each cluster's start, then their end

    @classmethod
    def of(cls, members: Members, gaps: Bools, is_source: Bools) -> "Shifts":
        """`gaps` goes by row and latent."""
        sizes, latents = np.bincount(members.clusters), np.flatnonzero(is_source)
        seen = np.array([np.bincount(members.clusters, ~gaps[:, j]) for j in latents])
        seen = seen.reshape(len(latents), len(sizes))
        place, cluster = np.nonzero(1 + _BETWEEN * sizes > _SLOWED * (1 + _BETWEEN * seen))
        rows = np.argsort(members.clusters, kind="stable")
        return cls(np.column_stack([cluster, latents[place]]), rows, np.append(0, sizes.cumsum()))


class _Rows(NamedTuple):
    """The arguments that stay the same throughout."""

    given: Given
    members: Members
    inputs: Floats
    gaps: Bools
    form: Floats
    table: Floats
    row: Row
    none: Bools


@inlined
def _load(rows: _Rows, i: int, j: int, shift: float) -> None:
    """Take up row `i`, with any gap of latent `j` shifted, unless the row has limits."""
    given, row, table = rows.given, rows.row, rows.table
    sources, starts = given.sources, given.limits.starts
    for k in range(len(table)):
        row.trial[k] = table[k, i]
    if shift == 0.0 or not rows.gaps[i, j] or (len(starts) and starts[i] < starts[i + 1]):
        return
    row.trial[row.counts[3] + j] += shift
    for k in range(len(sources.inputs)):
        row.nodes[sources.inputs[k]] = rows.inputs[i, k]
    for k in sources.needed:
        row.nodes[k] = compute(sources.program, k, row.nodes)
    for s in range(len(sources.places)):
        if rows.gaps[i, sources.places[s, at.FIRST]]:
            settle(sources, row, s)


@step
def _height(
    rows: _Rows, own: Ints, j: int, shift: float, effect: float, precision: Floats, pull: Floats
) -> float:
    """The log density of a cluster after a shift that takes effect `j` to `effect`.

    The message that is given becomes the factor L of the other effects' precision, and L⁻¹ b.
    """
    row, factors, size, count, height = rows.row, rows.given.factors, len(rows.form), len(pull), 0.0
    for i in own:
        _load(rows, i, j, shift)
        add_message(rows.members, rows.form, row.trial, rows.none, precision, pull)
        for k in range(size):
            height -= 0.5 * row.trial[k] * dot(rows.form[k], row.trial, size)
        for c in range(len(row.etas)):
            row.etas[c] = dot(row.coefficients[c], row.trial, size)
        for f in range(len(factors.places)):
            height += log_likelihood(factors, f, rows.given.parameters, row.etas, row.trial, False)
    height += effect * (pull[j] - 0.5 * precision[j, j] * effect)
    for k in range(count):
        pull[k] -= precision[max(j, k), min(j, k)] * effect
        precision[max(j, k), min(j, k)] = 1.0 if k == j else 0.0
    pull[j] = 0.0
    cholesky(precision, count)
    solve_lower(precision, pull, count)
    return height + 0.5 * (dot(pull, pull, count) - log_determinant(precision, count))


@compiled
def shift_sources(
    rng: Generator,
    shifts: Shifts,
    given: Given,
    members: Members,
    inputs: Floats,
    gaps: Bools,
    form: Floats,
    table: Floats,
    tier: Tier,
) -> None:
    """Try each move once. The `tier` must have all its messages but those of these rows."""
    count, prior = len(tier.sds), prior_precision(tier)
    row = make_row(given.sources, given.factors, given.knots, given.parameters, len(table))
    rows = _Rows(given, members, inputs, gaps, form, table, row, np.zeros(count, np.bool_))
    precision, mean, pull = np.empty((count, count)), np.empty(count), np.empty(count)
    for move in range(len(shifts.moves)):
        g, j = shifts.moves[move, 0], shifts.moves[move, 1]
        own, effects = shifts.rows[shifts.starts[g] : shifts.starts[g + 1]], tier.effects[g]
        shift = (
            2.0 * tier.sds[j] * math.exp(-_RANGE_OF_STEPS * rng.random()) * rng.standard_normal()
        )
        fill_mean(tier, g, 1.0, mean)
        gain = 0.0
        for moved in range(2):
            for k in range(count):
                pull[k] = tier.pulls[g, k] + dot(prior[k], mean, count)
                for other in range(k + 1):
                    precision[k, other] = tier.precisions[g, k, other] + prior[k, other]
            by = moved * shift
            gain = _height(rows, own, j, by, effects[j] + by, precision, pull) - gain
        if not gain > -rng.standard_exponential():
            continue
        for k in range(count):
            pull[k] += rng.standard_normal()
        solve_upper(precision, pull, count)
        for k in range(count):
            effects[k] = effects[k] + shift if k == j else pull[k]
        for i in own:
            _load(rows, i, j, shift)
            for k in range(len(table)):
                table[k, i] = row.trial[k]
            put_effects(members, effects, rows.none, inputs, table, i)
