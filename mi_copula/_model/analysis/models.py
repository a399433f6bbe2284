"""Read `analysis` and `family`, and put the models in order."""

import graphlib
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mi_copula._base.errors import DataError, listing, require_choice, warn
from mi_copula._data.columns.coding import LabelCoding
from mi_copula._data.columns.schema import MOST_LEVELS, Schema
from mi_copula._data.tables.panel import Panel
from mi_copula._expressions.expression import Expression
from mi_copula._expressions.formula import Formula
from mi_copula._expressions.tree import Column, columns_of
from mi_copula._model.analysis.random_effects import in_clusters
from mi_copula._model.settings import Analysis
from mi_copula._rules.formulas import in_modelled_columns
from mi_copula._rules.kinds import Rules

# Each family's links, or rules for ties, with the default first.
_LINKS = {
    "gaussian": ("identity",),
    "binomial": ("logit", "probit", "cloglog", "log", "identity"),
    "poisson": ("log", "identity", "sqrt"),
    "negative_binomial": ("log",),
    "gamma": ("inverse", "log", "identity"),
    "ordinal": ("logit", "probit"),
    "multinomial": ("logit",),
    "cox": ("efron", "breslow"),
}
_NEAREST = {"quasibinomial": "binomial", "quasipoisson": "poisson", "inverse_gaussian": "gamma:log"}
_STATSMODELS = {"negativebinomial": "negative_binomial", "inversepower": "inverse"}
_STATSMODELS["inversegaussian"] = "inverse_gaussian"


@dataclass(frozen=True)
class AnalysisModel:
    """One formula, with its columns by their places in the schema."""

    formula: Formula
    family: str
    link: str
    outcomes: tuple[int, ...]
    """Those of the response, or of a survival time and event; or all the visits of a quantity."""
    covariates: tuple[int, ...]
    has_visits: bool
    slopes: tuple[frozenset[Expression], ...] = ()
    """Those of the formula's terms whose coefficients differ between clusters."""
    notes: tuple[str, ...] = ()


def read_analyses(
    analysis: Any, family: Any, labels: Sequence[Hashable], schema: Schema, panel: Panel | None
) -> tuple[Analysis, ...]:
    """The options of `fit`, for a table with these `labels`."""
    if analysis is None:
        if family is not None:
            raise DataError("family describes the formula in `analysis`, and there is none.")
        return ()
    texts = [analysis] if isinstance(analysis, str) else analysis
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise DataError(f"analysis is a formula such as 'y ~ a * b', or a list, not {analysis!r}.")
    families = list(family) if isinstance(family, list | tuple) else [family] * len(texts)
    if len(families) != len(texts):
        raise DataError(f"family needs one name, or one for each of the {len(texts)} formulas.")
    formulas = [Formula.parse(text, labels) for text in texts]
    for formula in formulas:
        for note in formula.notes:
            warn(note)
        used = (
            (*panel.id, *panel.by_subject, *panel.families, *panel.others, panel.time)
            if panel
            else labels
        )
        if absent := [label for label in formula.columns if label not in used]:
            raise DataError(
                f"`analysis` uses {listing(absent)}, which is not in the model of these long data. "
                "Name it in `covariates`."
            )
    pairs = zip(formulas, families, strict=True)
    return tuple(
        dict.fromkeys(Analysis(f.text, _family_name(f, each, schema)) for f, each in pairs)
    )


def _family_name(formula: Formula, choice: Any, schema: Schema) -> str:
    if choice is None and not formula.survival:
        named = [c for c in schema.columns if Column(c.label) == formula.response.tree]
        if named and isinstance(named[0].coding, LabelCoding):
            wanted = "'binomial'" if named[0].kind == "binary" else "'ordinal' or 'multinomial'"
            raise DataError(
                f"The response of {formula.text!r} has categories. Give family={wanted}."
            )
    choice = choice() if isinstance(choice, type) else choice
    if hasattr(choice, "link"):
        names = (type(each).__name__.lower() for each in (choice, choice.link))
        choice = ":".join(_STATSMODELS.get(name, name) for name in names)
    choice = ("cox" if formula.survival else "gaussian") if choice is None else choice
    name, _, link = str(choice).partition(":")
    if name in _NEAREST:
        raise DataError(
            f"`analysis` cannot draw from the family {name!r}. Impute with family="
            f"{_NEAREST[name]!r}, and give {name!r} to `pool`."
        )
    require_choice("family", name, _LINKS)
    if link and link not in _LINKS[name]:
        raise DataError(
            f"`analysis` has no family {choice!r}. After '{name}:' it takes "
            f"{listing(_LINKS[name])}."
        )
    if bool(formula.survival) != (name == "cox") or (formula.strata and name != "cox"):
        raise DataError(
            f"Surv(...) and strata(...) go with a Cox model, and {formula.text!r} has the family "
            f"{name!r}. Leave out `family`, or change the formula."
        )
    return name if link in ("", _LINKS[name][0]) else str(choice)


def ordered_models(
    analyses: Sequence[Analysis], schema: Schema, panel: Panel | None, rules: Rules | None = None
) -> list[AnalysisModel]:
    """The largest model of each outcome, after those of its covariates."""
    models: list[AnalysisModel] = []
    for model in (_model(each, schema, panel, rules or Rules()) for each in analyses):
        rivals = [other for other in models if _have_one_outcome(model, other)]
        models = [other for other in models if other not in rivals]
        models.append(_largest([*rivals, model], schema))
    if len({model.has_visits for model in models}) > 1:
        raise DataError(
            "In `analysis`, either every response is a repeated measure, or none is. Leave out "
            "some formulas, or `repeated`."
        )
    needs = {
        k: [j for j, other in enumerate(models) if set(other.outcomes) & set(model.covariates)]
        for k, model in enumerate(models)
    }
    try:
        return [models[k] for k in graphlib.TopologicalSorter(needs).static_order()]
    except graphlib.CycleError as error:
        circle = listing(models[k].formula.text for k in error.args[1][1:])
        raise DataError(
            f"The formulas {circle} form a circle: an outcome may not depend on itself."
        ) from None


def _have_one_outcome(first: AnalysisModel, second: AnalysisModel) -> bool:
    """Competing events share their times, but are different outcomes."""
    ours, theirs = ([each.tree for each in model.formula.survival] for model in (first, second))
    compete = len(ours) > 1 and ours[:-1] == theirs[:-1] and ours != theirs
    return bool(set(first.outcomes) & set(second.outcomes)) and not compete


def _largest(models: list[AnalysisModel], schema: Schema) -> AnalysisModel:
    """Of nested models. Those of a quantity's visits have all their terms in common."""
    slopes = tuple(dict.fromkeys(slope for model in models for slope in model.slopes))
    if models[0].has_visits:
        parts = [model.formula.terms for model in models]
        formula = replace(models[0].formula, terms=tuple(dict.fromkeys(sum(parts, ()))))
        covariates = tuple(dict.fromkeys(k for model in models for k in model.covariates))
        return replace(models[0], formula=formula, covariates=covariates, slopes=slopes)

    def contents(model: AnalysisModel) -> set[Any]:
        formula = model.formula
        kind = (
            model.family,
            model.link,
            *(each.tree for each in (formula.response, *formula.survival)),
        )
        terms = (frozenset(factor.tree for factor in term) for term in formula.terms if term)
        apart = (
            (k, e.tree) for k, each in enumerate((formula.offsets, formula.strata)) for e in each
        )
        return {kind, *terms, *apart}

    largest = max(models, key=lambda model: len(contents(model)))
    if not all(contents(model) <= contents(largest) for model in models):
        raise DataError(
            f"The formulas {listing(model.formula.text for model in models)} have one outcome, "
            f"{schema.columns[largest.outcomes[0]].label!r}, and are not nested. Give one formula "
            "with all their terms."
        )
    return replace(largest, slopes=slopes)


def _model(analysis: Analysis, schema: Schema, panel: Panel | None, rules: Rules) -> AnalysisModel:
    columns, by_visit = schema.columns, panel.by_visit if panel else {}
    places = {column.label: k for k, column in enumerate(columns)}
    places |= {label: places[names[0]] for label, names in by_visit.items()}
    formula = Formula.parse(
        analysis.formula, [*places, *((panel.time, *panel.id) if panel else ())]
    )
    formula = in_modelled_columns(formula, rules, schema, panel)
    # A model of visits has the subjects' own effects already.
    random = [e for e in formula.random if not (panel and {*panel.id} <= {*e.group})]
    formula = replace(formula, random=tuple(random) if schema.levels else ())
    ids = {columns[k].label for key in schema.levels for k in key if columns[k].kind == "carried"}
    formula, slopes, notes = in_clusters(formula, {k: columns[j] for k, j in places.items()}, ids)
    name, _, link = analysis.family.partition(":")
    used = [k for k in formula.columns if k in places and columns[places[k]].kind == "carried"]
    carried = [k for k in used if not columns[places[k]].rule or columns[places[k]].gaps]
    if carried:
        raise DataError(
            f"`analysis` uses {listing(carried)}, which is not modelled: it is in `ignore`, or has "
            f"over {MOST_LEVELS} labels. If it has no gaps, number its labels for C() or strata()."
        )
    survival = formula.survival
    ends = survival[len(survival) // 3 :] if survival else (formula.response,)
    responses = [places[label] for label in columns_of(*(e.tree for e in ends)) if label in places]
    families = [] if survival else [f for k in responses if (f := columns[k].family) is not None]
    if families:
        formula = replace(formula, terms=tuple(_terms_by_visit(formula, schema, panel)))
    parts = (
        *(factor for term in formula.terms for factor in term),
        *formula.offsets,
        *formula.strata,
    )
    used = columns_of(*(part.tree for part in (*parts, *survival[: len(survival) // 3])))
    for label in (k for k in used if k in by_visit or k not in places):
        raise _varies(formula, label)
    covariates = [places[label] for label in used]
    outcomes = [k for k in responses if k not in covariates]
    if families:
        outcomes = [k for k, column in enumerate(columns) if column.family in families]
    elif panel and (varying := [k for k in formula.columns if k in by_visit or k == panel.time]):
        raise _varies(formula, varying[0])
    if not outcomes or set(outcomes) & set(covariates):
        raise DataError(f"In {formula.text!r}, the response is among its own terms.")
    if any(columns[k].is_group for k in outcomes):
        raise DataError(f"The response of {formula.text!r} cannot also be the `group`.")
    if any(columns[k].level or columns[k].in_design for k in outcomes):
        raise DataError(
            f"The response of {formula.text!r} belongs to the clusters or the design, and "
            "`analysis` needs one that varies by row. Leave out that formula."
        )
    if survival and slopes:
        raise DataError(
            f"The Cox model {formula.text!r} cannot have random slopes in `analysis`, nor products "
            "with a column that has gaps for whole clusters. Leave those terms out."
        )
    if panel:
        by_time = (frozenset(f for f in slope if f.columns != [panel.time]) for slope in slopes)
        slopes = tuple(filter(None, by_time))
    roles = tuple(outcomes), tuple(covariates), bool(families)
    return AnalysisModel(formula, name, link or _LINKS[name][0], *roles, slopes, notes)


def _terms_by_visit(formula: Formula, schema: Schema, panel: Panel | None) -> Iterator[Any]:
    """The terms less what a model of visits has anyway: the time, and other visits as they are."""
    wide = {column.label for column in schema.columns if column.family is not None}
    repeated = set(panel.families) if panel else wide
    for term in formula.terms:
        kept = tuple(factor for factor in term if not panel or factor.columns != [panel.time])
        if not (len(kept) == 1 and kept[0].tree in set(map(Column, repeated))):
            for label in (k for factor in kept for k in factor.columns if k in repeated):
                raise _varies(formula, label)
            yield kept


def _varies(formula: Formula, label: Hashable) -> DataError:
    return DataError(
        f"`analysis` cannot use {label!r} as {formula.text!r} does, since it varies by visit. To "
        "put a baseline in a product or curve, make it a covariate and not a visit; for its "
        "product with the arm, separate=True does as well."
    )
