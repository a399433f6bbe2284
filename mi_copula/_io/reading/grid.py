"""The cells of a text file or a sheet, as text."""

from typing import NamedTuple

from mi_copula._io.exporting.spreadsheet import restored

# Spaces of all kinds, and the invisible marks that come with pasted text.
PADDING = " \t\r\n\u00a0\u2007\u2009\u202f\u200b\u200e\u200f\u3000\ufeff"


class Grid(NamedTuple):
    """The rows of a file, and the line on which each starts."""

    source: str
    rows: list[list[str]]
    lines: list[int]
    separator: str
    """Empty for a workbook."""

    def where(self, line: int) -> str:
        """A place in the file, in words."""
        return f"{'line' if self.separator else 'row'} {line} of {self.source}"

    def as_typed(self, cell: str) -> str:
        """`cell` without any apostrophe that keeps a text file's cell from being a formula."""
        return restored(str(cell)) if self.separator else str(cell)


def places(row: list[str]) -> set[int]:
    """Where a row is filled."""
    return {k for k, cell in enumerate(row) if cell.strip(PADDING)}
