"""The order of a model with an analysis: covariates, then each outcome, then auxiliary columns.

That is the factorisation of Bartlett, Seaman, White and Carpenter (2015), with the copula for the
first part and the last.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from mi_copula._model.analysis.equations import Equation
from mi_copula._model.analysis.models import AnalysisModel
from mi_copula._model.analysis.parts import Part, make_part, with_shown
from mi_copula._model.analysis.screens import curved_covariates, following
from mi_copula._model.follow_ups import FollowUps
from mi_copula._model.specification import Specification
from mi_copula._model.terms.builder import Builder


@dataclass(frozen=True)
class Plan:
    """The columns that the copula models before and after the outcomes."""

    before: list[int]
    parts: list[Part] = field(default_factory=list)
    after: list[int] = field(default_factory=list)
    curved: list[int] = field(default_factory=list)
    """The covariates with gaps that have curves of their own. They lead the others."""
    products: tuple[int, ...] = ()
    """The terms of a survey's design."""

    @property
    def steps(self) -> list[Part]:
        """The parts whose outcomes stand between the two."""
        return [part for part in self.parts if not part.model.has_visits]

    @property
    def outcomes(self) -> list[int]:
        """Their columns."""
        return [k for part in self.steps for k in part.model.outcomes]


def make_plan(
    builder: Builder,
    models: Sequence[AnalysisModel],
    margins: dict[Hashable, Any],
    needed: list[int],
    follow_ups: FollowUps,
) -> Plan:
    """`needed` lists the columns that would have latents without an analysis."""
    columns = builder.schema.columns
    free = [k for k, column in enumerate(columns) if column.varies and not column.is_given]
    models = [model for model in models if any(columns[k].varies for k in model.outcomes)]
    # Random slopes predict the gaps of clusters' own columns.
    by_cluster = any(column.level and column.gaps for column in columns)
    used = [
        m
        for m in models
        if any(columns[k].gaps for k in (*m.outcomes, *m.covariates)) or (m.slopes and by_cluster)
    ]
    # A model whose columns have no gap is checked, but has nothing to say about any draw.
    for model in (model for model in models if model not in used):
        make_part(Builder(builder.schema, builder.numbers), model, margins)
    parts = [make_part(builder, model, margins, used) for model in used]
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
    gates = {j for k in outcomes | covariates for j in follow_ups.gates.get(k, ())}
    others = [k for k in others if k not in gates]
    screened = [k for k in others if k not in follow_ups]
    after = following(builder, screened, parts, sorted(covariates), margins)
    after |= {k for k in others if k in follow_ups}
    curves, followers = curved_covariates(builder, parts, sorted(covariates), margins)
    before = sorted({*needed, *followers} - outcomes - after)
    return Plan(
        before,
        [with_shown(builder, part) for part in parts] if after else parts,
        sorted(after),
        curves,
    )


def equations_of(builder: Builder, plan: Plan, plain: Specification) -> Iterator[Equation]:
    """The equations that complete a `plain` model, which as yet has no computed terms.

    Whatever comes before an outcome and is not in its formula enters with shrinkage.
    """
    first, columns = plain.term_count, plain.schema.columns
    predictors = {p.column: range(first)[plain.terms_of(p)] for p in plain.predictors}
    groups = [row for k, rows in predictors.items() if columns[k].is_group for row in rows]
    groups += range(first - len(plain.crossing.classes) if plain.crossing else first, first)
    for place, part in enumerate(plan.parts):
        model, name = part.model, part.model.formula.response.text
        own = [first + t for t in part.own]
        if part.margin is None and not (part.likelihoods or part.is_latent):
            yield Equation(name, model.outcomes, tuple(own), None, notes=part.notes)
            continue
        named = {*model.covariates, *model.outcomes}
        own += [row for row in groups if not any(row in predictors.get(k, ()) for k in named)]
        others = [row for k, rows in predictors.items() if k not in named for row in rows]
        terms = [t for k in plan.before if k not in named for t in builder.plain_terms(k)]
        later = {*plan.after, *(k for each in plan.parts[place:] for k in each.model.outcomes)}
        terms += [t for t in plan.products if not later & builder.columns[builder.terms[t].node]]
        for earlier in plan.parts[:place]:
            if not named & set(earlier.model.outcomes):
                terms += earlier.shown or builder.plain_terms(earlier.model.outcomes[0])
        others = [
            row for row in dict.fromkeys([*others, *(first + t for t in terms)]) if row not in own
        ]
        for rank, likelihood in enumerate(part.likelihoods or [None]):
            # Of the other ways to leave a study, even the formula's terms are shrunk.
            wide, shrunk = ((), (*own, *others)) if rank else (tuple(own), tuple(others))
            yield Equation(
                name, model.outcomes, wide, shrunk, likelihood, part.required, part.notes
            )
