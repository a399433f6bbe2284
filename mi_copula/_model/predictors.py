"""Complete columns as predictors of the latent means."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._copula.margins.knots import interpolate
from mi_copula._copula.margins.margin import mid_scores
from mi_copula._data.columns.coding import LabelCoding
from mi_copula._data.columns.schema import MOST_LEVELS, Column

# Classes of terms, by how freely their coefficients are shrunk. See `priors`.
UNSHRUNK, MAIN, DETAIL, MANY_LEVELS = range(4)

# Indicators keep one scale, so that rare levels are not given the widest prior.
INDICATOR_SCALE = math.sqrt(0.5)
FEW_LEVELS = 5
_SCORE_STEP = 0.5


@dataclass(frozen=True)
class Predictor:
    """The terms of one complete column: its value, its normal score, and indicators of levels.

    The value keeps straight lines straight, which a copula alone would bend. The score does the
    same for relations that are straight after a transformation.
    """

    column: int
    linear: bool
    score_knots: Floats  # (2, k) values and their normal scores; k = 0 for no such term
    levels: Floats
    centres: Floats
    scales: Floats
    classes: tuple[int, ...]
    seen: Floats
    """For a group, its distinct values."""

    @classmethod
    def fit(cls, index: int, column: Column, values: Floats, only_linear: bool) -> "Predictor":
        """Choose the terms for the column at `index`, and standardise them."""
        levels, counts = np.unique(values, return_counts=True)
        only_linear = only_linear and not isinstance(column.coding, LabelCoding)
        knots, indicated, main = np.zeros((2, 0)), levels[:0], UNSHRUNK if column.is_group else MAIN
        linear = column.kind != "nominal" or len(levels) == 2
        classes = [main] if linear else []
        if not linear:
            indicated = levels
            classes = [MANY_LEVELS if len(levels) > FEW_LEVELS and main == MAIN else main]
            classes *= len(levels)
        elif len(levels) > 2 and column.kind == "ordinal" and not only_linear:
            indicated = levels
            classes += [DETAIL] * len(levels)
        elif len(levels) > 2 and not only_linear:
            knots = score_knots(levels, counts.astype(float))
            if is_bent(values, interpolate(values, knots[0], knots[1])):
                classes.append(MAIN)
            else:
                knots = knots[:, :0]
        raw = cls(index, linear, knots, indicated, np.zeros(1), np.ones(1), (), levels).terms(
            values
        )
        scales = raw.std(axis=1)
        scales[len(scales) - len(indicated) :] = INDICATOR_SCALE
        seen = levels if column.is_group else levels[:0]
        return cls(index, linear, knots, indicated, raw.mean(axis=1), scales, (*classes,), seen)

    @property
    def width(self) -> int:
        """How many variables the column amounts to in an ordinary regression."""
        return 1 if self.linear else len(self.levels) - 1

    def terms(self, values: Floats) -> Floats:
        """The standardised terms, of shape (terms, rows)."""
        rows = [values] if self.linear else []
        if self.score_knots.size:
            rows.append(interpolate(values, self.score_knots[0], self.score_knots[1]))
        rows.extend((values == level).astype(float) for level in self.levels)
        return (np.array(rows) - self.centres[:, None]) / self.scales[:, None]


@dataclass(frozen=True)
class Crossing:
    """An indicator of each combination of several groups' levels, which gives it its own mean."""

    columns: tuple[int, ...]
    cells: Floats  # (combinations, columns)
    centres: Floats
    classes: tuple[int, ...]

    @classmethod
    def fit(cls, columns: tuple[int, ...], numbers: Floats) -> "Crossing":
        """Very many combinations are shrunk towards the sum of the groups' own effects."""
        values = numbers[list(columns)]
        levels = [np.unique(row) for row in values]
        few = math.prod(map(len, levels)) <= MOST_LEVELS
        cells = np.array([*itertools.product(*levels)]) if few else np.unique(values.T, axis=0)
        centres = np.array([np.all(cell == values.T, axis=1).mean() for cell in cells])
        return cls(columns, cells, centres, (UNSHRUNK if few else MANY_LEVELS,) * len(cells))

    def terms(self, numbers: Floats) -> Floats:
        """The standardised terms of an encoded table, of shape (terms, rows)."""
        values = numbers[list(self.columns)].T
        inside = np.array([np.all(values == cell, axis=1) for cell in self.cells])
        return (inside - self.centres[:, None]) / INDICATOR_SCALE


def score_knots(levels: Floats, counts: Floats) -> Floats:
    """Normal scores at a few quantiles, which smooths away the noise of single ranks."""
    scores = mid_scores(counts)
    grid = np.linspace(scores[0], scores[-1], 2 + round(np.ptp(scores) / _SCORE_STEP))
    return np.array([np.interp(grid, scores, levels), grid])


def is_bent(values: Floats, scores: Floats) -> bool:
    """Whether the scores depart from the values by more than those of a normal sample would."""
    return bool(len(values) * (1.0 - np.corrcoef(values, scores)[0, 1] ** 2) > 2.0)
