"""Indicators of one category, without the category: no row has two of them."""

import numpy as np

from mi_copula._base.arrays import Bools
from mi_copula._rules.finding.conditions import chosen
from mi_copula._rules.finding.evidence import AGAINST_CHANCE, all_within
from mi_copula._rules.finding.ledger import Ledger
from mi_copula._rules.finding.lookalikes import Lookalikes
from mi_copula._rules.finding.table import Table

# The nats that one member needs, so that a rare indicator does not join by chance.
_TO_JOIN = 10.0
_FEWEST_COMPLETE = 20
_FLAGS = {("0", "1"), ("false", "true"), ("no", "yes"), ("n", "y")}


def find_indicators(table: Table, ledger: Ledger, alike: Lookalikes) -> None:
    """Adopt each set of three or more as a chain: one applies where those before it are 0."""
    binary = [j for j in np.flatnonzero(table.levels == 2).tolist() if j not in ledger.derived]
    if len(binary) < 3:
        return
    binary = [j for j in binary if _is_flag(table, j)]
    ones = (table.codes[binary] == 1).astype(np.float32)
    apart = ones @ ones.T == 0
    left = apart.sum(axis=1) >= 2
    for seed in np.argsort(-ones.sum(axis=1), kind="stable"):
        if not left[seed]:
            continue
        members = _grow(table, alike, binary, apart & left, int(seed))
        if len(members) >= 3 and _adopt(table, ledger, members):
            left &= ~np.isin(binary, members)


def _is_flag(table: Table, j: int) -> bool:
    return tuple(text.strip("'").lower() for text in table.both_levels(j)) in _FLAGS


def _grow(table: Table, alike: Lookalikes, binary: list[int], apart: Bools, seed: int) -> list[int]:
    """Add the commonest that never meets a member, and the nearest of those that tie."""
    members, taken = [binary[seed]], table.values[binary[seed]] == _one(table, binary[seed])
    others = [binary[k] for k in np.flatnonzero(apart[seed])]
    for j in sorted(others, key=lambda j: (-table.counts[j, 1], abs(j - members[0]))):
        ones = table.values[j] == _one(table, j)
        if not (ones & taken).any() and not any(alike.are_declared(j, k) for k in members):
            members.append(j)
            taken |= ones
    return members


def _one(table: Table, j: int) -> float:
    return float(np.nanmax(table.sample[j]))


def _adopt(table: Table, ledger: Ledger, members: list[int]) -> bool:
    values = np.array([table.values[j] for j in members])
    ones, seen = values == np.array([[_one(table, j)] for j in members]), ~np.isnan(values)
    if any(len(table.distinct(j)) > 2 for j in members):
        return False
    # Each is 1 only in rows where no other is known to be.
    rows, own = seen.sum(axis=1), ones.sum(axis=1)
    nats = all_within(rows, own, rows - (seen & ~ones & ones.any(axis=0)).sum(axis=1))
    complete = seen.all(axis=0)
    exhaustive = complete.sum() >= _FEWEST_COMPLETE and ones[:, complete].any(axis=0).all()
    if not exhaustive and nats.min() < _TO_JOIN:
        rest = [j for j, each in zip(members, nats, strict=True) if each >= _TO_JOIN]
        return len(rest) >= 3 and _adopt(table, ledger, rest)
    if nats.sum() / 2 < AGAINST_CHANCE:
        return False
    chain = sorted(members, key=lambda j: (ledger.is_free[j], ~ledger.is_kept[j], table.gaps[j], j))
    for k, j in enumerate(chain[1:], 1):
        if not ledger.allows(j, chain[:k]):
            continue
        names = [table.name(i) for i in chain[:k]]
        condition = " & ".join(f"{table.name(i)} == {table.both_levels(i)[0]}" for i in chain[:k])
        if exhaustive and j == chain[-1]:
            plain = not table.is_label[chain].any()
            text = " - ".join(["1", *names]) if plain else chosen(condition, table.both_levels(j))
            ledger.derive(j, text, chain[:k])
        elif table.gaps[chain[: k + 1]].any():
            ledger.gate(j, condition, table.value(j, np.nanmin(table.sample[j])), chain[:k])
    return True
