"""A whole model to a Dataset, and back."""

import json
from dataclasses import replace

import xarray as xr

from mi_copula._data.columns.profile import profile_of
from mi_copula._data.columns.schema import Schema
from mi_copula._data.stacks.stack import ATTRIBUTE
from mi_copula._data.tables.encoded import EncodedTable
from mi_copula._imputation.fitted import Fitted
from mi_copula._io.saved.models import format_1
from mi_copula._io.saved.models.columns import (
    read_column,
    read_profile,
    store_column,
    store_profile,
)
from mi_copula._io.saved.models.draws import read_posterior, store_posterior
from mi_copula._io.saved.models.options import read_options, read_panel, store_options, store_panel
from mi_copula._io.saved.models.rows import read_rows, store_rows
from mi_copula._io.saved.models.rules import read_rules, store_rules
from mi_copula._io.saved.models.stored import Stored
from mi_copula._io.saved.models.terms import read_specification, store_specification
from mi_copula._rules.columns import with_helpers
from mi_copula._rules.preparing import reduced
from mi_copula._rules.solving.conditions import censored_cells
from mi_copula._version import __version__


def store_model(fitted: Fitted) -> xr.Dataset:
    """The model in the current format."""
    schema, panel, stored = fitted.specification.schema, fitted.settings.panel, Stored()
    stored.description = {
        "options": store_options(fitted.settings),
        "long": panel and store_panel(panel),
        "rules": store_rules(fitted.settings.rules),
        "is_subsample": fitted.is_subsample,
        "columns": [store_column(column) for column in schema.columns],
        "levels": [list(key) for key in schema.levels],
        "profile": store_profile(fitted.profile),
        "data_notes": list(schema.notes),
        "notes": list(fitted.notes),
        "posterior": None,
        "table": None,
    }
    store_specification(fitted.specification, stored)
    if fitted.posterior:
        store_posterior(fitted.posterior, stored)
    if fitted.table:
        store_rows(fitted.table.given, stored)
    return stored.to_dataset(__version__)


def read_model(dataset: xr.Dataset) -> Fitted:
    """A model of any format that has been released."""
    is_old = json.loads(dataset.attrs[ATTRIBUTE])["format_version"] == 1
    stored = format_1.migrate(dataset) if is_old else Stored.from_dataset(dataset)
    about = stored.description
    levels = tuple(map(tuple, about.get("levels", ())))
    schema = Schema(tuple(map(read_column, about["columns"])), tuple(about["data_notes"]), levels)
    panel, table = about["long"] and read_panel(about["long"]), None
    labels = [column.label for column in schema.columns]
    rules = read_rules(about.get("rules"), labels, panel)
    if about["table"]:
        given = read_rows(stored)
        frame = with_helpers(panel.widen(given) if panel else given, rules.members)
        table = EncodedTable(
            frame, reduced(rules, schema, schema.encode(frame), frame.index), panel, given
        )
    specification = replace(read_specification(stored, schema), rules=rules)
    numbers = table.numbers if table else None
    return Fitted(
        table=table,
        profile=profile_of(schema, table, censored_cells(rules, schema, table.numbers))
        if table
        else read_profile(about["profile"]),
        settings=replace(read_options(about["options"], panel, labels), rules=rules),
        specification=specification,
        posterior=about["posterior"] and read_posterior(stored, specification, numbers),
        notes=tuple(about["notes"]),
        is_subsample=about["is_subsample"],
    )
