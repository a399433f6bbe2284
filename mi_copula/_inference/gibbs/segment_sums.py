"""What the update of a latent's shape needs to know of its observed cells.

For fractions f of a segment, conditional means μ and precisions w, the six sums of a segment are
Σw, Σwf, Σwf², Σwμ, Σwfμ and the count. Gaps go to a spare segment, which is quicker than a
branch that cannot be predicted.
"""

import math

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.latents.one_latent import LatentChunk
from mi_copula._numerics.jit import step
from mi_copula._numerics.vectorised import ZERO, clamp

# Neighbouring cells go to different copies of the sums, so that neither waits for the other.
_COPIES = 4


@step
def add_segment_sums(chunk: LatentChunk, tally: Floats, recount: bool, sums: Floats) -> None:
    """Add the chunk's cells to `sums`, of shape (S, 6).

    `tally` holds each segment's count, Σf and Σf². It stands for as long as the positions do.
    """
    positions, mean, segments = chunk.positions, chunk.mean, len(sums)
    last, spare = np.float32(segments - 1), np.float32(segments)
    slots, fractions = np.empty(len(mean), np.uint32), np.empty(len(mean))
    for i in range(len(mean)):
        s = np.int32(spare if math.isnan(positions[i]) else clamp(positions[i], ZERO, last))
        slots[i], fractions[i] = _COPIES * s + (i & (_COPIES - 1)), positions[i] - np.float32(s)
    if recount:
        _count(slots, fractions, segments, tally)
    moments = np.zeros(_COPIES * (segments + 1), np.complex128)
    for i in range(len(mean)):
        moments[slots[i]] += complex(mean[i], fractions[i] * mean[i])
    weight = 1.0 / (np.float64(chunk.sd) * np.float64(chunk.sd))
    for slot in range(_COPIES * segments):
        sums[slot // _COPIES, 3] += weight * moments[slot].real
        sums[slot // _COPIES, 4] += weight * moments[slot].imag
    for segment in range(segments):
        sums[segment, 5] += tally[segment, 0]
        for k in range(3):
            sums[segment, k] += weight * tally[segment, k]


@step
def _count(slots: Ints, fractions: Floats, segments: int, tally: Floats) -> None:
    own = np.zeros((_COPIES * (segments + 1), 3))
    for i in range(len(slots)):
        own[slots[i], 0] += 1.0
        own[slots[i], 1] += fractions[i]
        own[slots[i], 2] += fractions[i] * fractions[i]
    for slot in range(_COPIES * segments):
        for k in range(3):
            before = tally[slot // _COPIES, k] if slot % _COPIES else 0.0
            tally[slot // _COPIES, k] = before + own[slot, k]
