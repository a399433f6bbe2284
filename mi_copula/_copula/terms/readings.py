"""A margin's map from positions to values, in the form that compiled code reads."""

from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._copula.margins.categories import NominalMargin, OrdinalMargin
from mi_copula._copula.margins.flexible import FlexibleMargin
from mi_copula._copula.margins.margin import Margin
from mi_copula._copula.margins.outcomes import FactorMargin, LinearMargin
from mi_copula._copula.terms.curves import pruned

# Where a curve follows the exponential approach to a bound, in positions beyond the last knot.
_TAIL = np.append(np.linspace(0.05, 4.0, 80), np.geomspace(4.2, 200.0, 80))
# Of a margin with a given shape, the positions from 8 sds below the middle to 8 above.
_FINE = np.linspace(-11.0, 21.0, 1601)


class Reading(NamedTuple):
    """The value is on the curve, rounded if `whole`, and then kept from `low` to `high`."""

    curve: Floats
    low: float = -np.inf
    high: float = np.inf
    whole: bool = False


def reading_of(margin: Margin) -> Reading:
    """For a nominal column, the position is the place of the winning level."""
    if isinstance(margin, FactorMargin | LinearMargin):
        curve, support = margin.scale.inverse(), margin.scale.support
        positions = np.array([margin.positions_of(curve[0]), curve[1]])
        return Reading(positions, *support.drawn_range(), support.whole)
    if isinstance(margin, OrdinalMargin | NominalMargin):
        edges = np.repeat(np.arange(len(margin.levels) + 1.0), 2)[1:-1]
        return Reading(np.array([edges, np.repeat(margin.levels, 2)]))
    if isinstance(margin, FlexibleMargin):
        grid, last = margin.grid, len(margin.grid.points) - 1.0
        tails = (1.0 - _TAIL, last - 1.0 + _TAIL) if grid.walled else ()
        positions = np.unique(np.concatenate([np.arange(last + 1.0), *tails]))
        curve = np.array([positions, grid.values(positions)])
        return Reading(curve, *grid.support.drawn_range(), grid.support.whole)
    values = margin.values(_FINE)
    return Reading(pruned(np.array([_FINE, values])), whole=not np.any(values % 1))
