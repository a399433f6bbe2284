"""Keep text from being run as a formula when a CSV file is opened in a spreadsheet."""

import re

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Labels such as "+/-", "-1" and "- none" start like a formula, but can compute or fetch nothing.
_SIGNED_LABEL = re.compile(r"[=@]|[-+][-+\w /.,:%()'’?]*")
_COMPUTES = re.compile(
    r"""[^\W\d][\w.]*\ *\(           # a function
    | \b[A-Za-z]{1,3}\d+\b | \w:\w   # a cell or a range
    | [\d)%]\ *[-+/][-+(.\ ]*\d      # arithmetic
    """,
    re.VERBOSE,
)
_LONGEST_LABEL = 255


def inert(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with an apostrophe before any text that would be run as a formula."""
    safe = frame.copy(deep=False)
    for label, column in frame.items():
        if column.dtype.kind not in "biufMm":
            # Mapping would infer a dtype, and turn long integers beside gaps into floats.
            safe[label] = pd.Series(list(map(_inert, column)), column.index, dtype=object)
    return safe.rename(columns=_inert)


def _inert(cell: object) -> object:
    if not isinstance(cell, str) or not cell.lstrip("'").startswith(_FORMULA_STARTS):
        return cell
    is_label = len(cell) <= _LONGEST_LABEL and _SIGNED_LABEL.fullmatch(cell)
    return cell if is_label and not _COMPUTES.search(cell) else f"'{cell}"


def restored(cell: str) -> str:
    """A cell without the apostrophe that `inert` gave it."""
    return cell[1:] if cell[:1] == "'" and cell.lstrip("'").startswith(_FORMULA_STARTS) else cell
