"""A column that is the change from one column to another, as a share or a percentage."""

import numpy as np

from mi_copula._rules.finding.arithmetic.fitting import fit_formula
from mi_copula._rules.finding.arithmetic.terms import plain, product
from mi_copula._rules.finding.ledger import Ledger
from mi_copula._rules.finding.round_numbers import Ratio
from mi_copula._rules.finding.table import Table

_SCREENED_ROWS, _FEWEST_ROWS, _MOST_TRIED = 16, 6, 3
# How far the screen lets a change be from the ratio's, in its own sds.
_NEAR = 0.1


def find_changes(table: Table, ledger: Ledger) -> None:
    """Adopt them. Only a column of both signs is looked at, since it has no logarithm."""
    numbers = table.is_measured & ~table.is_time
    lowest = np.fmin.reduce(table.sample, axis=1)
    amounts = np.flatnonzero(numbers & (lowest >= 0))
    signed = np.flatnonzero(numbers & (lowest < 0) & (lowest >= -100) & ledger.is_free)
    for target in signed.tolist() if len(amounts) > 1 else ():
        rows = np.flatnonzero(table.seen[target])[:_SCREENED_ROWS]
        values, own = table.sample[np.ix_(amounts, rows)], table.sample[target, rows]
        changes = (100.0 if lowest[target] < -1 else 1.0) * (values[:, None] / values - 1.0)
        near = np.abs(changes - own) < _NEAR * own.std()
        passed = (near | ~np.isfinite(changes)).all(axis=2) & (near.sum(axis=2) >= _FEWEST_ROWS)
        for sources in amounts[np.argwhere(passed)[:_MOST_TRIED]].tolist():
            ratio = product([plain(table, j, False) for j in sources], [Ratio(1.0), Ratio(-1.0)])
            if ledger.allows(target, sources) and (found := fit_formula(table, target, [ratio])):
                ledger.derive(target, found.text, sources)
