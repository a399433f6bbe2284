"""A column that says in which band a number lies."""

from functools import partial

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._data.columns.schema import MOST_LEVELS
from mi_copula._rules.finding.cuts import spell_bands
from mi_copula._rules.finding.evidence import (
    AGAINST_BLUR,
    AGAINST_CHANCE,
    agreement,
    roundness,
    spread,
    strays,
)
from mi_copula._rules.finding.ledger import Ledger
from mi_copula._rules.finding.lookalikes import Lookalikes
from mi_copula._rules.finding.table import Table, batches

_SCREENED_ROWS = 600
# Bands beyond one for each label, as when too low and too high are both "abnormal".
_REPEATS = 2
# The widest empty stretch at a cut, in sds: clusters that lie apart have no known border.
_WIDEST = 0.5


def find_bands(table: Table, ledger: Ledger, alike: Lookalikes) -> None:
    """Adopt them, each from the finest number that gives it."""
    pairs = np.argwhere(_few_runs(table, ledger)).tolist()
    pairs.sort(key=lambda pair: (pair[0] in ledger.derived, -table.levels[pair[0]]))
    for source, target in pairs:
        if (
            ledger.allows(target, [source])
            and not alike.are_declared(source, target)
            and not _is_row_order(table, source, target)
            and (text := _bands(table, source, target, ledger.is_free[source]))
        ):
            ledger.derive(target, text, [source])


def _few_runs(table: Table, ledger: Ledger) -> Bools:
    """As (source, target): whether the target seldom changes along the sorted source."""
    passed = np.zeros((len(table.columns),) * 2, bool)
    targets = np.flatnonzero(ledger.is_free & ~table.is_time & (table.levels <= MOST_LEVELS))
    sources = np.flatnonzero(~table.is_label & table.has_order & (table.levels > 3))
    if not len(targets):
        return passed
    codes, levels = table.codes[targets].T.astype(np.int8), table.levels[targets]
    step = -(-len(codes) // _SCREENED_ROWS) if len(targets) > 20 else 1
    usual = 1 - (
        (table.counts[targets] / np.maximum((codes >= 0).sum(axis=0), 1)[:, None]) ** 2
    ).sum(1)
    for part in batches(sources, codes.size // step):
        order = table.order[part, ::step]
        ordered = codes[order]
        known = (ordered >= 0) & table.seen[part[:, None], order, None]
        both = known[:, 1:] & known[:, :-1]
        changes = (both & (ordered[:, 1:] != ordered[:, :-1])).sum(axis=1)
        telling = (changes < 0.5 * usual * both.sum(axis=1)) & (levels < table.levels[part, None])
        passed[np.ix_(part, targets)] = (changes < levels + _REPEATS) & telling
    return passed


def _bands(table: Table, source: int, target: int, may_be_gated: bool) -> str | None:
    x, y = table.together([source, target])
    order = np.argsort(x)
    x, y = x[order], y[order]
    starts = np.flatnonzero(y[1:] != y[:-1]) + 1
    values, sizes = y[np.r_[0, starts]], np.diff(np.r_[0, starts, len(y)])
    levels, level = np.unique(values, return_inverse=True)
    below, above = x[starts - 1], x[starts]
    if not 0 < len(starts) < len(levels) + _REPEATS or (below == above).any():
        return None
    # A label that comes back for a row or two is an exception, and no band.
    if len(values) > len(levels) and sizes[np.bincount(level)[level] > 1].min() < 10:
        return None
    shares = np.bincount(level, sizes)[level] / len(y)
    if agreement(sizes - 1, shares) < AGAINST_CHANCE + len(starts) or not _are_sharp(
        x, starts, may_be_gated and bool(table.gaps[source])
    ):
        return None
    if len(levels) < len(table.distinct(target)):
        return None
    return spell_bands(table, source, target, x, y)


def _are_sharp(x: Floats, starts: Ints, may_be_gated: bool) -> bool:
    """Whether so many rows lie close to the cuts that a blurred border would show."""
    below, above, scale = x[starts - 1], x[starts], spread(x)
    pinned = above - below <= max(_WIDEST * scale, 1.001 * np.diff(np.unique(x)).min())
    crossing = 2 * strays(len(x), starts / len(x))
    if len(starts) == 1 and (below[0] == x[0] or above[0] == x[-1]):
        # No hours without work: where the hours lie well clear of 0, it is work that decides.
        return bool((pinned[0] or not may_be_gated) and crossing[0] >= AGAINST_BLUR / 2)
    # The rows are sparse in a tail, and few gaps fall there.
    in_a_tail = np.minimum(starts, len(x) - starts) < 0.1 * len(x)
    rounder = max(map(partial(roundness, scale=scale), below.tolist(), above.tolist()))
    return bool((pinned | in_a_tail).all() and crossing[pinned].sum() + rounder >= AGAINST_BLUR)


def _is_row_order(table: Table, source: int, target: int) -> bool:
    """Whether the bands only tell how a table was sorted, and have no gap to fill."""
    return not table.gaps[[source, target]].any() and bool(
        np.all(np.diff(table.values[source]) >= 0)
    )
