"""A total or a mean of only the parts that were available.

It equals the true one in complete rows. Elsewhere it would say that the missing parts are zero, or
equal to the mean of the others, which nobody observed.
"""

import numpy as np

from mi_copula._base.arrays import Bools, Floats
from mi_copula._base.errors import listing
from mi_copula._rules.finding.arithmetic.fitting import fit_formula
from mi_copula._rules.finding.arithmetic.terms import SINGLE, plain
from mi_copula._rules.finding.ledger import Ledger
from mi_copula._rules.finding.table import Table

_MOST_ROWS = 5000
# The share of incomplete rows that must agree, and the nats against their doing so by chance.
_AGREEING, _AGAINST_CHANCE = 0.9, 2.5


def set_aside_if_partial(table: Table, ledger: Ledger, members: list[int], weights: Floats) -> bool:
    """Whether one of these dependent columns is such a total. If so, note it, and ignore it."""
    lone = [j for j, each in zip(members, weights, strict=True) if sum(weights * each > 0) == 1]
    if not lone or table.is_time[members].any():
        return False
    total, parts = lone[0], sorted(set(members) - {lone[0]})
    y, x = table.values[total], np.array([table.values[j] for j in parts])
    lacking = np.isnan(x).sum(axis=0)
    partial = np.flatnonzero(~np.isnan(y) & (lacking > 0) & (lacking < len(parts)))[:_MOST_ROWS]
    if not len(partial):
        return False
    formula = fit_formula(
        table, total, [plain(table, j, table.halves[total] == 0.5) for j in parts]
    )
    if formula is None:
        return False
    slopes = np.array([weight.value for weight in formula.sum.weights])
    y = y - formula.sum.constant
    margin = table.halves[total] * (not formula.text.startswith(table.name(parts[0])))
    margin += (not formula.is_strict) * (slopes @ table.halves[parts] + table.halves[total])

    def agree(rows: Floats, used: Bools, rescaled: bool) -> Bools:
        found = slopes @ np.where(used, x[:, rows], 0.0)
        found *= slopes.sum() / (slopes @ used) if rescaled else 1.0
        # A sum that is scaled up to all the parts is often rounded again.
        reach = max(margin, rescaled * table.halves[total]) * 1.001
        return np.abs(found - y[rows]) <= reach + 4 * SINGLE * np.abs(found)

    used = ~np.isnan(x[:, partial])
    complete = np.resize(np.flatnonzero(~np.isnan(y) & (lacking == 0)), max(len(partial), 200))
    # The same gaps in complete rows show how often a true total would agree.
    borrowed = used[:, np.arange(len(complete)) % len(partial)]
    for rescaled in False, True:
        share, usual = (
            agree(partial, used, rescaled).mean(),
            agree(complete, borrowed, rescaled).mean(),
        )
        nats = -len(partial) * np.log(max(usual, 1e-3))
        if share >= max(_AGREEING, 1 - (1 - usual) / 4) and nats >= _AGAINST_CHANCE:
            _set_aside(table, ledger, total, parts, formula.text)
            return True
    return False


def _set_aside(table: Table, ledger: Ledger, total: int, parts: list[int], formula: str) -> None:
    label = table.columns[total].label
    carried = not (ledger.is_fixed[total] or ledger.is_kept[total])
    if total in ledger.ignored:
        return
    ledger.is_free[total], option = False, {label: formula}
    ledger.ignored += [total] * carried
    ledger.notes.append(
        f"Column {label!r} was computed from those of "
        f"{listing(table.columns[j].label for j in parts)} that were available, so it says nothing "
        f"about their gaps. {'It is carried along as it is, and not modelled. ' * carried}"
        f"To have it computed from the completed parts, drop it and pass derived={option!r}."
    )
