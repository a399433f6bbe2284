"""Find the columns with gaps whose relation to another column a copula would bend.

A *leading* column enters later blocks as a complete one would: by its value, or by its levels.
The screen is lenient: a column that leads without need costs a little time and precision,
while one that should lead and does not biases slopes.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from mi_copula._base.arrays import Bools, Floats
from mi_copula._base.tallies import count_below, tally
from mi_copula._copula.margins.margin import mid_scores
from mi_copula._data.columns.schema import Column
from mi_copula._model.margin_choice import count_beyond
from mi_copula._model.missing_information import MissingInformation
from mi_copula._model.predictors import is_bent, score_knots

_MOST_LEADERS = 4
_SCREENED_ROWS = 5000
_FEWEST_PAIRS = 20
# Gains in log likelihood per row that are too small to matter, however large the table.
_SMALLEST_GAIN = {"continuous": 0.002, "count": 0.002, "ordinal": 0.02}


def may_lead(column: Column, margins: dict[Hashable, Any]) -> bool:
    """Whether the column has gaps, a learned margin with an order, and no fellow visits."""
    learned = column.kind in _SMALLEST_GAIN and margins[column.label] == "auto"
    return learned and column.gaps > 0 and column.family is None


def screened_rows(numbers: Floats, columns: list[int]) -> Floats:
    """Evenly spaced rows of these columns: enough for a screen."""
    return numbers[columns, :: -(-numbers.shape[1] // _SCREENED_ROWS)]


def choose_leading(
    columns: Sequence[Column],
    numbers: Floats,
    margins: dict[Hashable, Any],
    among: Sequence[int],
    censored: Mapping[int, Floats],
) -> list[int]:
    """The columns that should lead others `among` these, in order. Some have `censored` values."""
    incomplete = [k for k in among if columns[k].gaps and columns[k].kind != "nominal"]
    candidates = [k for k in incomplete if may_lead(columns[k], margins)]
    if len(incomplete) < 2 or not candidates:
        return []
    values = screened_rows(numbers, incomplete)
    seen = ~np.isnan(values)
    cut = {
        k: np.divide(count_beyond(numbers[k], limits), np.count_nonzero(~np.isnan(numbers[k])))
        for k, limits in censored.items()
    }
    rows = zip(values, incomplete, strict=True)
    views = np.array([views_of(row, columns[k], *cut.get(k, ())) for row, k in rows])
    hurdle = np.log(len(candidates) * (len(incomplete) - 1) / 2)
    evidence = np.full((len(incomplete), len(incomplete)), -np.inf)
    weights, targets = seen.astype(float), views[:, :2].copy()
    totals = np.concatenate([targets**2, views[:, 2:]], axis=1) @ weights.T
    for k in candidates:
        a = incomplete.index(k)
        terms = _extra_terms(columns[k], views[a], seen[a])
        if len(terms):
            pairs = weights @ weights[a]
            design = np.vstack([weights[a], views[a, 0], terms])
            gain = _gain(design, targets, weights, totals[:, :, a], pairs)
            gain -= (1.0 + hurdle) * np.sqrt(len(terms)) + 0.5 * (len(terms) - 1)
            gain -= _SMALLEST_GAIN[columns[k].kind] * pairs
            evidence[a] = np.where(pairs >= _FEWEST_PAIRS + 2 * len(terms), gain, -np.inf)
    np.fill_diagonal(evidence, -np.inf)
    leading, missing = list[int](), MissingInformation(columns, numbers)
    while evidence.max() > 0 and len(leading) < _MOST_LEADERS:
        a = int(evidence.max(axis=1).argmax())
        # Others would be regressed on mere guesses, which no chain could move in useful time.
        if not missing.is_extrapolated(incomplete[a]):
            leading.append(incomplete[a])
            evidence[:, a] = -np.inf
        evidence[a] = -np.inf
    return leading


def views_of(values: Floats, column: Column, below: float = 0.0, above: float = 0.0) -> Floats:
    """A column's normal scores, its standardised values, and the log slope between them.

    All are 0 in gaps. A column that has no density on its own scale is its scores both times.
    For each value that is seen, so many are censored `below` and `above`.
    """
    views, seen = np.zeros((3, len(values))), ~np.isnan(values)
    levels, counts = tally(values[seen])
    if len(levels) < 2:
        return views
    codes = count_below(levels, values[seen])
    if column.kind in ("binary", "ordinal"):
        views[:2, seen] = mid_scores(counts.astype(float))[codes]
        return views
    levels = (levels - values[seen].mean()) / values[seen].std()
    points, scores = score_knots(levels, counts.astype(float))
    if below or above:
        scores = ndtri((below + ndtr(scores)) / (below + 1.0 + above))
    piece = np.clip(np.searchsorted(points, levels) - 1, 0, len(points) - 2)
    views[0, seen], views[1, seen] = np.interp(levels, points, scores)[codes], levels[codes]
    views[2, seen] = np.log(np.diff(scores) / np.diff(points))[piece[codes]]
    return views


def _extra_terms(column: Column, views: Floats, seen: Bools) -> Floats:
    """What leading would add to the column's normal score; 0 in its gaps."""
    scores, values = views[0, seen], views[1, seen]
    if column.kind == "ordinal":
        return np.asarray((views[0] == np.unique(scores)[2:, None]) & seen, float)
    return views[1:2] if scores.any() and is_bent(values, scores) else views[:0]


def _gain(design: Floats, views: Floats, seen: Floats, totals: Floats, pairs: Floats) -> Floats:
    """For each other column, the log likelihood that the `design` adds to its first two terms.

    Each regression takes the other column's values or its scores, whichever it fits better. Over
    the `pairs`, `totals` holds the sums of their squares, and of the log slopes.
    """
    size, pairs = len(design), np.maximum(pairs, 1)
    left, right = np.tril_indices(size)
    products = np.empty((len(seen), size, size))
    products[:, left, right] = products[:, right, left] = seen @ (design[left] * design[right]).T
    products += 1e-8 * np.eye(size)
    cross = (views.reshape(-1, views.shape[2]) @ design.T).reshape(len(views), 2, size).mT
    squares = totals[:, :2]
    heights = []
    for used in (2, size):
        fitted = cross[:, :used] * np.linalg.solve(products[:, :used, :used], cross[:, :used])
        height = -0.5 * pairs[:, None] * np.log(np.maximum(squares - fitted.sum(axis=1), 1e-8))
        heights.append(np.maximum(height[:, 0] + totals[:, 2], height[:, 1]))
    return np.asarray(heights[1] - heights[0])
