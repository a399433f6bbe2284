"""A delta for all the gaps of a column that has no visits."""

from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError, listing, require_choice, warn
from mi_copula._data.columns.coding import TimeCoding
from mi_copula._data.columns.schema import Column
from mi_copula._data.labels import find_label
from mi_copula._data.tables.encoded import EncodedTable
from mi_copula._imputation.delta.shifts import SCALES, Shift, computed_error, has_units
from mi_copula._imputation.fitted import Fitted


def split_delta(fitted: Fitted, delta: Any) -> tuple[dict[Hashable, Any], Any]:
    """The part that goes by column, and any that goes by visit. An arm's name is no column's."""
    roles, specification = fitted.settings.roles, fitted.specification
    given = dict(delta) if isinstance(delta, Mapping | pd.Series) else {}
    labels = [c.label for c in specification.schema.columns if c.family is None]
    if not roles.families:
        if not given:
            raise DataError(
                "This model has no visits, so give delta by column, as in {'income': -500}, or "
                "in --delta as income=-500. For dropout, fit with `repeated`, or with id, time "
                "and outcome."
            )
        return {labels[find_label("column", k, labels)]: x for k, x in given.items()}, None
    others = {*roles.quantities, *(specification.arm_labels if specification.has_arms else ())}
    others |= set(fitted.settings.panel.visit_labels if fitted.settings.panel else ())
    own = {k: x for k, x in given.items() if k in labels and k not in others}
    return own, ({k: x for k, x in given.items() if k not in own} or None) if own else delta


def column_shifts(
    fitted: Fitted, table: EncodedTable, delta: Mapping[Hashable, Any], scale: str
) -> dict[int, Shift]:
    """The shift of each column of the schema that has one."""
    require_choice("delta_scale", scale, SCALES)
    shifts, responses = {}, {r.column: r for r in fitted.specification.responses}
    for k, column in enumerate(fitted.specification.schema.columns):
        if column.label not in delta:
            continue
        _require_drawn(column)
        name, gaps = repr(column.label), np.isnan(table.numbers[k])
        latent = not has_units(fitted, column, name, scale) or scale == "latent"
        if isinstance(column.coding, TimeCoding) and not latent:
            raise DataError(f"Column {name} holds times, so give delta_scale='latent'.")
        if latent and k in responses and responses[k].has_factor:
            raise DataError(
                f"Column {name} is drawn from the likelihood of `analysis`, so it has no latent "
                "for delta to shift. Fit without `analysis`, or for a count leave out delta_scale."
            )
        if table is fitted.table and not gaps.any():
            warn(f"Column {name} has no gap to draw, so its `delta` changes nothing.")
        shifts[k] = Shift(
            _amounts(fitted, table, name, delta[column.label]) * gaps, latent, name, True
        )
    return shifts


def _require_drawn(column: Column) -> None:
    if column.rule and column.kind != "carried":
        raise computed_error(column)
    reasons = {
        "is not modelled": not column.varies,
        "has categories without an order": column.kind == "nominal",
        "has one value for each cluster": bool(column.level),
    }
    for reason in (reason for reason, holds in reasons.items() if holds):
        raise DataError(f"delta cannot shift {column.label!r}, which {reason}.")


def _amounts(fitted: Fitted, table: EncodedTable, name: str, given: Any) -> Floats:
    """By row."""
    if not isinstance(given, Mapping | pd.Series):
        return np.full(len(table.frame), _number(name, given))
    columns, group = fitted.specification.schema.columns, fitted.settings.roles.group
    if not group:
        raise DataError(f"For a delta of {name} by group, name the groups' column in `group`.")
    places, amounts = [c.label for c in columns], np.zeros(len(table.frame))
    for key, amount in given.items():
        levels = key if isinstance(key, tuple) and len(group) > 1 else (key,)
        if len(levels) != len(group):
            raise DataError(f"Each group of delta needs a tuple of levels of {listing(group)}.")
        rows = np.ones(len(amounts), bool)
        for k, level in zip(map(places.index, group), levels, strict=True):
            seen = fitted.profile[k].levels
            known = columns[k].as_series(seen).tolist()
            rows &= table.numbers[k] == seen[find_label("group", level, known)]
        amounts[rows] = _number(name, amount)
    return amounts


def _number(name: str, given: Any) -> float:
    if isinstance(given, bool) or not isinstance(given, Real) or not np.isfinite(float(given)):
        raise DataError(f"The delta of {name} must be a number, or a dict by group, not {given!r}.")
    return float(given)
