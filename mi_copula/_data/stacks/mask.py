"""The mask of imputed cells, as a word for each row that has a letter for each column.

A word holds the letters in the table's order, a stamp of the columns' names, and the letters again
in the order of those names. Only the last two parts are read, so rows of tables with the same
columns can be joined whatever the columns' order, and rows of any other table are noticed.
"""

import json
import zlib
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Array, Bools
from mi_copula._base.errors import DataError

_OBSERVED, _IMPUTED = np.uint8(ord(".")), np.uint8(ord("X"))


def with_layout(record: dict[str, Any]) -> dict[str, Any]:
    """`record` with its `stamp`, and the place in a word of each column's `letter`."""
    names = sorted(column["name"] for column in record["columns"])
    text = json.dumps([names, [level["name"] for level in record["index"]]])
    stamp = f" {zlib.crc32(text.encode()):08x} "
    places = {name: k for k, name in enumerate(names, len(names) + len(stamp))}
    columns = [{**column, "letter": places[column["name"]]} for column in record["columns"]]
    return {**record, "columns": columns, "stamp": [len(names), stamp]}


def to_words(imputed: Bools, record: dict[str, Any]) -> Array:
    """The words for a mask of shape (..., columns)."""
    width, stamp = record["stamp"]
    letters = np.empty((*imputed.shape[:-1], 2 * width + len(stamp)), np.uint8)
    letters[..., :width] = np.where(imputed, _IMPUTED, _OBSERVED)
    letters[..., width : width + len(stamp)] = list(stamp.encode())
    letters[..., [column["letter"] for column in record["columns"]]] = letters[..., :width]
    return letters.view(f"S{letters.shape[-1]}")[..., 0]


def from_words(words: Array, record: dict[str, Any]) -> Bools:
    """Whether each letter says imputed; shape (..., letters). Rows that xarray added have none."""
    if words.dtype.kind in "Of":
        words = np.where(pd.isna(words), b"", words.astype(object))
    width, stamp = record.get("stamp") or (len(record["columns"]), "")
    length = 2 * width + len(stamp) if stamp else width
    # One place more shows a word that is too long.
    letters = np.array(words, f"S{length + 1}", order="C").reshape(-1, 1).view(np.uint8)
    fits = (letters[:, length - 1] != 0) & (letters[:, length] == 0)
    fits &= (letters[:, width : width + len(stamp)] == list(stamp.encode())).all(axis=1)
    if not np.all(fits | (letters[:, 0] == 0)):
        raise DataError(
            "This stack joins stacks of tables with different columns or kinds of index, so it "
            "does not tell which cells were imputed. Give the tables the same columns and kind of "
            "index before `impute`, or join the results of `complete`."
        )
    return (letters[:, :length] == _IMPUTED).reshape(*words.shape, length)
