"""One model of an analysis, as terms, a margin and likelihoods."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mi_copula._copula.margins.margin import Margin
from mi_copula._expressions.expression import Expression
from mi_copula._model.analysis.equations import Likelihood
from mi_copula._model.analysis.formula_terms import formula_terms
from mi_copula._model.analysis.models import AnalysisModel
from mi_copula._model.analysis.outcomes import fit_outcome
from mi_copula._model.analysis.rough_fits import copula_height, in_copula, of_terms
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
    notes: tuple[str, ...] = ()
    carriers: tuple[int, ...] = ()
    """The terms with random slopes."""
    is_latent: bool = False
    """Whether a latent stands in for the family's own model, as it must in clusters."""


def make_part(
    builder: Builder,
    model: AnalysisModel,
    margins: dict[Hashable, Any],
    models: Sequence[AnalysisModel] = (),
) -> Part:
    """Adds its terms to the builder. `models` are all those in use, in order."""
    origins, columns = formula_terms(builder, model), builder.schema.columns
    if model.formula.survival:
        competing = [other for other in models if set(other.outcomes) & set(model.outcomes)]
        return Part(model, [*origins], None, *fit_hazards(builder, model, competing or [model]))
    carriers = tuple(t for t, term in origins.items() if term in model.slopes)
    own = [t for t, term in origins.items() if not _is_in_a_slope(builder, model, term)]
    if model.has_visits:
        return Part(model, own, carriers=carriers)
    k = _main_column(builder, model, [*origins])
    # In a response such as I(after - before), the other columns are covariates.
    others = [j for j in model.outcomes if j != k]
    added = [builder.term(builder.column(j), repr(columns[j].label)) for j in others]
    model = replace(model, outcomes=(k,), covariates=(*model.covariates, *others))
    choice = margins[columns[k].label]
    margin, likelihood, notes = fit_outcome(builder, model, [*origins, *added], choice)
    part = Part(model, own + added, carriers=carriers)
    if likelihood and builder.schema.levels:
        return replace(
            part, is_latent=True, notes=(_of_offsets(model),) * bool(model.formula.offsets)
        )
    if likelihood:
        builder.column(k)
    likelihoods = [likelihood] if likelihood else []
    return replace(part, margin=margin, likelihoods=likelihoods, notes=notes)


def _of_offsets(model: AnalysisModel) -> str:
    return (
        f"In clusters, a latent stands in for the {model.family} model of "
        f"{model.formula.response.text!r}, and cannot follow its offset exactly. With many gaps, "
        "rate ratios may be some 5 to 10% too near 1 on the log scale. Compare them with those "
        "from leaving out `cluster` and the random effects."
    )


def _is_in_a_slope(builder: Builder, model: AnalysisModel, term: frozenset[Expression]) -> bool:
    """Whether the term has a random slope, or is such a term times columns of the clusters."""
    by_cluster = {column.label for column in builder.schema.columns if column.level}
    return any(
        slope <= term and all({*factor.columns} <= by_cluster for factor in term - slope)
        for slope in model.slopes
    )


def _main_column(builder: Builder, model: AnalysisModel, own: list[int]) -> int:
    """Of a response's columns, the one that fits best as the outcome, with the rest before it."""
    columns = builder.schema.columns
    candidates = [k for k in model.outcomes if columns[k].varies]
    if len(candidates) == 1:
        return candidates[0]
    scores, terms = in_copula(builder, model.covariates), of_terms(builder, own)
    rows = np.isfinite(terms).all(axis=0)
    whole = rows & ~np.isnan(builder.observed[[*candidates, *model.covariates]]).any(axis=0)
    rows = whole if whole.sum() > 2 * len(terms) + 10 else rows
    views = np.array([views_of(builder.probe[k, rows], columns[k]) for k in candidates])

    def fit(place: int) -> float:
        others = np.delete(views, place, axis=0)
        before = (copula_height(v, scores[:, rows], others[:j, 0]) for j, v in enumerate(others))
        return sum(before) + copula_height(views[place], terms[:, rows], *others[:, :2])

    return candidates[max(range(len(candidates)), key=fit)]


def with_shown(builder: Builder, part: Part) -> Part:
    """With the terms that stand for an outcome which has no latent."""
    if part.shown or not part.likelihoods:
        return part
    column, node = builder.schema.columns[k := part.model.outcomes[0]], builder.column(k)
    shown, name = builder.plain_terms(k), repr(column.label)
    if column.kind != "nominal":
        nodes = node, builder.score(node)
        shown += [builder.term(each, name, MAIN) for each in nodes if each is not None]
    return replace(part, shown=list(dict.fromkeys(shown)))
