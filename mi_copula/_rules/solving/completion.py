"""From the drawn roots to every column under the rules, which then hold exactly.

The sampler keeps ranges, ties and choices up to single precision. A draw that breaks a condition
by that little, or one that is only the closest of many tries, moves to the nearest value that
keeps it.
"""

from collections.abc import Iterator
from functools import cached_property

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
# A warning needs this share of a column's draws to have moved so far.
_MANY = 0.05
# As a share of the values in a condition: a misfit that single precision does not explain.
_MISFIT = 1e-4


class Completion:
    """The rules' columns in m imputations, in the rows where some of them have a gap."""

    def __init__(self, book: Rulebook, numbers: Floats, m: int) -> None:
        modelled = [k for k in book.columns if book.schema.columns[k].kind != "carried"]
        self.book, self.m = book, m
        self.rows = np.flatnonzero(np.isnan(numbers[modelled]).any(axis=0))
        self._sheet = Sheet(book, book.take(numbers)).take(self.rows)
        self.conditions = list(conditions(self._sheet, with_bounds=True))
        self._broken: list[tuple[Condition, Ints]] = []
        self._moved: dict[int, int] = {}

    @cached_property
    def _drawn(self) -> Values:
        drawn = {k: np.tile(values, (self.m, 1)) for k, values in self._sheet.roots.items()}
        for k, values in drawn.items():
            if (column := self.book.schema.columns[k]).kind == "constant":
                values[np.isnan(values)] = column.support.low
        return drawn

    def put(self, k: int, rows: Ints, values: Floats) -> None:
        """Take up draws of a root."""
        self._drawn[k][:, np.searchsorted(self.rows, rows)] = values

    def misfits(self, tries: int = 1) -> Floats:
        """How far each draw is from keeping the rules. A row may come as several `tries`."""
        total = np.zeros((self.m, len(self.rows)))
        for condition in self.conditions:
            found = self._tried(condition)
            misfit = self._misfit(condition, found)
            if tries > 1 and any(not self.book.domains[k].whole for k in condition.lacks):
                # Tries that agree exactly lie where no small move changes anything.
                _, place, counts = np.unique(found, return_inverse=True, return_counts=True)
                misfit[counts[place.reshape(found.shape)] > 1] *= 1.0 / _MISFIT
            total[:, condition.rows] += misfit.T
        drawn = ~np.any([np.isnan(each).all(axis=0) for each in self._drawn.values()], axis=0)
        return total * drawn

    def finish(self) -> Values:
        """Each modelled or derived column, of shape (m, rows), with NaN where it stays empty."""
        if self._failing().any():
            before = {k: values.copy() for k, values in self._drawn.items()}
            self._move_one_gap(self.misfits() > 0)
            self._move_in_turn(self._failing())
            self._moved = {k: self._far_moves(k, values) for k, values in before.items()}
            misses = ((each, self._missed(each)) for each in self.conditions)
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
        for k, count in (each for each in self._moved.items() if each[1]):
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

    def _misfit(self, condition: Condition, found: Floats) -> Floats:
        low, high = condition.low[:, None], condition.high[:, None]
        seen = self._sheet.seen(self.book.places[condition.rule.column])
        seen = seen[~np.isnan(seen)]
        scale = np.abs(np.clip(0.0, low, high)) + (seen.std() if len(seen) else 0.0)
        misfit = np.abs(found - np.clip(found, low, high)) / np.where(scale, scale, 1.0)
        return np.where(misfit < _MISFIT, 0.0, np.nan_to_num(misfit, nan=1.0 / _MISFIT))

    def _failing(self) -> Bools:
        failing = np.zeros((self.m, len(self.rows)), bool)
        for condition in self.conditions:
            failing[:, condition.rows] |= ~condition.holds(self._tried(condition)).T
        return failing

    def _move_one_gap(self, wrong: Bools) -> None:
        """Where one gap can mend a row, move the one that has least far to go."""
        at = np.nonzero(wrong)
        sheet, drawn = self._sheet.take(at[1]), {k: x[at] for k, x in self._drawn.items()}
        found, shortest = list(conditions(sheet, with_bounds=True)), np.full(sheet.size, np.inf)
        for k in sorted({k for each in found for k in each.lacks}):
            others = sheet.filled({j: values for j, values in drawn.items() if j != k})
            new = Evidence(others, with_bounds=True).nearest(k, drawn[k].copy())
            tried = drawn | {k: np.where(np.isnan(sheet.roots[k]), new, drawn[k])}
            move = np.abs(tried[k] - drawn[k]) / self.book.domains[k].spread
            for each in found:
                values = each.at(sheet, {j: tried[j][each.rows, None] for j in each.lacks})
                move[each.rows[self._misfit(each, values)[:, 0] > 0]] = np.inf
            better, shortest = move < shortest, np.fmin(move, shortest)
            for j, values in tried.items():
                self._drawn[j][at[0][better], at[1][better]] = values[better]

    def _move_in_turn(self, failing: Bools) -> None:
        """One root after another, each given those before it."""
        imputations, rows = np.nonzero(failing)
        sheet = self._sheet.take(rows)
        evidence = Evidence(sheet, with_bounds=True)
        for k in self.book.domains:
            drawn, gaps = self._drawn[k][imputations, rows], np.isnan(sheet.roots[k])
            values = np.where(gaps, evidence.nearest(k, drawn), drawn)
            self._drawn[k][imputations, rows], sheet = values, sheet.filled({k: values})
            if any(k in each.lacks and each.plain is None for each in evidence.conditions):
                evidence = Evidence(sheet, with_bounds=True)

    def _far_moves(self, k: int, before: Floats) -> int:
        """How many of a root's draws have moved far, if that is many."""
        domain = self.book.domains[k]
        small = (_NOTICEABLE * domain.spread + domain.whole) * (not len(domain.levels))
        moved = np.abs(self._drawn[k] - before) > small
        # A formula's only gap has a few solutions, and the draw merely chooses among them.
        for each in (c for c in self.conditions if isinstance(c.rule, Derived) and k in c.lacks):
            alone = (each.lacks[k] > 0) & (np.count_nonzero([*each.lacks.values()], axis=0) == 1)
            moved[:, each.rows[alone]] = False
        count = np.count_nonzero(moved)
        return int(count * (count > _MANY * self.m * np.isnan(self._sheet.roots[k]).sum()))
