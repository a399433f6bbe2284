"""The name of the file that a table was read from, carried in its `attrs` as far as a stack."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

_KEY = "mi_copula_file"


def with_source(frame: pd.DataFrame, path: Any) -> pd.DataFrame:
    """`frame` itself, marked if `path` is one. The folder may name a person, so it is left out."""
    if isinstance(path, str | os.PathLike):
        frame.attrs[_KEY] = Path(path).name
    return frame


def source_of(frame: pd.DataFrame) -> str | None:
    """The file's name, if it is known."""
    return frame.attrs.get(_KEY)
