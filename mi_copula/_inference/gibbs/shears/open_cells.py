"""Take out the cells that a shear integrates over, and draw them again.

Those are the gaps, and the intervals that are open at one end. An interval with two ends stays
where it was drawn. An open cell waits at its end, so that v·x is the limit of its residual.
"""

import math

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.latents.cells import Cells, is_nominal
from mi_copula._copula.latents.one_latent import draw_between
from mi_copula._copula.margins.knots import latent_at
from mi_copula._inference.gibbs.shears.plan import SPAN
from mi_copula._numerics.jit import inlined, step
from mi_copula._numerics.vectorised import INFINITY, ONE, ZERO, clamp

# A cell's side. The first two are the sign of its limit in Φ.
BELOW, ABOVE, HELD, GAP = ONE, -ONE, ZERO, np.float32(2)


@step
def take_out(
    cells: Cells,
    loose: Bools,
    knots: Floats,
    move: Ints,
    strata: Ints,
    latents: Floats,
    sides: Floats,
) -> None:
    """Fill in the `sides` of the stratum's cells, and put the open ones at their ends."""
    j, start, stop = move[0], strata[move[3]], strata[move[3] + 1]
    lower, upper, own = cells.lower[j, start:stop], cells.upper[j, start:stop], latents[j, start:]
    sides, nominal = sides[start:], is_nominal(cells, j)
    for i in range(len(lower)):
        if loose[start + i]:
            sides[i] = GAP
        elif nominal:
            # The gap of a source keeps its category.
            category = (
                _winner(latents, cells.rivals[j], start + i)
                if math.isnan(lower[i])
                else int(lower[i])
            )
            sides[i] = _to_a_tie(latents, cells.rivals[j], move, category, start + i)
        elif lower[i] == -INFINITY and upper[i] == INFINITY:
            sides[i] = HELD
        elif lower[i] == -INFINITY:
            sides[i], own[i] = BELOW, latent_at(knots, cells.segments[j], np.float64(upper[i]))
        elif upper[i] == INFINITY:
            sides[i], own[i] = ABOVE, latent_at(knots, cells.segments[j], np.float64(lower[i]))
        else:
            sides[i] = HELD


@inlined
def _winner(latents: Floats, rivals: Ints, i: int) -> int:
    category, best = 0, ZERO
    for k in range(rivals[0], rivals[1]):
        if latents[k, i] > best:
            category, best = k - rivals[0] + 1, latents[k, i]
    return category


@inlined
def _to_a_tie(latents: Floats, rivals: Ints, move: Ints, category: int, i: int) -> np.float32:
    """Move a nominal column's latents in row `i` to where its `category` would cease to win."""
    j, winner, best = move[0], rivals[0] + category - 1, -INFINITY
    if move[1] > j + 1:
        for k in range(j, move[1]):
            best = max(best, latents[k, i])
        for k in range(j, move[1]):
            latents[k, i] -= best
        return ABOVE if category else BELOW
    if winner != j:
        latents[j, i] = latents[winner, i] if category else ZERO
        return BELOW
    latents[j, i] = ZERO
    for k in range(rivals[0], rivals[1]):
        latents[j, i] = max(latents[j, i], latents[k, i])
    return ABOVE


@step
def add_rows(table: Floats, places: Ints, weights: Floats, start: int, total: Floats) -> None:
    """Add these `places` of the data rows from `start` on to `total`, four at a time."""
    last = len(places) - 1
    for k in range(0, len(places), 4):
        a, b = table[places[k], start:], table[places[min(k + 1, last)], start:]
        c, d = table[places[min(k + 2, last)], start:], table[places[min(k + 3, last)], start:]
        wa, wb = np.float32(weights[k]), np.float32(weights[k + 1] if k + 1 <= last else 0.0)
        wc = np.float32(weights[k + 2] if k + 2 <= last else 0.0)
        wd = np.float32(weights[k + 3] if k + 3 <= last else 0.0)
        for i in range(len(total)):
            total[i] += wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]


@step
def put_back(
    rng: Generator,
    move: Ints,
    strata: Ints,
    sides: Floats,
    residuals: Floats,
    sd: float,
    latents: Floats,
) -> None:
    """Draw the cells that were taken out. `residuals` are those of the cells as they wait."""
    work, stop, unit = np.empty((3, SPAN), np.float32), strata[move[3] + 1], np.float32(sd)
    for start in range(strata[move[3]], stop, SPAN):
        count = min(SPAN, stop - start)
        low, high, draws = work[0, :count], work[1, :count], work[2, :count]
        side, now = sides[start:], residuals[start:]
        for i in range(count):
            limit = now[i]
            low[i] = limit if side[i] == ABOVE else -INFINITY
            high[i] = limit if side[i] == BELOW else INFINITY
        draw_between(rng, low, high, draws)
        for i in range(count):
            shift = unit * (clamp(draws[i], low[i], high[i]) - now[i])
            draws[i] = ZERO if side[i] == HELD else shift
        for j in range(move[0], move[1]):
            own = latents[j, start:]
            for i in range(count):
                own[i] += draws[i]
