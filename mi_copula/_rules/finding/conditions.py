"""Conditions as text: one that leaves out some levels or the ends of a column, and its use."""

import numpy as np

from mi_copula._base.arrays import Bools, Floats
from mi_copula._rules.finding.cuts import cutpoints
from mi_copula._rules.finding.table import Table


def in_levels(table: Table, j: int, closed: Floats) -> tuple[str, Bools] | None:
    """That column `j` has none of the `closed` values."""
    others = np.setdiff1d(table.distinct(j), closed)
    negated = len(closed) < len(others)
    listed = table.spelled(j, closed if negated else others)
    if not listed:
        return None
    if len(listed) == 1:
        text = f"{table.name(j)} {'!=' if negated else '=='} {listed[0]}"
    else:
        text = f"{table.name(j)} {'not in' if negated else 'in'} [{', '.join(listed)}]"
    return text, np.isin(table.values[j], closed)


def in_range(table: Table, j: int, levels: Floats, closed: Bools) -> tuple[str, Bools] | None:
    """That column `j` lies between the `closed` ones among its sorted `levels`."""
    first, last = np.flatnonzero(~closed)[[0, -1]]
    values, parts = table.values[j], []
    fails = np.zeros(len(values), bool)
    for k, is_low in (first, True), (last + 1, False):
        if not 0 < k < len(levels):
            continue
        found = cutpoints(table, j, levels[k - 1 : k], levels[k : k + 1])
        if found is None:
            return None
        (cut,), right = found
        sign = (">" if right else ">=") if is_low else ("<=" if right else "<")
        parts.append(f"{table.name(j)} {sign} {cut}")
        fails |= values <= levels[k - 1] if is_low else values >= levels[k]
    return " & ".join(parts), fails


def outside_range(table: Table, j: int, levels: Floats, closed: Bools) -> tuple[str, Bools] | None:
    """That column `j` lies on either side of one run of `closed` levels."""
    places, (first, last) = np.arange(len(levels)), np.flatnonzero(closed)[[0, -1]]
    below, above = (in_range(table, j, levels, shut) for shut in (places >= first, places <= last))
    return below and above and (f"{below[0]} | {above[0]}", below[1] & above[1])


def chosen(condition: str, values: list[str]) -> str:
    """The second of two constants where a condition holds, and the first elsewhere."""
    if values in (["0", "1"], ["FALSE", "TRUE"]):
        return condition
    return f"ifelse({condition}, {values[1]}, {values[0]})"
