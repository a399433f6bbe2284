"""Which strategy applies to each subject, and from which visit."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Bools, Ints
from mi_copula._base.errors import DataError, require_choice, warn
from mi_copula._data.columns.coding import label_index
from mi_copula._data.tables.frames import as_frame
from mi_copula._imputation.dropout.trial import Trial

STRATEGIES = ("MAR", "J2R", "CR", "CIR", "LMCF")
MAR, J2R, CR, CIR, LMCF = range(5)


class Events(NamedTuple):
    """What is assumed of each subject."""

    start: Ints
    """(outcomes, subjects) the first visit affected: that of dropout, or of a listed event."""
    strategy: Ints
    reference: Ints
    """The arm to refer to."""
    listed: dict[str, int]
    """How many subjects of the table follow each strategy."""
    others: str
    """The strategy of the other dropouts."""
    is_listed: Bools

    def affected(self, visits: int) -> Bools:
        """What follows a listed event that is not MAR, of shape (outcomes, visits, subjects)."""
        after = np.arange(visits)[:, None] >= self.start[:, None]
        return after & (self.strategy != MAR) & self.is_listed


def read_strategy(name: Any) -> int:
    """The code of a strategy."""
    require_choice("strategy", name.upper() if isinstance(name, str) else name, STRATEGIES)
    return STRATEGIES.index(name.upper())


def read_events(
    trial: Trial, strategy: str, reference: Any, events: Any, is_part: bool = False
) -> Events:
    """Check the options `strategy`, `reference` and `events`.

    If the table `is_part` of a larger one, the events may name other subjects too.
    """
    start, others, listed = trial.dropout.copy(), read_strategy(strategy), Counter[str]()
    codes, is_listed = np.full(start.shape[1], others), np.zeros(start.shape[1], bool)
    if events is not None:
        table = _table(events)
        named = _column(table, "strategy")
        if named is None:
            codes[:] = others = MAR
        if len(table):
            rows, own = _subjects(trial, table, is_part)
            given = pd.Series(
                strategy if named is None else named.to_numpy(object), range(len(own))
            )
            kinds, names = pd.factorize(given.where(given.notna(), strategy))
            each = np.array([read_strategy(name) for name in names])[kinds]
            start[:, rows], is_listed[rows] = _visits(trial, table)[own], True
            codes[rows] = each[own]
            listed.update({STRATEGIES[k]: int(np.sum(each == k)) for k in pd.unique(each)})
            if named is None and set(listed) == {"MAR"}:
                warn("events has no column 'strategy' and none was given, so it changes no draw.")
    arms = trial.fitted.specification.arm_of(trial.table.numbers)
    referring = np.isin(codes, (J2R, CR, CIR))
    if referring.any() or reference is not None:
        arms = _references(trial, reference, arms[referring])[arms]
    codes[start.min(axis=0) == trial.columns.shape[1]] = MAR
    return Events(start, codes, arms, dict(listed), STRATEGIES[others], is_listed)


def common_reference(reference: Any) -> Any:
    """The arm to compare with, if a dict of references names just one."""
    if not isinstance(reference, Mapping):
        return reference
    references = set(reference.values())
    return references.pop() if len(references) == 1 else None


def names_strategies(events: Any) -> bool:
    """Whether there is a table of events, and it gives each its strategy."""
    return events is not None and _column(_table(events), "strategy") is not None


def _table(events: Any) -> pd.DataFrame:
    """A table without rows says that nobody had an event."""
    if not hasattr(events, "columns"):
        raise DataError(f"events must be a DataFrame, not a {type(events).__name__}.")
    return as_frame(events) if len(events) else pd.DataFrame(columns=events.columns)


def _column(table: pd.DataFrame, *names: Any) -> pd.Series | None:
    """The first of these columns that the table has, in any letter case."""
    known = {str(label).lower(): label for label in table.columns}
    return next((table[known[key]] for name in names if (key := str(name).lower()) in known), None)


def _references(trial: Trial, reference: Any, needed: Ints) -> Ints:
    """The reference of each arm."""
    arms = trial.arms
    given = reference if isinstance(reference, Mapping) else dict.fromkeys(arms, reference)
    places = {trial.arm_of(k): trial.arm_of(v) for k, v in given.items() if v is not None}
    for arm in set(needed.tolist()) - set(places) - set(places.values()):
        raise DataError(
            f"J2R, CR and CIR need the `reference` arm for {arms[arm]!r}, such as the placebo."
        )
    return np.array([places.get(arm, arm) for arm in range(len(arms))])


def _visits(trial: Trial, table: pd.DataFrame) -> Ints:
    panel = trial.table.panel
    names = [*([panel.time] if panel else []), "visit", "time"]
    if (visits := _column(table, *names)) is None:
        raise DataError(f"events needs a column {names[0]!r}: the first visit that is affected.")
    kinds, distinct = pd.factorize(visits, use_na_sentinel=False)
    return np.array([trial.visit_of(visit) for visit in distinct.tolist()])[kinds]


def _identifiers(trial: Trial, table: pd.DataFrame) -> tuple[pd.Index, pd.Index]:
    """The labels of the data's subjects and of the events': by name if any name is shared."""
    frame, panel = trial.table.frame, trial.table.panel
    named = table.reset_index() if set(table.index.names) - {None, *table.columns} else table
    if None not in frame.index.names and set(frame.index.names) <= set(named.columns):
        return frame.index, pd.MultiIndex.from_frame(named[frame.index.names])
    for label in () if panel else frame.columns:
        theirs = named[label] if label in named.columns else _column(named, label)
        if theirs is not None and frame[label].is_unique:
            return pd.Index(frame[label]), pd.Index(theirs)
    if (generic := _column(table, "id", "subject", "row")) is not None:
        _require_no_rival(trial, generic)
        return frame.index, pd.Index(generic)
    # Rows that are merely numbered say nothing, if a further column may say who they are.
    numbered = table.index.equals(pd.RangeIndex(len(table)))
    if panel or (numbered and table.shape[1] > 1 + (_column(table, "strategy") is not None)):
        wanted = f"the column {panel.id[0]!r}" if panel else "the data's index or id column"
        raise DataError(f"events needs {wanted}, to say whose they are.")
    return frame.index, table.index


def _require_no_rival(trial: Trial, ids: pd.Series) -> None:
    """Refuse ids that would be taken for row numbers, though a column of the data holds them."""
    frame = trial.table.frame
    if trial.table.panel or frame.index.names != [None] or str(ids.name).lower() == "row":
        return
    for label, series in frame.items():
        if series.is_unique and ids.isin(series).all() and list(series) != list(frame.index):
            raise DataError(
                f"The column {ids.name!r} of events could mean the data's index or its column "
                f"{label!r}. Name it {label!r}, or 'row' for the index."
            )


def _subjects(trial: Trial, table: pd.DataFrame, is_part: bool) -> tuple[Ints, Bools]:
    """The row of each event's subject, and which events have one."""
    known, wanted = (
        label_index([k[0] if isinstance(k, tuple) and len(k) == 1 else k for k in index.tolist()])
        for index in _identifiers(trial, table)
    )
    if not known.is_unique:
        raise DataError("events needs subjects with distinct labels. Give the data a unique index.")
    rows = known.get_indexer(wanted)
    if (rows < 0).any() and not is_part:
        raise DataError(f"events names the subject {wanted[rows.argmin()]!r}, who has no data.")
    if wanted.has_duplicates:
        twice = wanted[wanted.duplicated()][0]
        raise DataError(f"Subject {twice!r} has more than one event. Keep the first.")
    return rows[rows >= 0], rows >= 0
