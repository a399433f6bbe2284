"""What every method of inference returns."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mi_copula._base.arrays import Array
from mi_copula._base.errors import warn
from mi_copula._base.parallel import Workers
from mi_copula._inference.convergence import Convergence
from mi_copula._inference.draws import Draws


@dataclass(frozen=True)
class Posterior:
    """Draws of the parameters with axes (chain, draw). A plug-in fit has a single one."""

    draws: Draws
    convergence: Convergence | None
    structure: str
    """The structure that was used, which a method may have chosen."""
    notes: tuple[str, ...]

    @property
    def passes(self) -> int:
        """Enough Gibbs passes for a row's latents to forget where they started.

        A latent that the others nearly determine moves in small steps, so it needs more.
        """
        some = self.draws.correlation[0, :10]
        stiffness = np.diagonal(np.linalg.inv(some), axis1=1, axis2=2).max(axis=1).mean()
        return int(np.clip(8 * stiffness, 10, 200))

    def independent(self, m: int, rng: np.random.Generator, workers: Workers) -> Draws:
        """`m` draws, as nearly independent as the method can make them."""
        return self.draws.spread_out(m, rng)


@dataclass(frozen=True)
class FinishedPosterior(Posterior):
    """The draws of chains that are too slow to run on unasked."""

    convergence: Convergence
    _remedy: ClassVar[str] = "Their Monte Carlo error is larger than it appears."

    def independent(self, m: int, rng: np.random.Generator, workers: Workers) -> Draws:
        """`m` evenly spaced draws, with a warning if they are too few."""
        if m > self.convergence.ess:
            warn(
                f"{m} imputations rest on about {self.convergence.ess:.0f} effective draws, so "
                f"they are not independent. {self._remedy}"
            )
        return super().independent(m, rng, workers)


@dataclass(frozen=True)
class NutsPosterior(FinishedPosterior):
    """The draws, with the PyMC model and its sampler's statistics."""

    model: Any
    """None once saved and loaded."""
    statistics: dict[str, Array]
    variables: tuple[str, ...] = ()
    """The names in the model when it was sampled."""
    _remedy: ClassVar[str] = "Ask for more with sampler={'draws': ...}."
