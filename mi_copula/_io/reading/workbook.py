"""Excel and OpenDocument workbooks."""

import os
import pickle
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

from mi_copula._base.errors import DataError, listing, warn
from mi_copula._base.memory import memory_limit
from mi_copula._data.labels import find_label
from mi_copula._io.reading import sheet_process
from mi_copula._io.reading.cells.numbers import Exact
from mi_copula._io.reading.grid import Grid

# The memory that a workbook may take: this much, and this much more for each byte of its file.
_ALLOWANCE, _GROWTH = 2**29, 3000
_OUT_OF_MEMORY = re.compile(r"MemoryError|memory allocation|limit exceeded|capacity overflow")


def read_workbook(path: Path, sheet: str | None) -> Grid:
    """The cells of one sheet: by default the first that is visible and holds a table."""
    names, cells = _ask(path, sheet)
    if cells is None:
        names, cells = _ask(path, names[find_label("sheet", sheet, names)])
    if len(names) > 1:
        warn(f"{path} has the sheets {listing(names)}. The first was read; see `sheet`.")
    rows = [list(map(_text, row)) if row else row for row in cells]
    return Grid(str(path), rows, list(range(1, len(rows) + 1)), "")


def _ask(path: Path, sheet: str | None) -> tuple[list[str], Any]:
    memory = min(memory_limit(), _ALLOWANCE + _GROWTH * path.stat().st_size)
    run = subprocess.run(
        [sys.executable, "-P", sheet_process.__file__],
        input=pickle.dumps((sys.path, str(path), sheet, memory)),
        capture_output=True,
        env=os.environ | {"RUST_BACKTRACE": "0"},
        check=False,
    )
    if run.returncode == 0:
        return pickle.loads(run.stdout)
    report = run.stderr.decode(errors="replace").strip()
    if not report or _OUT_OF_MEMORY.search(report):
        raise DataError(
            f"Reading {path} needs over {memory / 1e9:,.1f} GB of memory. Has a sheet a stray cell "
            "far below or beside its table? Ctrl+End goes there. Delete it, name another `sheet`, "
            "or save the table as CSV."
        )
    cause = report.splitlines()[-1].split(": ", 1)[-1]
    raise DataError(f"Cannot read {path} as a workbook: {cause}.")


def _text(cell: Any) -> str:
    """A cell as text that reads back to the same value."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 2**63 else Exact(cell)
    return str(cell)
