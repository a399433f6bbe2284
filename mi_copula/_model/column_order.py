"""Which columns lead, copy another or come late, as the screens and the choice of copula decide."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

from mi_copula._base.arrays import Floats
from mi_copula._data.columns.schema import Schema
from mi_copula._model.analysis.plan import Plan
from mi_copula._model.copied_columns import find_copies
from mi_copula._model.dependence import Dependence, is_category
from mi_copula._model.derived_curves import add_derived_curves
from mi_copula._model.follow_ups import FollowUps
from mi_copula._model.informants import may_be_modelled
from mi_copula._model.leading_columns import choose_leading
from mi_copula._model.products import add_products
from mi_copula._model.settings import Settings
from mi_copula._model.terms.builder import Builder
from mi_copula._model.vague_nominals import find_vague
from mi_copula._rules.solving.conditions import censored_ranges

# A mixture of more columns than this is not screened for leading ones. Classes can bend where such
# a column would, and are several times faster without one.
MOST_SCREENED = 4


class Order(NamedTuple):
    """Columns go by their places."""

    plan: Plan
    """With the complete columns that are modelled after all."""
    dependence: Dependence
    """Without the informants to which an analysis gives another part."""
    leading: Sequence[int] = ()
    optional: Sequence[int] = ()
    """Those that lead only because a screen chose them."""
    late: Sequence[int] = ()
    copies: Mapping[int, int] = MappingProxyType({})


def choose_order(
    builder: Builder,
    settings: Settings,
    plan: Plan,
    dependence: Dependence,
    follow_ups: FollowUps,
    held_back: Collection[int],
    in_products: Sequence[int],
) -> Order:
    """It adds the terms of derived curves and products. No screen lets those `held_back` lead.

    Those that are `in_products` already do lead.
    """
    schema, numbers, sources = builder.schema, builder.numbers, list[int]()
    if settings.rules and not plan.steps:
        # The complete columns of a trial stay covariates.
        may_follow = [] if settings.roles.families else may_be_modelled(schema, settings)
        sources, followers = add_derived_curves(builder, settings.rules, may_follow, held_back)
        plan = replace(plan, before=sorted({*plan.before, *followers}))
    add_products(builder, dependence.products)
    targets = {product.target for product in dependence.products}
    placed = {
        *targets,
        *plan.outcomes,
        *plan.after,
        *(k for part in plan.parts for k in part.required),
    }
    dependence = replace(
        dependence, informants=tuple(k for k in dependence.informants if k not in placed)
    )
    informants = [k for k in dependence.informants if not is_category(schema.columns[k])]
    plan = replace(plan, before=sorted({*plan.before, *targets, *informants}))
    factors = [k for product in dependence.products for k in product[:2] if k in plan.before]
    is_plain = dependence.copula == "gaussian"
    is_screened = is_plain or len(plan.before) - len(informants) <= MOST_SCREENED
    leading, copies = _leading_and_copies(
        schema, numbers, settings, plan, [*factors, *sources, *in_products], follow_ups, is_screened
    )
    needed = {*plan.curved, *copies.values(), *factors, *in_products}
    leading, late = [k for k in leading if k in needed or k not in held_back], list[int]()
    optional = [k for k in leading if k not in needed]
    if not plan.steps:
        free = [k for k in plan.before if k not in leading and k not in follow_ups]
        by_levels, late = find_vague(schema.columns, numbers, free)
        leading, late = (
            ([*by_levels, *leading], late) if is_plain else (leading, [*late, *by_levels])
        )
    leading = list(dict.fromkeys([*(k for k in informants if k not in copies), *leading]))
    return Order(plan, dependence, leading, optional, late, copies)


def _leading_and_copies(
    schema: Schema,
    numbers: Floats,
    settings: Settings,
    plan: Plan,
    sources: list[int],
    follow_ups: FollowUps,
    is_screened: bool,
) -> tuple[list[int], dict[int, int]]:
    """The columns that lead, and the source of each copy that can come after its source.

    The `sources` of terms lead in any case, and others only if the table `is_screened` for them.
    """
    columns, margins = schema.columns, settings.margins
    censored = censored_ranges(settings.rules, schema, numbers)
    stages = plan.before, plan.outcomes, plan.after
    stage = {k: place for place, members in enumerate(stages, 1) for k in members}
    # The visits come before the copies, and need their covariates before them.
    needed = {k for part in plan.parts if part.model.has_visits for k in part.model.covariates}
    copies: dict[int, int] = {}
    for copy, source in find_copies(columns, numbers, margins).items():
        if copy in follow_ups and follow_ups.gates[copy] != follow_ups.gates.get(source):
            continue
        if (stage.get(source, 0) > stage[copy] or copy in needed) and columns[source].gaps:
            copy, source = source, copy
        in_order = stage.get(source, 0) <= stage[copy] and copy not in plan.outcomes
        if in_order and copy not in needed and source not in copies and copy not in copies.values():
            copies[copy] = source
    leading = [k for k in (*plan.curved, *sources) if k not in copies]
    for own in (plan.before, plan.after) if is_screened else ():
        among = [k for k in own if k not in copies and k not in follow_ups]
        leading += choose_leading(columns, numbers, margins, among, censored)
    leading += [k for copy, k in copies.items() if stage.get(k) == stage[copy]]
    return [k for k in dict.fromkeys(leading) if k not in follow_ups], copies
