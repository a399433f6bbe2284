"""What a file said about its columns, such as codes and labels, carried from `read` to `write`.

A frame keeps it in `attrs` as JSON text, since pandas copies `attrs` deeply at every step. A stack
keeps each column's entry in its record.
"""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

_KEY = "mi_copula_codebook"


def codebook_of(frame: pd.DataFrame) -> dict[str, Any]:
    """The entry of each column that has one, by the column's label as text."""
    return json.loads(frame.attrs.get(_KEY, "{}"))


def with_codebook(frame: pd.DataFrame, entries: Mapping[str, Any]) -> pd.DataFrame:
    """`frame` itself, which now carries `entries`."""
    if entries:
        frame.attrs[_KEY] = json.dumps(entries)
    return frame
