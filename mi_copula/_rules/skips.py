"""Warn of a column that is missing for everyone in some levels, or some range, of another.

The question may not apply there. If it does, the draws rest on no data.
"""

import math
from collections.abc import Collection, Hashable, Iterator
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._base.errors import listing
from mi_copula._data.columns.schema import MOST_LEVELS, Schema
from mi_copula._rules.finding.conditions import in_levels, in_range, outside_range
from mi_copula._rules.finding.evidence import all_within
from mi_copula._rules.finding.lookalikes import Lookalikes
from mi_copula._rules.finding.search import Found
from mi_copula._rules.finding.table import Table, batches, neighbourhoods
from mi_copula._rules.options import parse

# The rows without an answer, and their least share of the column's gaps.
_FEWEST_ROWS, _LEAST_SHARE = 10, 0.1
# Nats: for a pair to be looked at, for one level to count, and for a warning.
_SCREEN, _PER_LEVEL, _AGAINST_CHANCE = 8.0, 6.0, 16.0
_BANDS, _NEAREST_ROWS, _NEAREST_ANSWERS = 25, 25, 6
_MOST_TRIED, _MOST_NOTES = 5, 5


class _Skip(NamedTuple):
    condition: str
    """Under which the column is answered."""
    rows: int
    """Those in which that fails."""


def skip_notes(
    schema: Schema, numbers: Floats, found: Found, explained: Collection[Hashable]
) -> Iterator[str]:
    """A note for each condition. Rules account for the gaps of the `explained` columns."""
    explained = {*explained, *found.derived, *found.applies}
    skipped: dict[_Skip, list[Hashable]] = {}
    for part in neighbourhoods(schema, numbers):
        for skip, label in _skips(*part, explained):
            skipped.setdefault(skip, []).append(label)
    ranked = sorted(skipped, key=lambda skip: -skip.rows * len(skipped[skip]))
    labels = [column.label for column in schema.columns]
    for skip in ranked[:_MOST_NOTES]:
        note = _note(skip, skipped[skip], _following(found, skipped[skip], labels))
        is_visit = any(c.family is not None and c.label in skipped[skip] for c in schema.columns)
        yield note + " That suits a visit after death, but not one after dropout." * is_visit
    if rest := [label for skip in ranked[_MOST_NOTES:] for label in skipped[skip]]:
        yield (
            f"Column {listing(rest, 30)} is also missing for everyone in some range or level of "
            "another. If it does not apply there, say so in `applies`."
        )


def _skips(
    schema: Schema, numbers: Floats, explained: set[Hashable]
) -> list[tuple[_Skip, Hashable]]:
    wanted = {c.label for c in schema.columns if c.varies and c.gaps >= _FEWEST_ROWS} - explained
    if not wanted or len((table := Table(schema, numbers)).columns) < 2:
        return []
    targets = np.flatnonzero([column.label in wanted for column in table.columns])
    alike, found = Lookalikes(table, in_series=False), []
    with np.errstate(all="ignore"):
        for target, nats in zip(targets.tolist(), _screen(table, targets).T, strict=True):
            sources = np.argsort(-nats, kind="stable")[: np.count_nonzero(nats >= _SCREEN)]
            # Who drops out may well depend on the last visit.
            usable = [j for j in sources.tolist() if not alike.are_declared(j, target)]
            skips = filter(None, (_skip(table, j, target) for j in usable[:_MOST_TRIED]))
            if best := max(skips, key=lambda s: (s.rows, -len(s.condition)), default=None):
                found.append((best, table.columns[target].label))
    return found


def _note(skip: _Skip, labels: list[Hashable], derived: dict[Hashable, str]) -> str:
    options = f"applies={dict.fromkeys(labels, skip.condition)!r}"
    options += f", derived={derived!r}" * bool(derived)
    return (
        f"Column {listing(labels)} is observed only where {skip.condition}, and missing in all "
        f"{skip.rows:,} rows where that fails. These gaps are filled, with no data to go by. If it "
        f"does not apply there, pass {options}, with any fixed value in `otherwise`."
    )


def _following(
    found: Found, skipped: list[Hashable], labels: list[Hashable]
) -> dict[Hashable, str]:
    """The found formulas that use these columns. The search leaves a declared column alone."""
    return {
        label: text
        for label, text in found.derived.items()
        if set(parse(text, labels).columns) & set(skipped)
    }


def _screen(table: Table, targets: Ints) -> Floats:
    """As (source, target): the nats from the levels or narrow bands that have no answer."""
    answered = table.seen[targets].T.astype(np.float32)
    bands = np.where(table.seen, table.ranks * _BANDS, -1).astype(np.int16)
    bands = np.where((table.levels <= MOST_LEVELS)[:, None], table.codes, bands)
    nats, counts = np.zeros((len(bands), len(targets))), np.maximum(bands.max(axis=1), 0) + 1
    for sources in batches(np.arange(len(bands)), _BANDS * bands.shape[1]):
        starts = np.cumsum(counts[sources]) - counts[sources]
        band = np.arange(counts[sources].sum()) - np.repeat(starts, counts[sources])
        members = (bands[np.repeat(sources, counts[sources])] == band[:, None]).astype(np.float32)
        sizes, answers = members.sum(axis=1, keepdims=True), members @ answered
        rate = np.add.reduceat(answers, starts) / np.add.reduceat(sizes, starts)
        # Bands of a few rows are often empty by chance.
        each = -sizes * np.log1p(-np.repeat(rate, counts[sources], axis=0)) - 1
        nats[sources] = np.add.reduceat(np.where((answers == 0) & (each > 0), each, 0.0), starts)
    return nats


def _skip(table: Table, source: int, target: int) -> _Skip | None:
    known = ~np.isnan(table.values[source])
    levels, place, sizes = np.unique(table.values[source][known], False, True, True)
    answers = np.bincount(place, ~np.isnan(table.values[target][known]))
    graded = table.has_order[source] and len(levels) > 2
    closed = _closed_runs(sizes, answers) if graded else _closed_levels(sizes, answers)
    rows, total = int(sizes[closed].sum()), sizes.sum()
    choices = math.log(len(table.columns)) + (0 if graded else math.log(len(levels)) * closed.sum())
    if (
        rows < max(_FEWEST_ROWS, _LEAST_SHARE * table.gaps[target])
        or all_within(total, rows, total - answers.sum()) < _AGAINST_CHANCE + choices
    ):
        return None
    if not graded or table.is_label[source] or 1 in (closed.sum(), len(levels) - closed.sum()):
        found = in_levels(table, source, levels[closed])
    elif not (closed[0] or closed[-1]):
        found = outside_range(table, source, levels, closed)
    else:
        found = in_range(table, source, levels, closed)
    return found and _Skip(found[0], int(found[1].sum()))


def _closed_levels(sizes: Floats, answers: Floats) -> Bools:
    return (answers == 0) & (-sizes * np.log1p(-answers.sum() / sizes.sum()) >= _PER_LEVEL)


def _closed_runs(sizes: Floats, answers: Floats) -> Bools:
    """Both ends, or else the longest run between, where answers stop abruptly and do not fade."""
    edges = np.flatnonzero(np.diff(np.r_[0, answers == 0, 0])).reshape(-1, 2)
    passed, closed = np.r_[0, np.cumsum(sizes)], np.zeros(len(sizes), bool)
    lengths = passed[edges[:, 1]] - passed[edges[:, 0]]
    at_an_end = (edges[:, 0] == 0) | (edges[:, 1] == len(sizes))
    for chosen in np.flatnonzero(at_an_end), np.argsort(-lengths)[:1]:
        for (start, stop), rows in zip(edges[chosen], lengths[chosen], strict=True):
            sides = (sizes[stop:], answers[stop:]), (sizes[:start][::-1], answers[:start][::-1])
            if all(_is_abrupt(*side, rows) for side in sides if len(side[0])):
                closed[start:stop] = True
        if closed.any():
            break
    return closed


def _is_abrupt(sizes: Floats, answers: Floats, closed: int) -> bool:
    """Whether as many rows again, next to some `closed` ones, have many answers, and start at once.

    Where answers only fade, as under a logistic selection, those rows have but a few.
    """
    wanted = np.maximum([closed / 4, closed], _NEAREST_ROWS)
    nearest, count = np.searchsorted(np.cumsum(sizes), wanted) + 1
    rows = closed + sizes[:count].sum()
    nats = all_within(rows, closed, rows - answers[:count].sum())
    return bool(nats >= _AGAINST_CHANCE and answers[:nearest].sum() >= _NEAREST_ANSWERS)
