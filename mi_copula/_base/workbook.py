"""Excel workbooks in which text is never a formula, and numbers keep all their digits."""

import contextlib
import io
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from mi_copula._base.errors import DataError

_CHARACTERS = 32_767
# Excel has no dates before 1900, and counts a 29 February in that year.
_FIRST_YEAR = 1901
_OPTIONS = {
    "strings_to_formulas": False,
    "strings_to_urls": False,
    "remove_timezone": True,
    "default_date_format": "yyyy-mm-dd hh:mm:ss",
}


class _AllDigits(float):
    """XlsxWriter formats a number to 16 digits, and some need 17."""

    def __format__(self, _: str) -> str:
        return repr(float(self)).upper()


@contextlib.contextmanager
def new_workbook(path: Path, is_large: bool = False) -> Iterator[Any]:
    """One of XlsxWriter, which is written at the end. A large one is built in temporary files."""
    import xlsxwriter

    packed = io.BytesIO()
    options = _OPTIONS | {"constant_memory" if is_large else "in_memory": True}
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        try:
            with xlsxwriter.Workbook(packed, options | {"tmpdir": folder}) as book:
                yield book
        except (OSError, xlsxwriter.exceptions.XlsxFileError) as error:
            raise DataError(
                f"Cannot build the workbook in the temporary folder {Path(folder).parent}: {error}."
                " Nothing was replaced."
            ) from error
    path.write_bytes(packed.getvalue())


def write_cell(sheet: Any, row: int, column: int, cell: Any) -> None:
    """As a number or a date where Excel can hold it exactly, and otherwise as text."""
    exact = isinstance(cell, int) and abs(cell) < 10**15
    if exact or (isinstance(cell, pd.Timestamp) and cell.year >= _FIRST_YEAR):
        sheet.write(row, column, cell)
    elif isinstance(cell, float) and math.isfinite(cell):
        sheet.write_number(row, column, _AllDigits(cell))
    elif sheet.write_string(row, column, str(cell)):
        raise DataError(f"An Excel cell holds {_CHARACTERS:,} characters at most. Write CSV.")
