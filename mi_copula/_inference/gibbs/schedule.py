"""How long chains run, and what is tried next while they have not converged.

Costs are in the units of `Problem.sweep_cost`. They come from the table's size and never from a
clock, so results are the same on any machine.
"""

import enum
import math
from dataclasses import dataclass

import numpy as np

from mi_copula._inference.convergence import SMALLEST_ESS

_CHEAP_SWEEP, _COSTLY_SWEEP = 1e6, 3e7
_BUDGET, _FEWEST_DOUBLINGS, _MOST_DOUBLINGS = 4e10, 3, 8
# The same for a model that could be made simpler.
_PATIENCE, _FEWEST_PATIENT, _MOST_PATIENT = 1.5e9, 1, 3
_TOP_UPS, _RESTARTS = 4, 2
_NEARLY, _STUCK = SMALLEST_ESS / 2, SMALLEST_ESS / 6
# The effective sample size of a short run may be too low by this factor.
_LUCK = 1.5


class Remedy(enum.Enum):
    """For chains that have not converged."""

    TOP_UP = "run on by a quarter of the first length"
    SHEAR = "give the slow columns shears, and start the record anew"
    DOUBLE = "run on until the record spans twice as many sweeps"
    SIMPLIFY = "fit a model that is simpler in the slow columns"
    GIVE_UP = "stop, and say what to do"


@dataclass
class Schedule:
    """The first run, and how much of each remedy is left."""

    chains: int
    warm_up: int
    length: int
    most_doublings: int
    patience: int
    """The doublings before a simpler model is preferred."""
    is_cheap: bool = False
    """Whether the first run takes so little that ending it early would save nothing."""
    doublings: int = 0
    top_ups: int = _TOP_UPS
    restarts: int = _RESTARTS

    @classmethod
    def of(cls, sweep_cost: float, has_analysis: bool, is_relaxed: bool = False) -> "Schedule":
        """Cheap sweeps get more and longer chains. Overrelaxed ones are judged a quarter sooner."""
        is_cheap = sweep_cost < _CHEAP_SWEEP and not has_analysis
        chains, warm_up, length = (4, 40, 160) if is_cheap else (2, 20, 120)

        def affordable(budget: float, fewest: int, most: int) -> int:
            return int(np.clip(math.log2(budget / (sweep_cost * chains * length)), fewest, most))

        most = affordable(_BUDGET, _FEWEST_DOUBLINGS, _MOST_DOUBLINGS)
        patience = affordable(_PATIENCE, _FEWEST_PATIENT, _MOST_PATIENT)
        # Costly chains are judged early and often, since that costs next to nothing.
        first = 80 if sweep_cost > _COSTLY_SWEEP else length
        first = first * 3 // 4 if is_relaxed and not has_analysis else first
        # However soon that is, the top-ups reach twice the full length.
        top_ups = math.ceil(_TOP_UPS * (2 * length - first) / first)
        return cls(chains, warm_up, first, most, patience, is_cheap, top_ups=top_ups)

    @property
    def thin(self) -> int:
        """The sweeps between recorded draws."""
        return int(2**self.doublings)

    def tops_up(self, ess: float) -> bool:
        """Whether chains with this effective sample size only need to run on a little."""
        return ess > _NEARLY and self.top_ups > 0

    def next_remedy(
        self, ess: float, can_shear: bool, can_simplify: bool, bulk_ess: float = 0.0
    ) -> Remedy:
        """Choose one for chains with this effective sample size, and count it as used.

        Among hundreds of estimates from a short run, a few are far too low. Their `bulk_ess` tells
        such chains, which only need to run on, from slow ones.
        """
        left = self.most_doublings - self.doublings
        # At best, each doubling doubles the effective sample size, and so do the top-ups together.
        is_hopeless = not left or (self.doublings and _LUCK * ess * 2**left < _NEARLY)
        if self.tops_up(max(ess, bulk_ess)):
            self.top_ups -= 1
            return Remedy.TOP_UP
        # Costly chains that shears have left this slow are not given a doubling first.
        is_stuck = (
            ess < _STUCK and self.restarts < _RESTARTS and self.most_doublings == _FEWEST_DOUBLINGS
        )
        is_tired = ess < _NEARLY and self.doublings >= self.patience
        if can_simplify and (is_hopeless or is_stuck or is_tired):
            return Remedy.SIMPLIFY
        if can_shear and self.restarts and ess < _NEARLY:
            self.restarts -= 1
            return Remedy.SHEAR
        if is_hopeless:
            return Remedy.GIVE_UP
        self.doublings += 1
        return Remedy.DOUBLE
