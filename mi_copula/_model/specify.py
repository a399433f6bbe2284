"""Lay out the model for one table."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError, listing
from mi_copula._base.parallel import SERIAL, Workers
from mi_copula._copula.dependence.structures import (
    FACTOR,
    NOMINAL,
    STRUCTURES,
    UNORDERED,
    UNSTRUCTURED,
    decays,
    is_exact,
)
from mi_copula._copula.margins.margin import Margin
from mi_copula._data.columns.roles import Roles
from mi_copula._data.columns.schema import Column, Schema
from mi_copula._model.analysis.models import ordered_models
from mi_copula._model.analysis.plan import Plan, equations_of, make_plan
from mi_copula._model.blocks import arrange, needing_latents
from mi_copula._model.clusters.arranging import add_effects, schema_at, with_a_latent, with_levels
from mi_copula._model.column_order import Order, choose_order
from mi_copula._model.dependence import PARAMETRIC, Dependence, require_joinable
from mi_copula._model.design_products import add_design_products
from mi_copula._model.follow_ups import FollowUps
from mi_copula._model.margin_choice import STRAIGHT, fit_margin
from mi_copula._model.predictors import Crossing, Predictor
from mi_copula._model.settings import Settings
from mi_copula._model.simplifications import Simplifications
from mi_copula._model.specification import Response, Specification
from mi_copula._model.terms.builder import Builder
from mi_copula._model.width import in_one_block
from mi_copula._rules.kinds import Limit, Rules
from mi_copula._rules.solving.conditions import censored_ranges

_Blocks = list[tuple[int, list[int]]]


def specify(
    schema: Schema,
    numbers: Floats,
    settings: Settings,
    workers: Workers = SERIAL,
    simpler: Simplifications | None = None,
    dependence: Dependence | None = None,
    outside: Sequence[int] = (),
) -> Specification:
    """The model for the encoded table `numbers`. It may have to be `simpler` than usual.

    A table of clusters has terms that come from `outside`, with these classes.
    """
    simpler, dependence = simpler or Simplifications(), dependence or Dependence()
    held_back = (*simpler.held_back, *simpler.barred, *simpler.ranked)
    by_row = schema_at(schema, 0) if schema.levels else schema
    columns, margins = by_row.columns, settings.margins
    structure = UNORDERED if dependence.is_low_rank else STRUCTURES[settings.structure]
    is_parametric = dependence.copula in PARAMETRIC
    whole = settings.method == "plugin" or is_exact(structure) or is_parametric
    # A named structure is a statement about the columns it covers, so those stay in its block.
    is_free = settings.structure == "auto" or any(c.family is not None for c in columns)
    models = ordered_models(settings.analyses, schema, settings.panel, settings.rules)
    analysed = list(dict.fromkeys(k for model in models for k in model.covariates))
    builder = Builder(by_row, numbers, {*analysed})
    for prior in outside:
        builder.outside(prior)
    is_arranged = settings.method == "gibbs" and is_free and dependence.is_in_blocks
    follow_ups = FollowUps.of(settings.rules, schema) if is_arranged else FollowUps()
    needed = with_a_latent(schema, needing_latents(columns, whole))
    plan = make_plan(builder, models, margins, needed, follow_ups)
    _require_analysable(settings, plan, is_free)
    barred = {*plan.outcomes, *held_back, *follow_ups.gates}
    products = add_design_products(builder, analysed * bool(plan.parts), barred, is_arranged)
    plan = replace(plan, products=products.terms)
    plan, dependence, leading, optional, late, copies = (
        choose_order(builder, settings, plan, dependence, follow_ups, held_back, products.sources)
        if is_arranged
        else Order(plan, dependence)
    )
    for k in (*(k for k in leading if k not in plan.curved), *copies.values()):
        if k in (*plan.before, *plan.outcomes, *plan.after):
            builder.leading_terms(k)

    arranged = partial(
        arrange,
        columns,
        structure=structure,
        leading=leading,
        copies=copies,
        whole=whole,
        follow_ups=follow_ups,
        late=late,
    )
    blocks, first_blocks = arranged(plan.before), dict[int, int]()
    for part in plan.steps:
        if not part.model.formula.survival:
            is_nominal = part.is_latent and columns[part.model.outcomes[0]].kind == "nominal"
            code = FACTOR if part.likelihoods else NOMINAL if is_nominal else UNSTRUCTURED
            blocks.append((code, [*part.model.outcomes]))
        first_blocks |= dict.fromkeys(part.model.outcomes, len(blocks))
    blocks += arranged(plan.after)
    if dependence.is_low_rank:
        members = in_one_block(columns, numbers.shape[1])
        blocks = [(structure, members)] if members else []
    _require_supported(columns, blocks, settings.method)
    if is_parametric:
        require_joinable(dependence.copula, [columns[k] for _, block in blocks for k in block])
    given = {part.model.outcomes[0]: part.margin for part in plan.steps if part.margin}
    found = _responses(schema, numbers, blocks, given | dict.fromkeys(copies), settings, workers)
    responses = tuple(
        replace(
            r,
            margin=simpler.margin(r.column, r.margin),
            leads=r.column in leading,
            is_copy=r.column in copies,
        )
        for r in found
    )
    first_blocks |= {response.column: response.block + 1 for response in responses}

    predictors = tuple(
        Predictor.fit(index, column, numbers[index], margins[column.label] == "normal")
        for index, column in enumerate(columns)
        if column.varies and index not in first_blocks
    )
    codes = tuple(code for code, _ in blocks)
    groups = tuple(p.column for p in predictors if columns[p.column].is_group)
    crossing = Crossing.fit(groups, numbers) if len(groups) > 1 else None
    plain = Specification(schema, predictors, responses, codes, settings.separate, crossing)
    if settings.separate and not plain.has_arms:
        raise DataError("separate=True needs arms: one column as `group`, with several values.")
    equations = tuple(equations_of(builder, plan, plain))
    effects = tuple(add_effects(builder, plain, plan.parts)) if schema.levels else ()
    whole_model = replace(
        plain,
        terms=builder.finish(first_blocks),
        equations=equations,
        rules=settings.rules,
        optional_leaders=tuple(optional),
        dependence=dependence,
    )
    _require_censorable(whole_model, settings.method)
    if effects:
        specifier = partial(_of_clusters, settings, workers)
        whole_model = with_levels(whole_model, effects, numbers, specifier)
    return (
        whole_model.tying(whole_model.evidence(numbers))
        if settings.method == "gibbs" and dependence.is_in_blocks
        else whole_model
    )


def _of_clusters(
    settings: Settings, workers: Workers, schema: Schema, numbers: Floats, outside: Sequence[int]
) -> Specification:
    """The model of the columns that are drawn for whole clusters. Only their margins are chosen."""
    roles = Roles((), (), (), {}, settings.roles.bounds)
    plain = replace(settings, roles=roles, structure="auto", panel=None, analyses=(), rules=Rules())
    return specify(schema, numbers, plain, workers, outside=outside)


def _require_censorable(specification: Specification, method: str) -> None:
    columns = specification.schema.columns
    own_model = {columns[r.column].label for r in specification.responses if r.has_factor}
    for rule in (rule for rule in specification.rules.of(Limit) if rule.is_data):
        if method != "gibbs":
            raise DataError(f"method={method!r} cannot use `censored`. Use the default method.")
        if any(column.drawn_level for column in columns if column.label == rule.column):
            raise DataError(
                f"Column {rule.name!r} has one value in each `cluster`, so it cannot be "
                "`censored`. Give its limits in `bounds`, or fill them in."
            )
        if rule.column in own_model:
            raise DataError(
                f"The outcome {rule.name!r} is `censored`, so its model in `analysis` must be "
                "gaussian. Take its logarithm there, and give the other `family` to `pool`."
            )


def _require_analysable(settings: Settings, plan: Plan, is_free: bool) -> None:
    if settings.separate and any(part.likelihoods for part in plan.parts):
        raise DataError(
            "With separate=True, `analysis` must be a gaussian model of a number. Leave it out, "
            "and write the products with the arm in the formula."
        )
    if settings.analyses and settings.method != "gibbs":
        raise DataError(
            f"method={settings.method!r} cannot impute for an `analysis`. Use the default method."
        )
    if settings.analyses and not is_free:
        raise DataError(
            f"structure={settings.structure!r} would cover the columns of `analysis`, which have a "
            "model of their own. Name the columns that it covers in `repeated`, or leave it out."
        )


def _responses(
    schema: Schema,
    numbers: Floats,
    blocks: _Blocks,
    given: dict[int, Margin | None],
    settings: Settings,
    workers: Workers,
) -> Iterator[Response]:
    """Each block's columns. Some have a `given` margin, where None stands for a straight one."""
    margins, is_plugin, first, families = settings.margins, settings.method == "plugin", 0, 0
    columns, limits = schema.columns, censored_ranges(settings.rules, schema, numbers)

    def margin_of(shared: list[int]) -> Margin:
        pooled, members = numbers[shared].ravel(), [columns[k] for k in shared]
        choice = STRAIGHT if shared[0] in given else margins[members[0].label]
        censored = np.vstack([np.zeros((0, 2)), *(limits[k] for k in shared if k in limits)])
        return given.get(shared[0]) or fit_margin(
            members, choice, pooled[~np.isnan(pooled)], is_plugin, censored
        )

    for block, (code, members) in enumerate(blocks):
        place = _places(columns, members, code)
        runs = list(_sharing(columns, members, margins, is_plugin))
        fitted = workers.for_size(numbers.size).map(margin_of, runs)
        for shared, margin in zip(runs, fitted, strict=True):
            for index in shared:
                family = families if len(shared) > 1 else -1
                yield (
                    response := Response(
                        index, margin, first, block, place[index], family, False, False
                    )
                )
                first = response.latents.stop
            families += len(shared) > 1


def _places(columns: Sequence[Column], members: list[int], code: int) -> dict[int, float]:
    """Each column's place in its block's structure, from 0."""
    places = np.arange(len(members), dtype=float)
    if columns[members[0]].family is not None:
        places = np.array([columns[k].time if decays(code) else columns[k].visit for k in members])
    return dict(zip(members, (places - places[0]).tolist(), strict=True))


def _require_supported(columns: Sequence[Column], blocks: _Blocks, method: str) -> None:
    members = [columns[k] for _, block in blocks for k in block]
    nominal = [column.label for column in members if column.kind == "nominal"]
    if nominal and method != "gibbs":
        raise DataError(
            f"method={method!r} cannot impute the nominal column {listing(nominal)}. Use the "
            "default method, give the categories an order, or name the column in `ignore`."
        )


def _sharing(
    columns: Sequence[Column], members: list[int], margins: dict[Hashable, Any], apart: bool
) -> Iterator[list[int]]:
    """The runs of `members` that have one margin: repeated measures, unless kept `apart`."""

    def key(index: int) -> tuple[Any, ...]:
        column = columns[index]
        choice = margins[column.label]
        alone = apart or column.family is None or choice == "empirical"
        return (index,) if alone else (None, choice)

    return (list(run) for _, run in groupby(members, key))
