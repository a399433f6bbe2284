"""A stack's long form as an Excel workbook."""

from pathlib import Path

import pandas as pd

from mi_copula._base.errors import DataError
from mi_copula._base.workbook import new_workbook, write_cell

_COLUMNS, _CELLS_IN_MEMORY = 16_384, 500_000


def write_excel(long: pd.DataFrame, path: Path) -> None:
    """One sheet, in which text is never a formula."""
    if long.shape[1] > _COLUMNS:
        raise DataError(f"Excel holds {_COLUMNS:,} columns at most. Write CSV or Parquet.")
    with new_workbook(path, is_large=long.size >= _CELLS_IN_MEMORY) as book:
        sheet = book.add_worksheet("imputations")
        sheet.freeze_panes(1, 0)
        for k, label in enumerate(long.columns):
            write_cell(sheet, 0, k, str(label))
        for i, row in enumerate(long.astype(object).where(long.notna(), None).to_numpy(), 1):
            for k, cell in enumerate(row):
                if cell is not None:
                    write_cell(sheet, i, k, cell)
