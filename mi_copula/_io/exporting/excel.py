"""A stack's long form as an Excel workbook."""

import io
import math
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from mi_copula._base.errors import DataError

_COLUMNS, _CHARACTERS = 16_384, 32_767
# Excel has no dates before 1900, and counts a 29 February in that year.
_FIRST_YEAR = 1901
# A larger sheet is built in temporary files.
_CELLS_IN_MEMORY = 500_000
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


def write_excel(long: pd.DataFrame, path: Path) -> None:
    """One sheet, in which text is never a formula."""
    import xlsxwriter

    if long.shape[1] > _COLUMNS:
        raise DataError(f"Excel holds {_COLUMNS:,} columns at most. Write CSV or Parquet.")
    packed = io.BytesIO()
    options = _OPTIONS | {"in_memory" if long.size < _CELLS_IN_MEMORY else "constant_memory": True}
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        try:
            with xlsxwriter.Workbook(packed, options | {"tmpdir": folder}) as book:
                _fill(book.add_worksheet("imputations"), long)
        except (OSError, xlsxwriter.exceptions.XlsxFileError) as error:
            raise DataError(
                f"Cannot build the workbook in the temporary folder {Path(folder).parent}: {error}."
                " Nothing was replaced."
            ) from error
    path.write_bytes(packed.getvalue())


def _fill(sheet: Any, long: pd.DataFrame) -> None:
    sheet.freeze_panes(1, 0)
    for k, label in enumerate(long.columns):
        _write_cell(sheet, 0, k, str(label))
    for i, row in enumerate(long.astype(object).where(long.notna(), None).to_numpy(), 1):
        for k, cell in enumerate(row):
            if cell is not None:
                _write_cell(sheet, i, k, cell)


def _write_cell(sheet: Any, row: int, column: int, cell: Any) -> None:
    exact = isinstance(cell, int) and abs(cell) < 10**15
    if exact or (isinstance(cell, pd.Timestamp) and cell.year >= _FIRST_YEAR):
        sheet.write(row, column, cell)
    elif isinstance(cell, float) and math.isfinite(cell):
        sheet.write_number(row, column, _AllDigits(cell))
    elif sheet.write_string(row, column, str(cell)):
        raise DataError(f"An Excel cell holds {_CHARACTERS:,} characters at most. Write CSV.")
