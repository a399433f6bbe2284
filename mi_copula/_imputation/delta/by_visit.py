"""A delta for what was imputed after dropout or an event."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats, Ints
from mi_copula._base.errors import DataError, listing, require_choice, warn
from mi_copula._data.columns.schema import Column
from mi_copula._data.labels import find_label
from mi_copula._imputation.delta.shifts import (
    LATENT_UNITS,
    SCALES,
    Shift,
    computed_error,
    has_units,
)
from mi_copula._imputation.dropout.trial import Trial
from mi_copula._imputation.fitted import Fitted


def visit_shifts(trial: Trial, start: Ints, delta: Any, scale: str) -> dict[int, Shift]:
    """The shift of each column of the schema that has one."""
    require_choice("delta_scale", scale, SCALES)
    fitted, shifts = trial.fitted, {}
    arms, seen = fitted.specification.arm_of(trial.table.numbers), trial.seen(trial.table.numbers)
    for outcome, amounts in amounts_by_outcome(trial, delta).items():
        places = {t: k for t, k in enumerate(trial.columns[outcome].tolist()) if k >= 0}
        columns = [fitted.specification.schema.columns[k] for k in places.values()]
        name = repr(trial.outcomes[outcome]) if trial.outcomes else listing(trial.visits[0])
        for column in (
            c for t, c in zip(places, columns, strict=True) if c.rule and amounts[:, t].any()
        ):
            if column.visit > 0 or all(c.rule for c in columns):
                raise computed_error(column)
        latent = _is_latent(fitted, next((c for c in columns if c.varies), columns[0]), name, scale)
        for visit, k in places.items():
            missed = (visit >= start[outcome]) & ~seen[outcome, visit]
            shifts[k] = Shift(amounts[arms, visit] * missed, latent, name)
    return shifts


def amounts_by_outcome(trial: Trial, delta: Any, only: int | None = None) -> dict[int, Floats]:
    """Each of shape (arms, visits). An analysis of `only` one outcome need not name it."""
    by_outcome = dict.fromkeys(range(len(trial.columns)) if only is None else [only], delta)
    if isinstance(delta, Mapping) and delta and all(key in trial.outcomes for key in delta):
        by_outcome = {trial.outcomes.index(key): value for key, value in delta.items()}
        if only is not None and set(by_outcome) != {only}:
            raise DataError(f"This analysis uses only {trial.outcomes[only]!r}. Shift that alone.")
    elif len(by_outcome) > 1:
        raise DataError(
            f"With several outcomes, give delta by outcome, as in {{{trial.outcomes[0]!r}: ...}}, "
            "or name the one to shift in --delta-outcome."
        )
    return {k: _by_arm(trial, trial.visits[k], given) for k, given in by_outcome.items()}


def _by_arm(trial: Trial, visits: list[Any], given: Any) -> Floats:
    """Shape (arms, visits)."""
    specification = trial.fitted.specification
    amounts = np.zeros((len(trial.arms) if specification.has_arms else 1, len(visits)))
    if isinstance(given, pd.DataFrame):
        given = dict(given.iterrows())
    if not isinstance(given, Mapping | pd.Series) or not trial.fitted.settings.roles.group:
        return amounts + _by_visit(visits, given)
    # Keys that could be arms or visits are arms.
    known = trial.arms if specification.has_arms else ()
    keys, arms, named = ({str(label) for label in each} for each in (dict(given), known, visits))
    if keys <= named and not keys <= arms:
        return amounts + _by_visit(visits, given)
    for arm, own in given.items():
        amounts[trial.arm_of(arm)] = _by_visit(visits, own)
    return amounts


def _by_visit(visits: list[Any], given: Any) -> Floats:
    amounts = np.zeros(len(visits))
    named = isinstance(given, Mapping | pd.Series)
    places = [find_label("visit", visit, visits) for visit in dict(given)] if named else slice(None)
    try:
        values = np.asarray(list(dict(given).values()) if named else given)
    except ValueError:
        values = np.array(None)
    fits = values.shape in ((), amounts[places].shape)
    if values.dtype.kind not in "iuf" or not fits or not np.isfinite(values).all():
        raise DataError(
            f"delta must be a number, one number for each of the {len(amounts)} visits, or a "
            f"dict by visit; or a dict of these by arm. It cannot be {given!r}."
        )
    amounts[places] = values
    return amounts


def _is_latent(fitted: Fitted, column: Column, name: str, scale: str) -> bool:
    rounded = fitted.is_rounded(column)
    if has_units(fitted, column, name, scale) and rounded and scale == "auto":
        warn(
            f"The outcome {name} is a score or a count, so delta is in {LATENT_UNITS}. Give "
            "delta_scale='outcome' for points, or 'latent' to accept this."
        )
    return rounded if scale == "auto" else scale == "latent"
