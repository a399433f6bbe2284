"""Find the table in a grid of text: below its header, above any footnote."""

import re

from mi_copula._base.errors import DataError, require_count, warn
from mi_copula._base.memory import check_memory
from mi_copula._data.stacks.stack import free_name
from mi_copula._io.reading.grid import PADDING, Grid, places
from mi_copula._io.reading.header import find_header

_TOTAL = re.compile(
    r"((grand )?totals?|sum|mean|average|median|sd|std|n|count|min|max):?", re.IGNORECASE
)
_UNIT = re.compile(r"[(\[]\D.*[)\]]|[-%]")
_PROSE = re.compile(r"[*†]|\w+: |(\S+ ){3}")
_CELL_BYTES = 24


def find_table(grid: Grid, header: int | None) -> tuple[dict[str, list[str]], list[int]]:
    """The cells of each column by its name, and the lines of the rows."""
    filled = [k for k, row in enumerate(grid.rows) if "".join(row).strip(PADDING)]
    if not filled:
        raise DataError(f"{grid.source} is empty.")
    if header is None:
        top = find_header(grid, filled)
    else:
        require_count("header", header, least=0)
        top = sum(line <= header for line in grid.lines) - 1
    names = [" ".join(c.strip(PADDING).splitlines()) for c in grid.rows[top]] if top >= 0 else []
    body = _body(grid, [k for k in filled if k > top], top)
    width = max(len(names), *(len(grid.rows[k]) for k in body))
    size = len(body) * width * _CELL_BYTES
    check_memory(size, f"The table in {grid.source}", "Has it a stray cell far to the right?")
    rows = [row if len(row := grid.rows[k]) == width else _padded(row, width) for k in body]
    columns: dict[str, list[str]] = {}
    for k, cells in enumerate(zip(*rows, strict=True)):
        name = grid.as_typed(names[k]) if k < len(names) else ""
        if name in columns:
            raise DataError(
                f"More than one column of {grid.source} is named {name!r}. If it has no column "
                "names, give `header` as 0."
            )
        if name or "".join(cells).strip(PADDING):
            name = name or free_name(f"column {k + 1}", set(names))
            columns[name] = [cell.strip(PADDING) for cell in cells]
    return columns, [grid.lines[k] for k in body]


def _padded(row: list[str], width: int) -> list[str]:
    return row + [""] * (width - len(row))


def _body(grid: Grid, filled: list[int], top: int) -> list[int]:
    """The rows of data among the `filled` rows below the header, which is row `top`."""
    if not filled:
        raise DataError(f"{grid.source} has column names but no rows of data.")
    width = len(grid.rows[top]) if top >= 0 else 0
    if width <= 1 and all(len(grid.rows[k]) == 1 for k in filled):
        return _single_column(grid, top)
    rows = _without_extras(grid, filled) if width else filled
    # Empty rows may set apart units or a footnote. Anywhere else they may be rows of gaps.
    start = top + 1 if rows[0] == filled[0] and width else rows[0]
    stop = len(grid.rows) if rows[-1] == filled[-1] else rows[-1]
    kept = set(rows)
    empty = [
        k
        for k in range(start, stop)
        if k not in kept and (len(grid.rows[k]) > 1 if grid.separator else k > rows[0])
    ]
    if empty:
        warn(
            f"{len(empty)} empty row(s) were left out, the first in "
            f"{grid.where(grid.lines[empty[0]])}. To keep one, put NA in it."
        )
    if grid.separator and width:
        _check_widths(grid, rows, width)
    return rows


def _single_column(grid: Grid, top: int) -> list[int]:
    """With one column, a blank line is a gap, unless it ends the file."""
    last = max(k for k, row in enumerate(grid.rows) if row)
    if blank := len(grid.rows) - 1 - last:
        warn(
            f"{blank} empty row(s) at the end of {grid.source} were left out. To keep one, put NA "
            "in it."
        )
    return list(range(top + 1, last + 1))


def _check_widths(grid: Grid, rows: list[int], width: int) -> None:
    for k in rows:
        if len(grid.rows[k]) > width and places(grid.rows[k][width:]):
            raise DataError(
                f"There are {len(grid.rows[k])} cells in {grid.where(grid.lines[k])}, but "
                f"{width} column names. Is {grid.separator!r} used within a cell, without quotes, "
                "or has a column of row names no name?"
            )
    usual = min(width, max(len(grid.rows[k]) for k in rows))
    if short := [k for k in rows if len(grid.rows[k]) < usual]:
        warn(
            f"{len(short)} row(s) end early, the first in {grid.where(grid.lines[short[0]])}. "
            "Their last cells count as gaps."
        )


def _without_extras(grid: Grid, rows: list[int]) -> list[int]:
    """`rows` less any units at the top, and any totals and footnotes at the end."""

    def cells(k: int) -> list[str]:
        return [text for cell in grid.rows[rows[k]] if (text := cell.strip(PADDING))]

    def leave_out(what: str, k: int) -> None:
        warn(f"The {what} in {grid.where(grid.lines[rows[k]])} was left out.")

    end = len(rows)
    while end > 1 and len(cells(end - 1)) == 1:
        end -= 1
    # Lone cells at the end are a footnote if an empty row sets them apart, or they are prose.
    notes = (
        k for k in range(end, len(rows)) if rows[k] > rows[k - 1] + 1 or _PROSE.match(cells(k)[0])
    )
    end = next(notes, len(rows))
    if end < len(rows):
        leave_out("footnote", end)
    while end > 2 and _TOTAL.fullmatch(label := cells(end - 1)[0]):
        # "N" or "Max" is a summary only beside another one.
        beside = any(_TOTAL.fullmatch(cells(k)[0]) for k in (end - 2, end) if k < len(rows))
        doubtful = label.lower() in ("n", "max", "min", "sd") and not beside
        if doubtful or any(label in grid.rows[k] for k in rows[: end - 1]):
            break
        end -= 1
        leave_out(f"row {label!r}", end)
    units = (
        end > 1 and all(map(_UNIT.fullmatch, cells(0))) and not all(map(_UNIT.fullmatch, cells(1)))
    )
    if units:
        leave_out("row of units", 0)
    return rows[units:end]
