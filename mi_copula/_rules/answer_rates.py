"""How much a blank follow-up says about a gate that is itself a gap.

An answer shows that the gate is open. If that were all, the rows left to draw would be taken for a
fair sample, though the open ones have been picked out of them, and too many would come out open. A
blank is less likely behind an open gate, by the share that answer there.
"""

import numpy as np

from mi_copula._base.arrays import Bools, Floats
from mi_copula._rules.sheet import Sheet

_FEWEST_ROWS, _MOST_ROWS, _MOST_LEVELS = 10, 20_000, 12
# In standard errors: how far the answers may be from those that the rows with a known gate suggest.
_BY_CHANCE = 2.0
_RIDGE_ROWS = 10.0


def fellows(sheet: Sheet, k: int) -> list[int]:
    """The columns that stay empty under the same condition as column `k`."""
    own = sheet.book.gates[k]
    return [
        j
        for j, gate in sheet.book.gates.items()
        if gate.otherwise is None and gate.condition.tree == own.condition.tree
    ]


def is_answered(sheet: Sheet, k: int) -> Bools:
    """The rows that have a value in any of those."""
    return np.asarray(~np.isnan([sheet.given[j] for j in fellows(sheet, k)]).all(axis=0))


def answer_rate(sheet: Sheet, k: int, numbers: Floats) -> float:
    """Of the open gates that are gaps, the share with an answer. One fellow carries it for all."""
    gate = sheet.book.gates[k]
    if fellows(sheet, k)[:1] != [k]:
        return 0.0
    unknown, answered = sheet.waits(sheet.lacks_of(gate.condition)), is_answered(sheet, k)
    is_open, found = ~unknown & (sheet.applies(k) == 1), np.count_nonzero(answered & unknown)
    if not found or is_open.sum() < _FEWEST_ROWS:
        return 0.0
    own = sheet.book.upstream(*gate.sources)
    others = [
        j
        for j, column in enumerate(sheet.book.schema.columns)
        if column.varies and j not in sheet.book.gates and j not in own
    ]
    nominal = [sheet.book.schema.columns[j].kind == "nominal" for j in others]
    chances = _chances(numbers[others], nominal, is_open, unknown)
    usual = (np.count_nonzero(answered & is_open) + 0.5) / (is_open.sum() + 1.0)
    variance = np.sum(usual * chances * (1.0 - usual * chances)) / np.mean(~unknown)
    if found > usual * chances.sum() - _BY_CHANCE * np.sqrt(variance):
        return float(usual)
    return float(found / chances.sum())


def _chances(values: Floats, nominal: list[bool], is_open: Bools, unknown: Bools) -> Floats:
    """That each `unknown` gate is open, by a rough linear regression on other columns' `values`."""
    terms = [np.ones(len(unknown))]
    for row, is_nominal in zip(values, nominal, strict=True):
        if is_nominal:
            terms += [
                1.0 * (row == level) for level in np.unique(row[~np.isnan(row)])[:_MOST_LEVELS]
            ]
        elif (spread := np.nanstd(row)) > 0:
            terms.append(np.nan_to_num((row - np.nanmean(row)) / spread).clip(-3, 3))
    design, rows = np.array(terms), np.flatnonzero(~unknown)
    rows = rows[:: -(-len(rows) // _MOST_ROWS)]
    ridge = np.diag(_RIDGE_ROWS * (np.arange(len(terms)) > 0))
    known = design[:, rows]
    slopes = np.linalg.solve(known @ known.T + ridge, known @ is_open[rows])
    return np.asarray((slopes @ design[:, unknown]).clip(0.01, 0.99))
