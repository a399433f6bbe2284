"""What such a copula provides, and the draws that need no more than that."""

from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from mi_copula._base.arrays import Floats

_MOST_SHRINKS = 40
# No normal score lies further out, so that its distribution function stays inside (0, 1).
FURTHEST = 8.0


class Copula(Protocol):
    """One at given parameters."""

    def heights(self, scores: Floats) -> Floats:
        """Each row's log copula density, with its gaps integrated out."""

    def fill(self, scores: Floats, rng: np.random.Generator) -> None:
        """Draw the gaps, given the rest of each row."""


def move_intervals(
    copula: Copula, scores: Floats, low: Floats, high: Floats, rng: np.random.Generator
) -> None:
    """A slice step, on the uniform scale, for each score that is known only by its limits."""
    for j in np.flatnonzero(np.any(low < high, axis=1)):
        rows = np.flatnonzero(low[j] < high[j])
        # Φ is precise where it is small.
        sign = np.where(np.clip(low[j, rows], -9, 9) + np.clip(high[j, rows], -9, 9) > 0, -1.0, 1.0)
        left, right, here = (ndtr(sign * each[j, rows]) for each in (low, high, scores))
        left, right, own = np.minimum(left, right), np.maximum(left, right), scores[:, rows]
        level, todo = (
            copula.heights(own) - rng.standard_exponential(len(rows)),
            np.arange(len(rows)),
        )
        for _ in range(_MOST_SHRINKS):
            shares, trial = rng.uniform(left[todo], right[todo]), own[:, todo]
            trial[j] = np.clip(sign[todo] * ndtri(shares), low[j, rows[todo]], high[j, rows[todo]])
            taken = (copula.heights(trial) > level[todo]) & np.isfinite(trial[j])
            scores[j, rows[todo[taken]]] = trial[j, taken]
            below = shares < here[todo]
            left[todo[below]], right[todo[~below]] = shares[below], shares[~below]
            if not len(todo := todo[~taken]):
                break
