"""The factors of a Cox model.

Time is measured on a *clock* that runs from k to k + 1 in piece k of the baseline hazard. The
pieces hold equal numbers of events. Censoring and competing events get hazards of their own, since
they too may depend on a covariate, and would then say something about its gaps.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError, listing
from mi_copula._copula.factors.factors import COX, LOG
from mi_copula._copula.terms import program as operations
from mi_copula._copula.terms.curves import lookup
from mi_copula._copula.terms.program import run_rows
from mi_copula._expressions.expression import Expression
from mi_copula._expressions.tree import columns_of
from mi_copula._model.analysis.equations import Likelihood
from mi_copula._model.analysis.models import AnalysisModel
from mi_copula._model.terms.builder import Builder
from mi_copula._model.terms.translation import Translator

_MOST_PIECES, _MOST_HAZARDS = 30, 2000
# Another way to leave gets a hazard if it is this common.
_FEWEST_EVENTS, _SMALLEST_SHARE, _MOST_CAUSES = 10, 0.05, 5
# Where strata are drawn, each needs events in every piece, or no row could move there.
_EVENTS_IF_DRAWN = 8


class Hazards(NamedTuple):
    """The factors of one formula."""

    likelihoods: list[Likelihood]
    """That of the analysed event comes first."""
    summaries: list[int]
    """The terms that stand for the time and the event in later regressions."""
    required: tuple[int, ...]


class _Times(NamedTuple):
    """Nodes."""

    entry: int | None
    exit: int
    stratum: int
    strata: int


def fit_hazards(
    builder: Builder, model: AnalysisModel, competing: Sequence[AnalysisModel]
) -> Hazards:
    """For a formula with Surv(...). The first of those `competing` takes the unnamed events too."""
    formula, columns = model.formula, builder.schema.columns
    name, parts = repr(formula.response.text), formula.survival
    labels = columns_of(*(part.tree for part in parts))
    if lacking := [c.label for c in columns if c.label in labels and c.gaps]:
        raise DataError(
            f"Column {listing(lacking)} has gaps, and `analysis` cannot impute a survival time or "
            "event. Leave those rows out, or impute without `analysis`."
        )
    nodes = [_single(builder, part) for part in parts]
    times = _Times(
        nodes[0] if len(nodes) == 3 else None, nodes[len(nodes) // 3], *_strata(builder, model)
    )
    event = _event(builder, parts)
    leaving = _in_all_rows(builder, times.exit)
    if not np.isfinite(leaving).all() or (times.entry is None and leaving.min() < 0):
        raise DataError(f"The time of {name} is negative, or no number, in some rows.")
    if times.entry is not None and not np.all(_in_all_rows(builder, times.entry) < leaving):
        raise DataError(f"In {name}, the exit must be later than the entry in every row.")
    if not _in_all_rows(builder, event).any():
        raise DataError(f"{name} has no event.")
    named = reduce(builder.add, (_event(builder, each.formula.survival) for each in competing))
    if _in_all_rows(builder, named).max() > 1:
        raise DataError(f"In `analysis`, {name} and another event of that time occur in one row.")
    causes = [event, *(_other_causes(builder, named, times.exit) if model == competing[0] else ())]
    drawn = any(columns[k].gaps for k in builder.columns[times.stratum])
    likelihoods, clocks = zip(
        *(_hazard(builder, times, each, name, drawn) for each in causes), strict=True
    )

    assert likelihoods[0].usual is not None
    so_far = np.append(0.0, np.cumsum(likelihoods[0].usual))
    hazard = builder.curve(clocks[0], np.array([np.arange(len(so_far)), so_far]))
    shown = *causes, hazard, builder.score(times.exit) or times.exit
    summaries = [builder.term(node, name) for node in builder.apart(shown) if node is not None]
    required = tuple(k for k, column in enumerate(columns) if column.label in labels)
    return Hazards(list(likelihoods), summaries, required)


def _single(builder: Builder, expression: Expression) -> int:
    nodes = Translator(builder, expression).translate().nodes
    if len(nodes) > 1:
        raise DataError(f"{expression.text!r} must give one value for each row.")
    return nodes[0]


def _in_all_rows(builder: Builder, node: int) -> Floats:
    return run_rows(builder.program(node + 1), builder.numbers)[node]


def _event(builder: Builder, parts: Sequence[Expression]) -> int:
    """As in R, the codes may be 0 and 1, or 1 and 2."""
    if len(parts) == 1:
        return builder.constant(1)
    expression, node = parts[-1], _single(builder, parts[-1])
    codes = set(np.unique(_in_all_rows(builder, node)).tolist())
    if not (codes <= {0, 1} or codes <= {1, 2}):
        raise DataError(
            f"The event {expression.text!r} is not coded 0 and 1, or 1 and 2. Say which of its "
            f"values is the event, as in {expression.text} == 2."
        )
    return builder.curve(node, lookup(np.arange(2.0) + (2 in codes), np.arange(2.0)))


def _strata(builder: Builder, model: AnalysisModel) -> tuple[int, int]:
    """The node that numbers the strata, and how many there are."""
    node, count = builder.constant(0), 1
    for expression in model.formula.strata:
        own = _single(builder, expression)
        levels = np.unique(_in_all_rows(builder, own))
        levels = levels[~np.isnan(levels)]
        node = builder.add(
            node, builder.curve(own, lookup(levels, np.arange(float(len(levels))))), count
        )
        count *= len(levels)
    if count > _MOST_HAZARDS:
        raise DataError(
            f"{model.formula.text!r} has {count:,} strata, and `analysis` allows {_MOST_HAZARDS:,}."
        )
    return node, count


def _other_causes(builder: Builder, event: int, time: int) -> Iterator[int]:
    """An indicator of each other way to leave. The end of the study, which takes all, is none."""
    last = builder.constant(_in_all_rows(builder, time).max())
    early = builder.node(operations.LESS, time, last)
    others = builder.node(operations.CHOOSE, event, builder.constant(0), early)
    ways = [others]
    if len(used := builder.columns[event]) == 1:
        column = builder.column(min(used))
        levels = np.unique(builder.numbers[min(used)][_in_all_rows(builder, others) > 0])
        if 1 < len(levels) <= _MOST_CAUSES:
            ways = [
                builder.node(operations.MULTIPLY, others, builder.equals(column, k)) for k in levels
            ]
    fewest = max(_FEWEST_EVENTS, _SMALLEST_SHARE * builder.numbers.shape[1])
    return (way for way in ways if _in_all_rows(builder, way).sum() >= fewest)


def _hazard(
    builder: Builder, times: _Times, event: int, name: str, drawn: bool
) -> tuple[Likelihood, int]:
    """The factor of one kind of event, and the node of the exit on its clock."""
    happened = _in_all_rows(builder, event) > 0
    most = min(_MOST_PIECES, _MOST_HAZARDS // times.strata)
    most = max(min(most, happened.sum() // (_EVENTS_IF_DRAWN * times.strata)), 1) if drawn else most
    entry, exit_, pieces = _on_clock(builder, times, event, most)
    start, stop = _in_all_rows(builder, entry), _in_all_rows(builder, exit_)
    at_risk = (np.minimum(stop, k + 1) - np.maximum(start, k) for k in range(pieces))
    exposures = [np.maximum(each, 0).sum() for each in at_risk]
    events = np.bincount(
        np.clip(np.ceil(stop[happened]) - 1, 0, pieces - 1).astype(int), None, pieces
    )
    usual = np.maximum(events, 0.5) / np.maximum(exposures, 0.5)
    data = [builder.term(node, name, raw=True) for node in (event, entry, exit_)]
    data.append(builder.term(times.stratum, "a stratum that the fit has not seen", raw=True))
    shape = 0.5 if drawn else 0.5 / (pieces * times.strata)
    factor = Likelihood(
        COX, LOG, pieces, spread=shape, usual=usual, strata=times.strata, data=(*data,)
    )
    return factor, exit_


def _on_clock(builder: Builder, times: _Times, event: int, most: int) -> tuple[int, int, int]:
    """The nodes of the entry and the exit on a clock of at `most` so many pieces; their number."""
    leaving, happened = _in_all_rows(builder, times.exit), _in_all_rows(builder, event) > 0
    moments, tied = np.unique(leaving[happened], return_counts=True)
    origin = 0.0 if times.entry is None else _in_all_rows(builder, times.entry).min()
    # An event at time zero needs some time at risk too.
    origin -= (moments[0] == origin) * (np.diff(np.unique(leaving))[:1].sum() or 1.0)
    ends = np.unique(np.searchsorted(np.cumsum(tied) * most, np.arange(1, most + 1) * tied.sum()))
    edges = np.array([origin, *moments[ends[:-1]], leaving.max()])
    # A new row may enter before any fitted one did. Without entries, such a time is negative.
    before = np.nan if times.entry is None else 0.0
    clock = np.array([[origin - np.ptp(edges), *edges], [before, *range(len(edges))]])

    # As under Efron's rule, those who leave together were at risk for a part of the last interval.
    strata = np.nan_to_num(_in_all_rows(builder, times.stratum))
    groups = np.unique(np.column_stack([leaving, strata])[happened], axis=0)[:, 0]
    together = tied / np.unique(groups, return_counts=True)[1]
    early = (np.diff(moments, prepend=origin) * (together - 1) / (2 * together))[ends]
    exit_ = times.exit
    if early.any():
        points = origin, *moments[ends], edges[-1] + np.ptp(edges)
        early_by = builder.curve(exit_, np.array([points, [0, *early, early[-1]]]))
        exit_ = builder.add(exit_, builder.node(operations.MULTIPLY, event, early_by), -1.0)
    entry = builder.constant(0) if times.entry is None else builder.curve(times.entry, clock)
    return entry, builder.curve(exit_, clock), len(edges) - 1
