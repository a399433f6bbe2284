"""Decide which auxiliary columns follow the outcomes, and which are conditioned on.

Either order leaves the analysis its own model and lets the column inform every gap. They differ in
what they get exactly right. An echo of the outcome, or of a formula's terms, must be regressed on
them. A skewed or discrete cause must enter the outcome's equation by its value. So the two orders
are compared by the likelihoods of rough regressions.
"""

from collections.abc import Collection, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._model.leading_columns import may_lead, views_of
from mi_copula._model.terms.builder import Builder

_SCREENED_ROWS = 3000
_FEWEST_ROWS = 30
# Each complete column that follows costs a latent.
_MOST_FOLLOWING = 20
# The log likelihood by which a column must fit better as a cause.
_AS_CAUSE = 2.0


class Evidence(NamedTuple):
    """Arrays of shape (count, rows) on the builder's probe."""

    scores: Floats
    """Of the covariates."""
    terms: Floats
    shown: Floats
    """What later columns would see of the outcomes."""
    responses: Floats
    """For each outcome with an order, something for its terms to explain."""


def following(
    builder: Builder,
    candidates: Sequence[int],
    analysed: Collection[int],
    evidence: Evidence,
    margins: dict[Hashable, Any],
) -> set[int]:
    """Those of the auxiliary `candidates` that follow the outcomes."""
    columns, observed = builder.schema.columns, builder.observed
    usable = ~np.isnan(observed[list(analysed)]).any(axis=0) & np.isfinite(np.vstack(evidence)).all(
        axis=0
    )
    found, claims = set(), dict[int, float]()
    for k in candidates:
        column, rows = columns[k], np.flatnonzero(usable & ~np.isnan(observed[k]))
        rows = rows[:: -(-len(rows) // _SCREENED_ROWS) or 1]
        settled = column.kind == "nominal" or margins[column.label] not in ("auto", "normal")
        if column.family is not None or (column.gaps and not may_lead(column, margins)):
            found.add(k)
        elif settled or len(rows) < _FEWEST_ROWS + 2 * sum(map(len, evidence)):
            found |= {k} if column.gaps else set()
        else:
            own = Evidence(*(part[:, rows] for part in evidence))
            views = views_of(observed[k, rows], column)
            by_terms, by_outcome, as_cause = _gains(views, own)
            if as_cause > _AS_CAUSE * (1 + bool(column.gaps)):
                continue
            if column.gaps:
                found.add(k)
            else:
                smooth = column.kind in ("continuous", "count")
                claims[k] = max(by_terms, by_terms + by_outcome if smooth else -np.inf)
    strongest = sorted((k for k in claims if claims[k] > 0), key=lambda k: -claims[k])
    return found | set(strongest[:_MOST_FOLLOWING])


def _gains(views: Floats, evidence: Evidence) -> tuple[float, float, float]:
    """Three gains in log likelihood.

    What the terms add to a column's regression; what the outcomes then add; and how much better
    the table fits with the column before the outcomes than after them.
    """
    scores, terms, shown, responses = evidence
    heights = []
    for regressors in (scores,), (scores, terms), (scores, terms, shown):
        by_score, by_value = _heights(views[:2], *regressors)
        heights.append(max(by_score + views[2].sum(), by_value))
    explained = _heights(responses, scores, terms, views[:2]) - _heights(responses, scores, terms)
    before = heights[0] + explained.sum() if len(responses) else -np.inf
    return heights[1] - heights[0], heights[2] - heights[1], before - heights[2]


def _heights(targets: Floats, *regressors: Floats) -> Floats:
    """The log likelihood of each target's regression, less one for each coefficient (Akaike)."""
    design = np.vstack([np.ones(targets.shape[1]), *regressors])
    fitted, _, rank, _ = np.linalg.lstsq(design @ design.T, design @ targets.T, rcond=1e-10)
    squares = np.sum((targets - fitted.T @ design) ** 2, axis=1)
    return -0.5 * targets.shape[1] * np.log(np.maximum(squares, 1e-12)) - rank
