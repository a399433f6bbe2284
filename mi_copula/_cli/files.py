"""The files that the commands read and write."""

import argparse
from pathlib import Path

import pandas as pd
import xarray as xr

import mi_copula as mic
from mi_copula._base.atomic import require_destination, require_file
from mi_copula._base.errors import DataError
from mi_copula._cli.options import options_of
from mi_copula._data.columns.codebook import carry_codebook
from mi_copula._data.tables.source import with_source
from mi_copula._io.reading.read import file_format
from mi_copula._io.saved.saving import require_replaceable

_INPUTS = ("file", "stack", "events", "model")
_SUFFIXES = {
    "save_model": (".nc",),
    "report": (".html", ".htm"),
    "plot": (".png", ".svg", ".pdf"),
    "export": (".xlsx", ".md", ".tex"),
}
# The columns that number the imputations and the rows, for mice, Stata and SPSS.
_LONG_KEYS = {".imp": ".id", "_mj": "_mi", "_mi_m": "_mi_id", "Imputation_": "Row_"}


def check_outputs(arguments: argparse.Namespace) -> None:
    """Refuse, before any work, an output that cannot be written or would replace an input."""
    given = {name: path for name, path in vars(arguments).items() if isinstance(path, str) and path}
    inputs = [require_file(given[name]) for name in _INPUTS if name in given]
    outputs: set[Path] = set()
    for name in {"output", *_SUFFIXES} & set(given):
        path, target = given[name], require_destination(given[name])
        if target.exists() and any(map(target.samefile, inputs)):
            raise DataError(f"{path} is the input. Choose another name for the output.")
        if name in _SUFFIXES and Path(path).suffix.lower() not in _SUFFIXES[name]:
            raise DataError(f"The name {path} must end in {' or '.join(_SUFFIXES[name])}.")
        if Path(path).suffix.lower() == ".nc":
            require_replaceable(path)
        if target in outputs:
            raise DataError(f"Two outputs are named {path}. Give each its own name.")
        outputs.add(target)


def read_table(arguments: argparse.Namespace) -> pd.DataFrame:
    """The command's table, with rows counted from 1."""
    options = options_of(mic.read, arguments)
    options["censored"] = read_with_limits(arguments)
    table = mic.read(arguments.file, **options)
    counted = table.reset_index(drop=not any(table.index.names))
    counted = with_source(counted.set_axis(pd.RangeIndex(1, len(table) + 1)), arguments.file)
    return carry_codebook(table, counted)


def read_with_limits(arguments: argparse.Namespace) -> list[str]:
    """The columns of --censored whose cells give their own limits."""
    return [name for name, ends in (arguments.censored or {}).items() if ends is None]


def read_stack(path: str) -> xr.Dataset:
    """A saved stack, or completed datasets in long form."""
    if path.lower().endswith(".nc") or file_format(require_file(path)) == "netcdf":
        stack = mic.load(path)
        if not isinstance(stack, xr.Dataset):
            raise DataError(f"{path} holds a model. Make a stack with 'impute FILE --model'.")
        return stack
    table = mic.read(path)
    for imputation, row in _LONG_KEYS.items():
        if imputation in table:
            if row not in table:
                table[row] = table.groupby(imputation, observed=True).cumcount()
            return mic.from_long(table, imputation=imputation, id=row)
    raise DataError(f"{path} is not a saved stack, and has no column '.imp'. Run 'impute' first.")


def read_model(path: str) -> mic.Model:
    """A saved model."""
    model = mic.load(path)
    if not isinstance(model, mic.Model):
        raise DataError(f"{path} holds a stack, not a model. Save one with --save-model.")
    return model
