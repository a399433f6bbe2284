"""From a table in either layout to one row per subject."""

from typing import Any, NamedTuple

import pandas as pd

from mi_copula._data.columns.design import Design
from mi_copula._data.columns.roles import Roles, read_roles
from mi_copula._data.tables.panel import Panel, read_panel, wide_roles


class Layout(NamedTuple):
    """The wide table, the roles of its columns, any long layout, and notes for the caller."""

    frame: pd.DataFrame
    roles: Roles
    panel: Panel | None
    notes: list[str]


def read_layout(frame: pd.DataFrame, rescale: bool = True, **options: Any) -> Layout:
    """Apply the options of `fit` that name columns. For `rescale`, see `wide_roles`."""
    wide = [options.get(name) for name in ("repeated", "group", "ignore", "types", "bounds")]
    long = {name: options.get(name) for name in ("id", "time", "outcome", "covariates")}
    roles = read_roles(frame.columns, *wide, **{name: options.get(name) for name in Design._fields})
    roles.design.require_known(frame)
    panel, notes = read_panel(frame, roles, **long)
    if panel is None:
        return Layout(frame, roles, None, notes)
    return Layout(panel.widen(frame), wide_roles(panel, frame, roles, rescale), panel, notes)
