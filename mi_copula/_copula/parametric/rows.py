"""Draws of the latents of some rows, at given parameters."""

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._copula.latents.cells import Cells
from mi_copula._copula.margins.knots import interpolate
from mi_copula._copula.parametric.copula import Copula, move_intervals

_PASSES = 8


def latents_at(positions: Floats, knots: Floats, cells: Cells) -> Floats:
    """Each latent at its `positions`, which may be infinite or NaN."""
    return np.array(
        [
            interpolate(own.astype(float), np.arange(segments + 1.0), each[: segments + 1])
            for own, each, segments in zip(positions, knots, cells.segments, strict=True)
        ]
    )


def draw_rows(
    copula: Copula,
    cells: Cells,
    knots: Floats,
    means: Floats,
    sds: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Latents that fit the `cells`, where each alone is normal with these `means` and `sds`."""
    low, high = ((latents_at(each, knots, cells) - means) / sds for each in cells[:2])
    scores = np.clip(0.0, low, high)
    for _ in range(_PASSES if np.any(low < high) else 0):
        move_intervals(copula, scores, low, high, rng)
    copula.fill(scores, rng)
    return np.asarray(means + sds * scores)
