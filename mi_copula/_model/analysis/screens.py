"""Decide which auxiliary columns follow the outcomes, and which are conditioned on.

Either order leaves the analysis its own model and lets the column inform every gap. They differ in
what they get exactly right. An echo of the outcome, or of a formula's terms, must be regressed on
them. A skewed or discrete cause must enter the outcome's equation by its value. So the two orders
are compared by the likelihoods of rough regressions.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mi_copula._base.arrays import Bools, Floats
from mi_copula._model.analysis.parts import Part
from mi_copula._model.analysis.rough_fits import (
    copula_height,
    heights,
    in_copula,
    of_terms,
    stacked,
)
from mi_copula._model.leading_columns import may_lead, views_of
from mi_copula._model.terms.builder import Builder

_SCREENED_ROWS = 3000
_FEWEST_ROWS = 30
# Each complete column that follows costs a latent.
_MOST_FOLLOWING = 20
# The log likelihood by which the less usual order must fit better.
_CLEAR = 2.0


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
    parts: list[Part],
    covariates: list[int],
    margins: dict[Hashable, Any],
) -> set[int]:
    """Those of the auxiliary `candidates` that follow the outcomes."""
    if not candidates:
        return set()
    columns, observed = builder.schema.columns, builder.observed
    analysed = [*covariates, *(k for part in parts for k in part.model.outcomes)]
    evidence = _evidence(builder, parts, covariates)
    usable = ~np.isnan(observed[analysed]).any(axis=0) & np.isfinite(np.vstack(evidence)).all(
        axis=0
    )
    found, claims = set(), dict[int, float]()
    for k in candidates:
        column, rows = columns[k], np.flatnonzero(usable & ~np.isnan(observed[k]))
        rows = np.random.default_rng(0).permutation(rows)[:_SCREENED_ROWS]
        settled = column.kind == "nominal" or margins[column.label] not in ("auto", "normal")
        if column.family is not None or (column.gaps and not may_lead(column, margins)):
            found.add(k)
        elif settled or len(rows) < _FEWEST_ROWS + 2 * sum(map(len, evidence)):
            found |= {k} if column.gaps else set()
        else:
            own = Evidence(*(part[:, rows] for part in evidence))
            views = views_of(observed[k, rows], column)
            by_terms, by_outcome, as_cause = _gains(views, own)
            if as_cause > (_CLEAR + np.log(len(candidates)) + 1 if column.gaps else 0):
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
    scores, terms, _, responses = evidence
    fits = [copula_height(views, *evidence[:count]) for count in (1, 2, 3)]
    explained = heights(responses, scores, terms, views[:2]) - heights(responses, scores, terms)
    before = fits[0] + explained.sum() if len(responses) else -np.inf
    return fits[1] - fits[0], fits[2] - fits[1], before - fits[2]


def _follows_curves(builder: Builder, k: int, rows: Bools, scores: Floats, curves: Floats) -> bool:
    """Whether `curves` explain a complete column better than `scores` alone, in these rows."""
    usable = np.flatnonzero(rows & np.isfinite(curves).all(axis=0))
    if len(usable) < _FEWEST_ROWS + 2 * (len(scores) + len(curves)):
        return False
    views = views_of(builder.observed[k, usable], builder.schema.columns[k])
    nothing = np.zeros((0, len(usable)))
    return (
        _gains(views, Evidence(scores[:, usable], curves[:, usable], nothing, nothing))[0] > _CLEAR
    )


def curved_covariates(
    builder: Builder, parts: list[Part], covariates: list[int], margins: dict[Hashable, Any]
) -> tuple[list[int], list[int]]:
    """The curved covariates, and the complete ones that follow those curves.

    A treatment may depend on a curve in age just as the outcome does, which a copula would miss.
    """
    columns, terms = builder.schema.columns, {t for part in parts for t in part.own}
    free = [k for k in covariates if may_lead(columns[k], margins) and columns[k].kind != "ordinal"]
    own = {
        k: [t for t in sorted(terms) if builder.columns[builder.terms[t].node] == {k}] for k in free
    }
    curved = [k for k in free if any(builder.terms[t].node != builder.column(k) for t in own[k])]
    if not curved:
        return [], []
    curves = of_terms(builder, (t for k in curved for t in own[k]))
    rows = ~np.any(np.isnan(builder.observed[curved]), axis=0)
    return curved, [
        k
        for k in covariates
        if not (columns[k].gaps or columns[k].is_given or columns[k].kind == "nominal")
        and margins[columns[k].label] == "auto"
        and _follows_curves(
            builder, k, rows, in_copula(builder, sorted({*covariates} - {k})), curves
        )
    ]


def _evidence(builder: Builder, parts: list[Part], covariates: list[int]) -> Evidence:
    columns, probe = builder.schema.columns, builder.probe
    shown, responses = list[Floats](), list[Floats]()
    for part in parts:
        k = part.model.outcomes[0]
        if part.model.formula.survival:
            shown += list(of_terms(builder, part.shown))
        elif columns[k].kind == "nominal":
            shown += list(in_copula(builder, [k]))
        elif part.margin and not part.likelihoods:
            shown.append(part.margin.intervals(probe[k])[0])
            responses.append(shown[-1])
        else:
            shown += list(views_of(probe[k], columns[k])[:2])
            responses.append(shown[-2])
    given = (
        t
        for part in parts
        for t in part.own
        if builder.columns[builder.terms[t].node] <= {*covariates}
    )
    scores, terms = in_copula(builder, covariates), of_terms(builder, given)
    return Evidence(scores, terms, stacked(builder, shown), stacked(builder, responses))
