"""Whether chains have mixed, and what to tell the user if not."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._numerics.rhat import rhat_and_ess

LARGEST_RHAT = 1.1
SMALLEST_ESS = 50.0
# Noise of this many standard errors is added to a watched statistic of the completed table, so that
# one which hardly moves is not judged by how seldom it does.
NEGLIGIBLE = 0.1
# Every stack holds the traces, so they are few, short and coarse.
_MOST_TRACES, _MOST_POINTS, _HIGHEST = 4, 80, 99


class Track(NamedTuple):
    """The path of one monitored quantity, for a trace plot."""

    name: str
    ess: float
    heights: list[list[int]]
    """By chain, at even steps: from 0 for the least of these values to 99 for the greatest."""

    @classmethod
    def of(cls, name: str, ess: float, values: Floats) -> "Track":
        """From `values` of shape (chains, draws)."""
        length = values.shape[1]
        kept = values[:, np.linspace(0, length - 1, min(length, _MOST_POINTS)).round().astype(int)]
        heights = np.nan_to_num(_HIGHEST * (kept - kept.min()) / (np.ptp(kept) or 1.0))
        return cls(name, float(ess), heights.round().astype(int).tolist())


@dataclass(frozen=True)
class Convergence:
    """How well the chains mixed, judged by the worst of the monitored quantities."""

    chains: int
    sweeps: int
    """Per chain, after warm-up."""
    rhat: float
    ess: float
    slowest: str
    """The quantity with the smallest effective sample size."""
    traces: tuple[Track, ...] = field(default=(), repr=False)
    """Of the slowest quantities, from the slowest on. An older saved model has none."""

    @classmethod
    def of(
        cls, names: list[str], watched: Floats, sweeps: int
    ) -> tuple["Convergence", Floats, Floats]:
        """Judge quantities of shape (chains, draws, names). Also gives each one's figures."""
        rhat, ess = rhat_and_ess(np.moveaxis(watched, 2, 0))
        slowest: dict[str, int] = {}
        for k in ess.argsort(kind="stable").tolist():
            if len(slowest) < _MOST_TRACES:
                slowest.setdefault(names[k], k)
        traces = tuple(Track.of(name, ess[k], watched[..., k]) for name, k in slowest.items())
        figures = float(rhat.max()), float(ess.min()), names[ess.argmin()]
        return cls(len(watched), sweeps, *figures, traces), rhat, ess

    @property
    def converged(self) -> bool:
        """Whether both figures meet their thresholds."""
        return self.rhat <= LARGEST_RHAT and self.ess >= SMALLEST_ESS

    @property
    def shortfall(self) -> str:
        """What to tell the user if they do not."""
        return (
            f"The chains did not converge in {self.sweeps:,} sweeps each: R-hat is "
            f"{self.rhat:.2f} (wanted: at most {LARGEST_RHAT}) and the effective sample "
            f"size {self.ess:.0f} (at least {SMALLEST_ESS:.0f}). The slowest quantity is "
            f"{self.slowest}. Intervals may be too narrow."
        )

    @property
    def memory(self) -> float:
        """The sweeps over which a chain forgets its state: the autocorrelation time."""
        return self.chains * self.sweeps / self.ess
