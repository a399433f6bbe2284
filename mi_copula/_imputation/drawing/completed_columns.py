"""From drawn latents to completed columns."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Array
from mi_copula._base.errors import warn
from mi_copula._base.parallel import Workers
from mi_copula._data.columns.coding import NumberCoding
from mi_copula._data.storage import seen_in, to_array, with_gaps
from mi_copula._data.tables.encoded import EncodedTable
from mi_copula._imputation.delta.shifting import values_of
from mi_copula._imputation.delta.shifts import Shift
from mi_copula._imputation.drawing.pieces import GapLatents
from mi_copula._imputation.fitted import Fitted
from mi_copula._rules.rulebook import Rulebook
from mi_copula._rules.solving.completion import Completion


def completed_columns(
    fitted: Fitted,
    table: EncodedTable,
    pieces: list[GapLatents],
    m: int,
    seed: int,
    shifts: Mapping[int, Shift],
    workers: Workers,
) -> dict[Hashable, Array]:
    """Each modelled column that has gaps, completed `m` times, with shape (m, rows)."""
    specification, frame = fitted.specification, table.frame
    ruled = (
        Completion(Rulebook(specification.rules, specification.schema), table.numbers, m)
        if specification.rules
        else None
    )
    columns, roots = specification.schema.columns, ruled.book.domains if ruled else {}
    observed, workers = _observed(fitted, frame), workers.for_size(frame.size)
    copies = workers.map(lambda values: np.tile(values, (m, 1)), observed.values())
    filled = dict(zip(observed, copies, strict=True))
    for column, values in zip(columns, table.numbers, strict=True):
        if column.level and (into := filled.get(column.label)) is not None:
            known = frame[column.label].isna().to_numpy() & ~np.isnan(values)
            into[:, known] = column.coding.decode(values[known], into.dtype)

    def fill(piece: GapLatents) -> bool:
        column = columns[piece.response.column]
        values, stopped = values_of(fitted, piece, shifts.get(piece.response.column), seed)
        if ruled and piece.response.column in roots:
            ruled.put(piece.response.column, piece.rows, values)
        else:
            into = filled[column.label]
            into[:, piece.rows] = column.coding.decode(values, into.dtype)
        return stopped

    outcomes = zip(pieces, workers.map(fill, pieces), strict=True)
    if stopped := {shifts[piece.response.column].outcome for piece, stop in outcomes if stop}:
        warn(
            f"delta pushed some imputed values of {', '.join(sorted(stopped))} past a bound, and "
            "they were set to the bound. `bounds` moves it, and delta_scale='latent' avoids it."
        )
    if ruled:
        _fill_ruled(ruled, table, filled)
    return filled


def _fill_ruled(ruled: Completion, table: EncodedTable, filled: dict[Hashable, Array]) -> None:
    """Put in what the rules made of the draws, and what they deduced without any."""
    book, finals = ruled.book, ruled.finish()
    for note in ruled.notes(finals, table.frame.index):
        warn(note)
    for k, drawn in finals.items():
        column = book.schema.columns[k]
        if column.label not in filled:
            continue
        gaps, into = table.frame[column.label].isna().to_numpy(), filled[column.label]
        values = np.tile(table.numbers[k, gaps], (ruled.m, 1))
        values[:, np.isin(np.flatnonzero(gaps), ruled.rows)] = drawn[:, gaps[ruled.rows]]
        empty = np.zeros(into.shape, bool)
        empty[:, gaps] = np.isnan(values)
        into[:, gaps] = column.coding.decode(np.nan_to_num(values), into.dtype)
        filled[column.label] = (
            with_gaps(into, empty) if book.may_be_empty(k) or empty.any() else into
        )


def _observed(fitted: Fitted, frame: pd.DataFrame) -> dict[Hashable, Array]:
    """A copy of each column to fill, in the dtype that it needs. Constants come back full."""
    copies = {}
    for k, column in enumerate(fitted.specification.schema.columns):
        if column.kind == "carried" or (seen := ~pd.isna(frame[column.label].array)).all():
            continue
        observed = seen_in(frame[column.label])
        whole = (
            column.support.whole if column.rule else not column.varies or fitted.is_rounded(column)
        )
        fractional = observed.dtype.kind in "iu" and not whole and column.coding == NumberCoding()
        values = np.zeros(len(seen), float if fractional else observed.dtype)
        values[seen] = observed
        if column.kind == "constant" and not column.rule:
            values[~seen] = to_array(
                pd.Series([fitted.profile[k].constant], dtype=fitted.profile[k].dtype)
            )
        copies[column.label] = values
    return copies
