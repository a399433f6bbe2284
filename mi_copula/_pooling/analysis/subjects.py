"""The subjects of a long stack, who must not count once for each of their visits."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mi_copula._base.arrays import Bools, Ints
from mi_copula._base.errors import warn
from mi_copula._data.columns.design import Design
from mi_copula._data.labels import from_json
from mi_copula._data.stacks.long_stack import as_rows
from mi_copula._data.stacks.stack import free_name, read_record


@dataclass
class Subjects:
    """Whose each row is. In a wide stack, every row is a subject of its own."""

    of_row: Ints | None = None
    constants: frozenset[Hashable] = frozenset()
    """The columns that have one value per subject."""
    time: Hashable = None
    _is_quiet: bool = False

    @classmethod
    def of(cls, stack: xr.Dataset) -> "Subjects":
        """For the rows in the order of `Frames`."""
        record = read_record(stack)
        dims = record.get("long", {}).get("dims", ())
        if not dims or not set(dims) <= set(stack.dims):
            return cls()
        labels = {column["name"]: from_json(column["label"]) for column in record["columns"]}
        constants = [k for k, variable in stack.variables.items() if dims[1] not in variable.dims]
        name = free_name("subject", set(map(str, stack.variables)))
        numbers = {name: (dims[0], np.arange(stack.sizes[dims[0]]))}
        of_row = as_rows(stack.drop_vars(list(stack.data_vars)).assign(numbers))[name].values
        time = labels.get(dims[1], dims[1])
        return cls(of_row, frozenset(labels.get(k, k) for k in constants), time)

    def allow_for(self, design: Design) -> None:
        """Take a subject's visits as one sampling unit, or part of one, if the design lets them."""
        if design.labels and self.constants.issuperset([*design.strata, *design.cluster[:1]]):
            self._is_quiet = True

    def counted(self, imputations: Ints, rows: Ints, labels: Iterable[Hashable]) -> Ints | slice:
        """Which of some rows count in an analysis of these columns.

        If the columns describe only the subjects, that is one row of each. Otherwise all count,
        with a warning if a subject has several.
        """
        if self.of_row is None:
            return slice(None)
        first = np.unique(imputations * len(self.of_row) + self.of_row[rows], return_index=True)[1]
        varying = [label for label in labels if label not in self.constants]
        if varying and len(first) < len(rows) and not self._is_quiet:
            self._is_quiet = True
            warn(
                f"The analysis of {varying[0]!r} takes a subject's visits as independent rows, so "
                f"its standard errors are wrong. Choose one {self.time!r} with `where`, use "
                "`treatment_effects`, or name the subject in `cluster` or in random effects."
            )
        return slice(None) if varying else np.sort(first)

    def once_each(self, kept: Bools, labels: Iterable[Hashable]) -> Bools:
        """`counted`, for a mask of shape (m, rows)."""
        if self.of_row is None:
            return kept
        places, once = np.argwhere(kept), np.zeros(kept.shape, bool)
        once[*places[self.counted(places[:, 0], places[:, 1], labels)].T] = True
        return once
