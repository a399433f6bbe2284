"""The margin and the likelihood of an analysis' outcome."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit, ndtri

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._base.support import Support
from mi_copula._copula.factors import factors as code
from mi_copula._copula.margins.fixed import NormalMargin
from mi_copula._copula.margins.margin import Margin
from mi_copula._copula.margins.outcomes import FactorMargin, LinearMargin, Scale
from mi_copula._data.columns.coding import NumberCoding
from mi_copula._data.columns.schema import MOST_LEVELS, Column, Schema
from mi_copula._expressions import tree
from mi_copula._expressions.categories import plain_values
from mi_copula._model.analysis.equations import Likelihood
from mi_copula._model.analysis.models import AnalysisModel
from mi_copula._model.analysis.rough_fits import heights, of_terms
from mi_copula._model.leading_columns import views_of
from mi_copula._model.terms.builder import Builder
from mi_copula._model.terms.translation import CATEGORIES, Translator, curves_about

_LINKS = {
    "logit": logit,
    "probit": ndtri,
    "cloglog": lambda mean: np.log(-np.log1p(-mean)),
    "log": np.log,
    "identity": lambda mean: mean,
    "inverse": lambda mean: 1.0 / mean,
    "sqrt": np.sqrt,
}
_SMOOTH = ("continuous", "count")
# The gain in log likelihood that shows a term to jump, beyond chance and large enough to matter.
_JUMP, _JUMP_PER_ROW = 5.0, 0.003
_SUMS = ("I", "np.add", "np.subtract", "np.negative")


class Outcome(NamedTuple):
    """Without a margin, the column keeps the one that it would have anyway."""

    margin: Margin | None = None
    likelihood: Likelihood | None = None
    notes: tuple[str, ...] = ()


def needed_types(
    models: Sequence[AnalysisModel], schema: Schema, numbers: Floats
) -> dict[Hashable, str]:
    """The types that the models imply for numeric columns, where detection gave others."""
    columns, wanted = schema.columns, dict[int, str]()
    places: dict[tree.Node, int] = {
        tree.Column(column.label): k for k, column in enumerate(columns)
    }
    for model in models:
        formula = model.formula
        # Where numbers stand for categories, a draw must be one of them.
        calls = [n for term in formula.terms for factor in term for n in tree.walk(factor.tree)]
        listed = [
            n.arguments[0] for n in calls if isinstance(n, tree.Call) and n.function in CATEGORIES
        ]
        for node in (*listed, *(each.tree for each in formula.strata)):
            k = places.get(node, -1)
            if k >= 0 and columns[k].gaps and columns[k].kind in _SMOOTH:
                wanted[k] = "ordinal"
        k = model.outcomes[0]
        values, is_smooth = np.unique(numbers[k][~np.isnan(numbers[k])]), columns[k].kind in _SMOOTH
        if model.has_visits or len(model.outcomes) > 1 or len(values) < 3:
            continue
        if model.family in ("poisson", "negative_binomial", "gamma") and not is_smooth:
            wanted[k] = "continuous" if np.any(values % 1) else "count"
        elif model.family == "multinomial" and len(values) <= MOST_LEVELS:
            wanted[k] = "nominal"
        elif model.family == "ordinal" and len(values) <= MOST_LEVELS and is_smooth:
            wanted[k] = "ordinal"
    return {
        columns[k].label: kind
        for k, kind in wanted.items()
        if columns[k].coding == NumberCoding()
        and not columns[k].declared
        and columns[k].family is None
    }


def fit_outcome(
    builder: Builder, model: AnalysisModel, terms: list[int], margin_choice: Any
) -> Outcome:
    """The analysis' own model, if the response and the column determine each other.

    Otherwise it is a model of the whole column, with the formula's `terms`.
    """
    k, response = model.outcomes[0], model.formula.response
    column, values = builder.schema.columns[k], builder.numbers[k]
    observed = values[~np.isnan(values)]
    if margin_choice == "normal" and model.family == "gaussian":
        column = replace(column, kind="continuous", support=Support())
    is_sum = all(n.function in _SUMS for n in tree.walk(response.tree) if isinstance(n, tree.Call))
    translator, scale = Translator(builder, response), None
    if len(response.columns) == 1:
        scale = _scale(translator, model, column, observed)
    elif model.family == "gaussian" and is_sum and column.kind in _SMOOTH:
        scale = _straight(column)
    if scale is None and column.kind not in _SMOOTH:
        # The response, as in I(status == 2), may single out any of the levels.
        scale = _categories(column, np.unique(observed), observed)
        return Outcome(
            FactorMargin(scale), Likelihood(code.MULTINOMIAL, code.LOGIT, len(scale.column))
        )
    if scale is None:
        return Outcome(notes=tuple(_doubts(builder, translator, model, terms)))
    notes = (
        f"`margins` does not apply to {column.label!r}, which follows its model in `analysis`. "
        "Give `margins` by column to leave it out.",
    )[: margin_choice not in ("auto", "normal")]
    responses = scale.forward(observed)
    if model.family != "gaussian" or column.kind == "binary":
        return Outcome(FactorMargin(scale), _likelihood(model, responses), notes)
    ends = sorted((scale.support.low, scale.support.high), key=_rank(scale))
    low, high = (not (scale.support.whole or end in observed) for end in ends)
    return Outcome(LinearMargin(scale, NormalMargin.fit(responses), (low, high)), None, notes)


def _doubts(
    builder: Builder, translator: Translator, model: AnalysisModel, terms: list[int]
) -> Iterator[str]:
    """A note if one latent cannot stand for both a number and a response made of it.

    It cannot for a band, nor for a value that is a case apart, as a cost of zero is; nor if the
    terms jump where the response does.
    """
    k, response = model.outcomes[0], model.formula.response
    column, design = builder.schema.columns[k], of_terms(builder, terms)
    rows = ~np.isnan(builder.observed[[k, *model.covariates]]).any(axis=0)
    if len(response.columns) > 1 or not rows.any():
        return
    values, design = builder.observed[k, rows], np.nan_to_num(design[:, rows])
    found = _response_at(translator, column, values)
    classes, order = pd.factorize(found, sort=True)[0][None].astype(float), np.argsort(values)
    steps, scores = np.diff(classes[0, order]), views_of(values, column)[0]
    suits = not (steps.max(initial=0) > 0 > steps.min(initial=0))
    if suits and classes.max() < MOST_LEVELS:
        smooth = scores ** np.arange(1, 4)[:, None]
        gains = heights(design, smooth, classes) - heights(design, smooth)
        suits = pd.Series(values).groupby(classes[0]).nunique().min() > 1
        suits &= gains.max(initial=0) < _JUMP + _JUMP_PER_ROW * len(values)
    if not suits:
        yield (
            f"The response {response.text!r} may depend on its terms otherwise than "
            f"{column.label!r} as a whole does, which would bias their coefficients. Add the "
            f"response to the table as a column, name that in `analysis`, and put {column.label!r} "
            "in `ignore`."
        )


def _response_at(translator: Translator, column: Column, values: Floats) -> pd.Series:
    """A response of one column, at these encoded values of it."""
    return pd.Series(plain_values(translator.evaluate({column.label: column.as_series(values)})))


def _rank(scale: Scale) -> Any:
    """Sorts values as their responses are sorted."""
    return lambda value: value * math.copysign(1.0, scale.column[-1] - scale.column[0])


def _straight(column: Column) -> Scale:
    ends = np.array([0.0, 1.0])
    return Scale(ends, ends, False, column.support)


def _categories(column: Column, levels: Floats, observed: Floats) -> Scale:
    """With the commonest first, since a rare reference would slow the chains."""
    order = np.argsort([-np.sum(observed == level) for level in levels], kind="stable")
    return Scale(levels[order], np.arange(float(len(levels))), True, column.support)


def _scale(
    translator: Translator, model: AnalysisModel, column: Column, observed: Floats
) -> Scale | None:
    """None if some values have the same response."""
    levels = np.unique(observed)
    found = _response_at(translator, column, levels)
    numeric = found.dtype.kind in "biuf"
    _require_response(model, found, numeric)
    if found.duplicated().any():
        return None
    if model.family == "multinomial":
        return _categories(column, levels, observed)
    if column.kind not in _SMOOTH or model.family in ("binomial", "ordinal"):
        order = np.argsort(pd.factorize(found, sort=True)[0])
        counted = not numeric or len(levels) == 2 or model.family in ("binomial", "ordinal")
        responses = np.arange(float(len(levels))) if counted else found.to_numpy(float)[order]
        return Scale(levels[order], responses, True, column.support)
    if np.array_equal(found.to_numpy(float), levels):
        return _straight(column)
    curve = curves_about(
        lambda x: _response_at(translator, column, x).to_numpy(float)[None], levels
    )[0]
    return _monotone_part(curve, column, levels)


def _monotone_part(curve: Floats, column: Column, levels: Floats) -> Scale | None:
    """The stretch of the curve about the observed `levels` on which it has an inverse."""
    points, responses = curve
    first = np.searchsorted(points, levels[0], side="right") - 1
    signs = np.sign(np.diff(responses))
    turns = np.flatnonzero(signs != signs[first])
    start, stop = (
        max(turns[turns < first], default=-1) + 1,
        min(turns[turns > first], default=len(signs)),
    )
    if points[stop] < levels[-1] or not abs(signs[first]) > 0:
        return None
    support = column.support
    low, high = support.drawn_range()
    within = Support(max(low, points[start]), min(high, points[stop]), support.whole)
    part = curve[:, start : stop + 1][:, :: int(signs[first])]
    return Scale(part[0].copy(), part[1].copy(), False, within)


def _require_response(model: AnalysisModel, found: pd.Series, numeric: bool) -> None:
    """Refuse what the family cannot describe, given the response at each observed value."""
    family, count = model.family, found.nunique()
    values = found.to_numpy(float) if numeric else np.zeros(0)
    needs = None
    if found.isna().any() or not np.isfinite(values).all():
        needs = "a finite value in every row"
    elif family == "binomial" and (count > 2 or not np.isin(values, (0, 1)).all()):
        needs = "two categories, or 0 and 1"
    elif family in ("ordinal", "multinomial") and count > MOST_LEVELS:
        needs = f"at most {MOST_LEVELS} categories"
    elif family == "ordinal" and not (numeric or getattr(found.dtype, "ordered", False)):
        needs = "an order. Make it an ordered Categorical"
    elif family not in ("binomial", "ordinal", "multinomial") and not numeric and count > 2:
        needs = "numbers"
    elif family in ("poisson", "negative_binomial") and np.any((values < 0) | (values % 1 > 0)):
        needs = "whole numbers that are not negative"
    elif family == "gamma" and not (numeric and np.all(values > 0)):
        needs = "positive numbers"
    if needs:
        raise DataError(
            f"For the family {family!r}, the response of {model.formula.text!r} needs {needs}."
        )


def _likelihood(model: AnalysisModel, responses: Floats) -> Likelihood:
    link, to_linear = code.LINKS.index(model.link), _LINKS[model.link]
    mean, levels = float(responses.mean()), int(responses.max()) + 1
    if model.family == "multinomial":
        return Likelihood(code.MULTINOMIAL, link, levels)
    if model.family == "ordinal":
        below = np.cumsum(np.bincount(responses.astype(int)))[:-1] / len(responses)
        return Likelihood(code.ORDINAL, link, levels, usual=to_linear(below))
    if model.family != "binomial" and np.isin(responses, (0, 1)).all():
        # These give risk differences, ratios or rates. Their risks could pass 1, and these cannot.
        name = "cloglog" if model.formula.offsets else "logit"
        return _likelihood(replace(model, family="binomial", link=name), responses)
    centre = float(to_linear(mean))
    unit = 1.0 if link <= code.LOG else centre
    if model.family == "binomial":
        return Likelihood(code.BINOMIAL, link, 2, centre=centre, unit=unit)
    limits = 1e-10 * mean, float(responses.max()) * (100.0 if link == code.LOG else 10.0)
    # Poisson counts get a dispersion too, which stays near zero unless the data have one.
    spread = -2.0 - math.log(max(mean, 1.0)) if model.family == "poisson" else -1.0
    family = code.GAMMA if model.family == "gamma" else code.COUNT
    return Likelihood(family, link, 0, limits, centre, unit, spread)
