"""Refuse observed values that break a declared rule."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Bools, Floats
from mi_copula._base.errors import DataError, listing
from mi_copula._data.columns.coding import NumberCoding
from mi_copula._data.columns.detect import is_whole
from mi_copula._expressions.expression import Expression
from mi_copula._rules.domains import half_unit
from mi_copula._rules.kinds import DECLARED, FOUND, Derived, Gate, Limit, Rule
from mi_copula._rules.sheet import Sheet
from mi_copula._rules.solving.conditions import EXACT, is_stated
from mi_copula._rules.solving.evidence import Evidence

# What storage in single precision may lose, as a share of a number.
_SINGLE = 1e-6
# In sds of a column: more than rounding in solved gaps would explain.
_CONTRADICTION = 0.5


class Contradicted(Exception):
    """The found formula of this column fails in a row that other rules have completed."""

    def __init__(self, name: Hashable) -> None:
        super().__init__(name)
        self.name = name


def require_consistent(before: Sheet, after: Sheet) -> None:
    """Raise `Contradicted` for a formula that fits the deduced rows far worse than the others."""
    for k, rule in (each for each in after.book.derived.items() if each[1].origin == FOUND):
        misfit = misfits(after, k)[1]
        is_new = np.isnan([before.given[after.book.places[j]] for j in rule.sources]).any(axis=0)
        usual = misfit[~is_new].max(initial=0.0) + rule.slack
        if (misfit[is_new] > 3 * usual + _CONTRADICTION * np.nanstd(after.given[k])).any():
            raise Contradicted(rule.name)


def misfits(sheet: Sheet, k: int) -> tuple[Floats, Floats]:
    """A derived column's formula where that is known, and how far the column is from it."""
    rule, seen = sheet.book.derived[k], sheet.given[k]
    known = ~sheet.waits(sheet.lacks_own(k)) & is_stated(sheet, rule.formula)
    wanted = np.where(known, sheet.own(k), np.nan)
    misfit = np.where(
        known & ~np.isnan(seen), np.nan_to_num(np.abs(seen - wanted), nan=np.inf), 0.0
    )
    scale = np.nanmax(np.abs(seen), initial=0.0)
    return wanted, np.where(misfit > 2 * EXACT * scale, misfit, 0.0)


def slack_of(sheet: Sheet, k: int) -> float:
    """How far the observed values may be from the formula: not at all, unless some are."""
    wanted, misfit = misfits(sheet, k)
    seen, column = sheet.given[k], sheet.book.schema.columns[k]
    if not misfit.any() and np.any(~np.isnan(wanted + seen)):
        return 0.0
    whole = is_whole(wanted[~np.isnan(wanted)]) and not np.isnan(wanted).all()
    rounding = 0.0 if whole else half_unit(column, seen)
    stored = _SINGLE * np.nanmax(np.abs(seen), initial=0.0) * (column.coding == NumberCoding())
    return float(
        max(
            min(rounding, max(20 * misfit.max(), rounding * (not misfit.any()))),
            stored * (not whole),
        )
    )


def require_kept(evidence: Evidence, rows: pd.Index) -> None:
    """`evidence` is that of the deduced table, whose `rows` have these labels."""
    sheet, book = evidence.sheet, evidence.sheet.book
    checker = _Checker(sheet, rows)
    for rule in (rule for rule in book.rules.members if rule.origin == DECLARED):
        k = book.places[rule.column]
        if isinstance(rule, Gate):
            checker.gate(k, rule)
        elif isinstance(rule, Derived):
            checker.derived(k, rule)
        elif isinstance(rule, Limit) and not (rule.is_data or rule.is_observed):
            checker.limit(k, rule)
    bounded = (
        Evidence(sheet, with_bounds=True)
        if any(not r.is_data for _, r in book.limits)
        else evidence
    )
    for rule, places in bounded.impossible:
        if rule.origin == DECLARED and not getattr(rule, "is_observed", False):
            why = "no possible value of the gaps keeps it. If one lies beyond all that were seen, "
            checker.refuse(
                rule, np.isin(np.arange(sheet.size), places), why + "allow it in `bounds`"
            )


class _Checker:
    def __init__(self, sheet: Sheet, rows: pd.Index) -> None:
        self._sheet, self._book, self._rows = sheet, sheet.book, rows

    def refuse(self, rule: Rule, wrong: Bools, why: str) -> None:
        if not wrong.any():
            return
        row, others = int(wrong.argmax()), np.count_nonzero(wrong) - 1
        places = (self._book.places[label] for label in (rule.column, *rule.sources))
        cells = [
            f"{self._book.schema.columns[k].label!r} is {self._shown(k, self._sheet.seen(k)[row])}"
            for k in dict.fromkeys(places)
        ]
        label, more = self._rows[[row]].tolist()[0], f" (like {others:,} more)" * bool(others)
        raise DataError(
            f"Row {label!r}{more} breaks the rule {rule}: {', '.join(cells[:8])}, and {why}. "
            "Correct the data, or the rule."
        )

    def _shown(self, k: int, value: float) -> str:
        if np.isnan(value):
            return "a gap"
        found = self._book.schema.columns[k].as_series(np.array([value])).tolist()[0]
        return f"{found:.10g}" if isinstance(found, float) else repr(found)

    def _require_stated(self, rule: Rule, expression: Expression, wanted: Bools) -> None:
        book, lacking = self._book, wanted & ~is_stated(self._sheet, expression)
        columns = [book.schema.columns[k] for k in sorted(book.upstream(*expression.columns))]
        carried = [c.label for c in columns if c.kind == "carried"]
        why = (
            f"{listing(carried)} is not modelled, so its gap stays. Name it in `covariates`, take "
        )
        self.refuse(rule, lacking, why + "it out of `ignore`, or say with is.na() what a gap means")

    def gate(self, k: int, rule: Gate) -> None:
        sheet, seen = self._sheet, self._sheet.seen(k)
        self._require_stated(rule, rule.condition, np.ones(sheet.size, bool))
        answered = ~np.isnan(seen) & (seen != self._book.otherwise(k))
        hint = ". If that value is the default, name it in `otherwise`" * (rule.otherwise is None)
        self.refuse(rule, answered & sheet.is_skipped(k), f"so it does not apply{hint}")

    def derived(self, k: int, rule: Derived) -> None:
        sheet, (wanted, misfit) = self._sheet, misfits(self._sheet, k)
        self._require_stated(rule, rule.formula, np.isnan(sheet.seen(k)) & ~sheet.is_skipped(k))
        if misfit.any():
            wrong = misfit > self._tolerance(k, rule, wanted)
            self.refuse(rule, wrong, f"the formula gives {self._shown(k, wanted[wrong.argmax()])}")

    def _tolerance(self, k: int, rule: Derived, wanted: Floats) -> Floats:
        """The column's own rounding, and what that of each source does to the formula."""
        sheet, book, columns = self._sheet, self._book, self._book.schema.columns
        whole, seen = is_whole(wanted[~np.isnan(wanted)]), sheet.given[k]
        own = half_unit(columns[k], seen) + _SINGLE * np.abs(np.nan_to_num(seen)) * (not whole)
        tolerance = own * (1.0 + 1e-6)
        values = {j: sheet.final(j) for j in map(book.places.__getitem__, rule.sources)}
        for j, each in values.items():
            half = book.domains[j].half_unit if j in book.domains else half_unit(columns[j], each)
            exact = half == 0.5 and (whole or columns[j].kind in ("binary", "ordinal", "nominal"))
            if columns[j].coding == NumberCoding() and not exact:
                tried = (
                    values | {j: each + sign * (half + _SINGLE * np.abs(each))} for sign in (-1, 1)
                )
                found = [
                    book.encode(book.evaluate(rule.formula, v, sheet.size), rule) for v in tried
                ]
                tolerance = tolerance + np.nan_to_num(np.abs(found - wanted), posinf=0.0).max(
                    axis=0
                )
        return tolerance

    def limit(self, k: int, rule: Limit) -> None:
        sheet = self._sheet
        known = ~sheet.waits(sheet.lacks(k)) & ~sheet.is_skipped(k)
        values = np.where(
            known & (sheet.final(k) != self._book.otherwise(k)), sheet.final(k), np.nan
        )
        for end, sign, side in (rule.low, 1, "below"), (rule.high, -1, "above"):
            if end:
                room = sign * (values - sheet.value(end, rule)) + EXACT * np.abs(values)
                wrong = (room < 0) & ~sheet.waits(sheet.lacks_of(end))
                self.refuse(rule, wrong, f"it lies {side} {end.text}")
