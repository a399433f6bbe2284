"""Whether chains have mixed, and what to tell the user if not."""

from dataclasses import dataclass

LARGEST_RHAT = 1.1
SMALLEST_ESS = 50.0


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
