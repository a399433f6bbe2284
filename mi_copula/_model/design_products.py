"""The products of a survey's weights and strata with other columns.

Where a slope differs between rows of large and small weight, one slope for all biases weighted
estimates (Quartagno, Carpenter and Goldstein, 2020).
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._model.leading_columns import views_of
from mi_copula._model.missing_information import MissingInformation
from mi_copula._model.predictors import DETAIL, FEW_LEVELS, MAIN
from mi_copula._model.products import add_product, can_multiply
from mi_copula._model.terms.builder import Builder

_STRONGEST, _MOST_FOUND, _MOST_ANALYSED = 4, 4, 6
# In standard errors: a strong predictor's correlation; and a product's, before a term for the
# number that were tried.
_STRONG, _FOUND = 2.0, 2.0
# More terms than this are shrunk as a class of their own.
_FEW_TERMS = 8


class DesignProducts(NamedTuple):
    """Terms by their numbers in the builder."""

    terms: tuple[int, ...] = ()
    sources: tuple[int, ...] = ()
    """The columns with gaps that are in them, and must therefore lead."""


def add_design_products(
    builder: Builder, analysed: Collection[int], barred: Collection[int], may_lead: bool
) -> DesignProducts:
    """With the `analysed` covariates, the strongest complete predictors, and any that need one."""
    columns = builder.schema.columns
    design = _design_factors(builder)
    usable = [k for k, c in enumerate(columns) if c.varies and not c.in_design]
    usable = [
        k for k in usable if columns[k].kind != "nominal" or _levels(builder, k) <= FEW_LEVELS
    ]
    if not design or not any(columns[k].gaps for k in usable):
        return DesignProducts()
    missing = MissingInformation(columns, builder.numbers)
    factors = {
        k
        for k in usable
        if can_multiply(columns[k])
        and k not in barred
        and (not columns[k].gaps or k in analysed or (may_lead and not missing.is_extrapolated(k)))
    }
    chosen = [k for k in analysed if k in factors][:_MOST_ANALYSED]
    chosen = list(dict.fromkeys([*chosen, *_screened(builder, design, usable, factors)]))
    width = sum(_levels(builder, k) - 1 if columns[k].kind == "nominal" else 1 for k in design)
    prior = MAIN if width * len(chosen) <= _FEW_TERMS else DETAIL
    terms = [
        t
        for d in design
        for k in chosen
        for t in add_product(builder, (d, True), (k, False), prior)
    ]
    led = (k for k in chosen if columns[k].gaps and k not in analysed)
    return DesignProducts(tuple(terms), tuple(led))


def _levels(builder: Builder, k: int) -> int:
    values = builder.numbers[k]
    return len(np.unique(values[~np.isnan(values)]))


def _design_factors(builder: Builder) -> list[int]:
    """The strata, and the weights unless the strata give those."""
    design = [k for k, c in enumerate(builder.schema.columns) if c.in_design and c.varies]
    design.sort(key=lambda k: builder.schema.columns[k].kind == "continuous")
    if len(design) < 2:
        return design
    combinations = np.unique(builder.observed[design], axis=1).shape[1]
    return design[: 1 + (combinations > _levels(builder, design[0]))]


def _scores(builder: Builder, k: int) -> Floats:
    """Standardised, and 0 in gaps: one row, or one for each level of a nominal column."""
    values, column = builder.observed[k], builder.schema.columns[k]
    seen = ~np.isnan(values)
    if column.kind == "nominal":
        found = (values == np.unique(values[seen])[:, None]).astype(float)
    else:
        found = views_of(values, column)[:1]
    found = seen * (found - found.sum(axis=1, keepdims=True) / max(seen.sum(), 1))
    return np.asarray(
        found / np.sqrt(np.sum(found**2, 1, keepdims=True) / max(seen.sum(), 1) + 1e-12)
    )


def _screened(
    builder: Builder, design: list[int], usable: list[int], factors: set[int]
) -> list[int]:
    """Judged in pairs of columns, in the rows that have both."""
    columns, parts = builder.schema.columns, [_scores(builder, k) for k in usable]
    x, owners = np.vstack(parts), np.repeat(usable, list(map(len, parts)))
    seen, gaps = (
        1.0 - np.isnan(builder.observed[owners]),
        np.array([c.gaps for c in columns])[owners],
    )
    pairs = np.maximum(seen @ seen.T, 1.0)
    slopes = (x @ x.T) / np.maximum(x**2 @ seen.T, 1e-9)
    # The factor is the one of the two with fewer gaps.
    wanted = np.isin(owners, list(factors))[:, None] & (gaps > 0) & (owners[:, None] != owners)
    wanted &= (gaps[:, None] <= gaps) | ~np.isin(owners, list(factors))
    strength = (
        wanted * (gaps == 0)[:, None] * np.maximum(slopes**2 - _STRONG**2 / pairs, 0.0) @ gaps
    )
    need, left = np.zeros(len(x)), np.clip(1.0 - slopes * slopes.T, 0.05, 1.0)
    for d in np.vstack([_scores(builder, k) for k in design]):
        free = x - seen * d * (x @ d / np.maximum(seen @ d**2, 1e-9))[:, None]
        own = (free @ free.T) / np.maximum(free**2 @ seen.T, 1e-9)
        sums = (d * free) @ free.T - own * ((d * free**2) @ seen.T)
        squares = sums**2 / (left * ((d * free) ** 2 @ seen.T) + 1e-9)
        need = np.maximum(need, np.max(wanted * squares, axis=1))
    need *= need > _FOUND**2 + 2.0 * np.log(max(wanted.sum(), 1))

    def best(worth: Floats, most: int) -> list[int]:
        order = [i for i in np.argsort(-worth, kind="stable") if worth[i] > 0]
        return list(dict.fromkeys(owners[order].tolist()))[:most]

    return [*best(strength, _STRONGEST), *best(need, _MOST_FOUND)]
