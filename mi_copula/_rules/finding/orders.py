"""One date or amount that is never below another."""

import numpy as np
from scipy.special import ndtr

from mi_copula._base.arrays import Bools, Floats
from mi_copula._rules.finding.evidence import spread
from mi_copula._rules.finding.ledger import Ledger
from mi_copula._rules.finding.lookalikes import Lookalikes
from mi_copula._rules.finding.table import Table, batches

_FIRST_ROWS, _FEWEST_ROWS = 64, 24
# The crossings that a normal fit must expect, and their least share of the rows.
_CROSSINGS, _CROSSING_SHARE = 6.0, 0.02
# The share of rows that must cross when the two columns are paired at random.
_OVERLAP = 0.05
# Rows within this many sds of the boundary are near it.
_NEAR, _FEWEST_NEAR = 0.3, 6


def find_orders(table: Table, ledger: Ledger, alike: Lookalikes) -> None:
    """Adopt each as a bound on the column with more gaps, the closest pairs first."""
    usable = ~table.is_label & table.has_order & (table.levels > 5)
    usable &= ~np.array([alike.is_repeated(j) for j in range(len(usable))])
    found = []
    for low, high in np.argwhere(_never_above(table, usable)).tolist():
        distance = table.is_measured[[low, high]].any() and _distance(table, low, high)
        # The dates of successive events do follow each other, whatever they are called.
        if distance and (_tells_the_time(table, low) or not alike.are_alike(low, high)):
            found.append((distance, low, high))
    above: dict[int, set[int]] = {}
    for _, low, high in sorted(found):
        if _is_implied(above, low, high):
            continue
        sides = [(high, low, 0), (low, high, 1)]
        sides.sort(key=lambda side: (ledger.is_kept[side[0]], -table.gaps[side[0]]))
        for target, source, end in sides:
            if _may_bound(table, ledger, target, source):
                ledger.bounds.setdefault(target, ([], []))[end].append(source)
                ledger.link(target, [source])
                above.setdefault(low, set()).add(high)
                break


def _tells_the_time(table: Table, j: int) -> bool:
    """Whether a column holds dates, or calendar years."""
    values = table.sample[j, table.seen[j]]
    are_years = table.halves[j] == 0.5 and values.min() >= 1700 and values.max() <= 2100
    return bool(table.is_date[j] or are_years)


def _may_bound(table: Table, ledger: Ledger, target: int, source: int) -> bool:
    taken = ledger.is_fixed[target] or target in ledger.derived
    return bool(table.gaps[target]) and not taken and target not in ledger.upstream([source])


def _is_implied(above: dict[int, set[int]], low: int, high: int) -> bool:
    reached, pending = set[int](), [low]
    while pending:
        fresh = above.get(pending.pop(), set()) - reached
        reached |= fresh
        pending += fresh
    return high in reached


def _never_above(table: Table, usable: Bools) -> Bools:
    """As (low, high): whether the sample shows no crossing, although the ranges overlap."""
    passed, members = np.zeros((len(usable),) * 2, bool), np.flatnonzero(usable)
    if len(members) < 2 or not table.gaps[members].any():
        return passed
    values, rows = table.amounts, table.seen.sum(axis=1)
    ends = (np.multiply.outer(rows, [_OVERLAP / 2, 1 - _OVERLAP / 2])).astype(int)
    each = np.arange(len(usable))[:, None]
    bottom, top = values[each, table.order[each, ends]].T
    first = values[:, :: max(values.shape[1] // _FIRST_ROWS, 1)]
    for part in batches(members, len(members) * first.shape[1]):
        passed[np.ix_(part, members)] = ~(first[part, None] > first[members]).any(axis=2)
    sort, has_gaps = table.is_time.astype(int) + table.is_date, table.gaps > 0
    passed &= (top[:, None] > bottom) & (sort[:, None] == sort) & (has_gaps[:, None] | has_gaps)
    np.fill_diagonal(passed, False)
    for low, high in (part.T for part in batches(np.argwhere(passed), values.shape[1])):
        passed[low, high] = ~(values[low] > values[high]).any(axis=1)
    return passed


def _distance(table: Table, low: int, high: int) -> float | None:
    """The mean difference, if it is never negative. For amounts, a smooth law must make it so."""
    a, b = table.together([low, high])
    a, b = table.in_units(low, a), table.in_units(high, b)
    if len(a) < _FEWEST_ROWS or (a > b).any():
        return None
    # Two piles at zero say nothing of an order.
    floor = a.min()
    a, b = a[a > floor], b[a > floor]
    if len(a) < _FEWEST_ROWS or not (b > a).any():
        return None
    crossing = np.searchsorted(np.sort(b), a).mean()
    if crossing < max(_OVERLAP * len(a), _CROSSINGS):
        return None
    if table.is_date[low]:
        return float((b - a).mean())
    half = max(table.halves[low], table.halves[high])
    scales = [b - a + half, *([np.log((b + half) / a)] if floor >= 0 else [])]
    ties = int(np.count_nonzero(a == b))
    return float((b - a).mean()) if all(_is_cut_off(room, ties) for room in scales) else None


def _is_cut_off(room: Floats, ties: int) -> bool:
    """Whether values that are all positive crowd up to zero, as if the rest had been cut off."""
    if not (scale := spread(room)):
        return False
    # A few far values must not pass for a wide law.
    room = np.minimum(room, np.median(room) + 4 * scale)
    sd = room.std()
    share = ndtr(-room.mean() / sd)
    near = max(int(np.count_nonzero(room <= _NEAR * sd)), ties)
    return bool(
        share >= max(_CROSSINGS / len(room), _CROSSING_SHARE)
        and near >= max(_FEWEST_NEAR, _CROSSING_SHARE * len(room))
    )
