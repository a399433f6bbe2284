"""Add a delta in the outcome's units to drawn values, so that they stay possible."""

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._copula.margins.categories import OrdinalMargin
from mi_copula._copula.margins.fixed import DistributionMargin, EmpiricalMargin
from mi_copula._copula.margins.flexible import FlexibleMargin
from mi_copula._copula.margins.margin import Margin
from mi_copula._data.columns.schema import Column
from mi_copula._imputation.fitted import Fitted

_LONGEST_SCALE = 1000


def shift_values(
    fitted: Fitted,
    column: Column,
    margin: Margin,
    positions: Floats,
    amounts: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, bool]:
    """The values at `positions` plus `amounts`, and whether some were stopped at a bound.

    A score that falls between two levels goes to one of them at random, with the chances that
    make the mean shift exact.
    """
    if isinstance(margin, FlexibleMargin):
        return margin.shifted(positions, amounts)
    low, high = fitted.settings.roles.bounds_of(column.label)
    levels = None
    if isinstance(margin, DistributionMargin):
        low, high = np.clip([low, high], *margin.distribution.support())
    elif isinstance(margin, OrdinalMargin | EmpiricalMargin):
        if column.kind == "ordinal":
            levels = _scale_of(fitted.levels_of(column), low, high)
        low, high = (column.support.low, column.support.high) if levels is None else levels[[0, -1]]
    moved = margin.values(positions) + amounts
    values = np.where(amounts != 0, np.clip(moved, low, high), moved)
    stopped, chance = bool(np.any(values != moved)), rng.random(values.shape)
    if levels is not None:
        place = np.interp(values, levels, np.arange(len(levels)))
        return levels[(place + chance).astype(int)], stopped
    return np.floor(values + chance) if fitted.is_rounded(column) else values, stopped


def _scale_of(seen: Floats, low: float, high: float) -> Floats:
    """The levels that were seen and any declared ends; in steps of 1, the points between too."""
    levels = np.union1d(seen, [end for end in (low, high) if np.isfinite(end)])
    points = np.diff(seen).min() == 1 and not (levels % 1).any() and np.ptp(levels) < _LONGEST_SCALE
    return np.arange(levels[0], levels[-1] + 1) if points else levels
