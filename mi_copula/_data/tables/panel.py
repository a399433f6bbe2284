"""Long data as one row per subject, with a column for each outcome at each visit."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Array, Ints
from mi_copula._base.errors import DataError, listing
from mi_copula._base.memory import check_memory
from mi_copula._data.columns.coding import cell_error, label_index
from mi_copula._data.columns.roles import Roles, column_list, require_one_role
from mi_copula._data.stacks.stack import free_name
from mi_copula._data.storage import to_array
from mi_copula._data.tables.visits import find_visits, order_is_a_guess, uneven_times

# A covariate that changes in no more than this share of the subjects may have been mistyped.
_SLIPS = 0.05
# Which of (subject, visit) a column varies along.
BY_SUBJECT, BY_VISIT, BY_BOTH = (True, False), (False, True), (True, True)


@dataclass(frozen=True)
class Panel:
    """The layout of long data."""

    id: tuple[Hashable, ...]
    time: Hashable
    outcomes: tuple[Hashable, ...]
    group: tuple[Hashable, ...]
    constants: tuple[Hashable, ...]
    """The covariates that have one value per subject."""
    families: dict[Hashable, tuple[str, ...]]
    """The wide columns of each covariate that varies in time, then those of each outcome."""
    visits: Array
    others: dict[Hashable, tuple[Hashable, ...]] = field(default_factory=dict)
    """The wide column at each visit of those that only rules use: its own, if it has one value."""
    design: tuple[Hashable, ...] = ()
    """The clusters, weights and strata that have no other role."""

    @property
    def by_subject(self) -> tuple[Hashable, ...]:
        """The columns of the model that have one value per subject."""
        return *self.group, *self.constants, *self.design

    @property
    def by_visit(self) -> dict[Hashable, tuple[Hashable, ...]]:
        """The wide columns of every column that has one for each visit."""
        return {**self.families, **{k: v for k, v in self.others.items() if v[0] != k}}

    def varying(
        self, long: pd.DataFrame, labels: list[Hashable], filled: Collection[Hashable]
    ) -> list[Hashable]:
        """Those that change within a subject. A gap is a change, unless it is to be `filled`."""
        source = self.locate(long)[1]
        return [k for k in labels if shared_rows(long[k], source, k in filled)[1].any()]

    def with_others(
        self, long: pd.DataFrame, labels: list[Hashable], by_visit: Collection[Hashable]
    ) -> "Panel":
        """With these columns in the wide table too."""
        taken = {*map(str, long.columns), *(k for each in self.families.values() for k in each)}
        others = {
            label: tuple(
                free_name(f"{label}[{v}]", taken) if label in by_visit else label
                for v in self.visit_labels
            )
            for label in labels
        }
        return replace(self, others=others)

    def by_wide_column(self, option: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
        """An option that was given by long column."""
        wide = {**{k: (k,) for k in self.by_subject}, **self.families}
        return {name: value for label, value in option.items() for name in wide.get(label, ())}

    def locate(self, long: pd.DataFrame) -> tuple[pd.Index, Ints]:
        """The sorted subjects, and the row of each at each visit, or -1."""
        _require_columns(
            long, (*self.id, self.time, *self.by_subject, *self.families, *self.others)
        )
        subject, subjects = _subjects(long, self.id, self.time)
        visit = label_index(self.visits).get_indexer(label_index(to_array(long[self.time])))
        if (visit < 0).any():
            raise cell_error(long[self.time], visit < 0, "a visit that the model has not seen")
        size = 24 * len(subjects) * len(self.visits) * long.shape[1]
        check_memory(size, "The grid of subjects and visits", "Leave out the rare visits.")
        source = np.full((len(subjects), len(self.visits)), -1)
        source[subject, visit] = np.arange(len(long))
        if np.count_nonzero(source >= 0) < len(long):
            row = np.argmax(source[subject, visit] != np.arange(len(long)))
            raise DataError(
                f"Subject {subjects.tolist()[subject[row]]!r} has more than one row at visit "
                f"{self.visit_labels[visit[row]]!r}. Keep one, or add a column to `id`."
            )
        return subjects, source

    @property
    def visit_labels(self) -> list[Any]:
        """The visits as Python objects."""
        return pd.Series(self.visits, dtype=self.visits.dtype).tolist()

    def widen(self, long: pd.DataFrame) -> pd.DataFrame:
        """The modelled columns, with one row per subject."""
        subjects, source = self.locate(long)
        parts, by_visit = {}, self.by_visit
        for label in (*self.by_subject, *(k for k in self.others if k not in by_visit)):
            rows, differs = shared_rows(long[label], source)
            if differs.any():
                i, t = np.argwhere(differs)[0]
                raise DataError(
                    f"Column {label!r} changes within subject {subjects.tolist()[i]!r}, at visit "
                    f"{self.visit_labels[t]!r}. It must have one value per subject."
                )
            parts[label] = take(long[label], rows)
        for label, names in by_visit.items():
            extended = label in self.others and label != self.time
            rows = np.broadcast_to(
                extent_of(long[label], source)[1] if extended else source, source.shape
            )
            parts.update({name: take(long[label], rows[:, t]) for t, name in enumerate(names)})
        wide = pd.DataFrame(dict(enumerate(parts.values()))).set_axis(subjects)
        return wide.set_axis(label_index(list(parts)), axis=1)


def take(series: pd.Series, rows: Ints) -> pd.Series:
    """The values in `rows`, with a gap for -1, in a dtype that keeps the rest exact."""
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biu" and (rows < 0).any():
        series = series.convert_dtypes()
    return pd.Series(series.array.take(rows, allow_fill=True), dtype=series.dtype)


def shared_rows(series: pd.Series, source: Ints, gaps_agree: bool = True) -> tuple[Ints, Array]:
    """For each line of `source`, a row that has a value; and the cells that differ from it."""
    try:
        codes = pd.factorize(series)[0][source]
    except TypeError:
        codes = source
    known = (source >= 0) & ((codes >= 0) | (not gaps_agree))
    first = np.arange(len(source)), known.argmax(axis=1)
    return source[first], known & (codes != codes[first][:, None])


def extent_of(series: pd.Series, source: Ints) -> tuple[tuple[bool, bool], Ints]:
    """What a carried column varies along, and the row that gives each cell of the grid its value.

    It is extended to absent rows only where several rows show that it does not change.
    """
    for extent, lines in (BY_SUBJECT, source), (BY_VISIT, source.T):
        rows, differs = shared_rows(series, lines, gaps_agree=False)
        if not differs.any() and np.sum(lines >= 0, axis=1).max() > 1:
            return extent, rows[:, None] if extent == BY_SUBJECT else rows
    return BY_BOTH, source


def _require_columns(long: pd.DataFrame, labels: tuple[Hashable, ...]) -> None:
    absent = [label for label in labels if label not in long.columns]
    if absent:
        raise DataError(f"The new rows lack the column {listing(absent)}.")


def _subjects(long: pd.DataFrame, id: tuple[Hashable, ...], time: Any) -> tuple[Ints, pd.Index]:
    for label in (*id, time):
        if long[label].isna().any():
            row = long.index[long[label].isna()].tolist()[0]
            raise DataError(
                f"Column {label!r} has a gap in row {row!r}, but every row needs its subject "
                "and its visit."
            )
    codes = np.column_stack([pd.factorize(long[label], sort=True)[0] for label in id])
    _, first, subject = np.unique(codes, True, True, axis=0)
    levels = [pd.Index(long[label].iloc[first], name=label) for label in id]
    return subject.ravel(), levels[0] if len(id) == 1 else pd.MultiIndex.from_arrays(levels)


def read_panel(long: pd.DataFrame, roles: Roles, **options: Any) -> tuple[Panel | None, list[str]]:
    """The layout that id, time, outcome and covariates describe, if any; and notes on it."""
    named = {option: column_list(option, value, long.columns) for option, value in options.items()}
    if not any(named.values()):
        return None, []
    lacking = [option for option in ("id", "time", "outcome") if not named[option]]
    if lacking or roles.families:
        raise DataError(
            "Long data need id, time and outcome, and no `repeated`"
            + (f"; {listing(lacking)} is not given" if lacking else "")
            + ". With one row per subject, leave all three out, and `covariates` too: every "
            "column that is not in `ignore` is then used."
        )
    require_one_role({**named, "group": roles.group, "ignore": roles.ignore})
    named["covariates"] = tuple(k for k in named["covariates"] if k not in roles.design.labels)
    # A subject's id may be made of its centre and a number within that.
    require_one_role({**named, "id": (), **roles.design._asdict()})
    if set(named["id"]) <= set(roles.design.cluster):
        raise DataError(
            f"With `id` and `time`, the subject {listing(named['id'])} is the unit already, so "
            "`cluster` names what subjects lie in, such as centres. Leave out `cluster`; or, for "
            "visits at irregular times, leave out `id`, `time` and `outcome`."
        )
    if len(named["time"]) > 1:
        raise DataError("time takes one column.")
    time, covariates = named["time"][0], named["covariates"]
    visits = find_visits(long[time], len(_subjects(long, named["id"], time)[1]))
    design = tuple(k for k in roles.design.labels if k not in roles.group)
    panel = Panel(named["id"], time, named["outcome"], roles.group, (), {}, visits, {}, design)
    subjects, source = panel.locate(long)
    constants = tuple(k for k in covariates if not shared_rows(long[k], source)[1].any())
    # A covariate that the visit determines adds nothing to the visits' own means.
    varying = [
        k
        for k in covariates
        if k not in constants and shared_rows(long[k], source.T, False)[1].any()
    ]
    taken, families = set(map(str, long.columns)), {}
    for label in (*varying, *panel.outcomes):
        seen = (long[label].notna().to_numpy()[source] & (source >= 0)).any(axis=0)
        if not seen.all():
            raise DataError(
                f"No value of {label!r} is observed at visit {panel.visit_labels[seen.argmin()]!r}"
                ", so there is nothing to learn from. Leave out that visit's rows, or the column."
            )
        families[label] = tuple(free_name(f"{label}[{v}]", taken) for v in panel.visit_labels)
    guess = (
        f"The visits are taken in the order {listing(visits, 20)}, which their labels do not "
        f"settle. To choose the order, make {time!r} a number or an ordered Categorical."
    )
    notes = [guess] if order_is_a_guess(long[time], visits) else []
    for label in varying:
        changing = np.flatnonzero(shared_rows(long[label], source)[1].any(axis=1))
        if len(changing) <= max(1, _SLIPS * len(source)):
            notes.append(
                f"The covariate {label!r} changes only within subject "
                f"{listing(subjects[changing].tolist())}, so it counts as varying in time, and "
                "treatment effects are not adjusted for it. If that is a slip, correct it."
            )
    return replace(panel, constants=constants, families=families), notes


def wide_roles(panel: Panel, long: pd.DataFrame, roles: Roles, rescale: bool) -> Roles:
    """The roles of the wide columns. Uneven times count in median intervals if `rescale`."""
    elapsed = uneven_times(long[panel.time], panel.visits)
    interval = float(np.median(np.diff(elapsed))) if rescale and elapsed is not None else 1.0
    used = {*panel.by_subject, *panel.families, *panel.id, panel.time}
    carried = {k: kind for k, kind in roles.types.items() if k not in used and kind == "nominal"}
    return Roles(
        tuple(panel.families.values()),
        roles.group,
        (),
        # An analysis may adjust for a column that is only carried.
        carried | panel.by_wide_column(roles.types),
        panel.by_wide_column(roles.bounds),
        () if elapsed is None else tuple(np.round(elapsed / interval, 9).tolist()),
        interval,
        len(panel.outcomes),
        design=roles.design,
    )
