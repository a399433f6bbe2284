"""How long a mixture's chains run. Costs are rough nanoseconds, from sizes alone."""

from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._copula.classes.rows import MOST_PROPOSED
from mi_copula._model.column_order import MOST_SCREENED
from mi_copula._model.specification import Specification

# Sweeps that cost less than the first figure get these chains, and this warm-up and length.
_RUNS = (3e5, 8, 80), (2e6, 6, 60), (np.inf, 4, 50)
# What `copula="auto"` may spend on a first run, which is then quicker than chained equations: so
# much for each column with gaps and for each of its cells, within these ends.
_PER_COLUMN, _PER_CELL, _LEAST, _MOST = 2.5e8, 1.3e5, 4e8, 3e10
# A column with a smaller share of gaps counts for less.
_FULL_SHARE = 0.05
# Chains are doubled until they have cost this many times that allowance, or these amounts: one for
# a mixture that was chosen, and one for a mixture that was asked for.
_OVERRUN, _IMPATIENT, _PATIENT, _MOST_DOUBLINGS = 2.0, 3e9, 6e10, 5


class Effort(NamedTuple):
    """The first run, and how often it may be doubled."""

    chains: int
    length: int
    """Of the warm-up, and of the record."""
    doublings: int

    @classmethod
    def of(cls, model: Specification, numbers: Floats, is_patient: bool) -> "Effort":
        """The longest run that suits the table."""
        cost, allowed = _sweep_cost(model, numbers), _allowance(model, numbers)
        fitting = (
            (chains, length)
            for most, chains, length in _RUNS
            if cost < most and (is_patient or _run_cost(cost, chains, length) <= allowed)
        )
        chains, length = next(fitting, _RUNS[-1][1:])
        budget = _PATIENT if is_patient else max(_OVERRUN * allowed, _IMPATIENT)
        room = np.log2(budget / _run_cost(cost, chains, length))
        return cls(chains, length, int(np.clip(room, 2 * is_patient, _MOST_DOUBLINGS)))


def is_affordable(model: Specification, numbers: Floats, more: int, keeps_terms: bool) -> bool:
    """Whether the shortest run is, for the columns of a Gaussian `model` and so many `more`."""
    cost = _sweep_cost(model, numbers, more, keeps_terms)
    return _run_cost(cost, *_RUNS[-1][1:]) <= _allowance(model, numbers)


def _run_cost(sweep: float, chains: int, length: int) -> float:
    return sweep * chains * 2 * length


def _allowance(model: Specification, numbers: Floats) -> float:
    n = numbers.shape[1]
    shares = [column.gaps / n for column in model.schema.columns if column.varies]
    columns = np.minimum(np.divide(shares, _FULL_SHARE), 1.0).sum()
    return float(np.clip(columns * (_PER_COLUMN + _PER_CELL * n), _LEAST, _MOST))


def _sweep_cost(
    model: Specification, numbers: Floats, more: int = 0, keeps_terms: bool = True
) -> float:
    columns, n = [model.schema.columns[r.column] for r in model.by_latent], numbers.shape[1]
    p, size = len(columns) + more, model.term_count + len(columns) + 2 * more
    gaps = sum(column.gaps for column in columns) / n
    intervals = more / 2 + sum(
        (1.0 - c.gaps / n) * (0.2 if c.kind == "continuous" else 1.0) for c in columns
    )
    categories = sum(1.0 - c.gaps / n for c in columns if c.kind in ("binary", "nominal"))
    proposed = intervals if intervals <= MOST_PROPOSED else categories
    row = 300.0 + 30.0 * intervals + 100.0 * proposed + 0.4 * (gaps + proposed) ** 3
    row += 2.0 * p * size + 0.1 * size**2
    # A row in which a source has a gap costs most. In a mixture, most leading columns are none.
    dropped = model.optional_leaders if len(model.responses) > MOST_SCREENED else ()
    dropped += tuple(k for each in model.dependence.products * (not keeps_terms) for k in each[:2])
    lacking = np.isnan(numbers[[k for k in model.fed if k not in dropped]]).any(axis=0).sum()
    parameters = p * (5e3 + 300.0 * size + 0.5 * size**3)
    return float(n * row + lacking * (4000.0 + 150.0 * size) + parameters)
