"""What the rules know of some rows' gaps, in the arrays that the sampler reads.

A range is an interval of an ordinary latent, as a count is. The gaps of a source, and those that
are tied to each other, are drawn by `source_gaps` under its `Limits`.
"""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.latents import limits as code
from mi_copula._copula.latents.limits import Limits
from mi_copula._copula.margins.categories import NominalMargin
from mi_copula._copula.margins.margin import Margin
from mi_copula._copula.terms.readings import positions_between, reading_of
from mi_copula._rules.solving.choices import Choices
from mi_copula._rules.solving.evidence import Evidence
from mi_copula._rules.solving.ties import Ties

if TYPE_CHECKING:
    from mi_copula._model.specification import Response

# The least room that a follower has, in spreads of its column or as a share of its value.
_LEAST_ROOM = 1e-7


def ranges_of(evidence: Evidence, k: int, margin: Margin) -> tuple[Ints, Floats, Floats]:
    """The rows in which a gap of column `k` has a range, and its first and last position."""
    if k not in evidence.low or isinstance(margin, NominalMargin):
        return np.zeros(0, int), np.zeros(0), np.zeros(0)
    low, high = evidence.low[k], evidence.high[k]
    rows = np.flatnonzero(
        np.isnan(evidence.sheet.roots[k]) & (np.isfinite(low) | np.isfinite(high))
    )
    first, last = positions_between(reading_of(margin), low[rows], high[rows])
    useful = (first < last) & (np.isfinite(first) | np.isfinite(last))
    return rows[useful], first[useful], last[useful]


class _Part(NamedTuple):
    """Some conditions, with their members in turn."""

    rows: Ints
    ranks: Ints
    """Their order within a row."""
    conditions: Ints
    ends: Floats
    members: Ints
    weights: Floats
    edges: Floats = np.zeros(0)
    heights: Floats = np.zeros(0)


def pack_limits(evidence: Evidence | None, sources: Sequence["Response"]) -> Limits:
    """The conditions that concern only these sources, and that their margins can keep."""
    usable = {r.column: s for s, r in enumerate(sources) if not r.has_factor}
    if evidence is None or not usable.keys() & set(evidence.roots):
        return Limits.none()
    margins = {r.column: r.margin for r in sources if r.column in usable}
    parts = [_sums(evidence, usable, margins)]
    parts += [_table(each, usable) for each in evidence.tables if usable.keys() >= set(each.roots)]
    for part, earlier in zip(parts[1:], _before(parts), strict=False):
        part.conditions[:, [code.FIRST, code.STOP]] += earlier[0]
        part.members[:, 1:] += earlier[1]
        part.conditions[:, code.TABLE_START] += earlier[2]
    rows, ranks, conditions, ends, *rest = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort([ranks, rows])
    starts = np.searchsorted(rows[order], np.arange(evidence.sheet.size + 1))
    return Limits(starts, conditions[order], ends[order], *rest) if len(rows) else Limits.none()


def _before(parts: list[_Part]) -> Ints:
    return np.cumsum([(len(p.members), len(p.edges), len(p.heights)) for p in parts], axis=0)


def _ranges(
    evidence: Evidence, usable: dict[int, int], margins: dict[int, Margin]
) -> Iterator[Ties]:
    """Each range as a tie with one member."""
    for k in (k for k in evidence.low if k in usable):
        low, high = evidence.low[k], evidence.high[k]
        rows = ranges_of(evidence, k, margins[k])[0]
        weights = np.tile(np.equal(evidence.roots, k), (len(rows), 1)).astype(float)
        no = np.zeros(len(rows), bool)
        yield Ties(rows, weights, low[rows], high[rows], no, no, no.astype(int))


def _sums(evidence: Evidence, usable: dict[int, int], margins: dict[int, Margin]) -> _Part:
    roots, domains = evidence.roots, evidence.sheet.book.domains
    ties = Ties.joined([evidence.ties, *_ranges(evidence, usable, margins)], len(roots))
    ties = ties.among(~ties.weights[:, [k not in usable for k in roots]].any(axis=1))
    last = len(roots) - 1 - (ties.weights[:, ::-1] != 0).argmax(axis=1)
    low, high = evidence.ends(ties.rows)
    drawn = np.array(
        [reading_of(margins[k]).extremes if k in usable else (-np.inf, np.inf) for k in roots]
    )
    least, most = ties.terms(np.maximum(low, drawn[:, 0]), np.minimum(high, drawn[:, 1]))
    with np.errstate(invalid="ignore"):
        kept = (least.sum(axis=1) <= ties.high) & (most.sum(axis=1) >= ties.low)
        later = [
            np.cumsum(np.pad(x[:, :0:-1], ((0, 0), (1, 0))), axis=1)[:, ::-1] for x in (least, most)
        ]
    # A gap can follow one total only.
    following = np.flatnonzero(kept & ties.is_formula)
    kept[following] = False
    kept[following[np.unique((ties.rows * len(roots) + last)[following], True)[1]]] = True
    ties, last, later = ties.among(kept), last[kept], [each[kept] for each in later]
    tie, place = np.nonzero(ties.weights)
    stops = np.cumsum(counts := np.count_nonzero(ties.weights, axis=1))
    kinds = np.where(ties.in_logs, code.SUM_OF_LOGS, code.SUM)
    spreads = np.array([domains[k].spread for k in roots])
    room = _LEAST_ROOM * np.abs(ties.weights[np.arange(len(last)), last])
    room *= np.where(ties.in_logs, 1.0, spreads[last])
    # Totals come first, by their followers; then other sums; then the ranges of single gaps.
    ranks = np.where(ties.is_formula, last, len(roots) + (counts == 1))
    return _Part(
        ties.rows,
        ranks,
        np.column_stack([kinds, stops - counts, stops, ties.is_formula, 0 * kinds]),
        np.column_stack([ties.low - room, ties.high + room, _half_steps(evidence, ties, last)]),
        np.column_stack([np.array([usable.get(k, 0) for k in roots])[place], 0 * place, 0 * place]),
        np.column_stack([each[tie, place] for each in (ties.weights, *later)]),
    )


def _half_steps(evidence: Evidence, ties: Ties, last: Ints) -> Floats:
    """A follower that takes only some values gets the nearest, unless the sum always meets one."""
    domains = [evidence.sheet.book.domains[k] for k in evidence.roots]
    steps = np.array([1.0 if d.whole else np.diff(d.levels).max(initial=0.0) for d in domains])
    ratios = ties.weights / ties.weights[np.arange(len(last)), last][:, None]
    on_grid = (np.abs(ratios - np.rint(ratios)) < 1e-6) & (
        [d.whole for d in domains] | (ratios == 0)
    )
    return np.asarray(0.5 * steps[last] * (ties.is_formula & (ties.in_logs | ~on_grid.all(axis=1))))


def _table(table: Choices, usable: dict[int, int]) -> _Part:
    count, sizes = len(table.rows), table.allowed.shape[1:]
    stops = np.cumsum(sizes)
    conditions = np.tile([code.TABLE, 0, len(sizes), 0, 0], (count, 1))
    conditions[:, code.TABLE_START] = np.arange(count) * np.prod(sizes)
    return _Part(
        table.rows,
        np.full(count, np.iinfo(np.int32).max),
        conditions,
        np.zeros((count, 3)),
        np.column_stack([[usable[k] for k in table.roots], stops - sizes, stops]),
        np.zeros((len(sizes), 3)),
        np.concatenate([each[0, 0] for each in table.classes]),
        np.where(
            table.allowed.ravel(), 0.0, math.log(table.otherwise) if table.otherwise else -np.inf
        ),
    )
