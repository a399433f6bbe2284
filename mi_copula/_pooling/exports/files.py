"""Tables as a file, whose name tells its format."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mi_copula._base.atomic import PathLike, replacing
from mi_copula._base.errors import DataError
from mi_copula._base.workbook import new_workbook, write_cell
from mi_copula._pooling.exports.exhibit import Exhibit
from mi_copula._pooling.exports.latex import latex
from mi_copula._pooling.exports.markdown import markdown

_TEXTS = {".md": markdown, ".tex": latex}
_WIDEST = 50


def write_exhibits(exhibits: Sequence[Exhibit], path: PathLike) -> None:
    """As Markdown, LaTeX or a workbook."""
    if text := _TEXTS.get(Path(path).suffix.lower()):
        with replacing(path) as draft:
            draft.write_text(text(exhibits), encoding="utf-8", errors="replace")
    else:
        write_workbook(exhibits, path)


def write_workbook(exhibits: Sequence[Exhibit], path: PathLike) -> None:
    """A sheet for each. Its headings are in the first row, so that programs can read it too."""
    if Path(path).suffix.lower() != ".xlsx":
        raise DataError(f"A workbook's name must end in .xlsx, unlike {path}.")
    with replacing(path) as draft, new_workbook(draft) as book:
        for k, exhibit in enumerate(exhibits, 1):
            _fill(book.add_worksheet(f"Table {k}"), exhibit, book.add_format({"bold": True}))


def _fill(sheet: Any, exhibit: Exhibit, bold: Any) -> None:
    lines, stubs, numbers = exhibit.lines(), exhibit.stubs, exhibit.numbers
    head = [*lines[0][:stubs], *map(str, numbers.columns)]
    labels = numbers.index.tolist() if stubs > 1 else [(label,) for label in numbers.index]
    rows = zip(labels, numbers.astype(object).to_numpy().tolist(), strict=True)
    sheet.set_row(0, None, bold)
    sheet.freeze_panes(1, stubs)
    for k in range(len(head)):
        width = max(len(line[k]) for line in lines) if k < stubs else max(len(head[k]), 10)
        sheet.set_column(k, k, min(width + 2, _WIDEST))
    beneath = [[text] for text in (exhibit.caption, exhibit.note) if text]
    for i, row in enumerate([head, *([*own, *cells] for own, cells in rows), [], *beneath]):
        for k, cell in enumerate(row):
            if pd.isna(cell) is not True:
                write_cell(sheet, i, k, cell)
