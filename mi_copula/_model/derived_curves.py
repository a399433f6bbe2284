"""Derived columns that other columns depend on, in a way that their sources alone would miss.

Imputing x without its square, and squaring it afterwards, would flatten every relation with that
square. So the formula becomes a computed term: its sources lead, and the columns that it explains
follow, even if they are complete.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._expressions.expression import Expression
from mi_copula._model.analysis.rough_fits import in_copula, stacked
from mi_copula._model.leading_columns import views_of
from mi_copula._model.missing_information import MissingInformation
from mi_copula._model.terms.builder import Builder
from mi_copula._model.terms.translation import Translator
from mi_copula._rules.formulas import written_out
from mi_copula._rules.kinds import DECLARED, IMPLIED, Derived, Rules
from mi_copula._rules.rulebook import Rulebook

_MOST_CURVES, _MOST_FOLLOWERS, _MOST_LEVELS = 4, 6, 12
_FEWEST_ROWS, _SCREENED_ROWS = 30, 3000
# A gain in log likelihood per row that is too small to matter, however large the table.
_SMALLEST_GAIN = 0.002
# A term with less of its variance than this left by its sources is straight.
_STRAIGHT = 1e-3


class _Curve(NamedTuple):
    gain: float
    expression: Expression
    sources: list[int]
    explained: list[int]


def add_derived_curves(
    builder: Builder, rules: Rules, may_follow: Collection[int], held_back: Collection[int]
) -> tuple[list[int], list[int]]:
    """Add the terms. Returns their sources with gaps, and the complete columns that follow.

    As with any leading column, a source must not be `held_back`, nor its gaps mere guesses.
    """
    columns = builder.schema.columns
    missing = MissingInformation(columns, builder.numbers)
    usable = (
        curve
        for curve in _curves(builder, rules)
        if not any(k in held_back or missing.is_extrapolated(k) for k in curve.sources)
    )
    curves = sorted(usable, key=lambda curve: -curve.gain)[:_MOST_CURVES]
    for curve in curves:
        for node in _nodes(builder, curve.expression, curve.sources):
            builder.term(node, repr(curve.expression.text))
    sources = dict.fromkeys(k for curve in curves for k in curve.sources)
    explained = dict.fromkeys(k for curve in curves for k in curve.explained)
    followers = [k for k in explained if k in may_follow and k not in sources]
    return [k for k in sources if columns[k].gaps], followers[:_MOST_FOLLOWERS]


def _curves(builder: Builder, rules: Rules) -> Iterator[_Curve]:
    book, columns = Rulebook(rules, builder.schema), builder.schema.columns
    others = [k for k, c in enumerate(columns) if c.varies and not c.is_group]
    for k, rule in book.derived.items():
        used = book.upstream(rule.column)
        sources = sorted(j for j in used if columns[j].varies)
        plain = all(columns[j].family is None for j in used) and all(
            book.gates[j].is_settled for j in used & book.gates.keys()
        )
        plain &= not any(columns[j].level and columns[j].gaps for j in used)
        candidates = [j for j in others if j not in used]
        drawn = columns[k].rule and any(columns[j].gaps for j in sources)
        if plain and drawn and candidates and rule.origin != IMPLIED:
            yield from _curve(builder, rules, rule, sources, candidates)


def _curve(
    builder: Builder, rules: Rules, rule: Derived, sources: list[int], candidates: list[int]
) -> Iterator[_Curve]:
    """The rule's curve, if the sampler can compute it and it explains some candidate."""
    scratch = Builder(builder.schema, builder.numbers)
    rows = np.flatnonzero(~np.isnan(scratch.observed[sources]).any(axis=0))[:_SCREENED_ROWS]
    if len(rows) < _FEWEST_ROWS:
        return
    expression = written_out(rule.name, rules, builder.schema)
    try:
        nodes = _nodes(scratch, expression, sources)
    except DataError:
        return
    terms = stacked(scratch, (scratch.values[node] for node in nodes))
    if not len(terms) or not np.isfinite(terms).all():
        return
    base = np.vstack([scratch.probe[sources], in_copula(scratch, sources)])[:, rows]
    columns = builder.schema.columns
    targets = [views_of(scratch.observed[k, rows], columns[k])[0] for k in candidates]
    gains = _gains(terms[:, rows], base, np.array(targets))
    # What the user declares is likely to be analysed, so little evidence is asked for.
    if rule.origin != DECLARED:
        gains -= 2.0 + np.log(len(candidates)) + _SMALLEST_GAIN * len(rows)
    if gains.max() > 0:
        explained = [candidates[j] for j in np.argsort(-gains) if gains[j] > 0]
        yield _Curve(float(gains.max()), expression, sources, explained)


def _nodes(builder: Builder, expression: Expression, sources: list[int]) -> list[int]:
    """Indicators of the expression's levels; or its value, freed of those of its sources."""
    (node, *_), is_category = Translator(builder, expression).translate()
    known = builder.values[node][~np.isnan(builder.observed[sources]).any(axis=0)]
    if not np.isfinite(known).all():
        return []
    if is_category:
        levels = np.unique(known)[1:]
        return [builder.equals(node, each) for each in levels if len(levels) < _MOST_LEVELS]
    *_, own = builder.apart([*map(builder.column, sources), builder.held_near(node, known)])
    return [] if own is None else [own]


def _gains(terms: Floats, base: Floats, targets: Floats) -> Floats:
    """What the terms add to each target's regression on `base`, by Akaike's criterion.

    That is the larger of the gains without the other targets and with them.
    """
    count, rank = terms.shape[1], len(terms)
    terms, targets, base = (
        (each - each.mean(axis=1, keepdims=True)) / (each.std(axis=1, keepdims=True) + 1e-300)
        for each in (terms, targets, base)
    )
    both = np.vstack([terms, targets])
    both -= np.linalg.lstsq(base.T, both.T, rcond=1e-8)[0].T @ base
    covariance = both @ both.T / count
    if covariance.diagonal()[:rank].max() < _STRAIGHT:
        return np.full(len(targets), -np.inf)
    covariance += 1e-6 * np.eye(len(both))
    own, cross = covariance[rank:, rank:], covariance[:rank, rank:]
    given = own - cross.T @ np.linalg.solve(covariance[:rank, :rank], cross)
    ratios = own.diagonal() / given.diagonal()
    if 4 * len(both) < count:
        ratios = np.maximum(ratios, np.linalg.inv(given).diagonal() / np.linalg.inv(own).diagonal())
    return np.asarray(0.5 * count * np.log(ratios) - rank)
