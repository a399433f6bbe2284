"""The key `table`, and the arrays `table_*`: the fitted table, laid out as a stack is."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from mi_copula._data.stacks.complete import complete
from mi_copula._data.stacks.stack import ATTRIBUTE, IMPUTATION, ROW, build_stack
from mi_copula._data.tables.source import with_source
from mi_copula._io.saved.models.stored import Stored

_PREFIX = "table_"


def store_rows(frame: pd.DataFrame, into: Stored) -> None:
    """The table as the user gave it."""
    stack = build_stack(frame, {}, 1, {})
    store_variables(stack.variables, stack.attrs[ATTRIBUTE], into)


def store_variables(variables: Mapping[Any, xr.Variable], record: str, into: Stored) -> None:
    """The variables and the description of a stack that has no imputed cell."""
    into.description["table"] = json.loads(record)
    for name, variable in variables.items():
        if name != IMPUTATION:
            into.put(_PREFIX + name, ROW, variable.values)


def read_rows(stored: Stored) -> pd.DataFrame:
    """Undo `store_rows`."""
    record = stored.description["table"]
    variables = {
        k.removeprefix(_PREFIX): v for k, v in stored.arrays.items() if k.startswith(_PREFIX)
    }
    columns = {column["name"]: variables.pop(column["name"]) for column in record["columns"]}
    frame = complete(xr.Dataset(columns, variables, {ATTRIBUTE: json.dumps(record)}), 0)
    return with_source(frame, record["provenance"].get("file"))
