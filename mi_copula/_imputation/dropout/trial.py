"""The arms, visits and outcomes of a table, as the options of a sensitivity analysis name them."""

from functools import cached_property
from typing import Any

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._base.errors import DataError
from mi_copula._data.labels import find_label
from mi_copula._data.tables.encoded import EncodedTable
from mi_copula._imputation.fitted import Fitted
from mi_copula._rules.solving.conditions import censored_cells


class Trial:
    """A table under a model with repeated measures."""

    def __init__(self, fitted: Fitted, table: EncodedTable, purpose: str) -> None:
        roles, columns = fitted.settings.roles, fitted.specification.schema.columns
        if not roles.families:
            raise DataError(
                f"{purpose} needs visits. Fit with `repeated`, or with id, time and outcome."
            )
        self.fitted, self.table, self._purpose = fitted, table, purpose
        places, schedules = [c.label for c in columns], roles.schedules[-roles.outcomes :]
        # The schema's column of each outcome at each visit, or -1 if it was not taken there.
        self.columns: Ints = np.full((len(schedules), max(map(len, schedules))), -1)
        for row, schedule in zip(self.columns, schedules, strict=True):
            row[: len(schedule)] = [-1 if k is None else places.index(k) for k in schedule]
        # What each outcome's visits are called.
        self.visits = [table.panel.visit_labels if table.panel else list(s) for s in schedules]
        self.outcomes = list(table.panel.outcomes if table.panel else roles.quantities)
        if any(columns[k].kind == "nominal" for k in self.columns[self.columns >= 0]):
            raise DataError(f"{purpose} needs outcomes with an order, and one is nominal.")

    def seen(self, numbers: Floats) -> Bools:
        """Which outcomes were measured, if only as censored; shape (outcomes, visits, subjects)."""
        model = self.fitted.specification
        measured = ~np.isnan(numbers) | censored_cells(model.rules, model.schema, numbers)
        return np.asarray(measured[self.columns] & (self.columns >= 0)[..., None])

    def dropout_in(self, numbers: Floats) -> Ints:
        """The first missed visit after the last observed one, of shape (outcomes, subjects).

        For a subject who stayed, it is the number of visits.
        """
        seen, count = self.seen(numbers), self.columns.shape[1]
        visits = np.arange(count)[:, None]
        later = visits >= np.max(seen * (visits + 1), axis=1, keepdims=True)
        return np.where(later & (self.columns >= 0)[..., None], visits, count).min(axis=1)

    @cached_property
    def dropout(self) -> Ints:
        """`dropout_in` the table."""
        return self.dropout_in(self.table.numbers)

    def visit_of(self, label: Any) -> int:
        """The place of a visit, which in wide data any outcome's column may name."""
        if len({len(visits) for visits in self.visits}) > 1:
            raise DataError(
                "events needs the same visits for every quantity in `repeated`. Put None in a "
                "list for each visit at which its quantity was not taken."
            )
        named = [(k, t) for visits in self.visits for t, k in enumerate(visits) if k is not None]
        return named[find_label("visit", label, [k for k, _ in named])][1]

    @cached_property
    def arms(self) -> list[Any]:
        """The labels of the arms."""
        specification = self.fitted.specification
        if not specification.has_arms:
            raise DataError(f"{self._purpose} needs arms. Fit with one column as `group`.")
        return specification.arm_labels

    def arm_of(self, label: Any) -> int:
        """The place of an arm."""
        return find_label("arm", label, self.arms)

    def nothing_to_carry(self, row: int) -> DataError:
        """The refusal of LMCF for the subject in `row`."""
        subject = self.table.frame.index[[row]].tolist()[0]
        return DataError(
            f"LMCF has no mean to carry forward for subject {subject!r}, whose event is at the "
            "first visit. Give them another strategy in `events`."
        )
