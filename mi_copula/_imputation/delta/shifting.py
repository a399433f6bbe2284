"""Add a delta to drawn values, so that they stay possible."""

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._base.seeds import ROUNDING, generator
from mi_copula._copula.margins.categories import NominalMargin, OrdinalMargin
from mi_copula._copula.margins.fixed import DistributionMargin, EmpiricalMargin
from mi_copula._copula.margins.flexible import FlexibleMargin
from mi_copula._copula.margins.margin import Margin
from mi_copula._copula.margins.outcomes import FactorMargin, LinearMargin
from mi_copula._data.columns.schema import Column
from mi_copula._imputation.delta.shifts import Shift
from mi_copula._imputation.drawing.pieces import GapLatents
from mi_copula._imputation.fitted import Fitted

_LONGEST_SCALE = 1000


def values_of(
    fitted: Fitted, piece: GapLatents, shift: Shift | None, seed: int
) -> tuple[Floats, bool]:
    """The numbers that the latents stand for, and whether a shift ran into a bound."""
    response, margin = piece.response, piece.response.margin
    if not shift:
        return piece.values(), False
    amounts = shift.amounts[piece.rows]
    positions = piece.positions(amounts * piece.residual_sds()[:, None] if shift.latent else 0.0)
    if isinstance(margin, NominalMargin):
        return margin.values(positions), False
    column = fitted.specification.schema.columns[response.column]
    if not shift.latent:
        rng = generator(seed, ROUNDING, response.column, piece.rows[0])
        return _shifted(fitted, column, margin, positions[0], amounts, rng)
    if isinstance(margin, FlexibleMargin):
        return margin.values(positions[0], amounts), False
    values = margin.values(positions[0])
    inside = np.clip(values, *fitted.settings.roles.bounds_of(column.label))
    return np.where(amounts != 0, inside, values), bool(np.any((inside != values) & (amounts != 0)))


def _shifted(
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
    elif isinstance(margin, LinearMargin | FactorMargin) and not margin.scale.has_levels:
        low, high = margin.scale.support.drawn_range(amounts)
    elif isinstance(margin, OrdinalMargin | EmpiricalMargin | LinearMargin | FactorMargin):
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
