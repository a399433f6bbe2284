"""A stack of any layout as the report sees it: one row for each subject."""

import contextlib
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.arrays import Bools, Floats
from mi_copula._base.errors import DataError
from mi_copula._base.memory import check_memory
from mi_copula._data.stacks.complete import Frames
from mi_copula._data.stacks.measures import Measures, fitted_labels, fitted_quantities
from mi_copula._data.stacks.stack import read_record
from mi_copula._pooling.analysis.subjects import Subjects
from mi_copula._report.privacy import Privacy

_MOST_ARMS = 6


@dataclass(frozen=True, eq=False)
class Variable:
    """A column, or in long data a column at one visit. Its masks go by subject."""

    name: str
    label: Hashable
    frames: Frames
    imputed: Bools
    empty: Bools
    """In the first completed dataset."""
    may_be_empty: bool
    """Whether an empty cell is no gap, because a rule in `applies` left it."""
    quantity: Hashable | None
    """The outcome of which it is one visit."""

    @property
    def gaps(self) -> Bools:
        """Imputed, or left unfilled."""
        return self.imputed if self.may_be_empty else self.imputed | self.empty

    @property
    def observed(self) -> Bools:
        """With a value from the start."""
        return ~self.imputed & ~self.empty

    def values(self) -> pd.Series:
        """One dataset after another; or just one, if they all agree."""
        m = len(self.frames) if self.imputed.any() else 1
        return self.frames.rows(range(m), [self.label]).iloc[:, 0]


class Group(NamedTuple):
    """Some of the subjects."""

    name: str
    members: Bools

    @property
    def heading(self) -> str:
        """With its size."""
        return f"{self.name} (n\xa0=\xa0{self.members.sum():,})"


class Study:
    """What the sections share."""

    def __init__(self, stack: xr.Dataset, individuals: bool) -> None:
        record = read_record(stack)
        if Frames(stack).is_lazy:
            # Once is far quicker than column by column, where there is room.
            with contextlib.suppress(DataError):
                check_memory(2 * stack.nbytes, "The stack", "")
                stack = stack.compute()
        self.stack, self.frames = stack, Frames(stack, by_subject=True)
        self.provenance: dict[str, Any] = record["provenance"]
        self.m, self.is_long = len(self.frames), "long" in record
        self.has_visits = self.is_long or bool(self.option("repeated"))
        self.unit = "subjects" if self.has_visits else "rows"
        self.treatment = {name: row for name, *row in self.provenance.get("treatment", ())}
        carried = [
            k for k in self.frames.labels if self.treatment.get(str(k), [""])[0] == "carried"
        ]
        self.identifiers = [*self.option("id"), *self.option("cluster"), *self.option("ignore")]
        self.identifiers += carried
        self.privacy = Privacy(individuals, self.frames.labels, self.identifiers)
        self.variables = list(self._variables())
        self.size = len(self.variables[0].imputed) if self.variables else self.frames.size

    def option(self, name: str) -> list[Hashable]:
        """The columns that an option of the fit named, as far as the stack still has them."""
        return [label for label in fitted_labels(self.stack, name) if label in self.frames.labels]

    @cached_property
    def groups(self) -> list[Group]:
        """The arms, unless they are many, and then everybody."""
        arms = {v.name: v.values() for v in self.variables if v.label in self.option("group")}
        table = pd.DataFrame(arms).iloc[: self.size]
        found = table.groupby(list(arms), observed=True).indices if arms else {}
        groups = [
            Group(", ".join(map(str, k if len(arms) > 1 else [k])), table.index.isin(rows))
            for k, rows in found.items()
        ]
        everybody = Group(
            "All subjects" if self.has_visits else "All rows", np.ones(self.size, bool)
        )
        return [*groups, everybody] if 1 < len(groups) <= _MOST_ARMS else [everybody]

    @cached_property
    def weights(self) -> Floats | None:
        """Any sampling weights."""
        own = [v for v in self.variables if v.label in self.option("weights")]
        return own[0].values().to_numpy(float)[: self.size] if own else None

    @cached_property
    def incomplete(self) -> Bools:
        """Who has an imputed value."""
        return np.any([np.zeros(self.size, bool), *(v.imputed for v in self.variables)], axis=0)

    def _variables(self) -> Iterator[Variable]:
        """Columns that were computed after imputation have no mask, and are left out."""
        frames, gated = self.frames, self.option("skippable")
        imputed, first = frames.imputed_cells(frames.labels), frames.rows([0])
        empty = {label: series.isna().to_numpy() for label, series in first.items()}
        for name, label, rows, quantity in self._long(imputed) if self.is_long else self._wide():
            if label in imputed:
                masks = imputed[label][rows], empty[label][rows]
                yield Variable(name, label, frames.part(rows), *masks, label in gated, quantity)

    def _wide(self) -> Iterator[tuple[str, Hashable, slice, Hashable | None]]:
        sets = fitted_quantities(self.stack) or {"the outcome": self.option("repeated")}
        visits = {k: name for name, own in sets.items() for k in own if k in self.frames.labels}
        for label in (*(k for k in self.frames.labels if k not in visits), *visits):
            yield str(label), label, slice(None), visits.get(label)

    def _long(
        self, imputed: dict[Hashable, Bools]
    ) -> Iterator[tuple[str, Hashable, slice, Hashable | None]]:
        """Other columns that vary by visit took no part, and are empty where a visit had no row."""
        visits = Measures(self.stack, self.frames.labels[:1], "").visits
        keys, outcomes = [*self.option("id"), *self.option("time")], self.option("outcome")
        constant = {*Subjects.of(self.stack).constants, *self.option("group")}
        constant |= {*self.option("subject_covariates"), *self.option("weights")}
        modelled = [*outcomes, *self.option("varying_covariates")]
        labels = [label for label in imputed if label not in keys]
        for label in (k for k in labels if k in constant):
            yield str(label), label, slice(0, None, len(visits)), None
        for label in (k for k in labels if k not in constant):
            for k, visit in enumerate(visits if label in modelled or imputed[label].any() else ()):
                name, rows = f"{label} at {visits.name} {visit}", slice(k, None, len(visits))
                yield name, label, rows, label if label in outcomes else None
