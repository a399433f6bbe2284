"""Packages that only some features need."""

import importlib
import warnings
from typing import Any


def require(package: str, purpose: str, extra: str = "all") -> Any:
    """Import `package`, or say how to get it."""
    try:
        with warnings.catch_warnings():
            # ArviZ 0.23 announces its successor on import.
            warnings.simplefilter("ignore", FutureWarning)
            return importlib.import_module(package)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"{purpose} needs the package {error.name}. In a clone of mi_copula, run: "
            f'pip install ".[{extra}]"'
        ) from error


def arviz_object(**groups: Any) -> Any:
    """Datasets as the installed ArviZ wants them: InferenceData before 1.0, then a DataTree."""
    arviz = require("arviz", "A posterior")
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return importlib.import_module("xarray").DataTree.from_dict(groups)
