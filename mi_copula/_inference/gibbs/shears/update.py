"""Draw each shear by Hamiltonian Monte Carlo, and then the cells that it integrated out."""

import math

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.latents.cells import Cells
from mi_copula._inference.gibbs.shears.density import (
    Target,
    learn_information,
    log_density,
    mass_factor,
    standards,
)
from mi_copula._inference.gibbs.shears.open_cells import HELD, add_rows, put_back, take_out
from mi_copula._inference.gibbs.shears.plan import SPAN, Shears
from mi_copula._inference.gibbs.shears.prior import direction, shear_prior
from mi_copula._inference.gibbs.sweep import State
from mi_copula._inference.prior_arrays import Regressions
from mi_copula._numerics.jit import compiled, step
from mi_copula._numerics.linalg import dot, peel, solve_lower, solve_upper
from mi_copula._numerics.vectorised import ZERO

# A path of this length takes a normal variable to an independent one, or a little beyond.
_PATH, _MOST_LEAPS = 1.6, 8
_SHORTEST_STRIDE, _LONGEST_STRIDE = 0.02, 0.7
_WANTED_ACCEPTANCE, _STRIDE_PULL = 0.75, 0.3
# During warm-up the information is taken once in this many sweeps, with this weight.
_LEARNING, _LEARNED_SHARE = 3, 0.3


@compiled
def draw_shears(
    rng: Generator,
    shears: Shears,
    prior: Regressions,
    cells: Cells,
    strata: Ints,
    state: State,
    adapt: bool,
) -> None:
    """Make each of the `shears` once."""
    p, m = len(state.knots), 0
    rows = np.empty((2, state.table.shape[1]), np.float32)
    for g in range(len(state.forms)):
        roots = peel(state.forms[g], p)
        while m < len(shears.moves) and shears.moves[m, 3] == g:
            _shear(rng, shears, m, prior, cells, strata, state, roots, rows, adapt)
            m += 1
        _multiply_out(roots, state.forms[g])
    shears.warmed[0] += adapt or not shears.warmed[0]


@step
def _multiply_out(roots: Floats, form: Floats) -> None:
    for a in range(len(form)):
        row = form[a]
        for b in range(len(row)):
            row[b] = 0.0
        for c in range(len(roots)):
            weight, root = roots[c, a], roots[c]
            for b in range(len(row)):
                row[b] += weight * root[b]


@step
def _shear(
    rng: Generator,
    shears: Shears,
    m: int,
    prior: Regressions,
    cells: Cells,
    strata: Ints,
    state: State,
    roots: Floats,
    rows: Floats,
    adapt: bool,
) -> None:
    """Make shear `m`. `roots` is Wᵀ, and `rows` is room for each cell's side and residual."""
    move, table, (p, size) = shears.moves[m], state.table, roots.shape
    q, start, stop = size - p, strata[move[3]], strata[move[3] + 1]
    unit, residual = direction(roots, prior, move, shears.users[m]), np.zeros(size)
    for c in range(p):
        for a in range(size):
            residual[a] += unit[c] * roots[c, a]
    everything, places, k, own = np.empty(size, np.int64), np.empty(size, np.int64), 0, -1
    for a in range(size):
        everything[a], places[k] = a, a
        own = k if shears.free[m, a] and a == q + move[0] else own
        k += shears.free[m, a]
    places, sides, residuals, held, scale = places[:k], rows[0], rows[1], 0.0, 0.0
    for j in range(move[0], move[1]):
        scale += residual[q + j]

    take_out(cells, shears.loose[move[0]], state.knots[move[0]], move, strata, table[q:], sides)
    for i in range(start, stop):
        residuals[i], held = ZERO, held + (sides[i] == HELD)
    add_rows(table, everything, residual, start, residuals[start:stop])
    spans, work = (
        shears.spans[shears.edges[m] : shears.edges[m + 1]],
        np.empty((2, SPAN), np.float32),
    )
    law = shear_prior(prior, state.hyper, move, shears.users[m], places, roots, unit)
    target = Target(table, places, spans, sides, residuals, law, own, scale, held, work)
    standard, information, warmed = standards(target, q), shears.information[m], shears.warmed[0]
    if not warmed or (adapt and warmed % _LEARNING == 0):
        learn_information(target, standard, _LEARNED_SHARE if warmed else 1.0, information)

    shear, stride = np.zeros(k), shears.strides[m]
    chance = _follow_path(rng, target, mass_factor(target, standard, information), stride, shear)
    if adapt:
        stride *= math.exp(_STRIDE_PULL * (chance - _WANTED_ACCEPTANCE))
        shears.strides[m] = min(max(stride, _SHORTEST_STRIDE), _LONGEST_STRIDE)
    if rng.random() < chance:
        for c in range(p):
            for a in range(k):
                roots[c, places[a]] += unit[c] * shear[a]
        add_rows(table, places, shear, start, residuals[start:stop])
        scale += shear[own] if own >= 0 else 0.0
    put_back(rng, move, strata, sides, residuals, 1.0 / scale, table[q:])


@step
def _follow_path(
    rng: Generator, target: Target, factor: Floats, stride: float, shear: Floats
) -> float:
    """Take `shear` from zero to a proposal, by leapfrog steps. Returns its chance of acceptance."""
    k, leaps = len(shear), min(math.ceil(_PATH / stride), _MOST_LEAPS)
    # Some short strides get a chain past a place that is steeper than warm-up has seen.
    stride *= 1.25 * rng.random() ** 0.3
    momentum, gradient = np.empty(k), np.empty(k)
    for a in range(k):
        momentum[a] = rng.standard_normal()
    before, height = -0.5 * dot(momentum, momentum, k), 0.0
    for leap in range(leaps + 1):
        height = log_density(target, shear, gradient)
        if not height > -math.inf:
            return 0.0
        before += 0.0 if leap else height
        solve_lower(factor, gradient, k)
        for a in range(k):
            momentum[a] += (stride if 0 < leap < leaps else 0.5 * stride) * gradient[a]
            gradient[a] = momentum[a]
        solve_upper(factor, gradient, k)
        for a in range(k if leap < leaps else 0):
            shear[a] += stride * gradient[a]
    gain = height - 0.5 * dot(momentum, momentum, k) - before
    return math.exp(min(gain, 0.0)) if gain > -math.inf else 0.0
