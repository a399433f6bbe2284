"""One model of an analysis, as terms, a margin and likelihoods."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mi_copula._copula.margins.margin import Margin
from mi_copula._model.analysis.equations import Likelihood
from mi_copula._model.analysis.formula_terms import formula_terms
from mi_copula._model.analysis.models import AnalysisModel
from mi_copula._model.analysis.outcomes import fit_outcome
from mi_copula._model.analysis.survival import fit_hazards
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


def make_part(builder: Builder, model: AnalysisModel, margins: dict[Hashable, Any]) -> Part:
    """Adds its terms to the builder."""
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
