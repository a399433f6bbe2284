"""From the drawn roots to every column under the rules, which then hold exactly.

The sampler keeps ranges, ties and choices up to single precision. A draw that breaks a condition
by that little, or one that the sampler could not take up, moves to the nearest value that keeps it.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._base.errors import listing
from mi_copula._rules.kinds import Derived
from mi_copula._rules.rulebook import Rulebook, Values
from mi_copula._rules.sheet import Sheet
from mi_copula._rules.solving.conditions import Condition, conditions
from mi_copula._rules.solving.evidence import Evidence

# In spreads of a column: a move that is more than rounding.
_NOTICEABLE = 0.1


class Completion:
    """The rules' columns in m imputations, in the rows where some of them have a gap."""

    def __init__(self, book: Rulebook, numbers: Floats, m: int) -> None:
        modelled = [k for k in book.columns if book.schema.columns[k].kind != "carried"]
        self.book, self.m = book, m
        self.rows = np.flatnonzero(np.isnan(numbers[modelled]).any(axis=0))
        self._sheet = Sheet(book, book.take(numbers)).take(self.rows)
        self._drawn = {k: np.tile(values, (m, 1)) for k, values in self._sheet.roots.items()}
        for k, values in self._drawn.items():
            if book.schema.columns[k].kind == "constant":
                values[np.isnan(values)] = book.schema.columns[k].support.low
        self._broken: list[tuple[Condition, Ints]] = []
        self._moved: dict[int, int] = {}

    def put(self, k: int, imputations: slice, rows: Ints, values: Floats) -> None:
        """Take up draws of a root."""
        self._drawn[k][imputations, np.searchsorted(self.rows, rows)] = values

    def finish(self) -> Values:
        """Each modelled or derived column, of shape (m, rows), with NaN where it stays empty."""
        found = list(conditions(self._sheet, with_bounds=True))
        failing = np.zeros((self.m, len(self.rows)), bool)
        for condition in found:
            failing[:, condition.rows] |= ~condition.holds(self._tried(condition)).T
        if failing.any():
            self._repair(failing)
            misses = ((each, self._missed(each)) for each in found)
            self._broken = [(each, self.rows[rows]) for each, rows in misses if len(rows)]
        tiled = self._sheet.take(np.tile(np.arange(len(self.rows)), self.m))
        tiled = tiled.filled({k: values.ravel() for k, values in self._drawn.items()})
        wanted = (*self._drawn, *self.book.derived)
        return {k: tiled.final(k).reshape(self.m, -1) for k in wanted}

    def notes(self, finals: Values, labels: pd.Index) -> Iterator[str]:
        """What did not go as the rules ask. `labels` name the table's rows."""
        book, columns = self.book, self.book.schema.columns
        for condition, rows in self._broken:
            yield (
                f"No values of the gaps were found that keep the {condition.rule.origin} rule "
                f"{condition.rule} in row {listing(labels[rows].tolist())}. Check that row, or "
                "change the rule; rules='declared' turns found ones off."
            )
        for k, count in self._moved.items():
            yield (
                f"{count:,} draws of {columns[k].label!r} were moved to the nearest value that the "
                "rules allow, so they vary too little. The cause is a delta, or a rule that is too "
                "intricate to draw under; if there are many, simplify `derived` or `bounds`."
            )
        for k, rule in book.derived.items():
            if (count := np.isnan(finals[k]).sum()) and not book.may_be_empty(k):
                yield (
                    f"The rule {rule} is undefined for {count:,} draws, and those gaps stay "
                    "unfilled. `bounds` can keep its sources where it is defined."
                )

    def _tried(self, condition: Condition) -> Floats:
        drawn = {k: self._drawn[k][:, condition.rows].T for k in condition.lacks}
        return condition.at(self._sheet, drawn)

    def _missed(self, condition: Condition) -> Ints:
        """Rows in which it is broken by more than the rounding of observed values explains."""
        rule, found = condition.rule, self._tried(condition)
        room = 1e-9 * (np.abs(np.nan_to_num(found)) + 1e-3)
        if isinstance(rule, Derived) and rule.slack:
            seen = self._sheet.given[self.book.places[rule.column]]
            room += rule.slack + _NOTICEABLE * np.nanstd(seen)
        kept = (found + room >= condition.low[:, None]) & (found - room <= condition.high[:, None])
        return condition.rows[~kept.all(axis=1)]

    def _repair(self, failing: Bools) -> None:
        """One root after another, each given those before it."""
        imputations, rows = np.nonzero(failing)
        sheet = self._sheet.take(rows)
        evidence = Evidence(sheet, with_bounds=True)
        for k, domain in self.book.domains.items():
            drawn, gaps = self._drawn[k][imputations, rows], np.isnan(sheet.roots[k])
            values = np.where(gaps, evidence.nearest(k, drawn), drawn)
            self._drawn[k][imputations, rows], sheet = values, sheet.filled({k: values})
            small = (_NOTICEABLE * domain.spread + domain.whole) * (not len(domain.levels))
            if count := np.count_nonzero(np.abs(values - drawn) > small):
                self._moved[k] = int(count)
            if any(k in each.lacks and each.plain is None for each in evidence.conditions):
                evidence = Evidence(sheet, with_bounds=True)
