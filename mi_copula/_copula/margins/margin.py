"""What every margin provides. See `knots` for positions and segments."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from mi_copula._base.arrays import Bools, Floats

# Every shape starts with the latent's location and log scale, which no family shares.
OWN_PARAMETERS = 2
_LOG_SCALE_SD = 0.15


@dataclass(frozen=True)
class ShapePrior:
    """Segment widths are `exp(base + basis @ shape)`, for a shape with independent entries.

    Each entry is standard normal, or Student where `heavy`. Chains start near `start`.
    """

    base: Floats  # (S,)
    basis: Floats  # (S, d)
    heavy: Bools  # (d,)
    start: Floats  # (d,)
    observed: Floats  # (S + 1,) the knots that make the observed values standard normal

    @classmethod
    def fixed(cls, widths: Floats, observed: Floats) -> "ShapePrior":
        """The prior of a margin that is known up to the latent's location and scale."""
        basis = np.tile([0.0, _LOG_SCALE_SD], (len(widths), 1))
        return cls(
            np.log(widths),
            basis,
            np.zeros(OWN_PARAMETERS, bool),
            np.zeros(OWN_PARAMETERS),
            observed,
        )

    def extended(self, basis: Floats, heavy: Bools, start: Floats) -> "ShapePrior":
        """A copy with further parameters."""
        return ShapePrior(
            self.base,
            np.hstack([self.basis, basis]),
            np.append(self.heavy, heavy),
            np.append(self.start, start),
            self.observed,
        )


class Margin(Protocol):
    """A fixed, increasing map between a column's values and positions."""

    @property
    def prior(self) -> ShapePrior:
        """The prior on the map from positions to the latent scale."""

    def intervals(self, values: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest position of each observed value."""

    def values(self, positions: Floats) -> Floats:
        """The value at each position, always within the support."""


def score_edges(counts: Floats) -> Floats:
    """The normal scores that separate sorted values with these `counts`, outer ends included."""
    below = np.concatenate([[0.0], np.cumsum(counts)])
    return np.asarray(ndtri((below + 0.5) / (below[-1] + 1.0)))


def mid_scores(counts: Floats) -> Floats:
    """The normal score of each of the sorted values with these `counts`."""
    below = np.cumsum(counts) - 0.5 * counts
    return np.asarray(ndtri((below + 0.125) / (np.sum(counts) + 0.25)))
