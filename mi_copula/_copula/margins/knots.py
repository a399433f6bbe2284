"""The increasing, piecewise-linear map between a column's positions and its latent scale.

A margin gives every value a *position*: segment `s` covers positions `s` to `s + 1`, and the
first and last segments run on without end. `knots[s]` is the latent value at position `s`.
Positions never change. Learning a margin means learning its knots.
"""

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._numerics.jit import compiled, inlined, step
from mi_copula._numerics.vectorised import ZERO, clamp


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
def fill_latents(knots: Floats, positions: Floats, latents: Floats) -> None:
    """Fill in the `latents` at these `positions`; NaN stays NaN. `knots` has no padding."""
    count, last = len(knots) - 1, np.float32(len(knots) - 2)
    lines, segments = np.empty((count, 2), np.float32), np.empty(len(latents), np.uint32)
    for s in range(count):
        lines[s, 0], lines[s, 1] = knots[s], knots[s + 1] - knots[s]
    for i in range(len(latents)):
        segments[i] = own = np.int32(clamp(positions[i], ZERO, last))
        latents[i] = positions[i] - np.float32(own)
    for i in range(len(latents)):
        latents[i] = lines[segments[i], 0] + lines[segments[i], 1] * latents[i]


@inlined
def _ramp(r: tuple[np.float32, ...], x: np.float32) -> np.float32:
    return r[1] * clamp(x - r[0], r[2], r[3])


@step
def fill_positions(knots: Floats, latents: Floats, positions: Floats) -> None:
    """The inverse, as a sum of one ramp for each segment: slope * clamp(x - origin, low, high).

    Unlike a search for the segment, that vectorises. Flat ramps make up a multiple of three.
    """
    last = len(knots) - 2
    ramps = np.zeros((last // 3 * 3 + 3, 4), np.float32)
    for s in range(last + 1):
        width = knots[s + 1] - knots[s]
        ramps[s, 0], ramps[s, 1] = knots[s], 1.0 / width
        ramps[s, 2], ramps[s, 3] = 0.0 if s else -np.inf, width if s < last else np.inf
    for i in range(len(positions)):
        positions[i] = ZERO
    for s in range(0, len(ramps), 3):
        a = ramps[s, 0], ramps[s, 1], ramps[s, 2], ramps[s, 3]
        b = ramps[s + 1, 0], ramps[s + 1, 1], ramps[s + 1, 2], ramps[s + 1, 3]
        c = ramps[s + 2, 0], ramps[s + 2, 1], ramps[s + 2, 2], ramps[s + 2, 3]
        for i in range(len(positions)):
            positions[i] += _ramp(a, latents[i]) + _ramp(b, latents[i]) + _ramp(c, latents[i])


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
