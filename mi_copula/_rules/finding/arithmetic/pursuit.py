"""Sets of columns that are linearly dependent, where too few rows are complete to test them all.

Every column is regressed on a growing set of others, in the rows where that set is seen.
"""

import math
from collections.abc import Iterator

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._rules.finding.arithmetic.dependence import COARSEST, SPARE_ROWS
from mi_copula._rules.finding.arithmetic.scales import Scale
from mi_copula._rules.finding.table import batches

_MOST_TERMS = 60
# The steps in which the best column is taken even if chance explains its gain.
_FREE_STEPS = 2
# The least share of what is left that a further column must explain.
_LEAST_GAIN = 0.025


def pursue(scale: Scale) -> Iterator[list[int]]:
    """Each column that some others give, and these."""
    count = len(scale.members)
    rows = slice(min(max(60_000 // count, 500), 1500))
    if scale.values.shape[1] > rows.stop:
        rows = slice(None, None, round(scale.values.shape[1] / rows.stop))
    values, seen = scale.values[:, rows], scale.seen[:, rows].astype(float)
    for targets in batches(np.arange(count), 16 * values.shape[1]):
        yield from _pursue(values, seen, scale.unexplained(COARSEST), targets)


def _pursue(values: Floats, seen: Floats, allowed: Floats, targets: Ints) -> Iterator[list[int]]:
    count, squares = len(values), (values * values).T
    # The constant is one more column, which every set starts with.
    extended = np.vstack([values, np.ones(values.shape[1])])
    chosen, rows = np.full((len(targets), 1), count), seen[targets]
    for step in range(_MOST_TERMS):
        design, y = extended[chosen] * rows[:, None], values[targets] * rows
        inverse = np.linalg.inv(design @ design.mT + 1e-9 * np.eye(step + 1))
        residuals = y - ((inverse @ (design @ y[:, :, None])).mT @ design)[:, 0]
        size, squared = rows.sum(axis=1), residuals * residuals
        done = squared.sum(axis=1) <= allowed[targets] * (size - step - 1)
        for k in np.flatnonzero(done & (step >= 2)):
            yield [int(targets[k]), *chosen[k, 1:].tolist()]

        shared = rows @ seen.T
        cross = (design.reshape(-1, design.shape[2]) @ values.T).reshape(len(targets), -1, count)
        total = rows @ squares
        # What the set leaves of a candidate, as if its gaps were at random.
        fresh = total - (cross * (inverse @ cross)).sum(axis=1) * size[:, None] / shared
        gain = (residuals @ values.T) ** 2 / (squared @ seen.T * np.maximum(fresh, 0.05 * total))
        gain = np.where(shared >= step + 1 + SPARE_ROWS, np.nan_to_num(gain, posinf=0.0), 0.0)
        each = np.arange(len(targets))
        gain[each, targets] = gain[each[:, None], chosen[:, 1:]] = 0.0
        best = (np.minimum(gain, 1.0) * shared / (shared + 10)).argmax(axis=1)
        gain, shared = gain[each, best], shared[each, best]
        beyond_chance = (gain * shared > 2 * math.log(count)) & (gain > _LEAST_GAIN)
        going = ~done & (gain > 0) & (beyond_chance | (step < _FREE_STEPS))
        if not going.any():
            return
        targets, chosen = targets[going], np.column_stack([chosen, best])[going]
        rows = rows[going] * seen[best[going]]
