"""Slide an effect together with its latent, as far as the cells' intervals allow.

Where a whole cluster gives one answer, its effect could lie far out. The latents that were drawn
from it would otherwise let it go there only by small steps.
"""

import math

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Floats
from mi_copula._copula.clusters.members import LATENT, TERM, Members
from mi_copula._copula.clusters.shifts import Shifts
from mi_copula._copula.clusters.tiers import Tier, fill_mean, prior_precision, times
from mi_copula._copula.latents.cells import ORDINARY, Cells, is_nominal
from mi_copula._copula.margins.knots import latent_at
from mi_copula._numerics.jit import compiled, step
from mi_copula._numerics.linalg import dot
from mi_copula._numerics.variates import truncated_normal

# A slide is not worth its cost unless it has this many times the room of those small steps.
_ROOM = 0.5


@step
def _room(cells: Cells, knots: Floats, latents: Floats, j: int, i: int) -> tuple[float, float]:
    """How far the latent of an observed cell can fall, and rise."""
    here = np.float64(latents[j, i])
    if not is_nominal(cells, j):
        low = latent_at(knots[j], cells.segments[j], np.float64(cells.lower[j, i]))
        high = latent_at(knots[j], cells.segments[j], np.float64(cells.upper[j, i]))
        return low - here, high - here
    rival, first = 0.0, cells.rivals[j, 0]
    for k in range(first, cells.rivals[j, 1]):
        rival = max(rival, latents[k, i] if k != j else 0.0)
    return (
        (rival - here, math.inf)
        if cells.lower[j, i] == j - first + 1
        else (-math.inf, rival - here)
    )


@compiled
def slide(
    rng: Generator,
    shifts: Shifts,
    cells: Cells,
    knots: Floats,
    members: Members,
    form: Floats,
    table: Floats,
    tier: Tier,
) -> None:
    """Once for each cluster and latent. The `tier` must have all messages but those of the rows."""
    prior, count, size = prior_precision(tier), len(tier.sds), len(table)
    mean, row, latents = np.empty(count), np.empty(size), table[size - len(knots) :]
    for j in range(len(knots)):
        term, latent = members.places[j, TERM], members.places[j, LATENT]
        for g in range(len(shifts.starts) - 1 if cells.inexact[j] else 0):
            rows, effects = shifts.rows[shifts.starts[g] : shifts.starts[g + 1]], tier.effects[g]
            low, high, least = -math.inf, math.inf, _ROOM / math.sqrt(1.0 + len(rows))
            for i in rows:
                if high - low > least and not math.isnan(cells.lower[j, i]):
                    down, up = _room(cells, knots, latents, j, i)
                    low, high = max(low, down), min(high, up)
            if not (len(rows) and high - low > least):
                continue
            fill_mean(tier, g, 1.0, mean)
            weight = prior[j, j] + tier.precisions[g, j, j]
            pull = dot(prior[j], mean, count) - dot(prior[j], effects, count)
            pull += tier.pulls[g, j] - times(tier.precisions[g], effects, j)
            for i in rows:
                for k in range(size):
                    row[k] = table[k, i]
                moves = cells.roles[j] == ORDINARY or not math.isnan(cells.lower[j, i])
                pull -= dot(form[term], row, size) + moves * dot(form[latent], row, size)
                weight += form[term, term] + moves * (
                    2.0 * form[term, latent] + form[latent, latent]
                )
            centre, sd = pull / weight, 1.0 / math.sqrt(weight)
            change = centre + sd * truncated_normal(rng, (low - centre) / sd, (high - centre) / sd)
            effects[j] += change
            for i in rows:
                table[term, i] = effects[j]
                if cells.roles[j] == ORDINARY or not math.isnan(cells.lower[j, i]):
                    table[latent, i] += change
