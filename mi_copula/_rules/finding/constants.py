"""The screen for categories: the levels of one column within which another is constant."""

from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._data.columns.schema import MOST_LEVELS
from mi_copula._rules.finding.table import Table, batches

_TAILS = np.array([8, 20, 50, 125, 300, 750])
_FEWEST_TIES = 8


class Constants(NamedTuple):
    """What the sample shows, as (source, target)."""

    everywhere: Bools
    """Whether the target is constant within every level of the source."""
    evidence: Floats
    """The nats from the levels, or the ends of a number's range, in which it is constant."""
    at_commonest: Floats
    """The part of that where it has its commonest value."""


def find_constants(table: Table) -> Constants:
    """Sums of codes and of their squares within each level tell where there is no variance."""
    count, rows = table.sample.shape
    commonest, seen_rows = table.counts.argmax(axis=1), table.seen.sum(axis=1)
    found = Constants(np.zeros((count, count), bool), *np.zeros((2, count, count)))
    targets = np.flatnonzero(
        table.counts.max(axis=1) >= _FEWEST_TIES * (table.levels > MOST_LEVELS)
    )
    listed = (table.levels <= MOST_LEVELS) & (2 * table.levels <= seen_rows)
    codes = np.maximum(table.codes[targets], 0).astype(float)
    powers = np.concatenate([table.seen[targets], codes, codes**2]).T
    surprise = -np.log(
        np.maximum(table.counts[targets], 1) / np.maximum(seen_rows[targets, None], 1)
    )

    for is_listed, group in (True, listed), (False, ~listed):
        for sources in batches(np.flatnonzero(group & (table.levels > 0)), 12 * rows):
            members, starts = (_levels if is_listed else _tails)(table, sources)
            size, total, squares = np.split(members.astype(float) @ powers, 3, axis=1)
            constant = size * squares == total * total
            value = (total / np.maximum(size, 1)).astype(int)
            nats = constant * np.maximum(size - 1, 0) * surprise[np.arange(len(targets)), value]
            gather, cells = np.add if is_listed else np.maximum, np.ix_(sources, targets)
            found.evidence[cells] = gather.reduceat(nats, starts)
            found.at_commonest[cells] = gather.reduceat(
                nats * (value == commonest[targets]), starts
            )
            found.everywhere[cells] = is_listed & np.logical_and.reduceat(constant, starts)
    for each in found:
        np.fill_diagonal(each, 0)
    return found


def _levels(table: Table, sources: Ints) -> tuple[Bools, Ints]:
    """The rows of each level of each source, and where each source's levels start."""
    sizes = table.levels[sources]
    starts = np.cumsum(sizes) - sizes
    level = np.arange(sizes.sum()) - np.repeat(starts, sizes)
    return table.codes[np.repeat(sources, sizes)] == level[:, None], starts


def _tails(table: Table, sources: Ints) -> tuple[Bools, Ints]:
    """The same for the rows with the smallest and the largest values, in several numbers."""
    ranks, seen_rows = table.ranks[sources, None], table.seen[sources].sum(axis=1)
    sizes = _TAILS[: max(np.searchsorted(_TAILS, 0.8 * seen_rows.max()), 1)]
    shares = (sizes / seen_rows[:, None])[:, :, None]
    # A pile of ties at an end counts as a whole, however large it is.
    low = ranks <= np.maximum(shares, np.fmin.reduce(ranks, axis=2, keepdims=True))
    high = ranks >= np.minimum(1 - shares, np.fmax.reduce(ranks, axis=2, keepdims=True))
    members = np.concatenate([low, high], axis=1).reshape(-1, ranks.shape[2])
    return members, 2 * len(sizes) * np.arange(len(sources))
