"""The plain total or mean of so many items that too few rows are complete to fit their weights."""

import math
from collections.abc import Iterator

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._data.columns.detect import MOST_RATING_LEVELS
from mi_copula._rules.finding.arithmetic.terms import SINGLE
from mi_copula._rules.finding.evidence import AGAINST_CHANCE
from mi_copula._rules.finding.ledger import Ledger
from mi_copula._rules.finding.lookalikes import Lookalikes
from mi_copula._rules.finding.table import Table

_FEWEST_ITEMS, _FEWEST_ROWS = 6, 5


def find_long_totals(table: Table, ledger: Ledger, alike: Lookalikes) -> None:
    """Adopt them. The items are named alike, or are all the ratings with the same ends."""
    is_number = ~table.is_label & ~table.is_time & (table.levels > 1)
    for items in _item_sets(table, alike, np.flatnonzero(is_number).tolist()):
        sums = table.sample[items].sum(axis=0)
        if (rows := ~np.isnan(sums)).sum() < _FEWEST_ROWS:
            continue
        for divisor in 1, len(items):
            differs = np.abs(table.sample[:, rows] - sums[rows] / divisor) > _room(table)[:, None]
            for target in np.flatnonzero(is_number & ~differs.any(axis=1)).tolist():
                if ledger.allows(target, items) and _holds(table, target, items, divisor):
                    text = " + ".join(map(table.name, items))
                    text = text if divisor == 1 else f"({text}) / {divisor}"
                    ledger.derive(target, text, items)


def _item_sets(table: Table, alike: Lookalikes, numbers: list[int]) -> Iterator[list[int]]:
    sets: dict[object, list[int]] = {}
    for j in numbers if len(numbers) > _FEWEST_ITEMS else ():
        sets.setdefault(alike.stems[j], []).append(j)
        if table.levels[j] <= MOST_RATING_LEVELS:
            sets.setdefault(float(np.nanmax(table.sample[j])), []).append(j)
    return (
        list(each)
        for each in dict.fromkeys(map(tuple, sets.values()))
        if len(each) >= _FEWEST_ITEMS
    )


def _room(table: Table) -> Floats:
    """How far each column may be from a formula that is not rounded. Whole numbers are exact."""
    rounding = np.where(table.halves < 0.5, table.halves, 0.0)
    return rounding + SINGLE * np.fmax.reduce(np.abs(table.sample), axis=1)


def _holds(table: Table, target: int, items: list[int], divisor: int) -> bool:
    """Whether it holds in enough complete rows, and can in the others."""
    parts, room = np.array([table.values[j] for j in items]), divisor * _room(table)[target]
    left, lacking = (
        divisor * table.values[target] - np.nansum(parts, axis=0),
        np.isnan(parts).sum(0),
    )
    if (
        (left < lacking * np.nanmin(parts) - room) | (left > lacking * np.nanmax(parts) + room)
    ).any():
        return False
    partial = ~np.isnan(left) & (lacking > 0)
    # A total of only the available items says nothing about the others.
    available = np.nansum(parts[:, partial], axis=0) / np.maximum(len(items) - lacking[partial], 1)
    for wrong in np.abs(left[partial]), np.abs(left[partial] - lacking[partial] * available):
        if partial.any() and np.mean(wrong <= max(room, 0.5 * (divisor == 1))) > 0.9:
            return False
    step = max(2 * room, 2 * table.halves[items].min())
    each = math.log1p(2.5 * divisor * np.nanstd(table.values[target]) / step)
    return bool(np.count_nonzero(~np.isnan(left) & (lacking == 0)) * each >= AGAINST_CHANCE)
