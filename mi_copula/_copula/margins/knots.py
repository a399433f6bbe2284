"""The increasing, piecewise-linear map between a column's positions and its latent scale.

A margin gives every value a *position*: segment `s` covers positions `s` to `s + 1`, and the
first and last segments run on without end. `knots[s]` is the latent value at position `s`.
Positions never change. Learning a margin means learning its knots.
"""

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._numerics.jit import compiled, inlined, step
from mi_copula._numerics.vectorised import clamp

# The directions of `apply_map`. Numba would compile it once for each plain True and False.
TO_LATENTS, TO_POSITIONS = np.bool_(False), np.bool_(True)


@step
def segment_of(position: float, segments: int) -> int:
    """The segment that holds `position`."""
    return int(min(max(position, 0.0), segments - 1.0))


@step
def latent_at(knots: Floats, segments: int, position: float) -> float:
    """The latent value at `position`, which may be infinite."""
    s = segment_of(position, segments)
    return float(knots[s] + (position - s) * (knots[s + 1] - knots[s]))


@inlined
def position_at(knots: Floats, segments: int, latent: float) -> float:
    """The position of `latent`."""
    # Counting the knots below is quicker than a search whose end cannot be predicted.
    s = 0
    for k in range(1, segments):
        s += latent >= knots[k]
    return float(s + (latent - knots[s]) / (knots[s + 1] - knots[s]))


@step
def _ramps(knots: Floats, inverse: np.bool_) -> Floats:
    """The map from positions to latents, or its `inverse`, as a sum of one ramp per segment.

    A ramp is base + slope * clamp(x - origin, low, high). Unlike a search for the segment, their
    sum vectorises. Flat ramps make up a multiple of four.
    """
    last = len(knots) - 2
    table = np.zeros((last // 4 * 4 + 4, 5), np.float32)
    table[0, 4] = 0.0 if inverse else knots[0]
    for s in range(last + 1):
        width = knots[s + 1] - knots[s]
        table[s, 0], table[s, 1] = (knots[s], 1.0 / width) if inverse else (float(s), width)
        table[s, 2] = 0.0 if s > 0 else -np.inf
        table[s, 3] = np.inf if s == last else width if inverse else 1.0
    return table


@inlined
def _ramp(r: tuple[np.float32, ...], x: np.float32) -> np.float32:
    return r[1] * clamp(x - r[0], r[2], r[3])


@step
def apply_map(knots: Floats, inverse: np.bool_, x: Floats, y: Floats) -> None:
    """Fill `y` with the latents at positions `x`, or the `inverse`. `knots` has no padding."""
    table = _ramps(knots, inverse)
    for i in range(len(y)):
        y[i] = table[0, 4]
    for s in range(0, len(table), 4):
        a = table[s, 0], table[s, 1], table[s, 2], table[s, 3]
        b = table[s + 1, 0], table[s + 1, 1], table[s + 1, 2], table[s + 1, 3]
        c = table[s + 2, 0], table[s + 2, 1], table[s + 2, 2], table[s + 2, 3]
        d = table[s + 3, 0], table[s + 3, 1], table[s + 3, 2], table[s + 3, 3]
        for i in range(len(y)):
            y[i] += _ramp(a, x[i]) + _ramp(b, x[i]) + _ramp(c, x[i]) + _ramp(d, x[i])


@compiled
def positions_by_draw(knots: Floats, latents: Floats) -> Floats:
    """The positions of each row of `latents` under the same row of `knots`."""
    positions = np.empty(latents.shape)
    for d in range(len(latents)):
        for i in range(latents.shape[1]):
            positions[d, i] = position_at(knots[d], knots.shape[1] - 1, latents[d, i])
    return positions


def interpolate(x: Floats, from_knots: Floats, to_knots: Floats) -> Floats:
    """Like `numpy.interp`, but the first and last pieces run on as straight lines."""
    s = np.clip(np.searchsorted(from_knots, x, side="right") - 1, 0, len(from_knots) - 2)
    slope = (to_knots[s + 1] - to_knots[s]) / (from_knots[s + 1] - from_knots[s])
    return np.asarray(to_knots[s] + (x - from_knots[s]) * slope)


def positions_at(knots: Floats, latent: Floats) -> Floats:
    """`position_at` for an array."""
    return interpolate(latent, knots, np.arange(len(knots), dtype=float))
