"""An indicator that all of some others hold, as a product does, or that any of them does."""

import numpy as np

from mi_copula._base.arrays import Ints
from mi_copula._rules.finding.conditions import chosen
from mi_copula._rules.finding.evidence import AGAINST_CHANCE, all_within
from mi_copula._rules.finding.ledger import Ledger
from mi_copula._rules.finding.lookalikes import Lookalikes
from mi_copula._rules.finding.table import Table

# The rows in which the target holds, and those in which each source alone keeps it from holding.
_FEWEST_HOLDING, _FEWEST_DECIDING = 10, 4


def find_conjunctions(table: Table, ledger: Ledger, alike: Lookalikes) -> None:
    """Adopt them. A *state* is a column's place among the binary ones, twice, plus a code."""
    binary = np.flatnonzero((table.levels == 2) & ~table.is_time)
    if len(binary) < 3:
        return
    holds = (table.codes[binary, None] == np.array([[0], [1]])).reshape(2 * len(binary), -1)
    together = (ones := holds.astype(np.float32)) @ ones.T
    implies = (together[:, np.arange(len(holds)) ^ 1] == 0) & (together >= _FEWEST_HOLDING)
    np.fill_diagonal(implies, False)
    for state in np.flatnonzero(implies.sum(axis=1) >= 2).tolist():
        target = int(binary[state // 2])
        needed = [
            each
            for each in np.flatnonzero(implies[state]).tolist()
            if ledger.allows(target, [j := int(binary[each // 2])])
            and not alike.are_declared(j, target)
            # One that another implies adds nothing.
            and not (implies[state] & implies[:, each] & ~implies[each]).any()
        ]
        states = np.array([state, *needed])
        if len(needed) >= 2 and (text := _formula(table, binary[states // 2], states % 2)):
            ledger.derive(target, text, binary[states[1:] // 2].tolist())


def _formula(table: Table, columns: Ints, codes: Ints) -> str | None:
    """That the first column has its code just where all the others have theirs."""
    if any(len(table.distinct(j)) > 2 or not table.both_levels(j) for j in columns):
        return None
    wanted = [table.distinct(j)[code] for j, code in zip(columns, codes, strict=True)]
    values = np.array([table.values[j] for j in columns])
    holds = values == np.array(wanted)[:, None]
    fails = ~holds & ~np.isnan(values)
    if (holds[0] & fails[1:].any(axis=0)).any() or (fails[0] & holds[1:].all(axis=0)).any():
        return None
    holds = holds[:, (holds | fails).all(axis=0)]
    deciding = ~holds[1:] & (holds[1:].sum(axis=0) == len(columns) - 2)
    marked, near = holds[0].sum(), deciding.sum()
    # Only the rows next to the corner tell a rule from a strong correlation.
    nats = all_within(marked + near, marked, marked)
    if deciding.sum(axis=1).min() < _FEWEST_DECIDING or nats < AGAINST_CHANCE:
        return None
    sides, joint = (codes[1:], " & ") if codes[0] else (1 - codes[1:], " | ")
    parts = (
        f"{table.name(j)} == {table.both_levels(j)[side]}"
        for j, side in zip(columns[1:], sides, strict=True)
    )
    return chosen(joint.join(parts), table.both_levels(columns[0]))
