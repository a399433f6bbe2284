"""A table with its caption, in the form that each format takes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from mi_copula._pooling.exports.cells import interval_name, journal_cells, with_interval

if TYPE_CHECKING:
    from mi_copula._pooling.result import Pooled

_ABBREVIATIONS = {
    "SE": "standard error",
    "FMI": "fraction of missing information",
    "MC error": "Monte Carlo standard error of the estimate",
}


@dataclass(frozen=True)
class Exhibit:
    """One table of a paper."""

    caption: str
    cells: pd.DataFrame
    """As text."""
    numbers: pd.DataFrame
    """With all their digits and columns, for a spreadsheet."""
    note: str = ""

    @classmethod
    def of(cls, table: pd.DataFrame, caption: str | None = None) -> "Exhibit":
        """Any table, such as a summary, which has its level and design in `attrs`."""
        note = f"With {table.attrs['design']}." if "design" in table.attrs else ""
        return cls(caption or "", journal_cells(table, table.attrs.get("level")), table, note)

    @property
    def stubs(self) -> int:
        """The number of columns that label the rows."""
        return self.cells.index.nlevels

    @property
    def footnote(self) -> str:
        """The note, and what the headings of the cells stand for."""
        used = {name.removesuffix(" of log") for name in self.cells}
        terms = "; ".join(f"{k}, {words}" for k, words in _ABBREVIATIONS.items() if k in used)
        return " ".join(filter(None, [self.note, terms and f"{terms}."]))

    def lines(self) -> list[list[str]]:
        """The headings, then each row."""
        index = self.cells.index
        names = ["" if name is None else str(name) for name in index.names]
        labels = index.tolist() if self.stubs > 1 else [(label,) for label in index]
        rows = zip(labels, self.cells.to_numpy().tolist(), strict=True)
        return [[*names, *self.cells], *([*map(str, own), *cells] for own, cells in rows)]


def exhibits(
    result: "Pooled", level: float = 0.95, exponentiate: bool = False, caption: str | None = None
) -> list[Exhibit]:
    """The result's table with the columns that it prints, and any tables beneath it."""
    numbers, printed = result.to_frame(level, exponentiate=exponentiate), result._shown()
    ratio = (result._origin.ratio or "exp(estimate)") * exponentiate
    cells = journal_cells(numbers[[k for k in printed if k in numbers]], level, ratio)
    if "hazard_ratio" in printed and not exponentiate:
        ratios = result.to_frame(level, exponentiate=True)
        cells[interval_name(level, "hazard ratio")] = with_interval(ratios, are_ratios=True)
    note = result._heading().replace("95% confidence", f"{100 * level:g}% confidence", 1)
    note += f"; where {result._origin.where}" if result._origin.where else ""
    note += f". The estimates and intervals are exponentiated{_no_ratios(result)}" * exponentiate
    first = Exhibit(
        result._origin.title if caption is None else caption, cells, numbers, f"{note}."
    )
    further = (Exhibit(text, table, table.apply(_numeric)) for text, table in result._beneath())
    return [first, *further]


def _no_ratios(result: "Pooled") -> str:
    has_others = result._origin.ratio and not all(map(result._origin.is_effect, result._terms))
    return ", though an intercept or threshold is then no ratio" * bool(has_others)


def _numeric(column: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(column, errors="coerce")
    return column if numbers.isna().all() else numbers
