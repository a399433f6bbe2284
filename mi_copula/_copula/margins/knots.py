"""The increasing, piecewise-linear map between a column's positions and its latent scale.

A margin gives every value a *position*: segment `s` covers positions `s` to `s + 1`, and the
first and last segments run on without end. `knots[s]` is the latent value at position `s`.
Positions never change. Learning a margin means learning its knots.
"""

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._numerics.jit import compiled, inlined, lean, step
from mi_copula._numerics.vectorised import INFINITY, ZERO, clamp


@inlined
def segment_of(position: float, segments: int) -> int:
    """The segment that holds `position`."""
    return int(min(max(position, 0.0), segments - 1.0))


@inlined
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


@lean
def fill_segments(knots: Floats, latents: Floats, segments: Floats) -> None:
    """Fill in the segment of each of the `latents`, by counting the knots below."""
    for i in range(len(segments)):
        segments[i] = ZERO
    last = len(knots) - 1
    for s in range(1, last, 3):
        a = np.float32(knots[s])
        b = np.float32(knots[s + 1]) if s + 1 < last else INFINITY
        c = np.float32(knots[s + 2]) if s + 2 < last else INFINITY
        for i in range(len(segments)):
            x = latents[i]
            segments[i] += np.float32(x >= a) + np.float32(x >= b) + np.float32(x >= c)


@step
def fill_positions(knots: Floats, latents: Floats, positions: Floats) -> None:
    """Undo `fill_latents`."""
    lines = np.empty((len(knots) - 1, 2), np.float32)
    for s in range(len(lines)):
        lines[s, 0], lines[s, 1] = knots[s], 1.0 / (knots[s + 1] - knots[s])
    fill_segments(knots, latents, positions)
    for i in range(len(positions)):
        own = np.uint32(positions[i])
        positions[i] += (latents[i] - lines[own, 0]) * lines[own, 1]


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
