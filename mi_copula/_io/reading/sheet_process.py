"""A program that reads one sheet, from a pickled request to a pickled answer.

Calamine allocates the whole rectangle that a sheet's cells span, and aborts the process if it
cannot. So it runs here, under a cap. This file imports nothing of the package, to start quickly.
"""

import contextlib
import pickle
import sys
from pathlib import Path
from typing import Any

# For each cell of the rectangle, be it empty: in calamine, and in the lists made from that.
_CELL_BYTES = 64


def _cap(memory: int) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))


def _read(path: str, name: str | None, memory: int) -> tuple[list[str], list[list[Any]] | None]:
    """The sheets that could be meant, and the first one's rows. For an unknown name, no rows."""
    import python_calamine as calamine

    try:
        with Path(path).open("rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
    except calamine.CalamineError:
        # Going by content, it says only that no format fits. Going by suffix, it says why.
        book = calamine.CalamineWorkbook.from_path(path)
    if name is not None and name not in book.sheet_names:
        return book.sheet_names, None
    visible = calamine.SheetVisibleEnum.Visible
    shown = [name] if name else [s.name for s in book.sheets_metadata if s.visible == visible]
    sheets = {each: book.get_sheet_by_name(each) for each in shown}
    names = [each for each, s in sheets.items() if min(s.height, s.width) > 1] or shown[:1]
    sheet = sheets[names[0]]
    last_row, last_column = sheet.end or (0, 0)
    if (last_row + 1) * (last_column + 1) * _CELL_BYTES > memory:
        raise MemoryError
    return names, [_trimmed(row) for row in sheet.to_python(skip_empty_area=False)]


def _trimmed(row: list[Any]) -> list[Any]:
    if row.count("") == len(row):
        return []
    while row[-1] == "":
        row.pop()
    return row


if __name__ == "__main__":
    sys.path[:], workbook, wanted, allowed = pickle.load(sys.stdin.buffer)
    _cap(allowed)
    pickle.dump(_read(workbook, wanted, allowed), sys.stdout.buffer)
