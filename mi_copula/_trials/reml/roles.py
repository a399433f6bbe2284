"""From the roles of a fit to the columns of one outcome's analysis."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.errors import DataError, listing
from mi_copula._data.columns.roles import Roles, column_list
from mi_copula._data.labels import find_label
from mi_copula._data.tables.panel import Panel
from mi_copula._trials.reml.measurements import Columns


def choose_outcome(roles: Roles, panel: Panel | None, outcome: Hashable | None) -> int:
    """The place of an outcome. In wide data, any of its columns may name it."""
    names = list(panel.outcomes if panel else roles.quantities)
    if outcome is None and len(names) > 1:
        raise DataError(f"Name one of the outcomes {listing(names)} in `outcome`.")
    if outcome is None:
        return 0
    if panel or outcome in names:
        return find_label("outcome", outcome, names)
    owners = {label: k for k, family in enumerate(roles.families) for label in family}
    return list(owners.values())[find_label("outcome", outcome, list(owners))]


def trial_columns(roles: Roles, panel: Panel | None, outcome: int) -> Columns:
    """With the covariates of long data, and none for wide."""
    if len(roles.group) != 1:
        raise DataError("Name the one column that holds the arms in `group`.")
    schedule = roles.schedules[-roles.outcomes :][outcome]
    taken = [t for t, label in enumerate(schedule) if label is not None]
    labels = [schedule[t] for t in taken]
    times = np.array(roles.times or range(len(schedule)), float)[taken]
    nominal = [label for label, kind in roles.types.items() if kind == "nominal"]
    if not panel:
        name = list(roles.quantities)[outcome] if roles.quantities else _span(labels)
        return Columns(name, labels, labels, times, roles.group[0], (), {}, nominal)
    varying = {k: each for k, each in panel.families.items() if k not in panel.outcomes}
    own = panel.outcomes[outcome], panel.visit_labels, labels, times
    return Columns(*own, roles.group[0], panel.constants, varying, nominal)


def adjusted_for(
    frame: pd.DataFrame, columns: Columns, covariates: Any, given: pd.DataFrame, panel: Panel | None
) -> tuple[pd.DataFrame, Columns]:
    """With these `covariates`, one value per subject. A visit that is one is no longer a visit."""
    if covariates is None:
        return frame, columns._replace(varying={})
    labels = column_list("covariates", covariates, given.columns)
    if columns.group in labels:
        raise DataError(f"Column {columns.group!r} is in both group and covariates.")
    if panel and (further := tuple(k for k in labels if k not in panel.by_subject)):
        frame = replace(panel, constants=(*panel.constants, *further), others={}).widen(given)
    kept = [t for t, label in enumerate(columns.outcomes) if label not in labels]
    if not kept:
        raise DataError("`covariates` names every visit, so none is left to analyse.")
    return frame, columns._replace(
        visits=[columns.visits[t] for t in kept],
        outcomes=[columns.outcomes[t] for t in kept],
        times=columns.times[kept],
        covariates=labels,
        varying={},
    )


def _span(labels: list[Hashable]) -> Hashable:
    return labels[0] if len(labels) == 1 else f"{labels[0]} to {labels[-1]}"
