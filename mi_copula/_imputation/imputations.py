"""Imputations up to their latents. Stacks with different deltas share them."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mi_copula._base.arrays import Array, Bools, Ints
from mi_copula._base.errors import require_count, warn
from mi_copula._base.parallel import Workers
from mi_copula._base.seeds import IMPUTING, generator
from mi_copula._data.columns.schema import Column
from mi_copula._data.tables.encoded import EncodedTable
from mi_copula._imputation.cluster_mates import with_mates
from mi_copula._imputation.delta.by_column import column_shifts, split_delta
from mi_copula._imputation.delta.by_visit import visit_shifts
from mi_copula._imputation.delta.following import Drawing, following
from mi_copula._imputation.delta.mean_shifts import column_means, note_shifts, shift_remarks
from mi_copula._imputation.delta.shifts import Shift, describe_scale
from mi_copula._imputation.describing.provenance import describe_assumptions, describe_fit
from mi_copula._imputation.drawing.cluster_effects import with_effects
from mi_copula._imputation.drawing.completed_columns import completed_columns
from mi_copula._imputation.drawing.gap_latents import draw_gaps
from mi_copula._imputation.drawing.pieces import Cohort
from mi_copula._imputation.dropout.events import (
    CIR,
    CR,
    J2R,
    LMCF,
    MAR,
    Events,
    read_events,
    read_strategy,
)
from mi_copula._imputation.dropout.mediators import mediator_notes
from mi_copula._imputation.dropout.one_class import with_one_class
from mi_copula._imputation.dropout.refit import without_affected
from mi_copula._imputation.dropout.strategies import Strategies
from mi_copula._imputation.dropout.trial import Trial
from mi_copula._imputation.fitted import Fitted
from mi_copula._imputation.new_rows import by_model
from mi_copula._inference.draws import Draws
from mi_copula._rules.far_draws import far_notes
from mi_copula._rules.kinds import Gate, Limit


@dataclass(frozen=True)
class Request:
    """The options of `Model.impute` that decide the latents."""

    m: int
    seed: int
    strategy: str = "MAR"
    reference: Any = None
    events: Any = None
    block: int = 0
    """Blocks of one table share their parameter draws, but not their noise."""
    is_settled: bool = False
    """Whether the table is such a block, and the model already suits the strategy."""

    def __post_init__(self) -> None:
        require_count("m", self.m)


def stated_events(fitted: Fitted, table: EncodedTable, request: Request) -> Events | None:
    """What is assumed of each subject, unless all is plain MAR."""
    if read_strategy(request.strategy) == MAR and request.events is None:
        return None
    options = request.strategy, request.reference, request.events, request.is_settled
    return read_events(Trial(fitted, table, "A strategy"), *options)


def for_strategies(
    fitted: Fitted, table: EncodedTable, events: Events, workers: Workers
) -> tuple[Fitted, list[str]]:
    """The model that suits these events, and the notes that were warned of."""
    notes: list[str] = []
    if np.any(events.strategy != MAR):
        fitted, notes = with_one_class(fitted, workers)
    trial = Trial(fitted, table, "A strategy")
    if np.isin(events.strategy, (J2R, CR, CIR)).any():
        notes += mediator_notes(trial)
    for note in notes:
        warn(note)
    return without_affected(trial, events, workers), notes


class Imputations:
    """The latents of a table's gaps."""

    def __init__(
        self, fitted: Fitted, table: EncodedTable, request: Request, workers: Workers
    ) -> None:
        self._table, self._request, self._workers = table, request, workers
        self._events, self._notes = stated_events(fitted, table, request), list[str]()
        if self._events and not request.is_settled:
            fitted, self._notes = for_strategies(fitted, table, self._events, workers)
        self._fitted = fitted
        models = by_model(fitted, table.numbers, workers)
        self._drawings = [self._draw(model, rows) for model, rows in models]
        self._plain_means: dict[Hashable, float] = {}

    def stack(self, delta: Any = None, scale: str = "auto", judged: bool = False) -> xr.Dataset:
        """The stack, shifted by any `delta`.

        If it is `judged`, far draws bring a warning, and a column's delta gets its effect measured.
        """
        fitted, table, request = self._fitted, self._table, self._request
        shifts = {} if delta is None else self._shifts(delta, scale)
        filled = self._filled(shifts)
        columns = fitted.specification.schema.columns
        measured = [columns[k] for k, shift in shifts.items() if shift.by_column and judged]
        moves = self._mean_shifts(filled, measured)
        far = list(self._far_notes(filled)) if judged and not shifts else []
        for note in far:
            warn(note)
        provenance = {
            **describe_fit(fitted),
            "notes": [*fitted.notes, *self._notes, *far],
            "seed": request.seed,
            **describe_assumptions(self._events, request.reference, delta),
        }
        if any(shift.by_column for shift in shifts.values()):
            provenance["delta_by_column"] = list(shift_remarks(fitted, measured, moves))
        stack = table.stack(filled, request.m, provenance)
        note_shifts(stack, moves)
        return stack.assign_attrs(delta_scale=describe_scale(shifts)) if shifts else stack

    def _shifts(self, delta: Any, scale: str) -> dict[int, Shift]:
        by_column, by_visit = split_delta(self._fitted, delta)
        shifts = column_shifts(self._fitted, self._table, by_column, scale)
        if by_visit is not None:
            trial = Trial(self._fitted, self._table, "delta")
            start = self._events.start if self._events else trial.dropout
            shifts |= visit_shifts(trial, start, by_visit, scale)
        return shifts

    def _filled(self, shifts: Mapping[int, Shift]) -> dict[Hashable, Array]:
        table, request, workers = self._table, self._request, self._workers
        pieces = [
            piece
            for drawing in self._drawings
            for piece in following(drawing, table.numbers, shifts, request.seed, workers)
        ]
        return completed_columns(
            self._fitted, table, pieces, request.m, request.seed, shifts, workers
        )

    def _mean_shifts(
        self, filled: Mapping[Hashable, Array], columns: list[Column]
    ) -> dict[Hashable, float]:
        if new := [column for column in columns if column.label not in self._plain_means]:
            self._plain_means |= column_means(self._fitted, self._table, self._filled({}), new)
        means = column_means(self._fitted, self._table, filled, columns)
        return {label: mean - self._plain_means[label] for label, mean in means.items()}

    def _far_notes(self, filled: Mapping[Hashable, Array]) -> Iterator[str]:
        """Not for a column whose range the caller has decided, by limits or by a margin."""
        fitted, settings = self._fitted, self._fitted.settings
        exempt = {k for k, margin in settings.margins.items() if margin != "auto"}
        exempt |= {k for k, ends in settings.roles.bounds.items() if None not in ends}
        exempt |= {rule.column for rule in settings.rules.of(Limit) if rule.is_data}
        if fitted.table:
            schema, seen = fitted.specification.schema, fitted.table.numbers
            defaults = {rule.column: rule.otherwise for rule in settings.rules.of(Gate)}
            yield from far_notes(schema, seen, self._table.frame, filled, exempt, defaults)

    def _draw(self, model: Fitted, rows: Ints) -> Drawing:
        request, numbers, posterior = self._request, self._table.numbers, model.posterior
        if posterior is None:
            return Drawing(model, [], [], 0)
        draws = posterior.independent(request.m, generator(request.seed, IMPUTING), self._workers)
        options = posterior.passes, request.seed, self._workers
        if model.specification.clustering:
            known = with_mates(model, self._table, self._hidden(model))
            draws = with_effects(model.specification, draws, known, *options, request.block)
        cohorts = list(self._cohorts(model, rows, draws))
        pieces = draw_gaps(model.specification, numbers, cohorts, *options)
        return Drawing(model, cohorts, pieces, posterior.passes)

    def _hidden(self, model: Fitted) -> Bools | None:
        """The cells that follow an event, and so say nothing of a cluster's effects."""
        if self._events is None:
            return None
        columns, hidden = (
            Trial(model, self._table, "").columns,
            np.zeros(self._table.numbers.shape, bool),
        )
        hidden[columns[columns >= 0]] = self._events.affected(columns.shape[1])[columns >= 0]
        return hidden

    def _cohorts(self, model: Fitted, rows: Ints, draws: Draws) -> Iterator[Cohort]:
        """The rows by arm, strategy and visit of the event."""
        specification, events = model.specification, self._events
        arms = specification.arm_of(self._table.numbers)[rows]
        arms *= specification.separate or bool(model.settings.roles.families)
        names = self._request.block, int(model is not self._fitted)
        plain = np.ones(len(rows), bool)
        if events:
            codes = events.strategy[rows]
            plain = (codes == MAR) | ((codes != LMCF) & (events.reference[rows] == arms))
        for arm in np.flatnonzero(np.bincount(arms[plain])).tolist():
            own = draws.stratum(arm * specification.separate)
            yield Cohort(rows[plain & (arms == arm)], own, (*names, arm, MAR, 0))
        if not events or np.all(plain):
            return
        trial = Trial(model, self._table, "")
        strategies = Strategies(
            specification, draws, trial.columns, model.profile, self._table.numbers[:, rows]
        )
        keys = np.column_stack([arms, events.strategy[rows], events.start[:, rows].T])[~plain]
        for arm, code, *start in np.unique(keys, axis=0).tolist():
            members = rows[~plain][np.all(keys == (arm, code, *start), axis=1)]
            if code == LMCF and not strategies.can_carry_forward(np.array(start)):
                raise trial.nothing_to_carry(members[0])
            changed = strategies.draws(code, np.array(start), arm, events.reference[members[0]])
            yield Cohort(members, changed, (*names, arm, code, *start))
