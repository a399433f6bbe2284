"""How long a mixture's chains run. Costs are rough nanoseconds, from sizes alone."""

from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._model.specification import Specification

# Sweeps that cost less than the first figure get these chains, and this warm-up and length.
_RUNS = (3e5, 8, 80), (2e6, 6, 60), (np.inf, 4, 50)
# The work after which chains are given up: if the caller asked for a mixture, and if not.
_PATIENT, _IMPATIENT, _MOST_DOUBLINGS = 6e10, 5e9, 5
# What `copula="auto"` may spend on each column with gaps, and on each of that column's cells.
_PER_COLUMN, _PER_CELL, _MOST = 4e8, 2.5e5, 6e10


class Effort(NamedTuple):
    """The first run, and how often it may be doubled."""

    chains: int
    length: int
    """Of the warm-up, and of the record."""
    doublings: int

    @classmethod
    def of(cls, cost: float, is_patient: bool = False) -> "Effort":
        """For sweeps of this `cost`."""
        chains, length = next(run for most, *run in _RUNS if cost < most)
        room = np.log2((_PATIENT if is_patient else _IMPATIENT) / (cost * chains * 2 * length))
        return cls(int(chains), int(length), int(np.clip(room, 1 + is_patient, _MOST_DOUBLINGS)))


def sweep_cost(model: Specification, numbers: Floats, more: int = 0) -> float:
    """That of a mixture with the model's columns, and so many `more`."""
    columns, n = model.schema.columns, numbers.shape[1]
    p, size = len(model.by_latent) + more, model.term_count + len(model.by_latent) + more
    gaps = sum(columns[r.column].gaps for r in model.by_latent) / n
    intervals = more / 2 + sum(
        (1.0 - columns[r.column].gaps / n)
        * (0.2 if columns[r.column].kind == "continuous" else 1.0)
        for r in model.by_latent
    )
    row = 300.0 + 130.0 * intervals + 0.4 * (gaps + intervals) ** 3 + 2.0 * p * size + 0.1 * size**2
    return float(n * row + p * (5e3 + 300.0 * size + 0.5 * size**3))


def is_affordable(model: Specification, numbers: Floats, more: int) -> bool:
    """Whether its first run would take about as long as chained equations do, or less."""
    cost = sweep_cost(model, numbers, more)
    effort, incomplete = Effort.of(cost), sum(c.varies and c.gaps > 0 for c in model.schema.columns)
    allowed = min(incomplete * (_PER_COLUMN + _PER_CELL * numbers.shape[1]), _MOST)
    return cost * effort.chains * 2 * effort.length <= allowed
