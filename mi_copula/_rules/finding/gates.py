"""A column that has one fixed value in some levels, or some range, of another."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from mi_copula._base.arrays import Bools, Floats
from mi_copula._rules.finding.conditions import in_levels, in_range
from mi_copula._rules.finding.constants import Constants
from mi_copula._rules.finding.evidence import (
    AGAINST_BLUR,
    AGAINST_CHANCE,
    AGAINST_CORRELATION,
    BLUR,
    all_within,
    strays,
)
from mi_copula._rules.finding.ledger import Ledger
from mi_copula._rules.finding.lookalikes import Lookalikes
from mi_copula._rules.finding.table import Table

# The nats in the sample at which a pair is looked at, and the sources tried for one target.
_SCREEN, _MOST_TRIED = 10.0, 4
# The nats for one level to count, and for a gate where no cut has to be chosen.
_PER_LEVEL, _ONE_CHOICE = 6.0, 18.0
# The far end of a range may hold a single class or clinic, whose rows are not independent.
_LEAST_SHARE = 0.04
# Just past a threshold, other values must be at least this common, relative to further on.
_JUMP = 0.6
# A category shows no pile of its own, so it needs this many of them there.
_FEWEST_NEAR = 15
# How far another column's ranks must differ between two sets of rows to tell them apart.
_APART, _APART_WITHIN = 0.25, 0.12


class _Gate(NamedTuple):
    source: int
    target: int
    condition: str
    value: float
    """The target's encoded value where the condition fails."""
    closed: Bools
    """The rows in which it is known to fail."""


def find_gates(table: Table, ledger: Ledger, constants: Constants, alike: Lookalikes) -> None:
    """Adopt them. Of two that say the same, the simpler or the one that closes more rows."""
    has_gaps = table.gaps > 0
    passed = (constants.evidence >= _SCREEN) & ~constants.everywhere
    passed &= (has_gaps[:, None] | has_gaps) & ledger.is_free & ~table.is_time
    gates: list[_Gate] = []
    for target in np.flatnonzero(passed.any(axis=0)).tolist():
        sources = np.flatnonzero(passed[:, target])
        sources = sources[np.argsort(-constants.evidence[sources, target], kind="stable")]
        usable = (
            j
            for j in sources.tolist()
            if ledger.allows(target, [j]) and not alike.are_alike(j, target)
        )
        for _, source in zip(range(_MOST_TRIED), usable, strict=False):
            is_usual = constants.at_commonest[source, target] >= _SCREEN
            gates += filter(None, [_gate(table, source, target, is_usual)])
    gates.sort(key=lambda gate: (ledger.is_kept[gate.target], *_preference(table, gate)))
    for gate in gates:
        if ledger.allows(gate.target, [gate.source]):
            _adopt(table, ledger, gate, [each for each in gates if each.target == gate.target])


def _preference(table: Table, gate: _Gate) -> tuple[bool, float]:
    share = np.count_nonzero(gate.closed) / (table.size - table.gaps[gate.source])
    return bool(table.is_measured[gate.source]), -share


def _adopt(table: Table, ledger: Ledger, first: _Gate, others: list[_Gate]) -> None:
    """With any further gates that say something about the rows that are still open."""
    y, parts = table.values[first.target], [first]
    rows = ~np.isnan(y + table.values[first.source]) & ~first.closed
    for gate in (each for each in others if each.value == first.value):
        known = rows & ~np.isnan(table.values[gate.source])
        nats = all_within(known.sum(), (known & gate.closed).sum(), (y[known] == gate.value).sum())
        if nats >= AGAINST_CHANCE and ledger.allows(gate.target, [gate.source]):
            parts.append(gate)
            rows = known & ~gate.closed
    condition = " & ".join(gate.condition for gate in parts)
    value = table.value(first.target, first.value)
    ledger.gate(first.target, condition, value, [gate.source for gate in parts])


def _gate(table: Table, source: int, target: int, is_usual: bool) -> _Gate | None:
    """The fixed value `is_usual` if it is the target's commonest. Any other must be exclusive."""
    x, y = table.together([source, target])
    levels, first, place, sizes = np.unique(x, True, True, True)
    if is_usual:
        commonest = table.codes[target] == table.counts[target].argmax()
        value = float(table.sample[target, commonest.argmax()])
    else:
        value = float(y[first[np.argmax(sizes * (np.bincount(place, y != y[first][place]) == 0))]])
    answers = np.bincount(place, y != value)
    is_mixed = ((answers > 0) & (answers < sizes)).any()
    if not answers.any() or (is_mixed and not is_usual) or not table.spelled(target, [value]):
        return None
    graded = table.has_order[source] and len(levels) > 2
    closed = unanswered = _closed_levels(sizes, answers)
    if graded:
        closed = _closed_ends(sizes, answers, _FEWEST_NEAR * (not table.is_measured[target]))
        # Such levels elsewhere show that rows come in clusters, of which a few may well agree.
        if is_mixed and (unanswered & ~closed).any():
            return None
    rows, shut, fixed = len(y), sizes[closed].sum(), len(y) - answers.sum()
    needed = _ONE_CHOICE + math.log(len(table.columns)) + 0.7 * (len(levels) - 2)
    if all_within(rows, shut, fixed) < (AGAINST_CHANCE if graded else needed):
        return None
    tight = strays(rows, shut / rows, (fixed - shut) / rows) >= AGAINST_CORRELATION
    # Where a level has only the fixed value and no other level has it, both corners are empty.
    if (
        not tight
        and (is_mixed or graded)
        and _share_a_cause(table, source, target, levels[closed], value)
    ):
        return None
    if graded and not table.is_label[source] and np.count_nonzero(~closed) > 1:
        found = in_range(table, source, levels, closed)
    else:
        found = in_levels(table, source, levels[closed])
    return None if found is None else _Gate(source, target, found[0], value, found[1])


def _closed_levels(sizes: Floats, answers: Floats) -> Bools:
    """The levels with no answer, in enough rows that one was to be expected."""
    return (answers == 0) & (-sizes * np.log1p(-answers.sum() / sizes.sum()) >= _PER_LEVEL)


def _closed_ends(sizes: Floats, answers: Floats, fewest: int) -> Bools:
    """The levels before the first answer and after the last, where these start abruptly."""
    low, high = (_closed_end(sizes[::step], answers[::step], fewest) for step in (1, -1))
    places = np.arange(len(sizes))
    return (places < low) | (places >= len(sizes) - high)


def _closed_end(sizes: Floats, answers: Floats, fewest: int) -> int:
    first, passed = int((answers > 0).argmax()), np.cumsum(sizes)
    if not first:
        return 0
    rows, shut = passed[-1], passed[first - 1]
    reach = rows * ndtr(ndtri(shut / rows) + 2 * BLUR)
    last = max(int(np.searchsorted(passed, reach)), first)
    near = answers[first : last + 1].sum() / (passed[last] - shut)
    further = answers.sum() / (rows - shut)
    # A pile of one value, such as no hours at all, needs no rows close to it.
    is_sharp = near * 2 * strays(rows, shut / rows) >= AGAINST_BLUR
    pinned = first == 1 or (is_sharp and answers[first : last + 1].sum() >= fewest)
    enough = shut * further >= _PER_LEVEL and shut >= _LEAST_SHARE * rows
    return first if pinned and enough and near >= _JUMP * further else 0


def _share_a_cause(table: Table, source: int, target: int, closed: Floats, value: float) -> bool:
    """Whether a third column ranks the rows as both do, so that all may be merely correlated.

    A low threshold on one of two correlated columns and a high one on the other also leave a
    corner empty. Columns that the same gate fixes do not count.
    """
    both = table.seen[source] & table.seen[target]
    shut, answered = np.isin(table.sample[source], closed), table.sample[target] != value
    sets = np.array([shut, ~shut & ~answered, answered]) & both
    ranks = np.where(table.seen, table.ranks, 0.0)
    sizes = sets @ table.seen.T.astype(float)
    means = sets @ ranks.T / np.maximum(sizes, 1)
    varies = sets[0] @ (ranks**2).T / np.maximum(sizes[0], 1) - means[0] ** 2 > 1e-9
    direction = np.sign(means[2] - means[0])
    found = (np.abs(means[2] - means[0]) >= _APART) & (sizes[[0, 2]] >= 5).all(axis=0)
    within = direction * (means[2] - means[1]) >= _APART_WITHIN
    found &= np.where(sizes[1] >= 8, within, varies)
    found[[source, target]] = False
    return bool(found.any())
