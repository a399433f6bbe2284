"""Keep a linear model's draws within the outcome's support without changing their mean.

Merely clipping normal draws at a bound would raise their mean there, and so flatten every slope.
Instead each draw is first moved by just the amount that the clipping and rounding will undo.
"""

import numpy as np
from scipy.special import ndtri

from mi_copula._base.arrays import Bools, Floats
from mi_copula._copula.margins.outcomes import LinearMargin

# These three are in conditional sds: how far a bound is felt; over what distance draws are bent
# away from one that no value reaches; and how far beyond it their centre may be moved.
_REACH, _BEND, _FURTHEST = 4.5, 0.5, 2.5
_SCORES = ndtri((np.arange(128) + 0.5) / 128)
_CENTRES = 80


def keep_inside(margin: LinearMargin, positions: Floats, means: Floats, sd: float) -> Bools:
    """Move the `positions`, which were drawn about these `means`. Returns which were moved."""
    scale = margin.scale
    ends = scale.column[[0, -1]] if scale.has_levels else np.array(scale.support.drawn_range())
    low, high = np.sort(margin.intervals(ends)[0])
    near = (means < low + _REACH * sd) | (means > high - _REACH * sd) | scale.has_levels
    if not near.any():
        return near

    def bent(x: Floats) -> Floats:
        for sign, end, is_open in zip((1, -1), (low, high), margin.is_open, strict=True):
            if is_open and not scale.has_levels and np.isfinite(end):
                x = x + sign * _BEND * sd * np.logaddexp(0.0, sign * (end - x) / (_BEND * sd))
        return x

    reach = np.array([means[near].min() - 3 * sd, means[near].max() + 3 * sd])
    first, last = np.clip(reach, low - _FURTHEST * sd, high + _FURTHEST * sd)
    centres = np.linspace(first, last, _CENTRES)
    drawn = margin.values(bent(centres[:, None] + sd * _SCORES).ravel())
    reached = margin.intervals(drawn)[0].reshape(_CENTRES, -1).mean(axis=1)
    positions[near] = bent(np.interp(means[near], reached, centres) + (positions - means)[near])
    return near
