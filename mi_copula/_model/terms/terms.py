"""A model's computed terms."""

from dataclasses import dataclass

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._base.errors import DataError
from mi_copula._copula.terms.program import SUPPLIED, Program, reach, run_rows
from mi_copula._data.columns.schema import Schema

# The class of a term that only an analysis uses. `predictors` has the other classes.
RESERVED = -1
_ROWS_AT_ONCE = 50_000


@dataclass(frozen=True)
class Term:
    """One node of a program, less `centre` and over `scale`."""

    name: str
    node: int
    centre: float
    scale: float
    prior: int
    """Its class as a regressor of blocks."""
    first_block: int = 0
    """The first block that may be regressed on it."""


@dataclass(frozen=True)
class Terms:
    """The terms that follow a design's predictors."""

    program: Program
    members: tuple[Term, ...]

    @property
    def nodes(self) -> Ints:
        """Each term's node."""
        return np.array([term.node for term in self.members], np.int64)

    @property
    def standards(self) -> Floats:
        """Each term's centre and scale."""
        return np.array([(term.centre, term.scale) for term in self.members]).reshape(-1, 2)

    @property
    def supplied(self) -> Bools:
        """Whether each term is a value from outside the row."""
        return np.asarray(self.program.nodes[self.nodes, 0] == SUPPLIED)

    def columns(self, count: int) -> Bools:
        """Whether each term uses each of `count` columns."""
        return reach(self.program, count)[self.nodes]

    def values(self, numbers: Floats) -> Floats:
        """The terms of an encoded table, of shape (terms, rows), with NaN where undefined."""
        found = np.empty((len(self.members), numbers.shape[1]))
        for start in range(0, numbers.shape[1], _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            nodes = run_rows(self.program, numbers[:, rows])
            for into, term in zip(found[:, rows], self.members, strict=True):
                into[:] = (nodes[term.node] - term.centre) / term.scale
        return np.where(np.isfinite(found), found, np.nan)

    def require_defined(self, schema: Schema, numbers: Floats, values: Floats) -> None:
        """Refuse a row in which a term is undefined, though its columns have no gap."""
        uses = self.columns(len(numbers))
        for t in np.flatnonzero(np.isnan(values).any(axis=1)):
            wrong = np.isnan(values[t]) & ~np.isnan(numbers[uses[t]]).any(axis=0)
            if wrong.any():
                row = numbers[:, wrong.argmax()]
                raise DataError(
                    f"The term {self.members[t].name} cannot be evaluated where "
                    f"{_cells(schema, row, uses[t])}. Change the formula, correct the data, or "
                    "fit to more rows."
                )

    def undefined(self, schema: Schema, row: Floats, filled: Floats) -> DataError:
        """The error for a `row` whose terms stay undefined with its gaps `filled`, or otherwise."""
        wrong = np.isnan(self.values(filled[:, None])[:, 0])
        t = int(wrong.argmax())
        uses = self.columns(len(row))[t]
        return DataError(
            f"{f'The term {self.members[t].name}' if wrong.any() else 'Some term'} cannot be "
            f"evaluated where {_cells(schema, row, uses)}, whatever is drawn for the gap. Change "
            "the formula, or correct the data."
        )


def _cells(schema: Schema, row: Floats, chosen: Bools) -> str:
    def value(k: int) -> str:
        if np.isnan(row[k]):
            return "a gap"
        return repr(schema.columns[k].coding.decode(row[[k]], np.dtype(object)).tolist()[0])

    return " and ".join(
        f"{schema.columns[k].label!r} is {value(k)}" for k in np.flatnonzero(chosen).tolist()
    )
