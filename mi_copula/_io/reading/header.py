"""Find the row of column names: below any title, and never a row of data in silence."""

import re
from itertools import pairwise
from typing import NamedTuple

from mi_copula._base.errors import DataError, listing, warn
from mi_copula._io.reading.cells.gaps import GAPS, NUMERIC_GAPS
from mi_copula._io.reading.cells.numbers import bare, is_number
from mi_copula._io.reading.grid import PADDING, Grid, places

# A number, a date or a time of day, perhaps with a limit's sign.
_FIGURE = re.compile(r"(?:[<>≤≥]=? ?)?[-+]?\.?\d[-\d.,/: T]*(?:[eE][-+]?\d+)?")
_TITLE_ROWS, _TITLE_CELLS, _SAMPLED_ROWS = 50, 3, 200
_ADVICE = "Give their line as `header`, or 0 if there are none."


def find_header(grid: Grid, filled: list[int]) -> int:
    """Which of the `filled` rows has the names."""
    rows = [[cell.strip(PADDING) for cell in grid.rows[k]] for k in filled[:_SAMPLED_ROWS]]
    head = rows[:_TITLE_ROWS]
    for k, row in enumerate(head[:-2]):
        # A row that starts with "# " may also be a header, such as "# of visits".
        is_alone = len(places(row)) == 1 or (grid.separator and len(row) != len(head[-1]))
        head[k] = [] if row[0].startswith("# ") and is_alone else row
    used = set().union(*map(places, head[len(head) // 2 :]))
    top, sure = _likeliest(_Head(rows, head, used, filled, bool(grid.separator)))
    place = grid.where(grid.lines[filled[top]])
    numbers = [cell for cell in rows[top] if is_number(cell)]
    if not _rise(numbers) and 2 * len(numbers) >= len(used):
        raise DataError(
            f"The column names should be in {place}, but it has numbers: {listing(numbers, 3)}. "
            f"{_ADVICE}"
        )
    if _Row(rows, top).is_data:
        warn(f"The names in {place} look like data: {listing(rows[top], 3)}. {_ADVICE}")
    elif not sure:
        warn(f"The names were taken from {place}, but another could hold them. {_ADVICE}")
    return filled[top]


class _Head(NamedTuple):
    """The first filled rows of a file."""

    rows: list[list[str]]
    candidates: list[list[str]]
    """Fewer of them, in which a comment is empty."""
    used: set[int]
    """The columns of the table."""
    numbers: list[int]
    """Their places among all rows."""
    is_text: bool

    def spans(self, k: int) -> bool:
        filled = places(self.candidates[k])
        return len(filled & self.used) >= 0.6 * len(self.used) or filled == self.used - {0} != set()

    def is_full(self, k: int) -> bool:
        return self.used - {0} <= places(self.candidates[k])

    def adjoins(self, k: int) -> bool:
        """Whether row `k` directly follows a filled one."""
        return k > 0 and self.numbers[k] == self.numbers[k - 1] + 1


def _likeliest(head: _Head) -> tuple[int, bool]:
    """The first row that spans the table, or a better one near it; and whether that is sure."""
    rows, end = head.rows, len(head.candidates)
    top = next(filter(head.spans, range(end)), 0)
    # A wide title, or headings above groups of names, may span the table too.
    for k in range(top + 1, min(top + 8, end - 1)):
        apart = not head.adjoins(k) and head.adjoins(k + 1) and head.spans(k)
        if apart or (head.is_full(k) and not head.is_full(top)):
            row = _Row(rows, k)
            if row.is_only_names or (apart and row.heads_figures and not any(row.repeats)):
                return k, rows[top][0].endswith(":") or (apart and not head.is_full(top))
    set_apart = top + 2 < end and not head.adjoins(top + 1) and head.adjoins(top + 2)
    if set_apart and len(head.used) > 1:
        return top, len(head.used) > _TITLE_CELLS and _Row(rows, top + 1).is_data
    # A header with blank names may not.
    above = head.candidates[top - 1] if head.adjoins(top) else []
    if not above or (head.is_text and len(above) < len(rows[top])):
        return top, True
    row, several = _Row(rows, top), len(places(above)) > 1
    if row.is_data and not _Row(rows, top - 1).is_data:
        return top - 1, several
    doubtful = several or len(head.used) == 2 or bool(row.figures)
    return top, row.heads_figures or row.is_stepped or not doubtful


class _Row:
    """A row, compared with the columns below it."""

    def __init__(self, rows: list[list[str]], k: int) -> None:
        self.words: list[bool] = []
        """For each column of figures, whether this row has a word in it."""
        self.figures: dict[str, bool] = {}
        """Its figures, and whether each is like those below it."""
        self.repeats: list[bool] = []
        """For each other column, whether this row's cell is found again in it."""
        for j, cell in enumerate(rows[k]):
            below = [row[j] for row in rows[k + 1 :] if j < len(row) and not _is_gap(row[j])]
            figures = [each for each in below if _FIGURE.fullmatch(bare(each))]
            if 2 * len(figures) <= len(below):
                self.repeats += [cell in below] if below else []
            elif _FIGURE.fullmatch(bare(cell)):
                self.words.append(False)
                self.figures[cell] = _is_like(bare(cell), list(map(bare, figures)))
            else:
                self.words.append(not _is_gap(cell) and cell not in below)

    @property
    def heads_figures(self) -> bool:
        return any(self.words)

    @property
    def is_only_names(self) -> bool:
        return self.heads_figures and all(self.words) and not any(self.repeats)

    @property
    def is_data(self) -> bool:
        if self.heads_figures:
            return False
        if not self.figures:
            return 2 * sum(self.repeats) >= len(self.repeats) + (not self.words) > 0
        alike = list(self.figures.values())
        enough = all(alike) if self.is_stepped else 2 * sum(alike) >= len(alike)
        return enough or any(self.repeats)

    @property
    def is_stepped(self) -> bool:
        """Whether its figures rise in equal steps, as the names 1, 2 or 2010, 2015, 2020 do."""
        cells = list(self.figures)
        steps = {int(b) - int(a) for a, b in pairwise(cells)} if _rise(cells) else set()
        return steps == {1} or (len(steps) == 1 and len(cells) > 2)


def _is_gap(cell: str) -> bool:
    return cell in GAPS or bool(NUMERIC_GAPS.fullmatch(cell))


def _rise(numbers: list[str]) -> bool:
    return all(map(str.isdecimal, numbers)) and sorted(set(numbers), key=int) == numbers


def _is_like(cell: str, figures: list[str]) -> bool:
    """Whether `cell` is written as the `figures` are, and lies near them."""
    if not is_number(cell):
        return not all(map(is_number, figures))
    values = [value for value in map(_value, figures) if value is not None]
    all_fractions = len(values) > 5 and not any(value.is_integer() for value in values)
    if not values or (all_fractions and cell.isdecimal()):
        return False
    value, low, high = _value(cell), min(values), max(values)
    margin = max(high - low, abs(high) / 2, 1)
    return value is None or low - margin <= value <= high + margin


def _value(cell: str) -> float | None:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None
