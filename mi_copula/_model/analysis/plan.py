"""The order of a model with an analysis: covariates, then each outcome, then auxiliary columns.

That is the factorisation of Bartlett, Seaman, White and Carpenter (2015), with the copula for the
first part and the last.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._copula.margins.margin import Margin
from mi_copula._model.analysis.auxiliary import Evidence, following
from mi_copula._model.analysis.equations import Equation, Likelihood
from mi_copula._model.analysis.formula_terms import formula_terms
from mi_copula._model.analysis.models import AnalysisModel
from mi_copula._model.analysis.outcomes import fit_outcome
from mi_copula._model.analysis.survival import fit_hazards
from mi_copula._model.leading_columns import views_of
from mi_copula._model.predictors import MAIN
from mi_copula._model.terms.builder import Builder


@dataclass(frozen=True)
class Part:
    """One model of the analysis. Terms go by their numbers in the builder."""

    model: AnalysisModel
    own: list[int]
    margin: Margin | None = None
    likelihoods: Sequence[Likelihood] = ()
    shown: Sequence[int] = ()
    """What later equations see of its outcome, if no latent stands for that."""
    required: tuple[int, ...] = ()


@dataclass(frozen=True)
class Plan:
    """The columns that the copula models before and after the outcomes."""

    before: list[int]
    parts: list[Part] = field(default_factory=list)
    after: list[int] = field(default_factory=list)

    @property
    def steps(self) -> list[Part]:
        """The parts whose outcomes stand between the two."""
        return [part for part in self.parts if not part.model.has_visits]


def make_plan(
    builder: Builder,
    models: Sequence[AnalysisModel],
    margins: dict[Hashable, Any],
    needed: list[int],
) -> Plan:
    """`needed` lists the columns that would have latents without an analysis."""
    columns = builder.schema.columns
    free = [k for k, column in enumerate(columns) if column.varies and not column.is_group]
    parts = []
    for model in models:
        # A model whose columns have no gap is checked, but has nothing to say about any draw.
        used = any(columns[k].gaps for k in (*model.outcomes, *model.covariates))
        if used and any(columns[k].varies for k in model.outcomes):
            parts.append(_part(builder, model, margins))
        elif any(columns[k].varies for k in model.outcomes):
            _part(Builder(builder.schema, builder.numbers), model, margins)
    if not parts or parts[0].model.has_visits:
        return Plan(needed, parts)
    outcomes = {k for part in parts for k in part.model.outcomes}
    covariates = {
        k for part in parts for k in part.model.covariates if columns[k].varies
    } - outcomes
    families = {columns[k].family for k in covariates} - {None}
    others = [
        k for k in free if k not in outcomes | covariates and columns[k].family not in families
    ]
    evidence = _evidence(builder, parts, sorted(covariates))
    after = following(builder, others, outcomes | covariates, evidence, margins)
    before = [k for k in needed if k not in outcomes | after]
    return Plan(
        before, [_shown(builder, part) for part in parts] if after else parts, sorted(after)
    )


def _part(builder: Builder, model: AnalysisModel, margins: dict[Hashable, Any]) -> Part:
    own = formula_terms(builder, model)
    if model.has_visits:
        return Part(model, own)
    if model.formula.survival:
        return Part(model, own, None, *fit_hazards(builder, model))
    label = builder.schema.columns[model.outcomes[0]].label
    margin, likelihood = fit_outcome(builder, model, margins[label])
    if likelihood is None:
        return Part(model, own, margin)
    builder.column(model.outcomes[0])
    return Part(model, own, margin, [likelihood])


def _shown(builder: Builder, part: Part) -> Part:
    """With the terms that stand for an outcome which has no latent."""
    if part.shown or not part.likelihoods:
        return part
    column, node = builder.schema.columns[k := part.model.outcomes[0]], builder.column(k)
    shown, name = builder.plain_terms(k), repr(column.label)
    if column.kind != "nominal":
        nodes = node, builder.score(node)
        shown += [builder.term(each, name, MAIN) for each in nodes if each is not None]
    return replace(part, shown=list(dict.fromkeys(shown)))


def _evidence(builder: Builder, parts: list[Part], covariates: list[int]) -> Evidence:
    columns, probe = builder.schema.columns, builder.probe

    def stacked(rows: Any) -> Floats:
        return np.reshape(list(rows), (-1, probe.shape[1]))

    def of_terms(terms: Sequence[int]) -> Iterator[Floats]:
        chosen = (builder.terms[t] for t in terms)
        return ((builder.values[t.node] - t.centre) / t.scale for t in chosen)

    def plain(k: int) -> Floats:
        if columns[k].kind == "nominal":
            return probe[k] == np.unique(probe[k])[1:, None]
        return views_of(probe[k], columns[k])[: 1 + bool(not columns[k].gaps)]

    shown, responses = list[Floats](), list[Floats]()
    for part in parts:
        k = part.model.outcomes[0]
        if part.model.formula.survival:
            shown += of_terms(part.shown)
        elif columns[k].kind == "nominal":
            shown += list(plain(k))
        elif part.margin and not part.likelihoods:
            shown.append(part.margin.intervals(probe[k])[0])
            responses.append(shown[-1])
        else:
            shown += list(views_of(probe[k], columns[k])[:2])
            responses.append(shown[-2])
    terms = of_terms([t for part in parts for t in part.own if _is_given(builder, t, covariates)])
    return Evidence(
        stacked(r for k in covariates for r in plain(k)),
        stacked(terms),
        stacked(shown),
        stacked(responses),
    )


def _is_given(builder: Builder, term: int, covariates: list[int]) -> bool:
    return builder.columns[builder.terms[term].node] <= set(covariates)


def equations_of(
    builder: Builder, plan: Plan, predictors: Mapping[int, range], groups: Sequence[int], first: int
) -> Iterator[Equation]:
    """The equations, given the design rows of the predictors, groups and `first` computed term.

    Whatever comes before an outcome and is not in its formula enters with shrinkage.
    """
    for place, part in enumerate(plan.parts):
        model, name = part.model, part.model.formula.response.text
        own = [first + t for t in part.own]
        if part.margin is None and not part.likelihoods:
            yield Equation(name, model.outcomes, tuple(own), None)
            continue
        named = {*model.covariates, *model.outcomes}
        own += [row for row in groups if not any(row in predictors.get(k, ()) for k in named)]
        others = [row for k, rows in predictors.items() if k not in named for row in rows]
        terms = [t for k in plan.before if k not in named for t in builder.plain_terms(k)]
        for earlier in plan.parts[:place]:
            if not named & set(earlier.model.outcomes):
                terms += earlier.shown or builder.plain_terms(earlier.model.outcomes[0])
        others = [
            row for row in dict.fromkeys([*others, *(first + t for t in terms)]) if row not in own
        ]
        for rank, likelihood in enumerate(part.likelihoods or [None]):
            # Of the other ways to leave a study, even the formula's terms are shrunk.
            wide, shrunk = ((), (*own, *others)) if rank else (tuple(own), tuple(others))
            yield Equation(name, model.outcomes, wide, shrunk, likelihood, part.required)
