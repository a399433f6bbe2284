"""Find the row of column names: below any title, and never a row of data in silence."""

import re
from itertools import pairwise

from mi_copula._errors import DataError, listing, warn
from mi_copula._io.reading.gaps import GAPS, NUMERIC_GAPS
from mi_copula._io.reading.grid import PADDING, Grid, places
from mi_copula._io.reading.numbers import bare, is_number

# A number, a date or a time of day, perhaps with a limit's sign.
_FIGURE = re.compile(r"[<>]?[-+]?\.?\d[-\d.,/: T]*(?:[eE][-+]?\d+)?")
_TITLE_ROWS, _SAMPLED_ROWS = 50, 200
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
    spans = [
        len(places(row) & used) >= 0.6 * len(used) or places(row) == used - {0} != set()
        for row in head
    ]
    top = spans.index(True) if True in spans else 0

    def place(k: int) -> str:
        return grid.where(grid.lines[filled[k]])

    if not used - {0} <= places(head[top]):
        # Names may be blank. But a row may also be one of headings, above groups of names.
        for k in range(top + 1, min(top + 8, len(head) - 1)):
            if used <= places(head[k]) and _Row(rows, k).is_only_names:
                if not head[top][0].endswith(":"):
                    warn(f"The names were taken from {place(k)}, not from above it. {_ADVICE}")
                return filled[k]
    row = _Row(rows, top)
    above = head[top - 1] if top and filled[top - 1] == filled[top] - 1 else []
    if above and (len(above) >= len(rows[top]) or not grid.separator):
        if row.is_data and not _Row(rows, top - 1).is_data:
            if len(places(above)) == 1:
                warn(f"The names were taken from {place(top - 1)}, which has only one. {_ADVICE}")
            return filled[top - 1]
        if len(places(above)) > 1 and not row.names_figures:
            warn(f"The names were taken from {place(top)}, not from above it. {_ADVICE}")
    numbers = [cell for cell in rows[top] if is_number(cell)]
    if not _rise(numbers) and 2 * len(numbers) >= len(used):
        raise DataError(
            f"The column names should be in {place(top)}, but it has numbers: "
            f"{listing(numbers, 3)}. {_ADVICE}"
        )
    if row.is_data:
        warn(f"The names in {place(top)} look like data: {listing(rows[top], 3)}. {_ADVICE}")
    return filled[top]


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
    def names_figures(self) -> bool:
        return any(self.words)

    @property
    def is_only_names(self) -> bool:
        return self.names_figures and all(self.words) and not any(self.repeats)

    @property
    def is_data(self) -> bool:
        if self.names_figures:
            return False
        if not self.figures:
            return 2 * sum(self.repeats) >= len(self.repeats) + (not self.words) > 0
        # Names such as 1, 2, 3 or 2010, 2015, 2020 rise in equal steps.
        cells, alike = list(self.figures), list(self.figures.values())
        steps = {int(b) - int(a) for a, b in pairwise(cells)} if _rise(cells) else set()
        stepped = steps == {1} or (len(steps) == 1 and len(cells) > 2)
        return any(self.repeats) or (all(alike) if stepped else 2 * sum(alike) >= len(alike))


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
