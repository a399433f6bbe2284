"""The result of `sensitivity`."""

import html
from collections.abc import Hashable, Iterator
from typing import Any

import pandas as pd

from mi_copula._base.atomic import PathLike
from mi_copula._base.p_values import format_p
from mi_copula._pooling.exports.cells import journal_cells
from mi_copula._pooling.exports.exhibit import Exhibit
from mi_copula._pooling.exports.files import write_workbook
from mi_copula._pooling.exports.latex import latex
from mi_copula._pooling.exports.markdown import markdown
from mi_copula._pooling.result import Pooled
from mi_copula._trials.routes import Route
from mi_copula._trials.tipping import TippingPoint

COLUMNS = ["estimate", "std_error", "conf_low", "conf_high", "df", "p_value", "mc_error", "delta"]


class Sensitivity(pd.DataFrame):  # type: ignore[misc]
    """A DataFrame by `analysis`, which prints with its heading.

    Its columns are the `term`, such as "drug - placebo", those of `Pooled.to_frame` from
    `estimate` to `mc_error`, and the `delta` of a tipping point. Whatever is computed from it is a
    plain DataFrame.
    """

    _metadata = ["tipping", "level", "_stated", "_method", "_facts", "_warnings"]  # noqa: RUF012

    tipping: dict[Hashable, TippingPoint]
    """By term, the whole tipping-point analysis."""
    level: float
    """The coverage of the intervals."""
    _warnings: list[str]

    def to_frame(self) -> pd.DataFrame:
        """The table alone."""
        return pd.DataFrame(self, copy=True)

    def to_markdown(self, *, caption: str | None = None) -> str:
        """The table in Markdown, rounded for a paper. The `caption` is plain text."""
        return markdown([self._exhibit(caption)])

    def to_latex(self, *, caption: str | None = None) -> str:
        """The same in LaTeX. It needs the package booktabs."""
        return latex([self._exhibit(caption)])

    def to_excel(self, path: PathLike, *, caption: str | None = None) -> None:
        """Write the unrounded table to an .xlsx file, with the caption beneath it."""
        write_workbook([self._exhibit(caption)], path)

    @classmethod
    def _of(
        cls,
        table: pd.DataFrame,
        route: Route,
        plain: Pooled,
        strategies: list[str],
        tipping: dict[Hashable, TippingPoint],
        has_events: bool,
    ) -> "Sensitivity":
        found, visit = cls(table), plain._terms.get_level_values(0).tolist()[-1]
        how = f"{route.m} imputations (seed {route.seed}) and Rubin's rules"
        if route.inference != "rubin":
            how = f"conditional means and the {route.inference}"
        of = f" in {route.outcome!r}" if route.outcome is not None else ""
        found.tipping, found.level = tipping, route.level
        found._stated = (
            f"Differences{of} at visit {visit!r}, with {100 * route.level:g}% confidence "
            f"intervals{plain._remark}; strategies by {how}"
        ) + ", with the listed events" * has_events
        cited = " (Wolbers and others, 2022)" * (route.inference != "rubin")
        mixed = "by a mixed model for repeated measures, and " * ("MMRM" in table.index)
        found._method = (
            f"In a sensitivity analysis, the effect at visit {visit} was estimated {mixed}under "
            f"{', '.join(strategies)} (Carpenter, Roger and Kenward, 2013), by {how}{cited}."
        ) + " Values imputed under MAR after dropout were shifted until the conclusion changed." * (
            bool(tipping)
        )
        found._method += " The strategies applied from each listed event on." * has_events
        own = plain._origin.facts()
        found._facts = {name: own[name] for name in ("Outcome", "Direction")}
        found._facts["Direction"] = own["Direction"].partition(" The other rows")[0]
        return found

    def _exhibit(self, caption: str | None = None) -> Exhibit:
        numbers = self.to_frame()
        shown = numbers.dropna(axis=1, how="all")
        cells = journal_cells(shown.drop(columns="term"), self.level)
        cells.insert(0, "Comparison", numbers["term"].to_numpy())
        note = " ".join([f"{self._heading()}.", *self._conclusions()])
        return Exhibit("Sensitivity analysis" if caption is None else caption, cells, numbers, note)

    def _heading(self) -> str:
        return str(self._stated)

    def _shown(self) -> pd.DataFrame:
        formats: dict[str, Any] = {"term": str, "p_value": format_p}
        formats |= {"df": "{:.1f}".format, "mc_error": "{:.2g}".format}
        shown = {
            name: column.map(formats.get(name, "{:#.4g}".format), na_action="ignore").fillna("")
            for name, column in self.to_frame().astype(object).items()
            if column.notna().any()
        }
        return pd.DataFrame(shown).rename_axis(None)

    def _conclusions(self) -> Iterator[str]:
        for term, tipping in self.tipping.items():
            yield f"{term}: " * (len(self.tipping) > 1) + tipping._conclusion()

    def __repr__(self) -> str:
        return "\n".join([self._heading(), self._shown().to_string(), *self._conclusions()])

    def _repr_html_(self) -> str:
        above, *below = (
            f"<p>{html.escape(x)}</p>" for x in (self._heading(), *self._conclusions())
        )
        return "".join([above, self._shown().to_html(border=0), *below])
