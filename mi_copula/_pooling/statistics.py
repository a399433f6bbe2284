"""A statistic of each column in each group of rows, pooled."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._data.columns.roles import column_list
from mi_copula._pooling.analysis.congeniality.clusters import warn_of_design
from mi_copula._pooling.analysis.congeniality.imputed_rows import ImputedRows
from mi_copula._pooling.analysis.freedom import ByTerm
from mi_copula._pooling.analysis.group import Group
from mi_copula._pooling.analysis.running import open_stack
from mi_copula._pooling.analysis.sampling.choice import Asked
from mi_copula._pooling.analysis.sampling.sampling import Sampling
from mi_copula._pooling.analysis.selection import select_rows, skippable
from mi_copula._pooling.analysis.subjects import Subjects
from mi_copula._pooling.origins.complete_rows import CompleteRows
from mi_copula._pooling.result import Pooled


class Piece(NamedTuple):
    """One statistic of one group."""

    label: tuple[Any, ...]
    estimates: Floats
    """By imputation, as the variances are."""
    variances: Floats
    dfcom: float
    rows: float
    """For a share, those of the simple random sample that would be as good."""


# Gives the rows that count for a statistic of these columns, or None if they apply to none.
GroupFor = Callable[..., Group | None]


class Statistic(NamedTuple):
    """A kind of summary."""

    pieces: Callable[[GroupFor, list[Hashable], pd.DataFrame], Iterator[Piece]]
    names: list[str]
    """Of the parts of a piece's label."""
    least: int
    """The rows that it needs."""


def pool_statistic(
    statistic: Statistic,
    stack: xr.Dataset,
    columns: Any,
    by: Any,
    where: str | None,
    asked: Asked,
    complete: CompleteRows | None = None,
) -> tuple[Pooled, pd.Series]:
    """The result, and each term's rows. Of just the `complete` ones, a group may have too few."""
    frames = open_stack(stack)
    known, m = pd.Index(frames.labels, tupleize_cols=False), len(frames)
    keys = list(column_list("by", by, known))
    labels = list(column_list("columns", columns, known))
    design, subjects = asked.on(stack, frames.labels), Subjects.of(stack)
    sampling, kept = Sampling.of(frames, design, subjects.of_row), select_rows(frames, where)
    kept = sampling.sampled(kept) if sampling else kept
    subjects.allow_for(design)
    table = frames.rows(range(m), [*labels, *keys] if labels else None)[kept.ravel()]
    gated = skippable(stack, table)
    unfilled = [k for k in table if k not in gated and table[k].isna().any()]
    labels = labels or [
        k
        for k in table
        if k not in (*keys, *unfilled, *design.labels) and table[k].dtype.kind in "iuf"
    ]
    for label in (*labels, *keys):
        if label in unfilled:
            raise DataError(f"Column {label!r} still has gaps, because it was not imputed.")
    warn_of_design(stack, design, [*labels, *keys], ImputedRows(frames, kept))
    imputation, row = np.nonzero(kept)
    groups = table.groupby(keys, observed=True).indices if keys else {(): np.arange(len(table))}

    def group_for(key: Any, *labels: Hashable) -> Group | None:
        places = groups[key]
        for label in (label for label in labels if label in gated):
            places = places[table[label].notna().to_numpy()[places]]
        if complete:
            places = places[complete.of([*labels, *keys, *design.labels], kept[0])[row[places]]]
        if not len(places):
            return None
        places = places[
            subjects.counted(imputation[places], row[places], [*labels, *design.labels])
        ]
        sizes = np.bincount(imputation[places], minlength=m)
        name = key.item() if isinstance(key, np.number) else key
        parts, units, fault = np.split(row[places], np.cumsum(sizes)[:-1]), [], ""
        if sizes.min() < statistic.least:
            fault = (
                f"The group {name!r} has {sizes.min()} rows in imputation {sizes.argmin()}, and "
                f"needs {statistic.least}."
            )
        elif sampling:
            units = [sampling.units[i][part] for i, part in enumerate(parts)]
            fault = next(filter(None, (each.fault for each in units)), "")
            fault = fault and f"The group {name!r} cannot be summarised. " * bool(keys) + fault
        if fault and not complete:
            raise DataError(fault)
        return (
            None if fault else Group(table[list(labels)].iloc[places], imputation[places], m, units)
        )

    found = {
        (*(key if len(keys) != 1 else (key,)), *piece.label): piece
        for key in groups
        for piece in statistic.pieces(partial(group_for, key), labels, table)
    }
    if not found:
        raise DataError("There is nothing to summarise. Name enough numeric `columns`.")
    index = pd.MultiIndex.from_tuples(list(found), names=[*keys, *statistic.names])
    index = index if index.nlevels > 1 else index.get_level_values(0)
    _, estimates, variances, df, rows = zip(*found.values(), strict=True)
    by_term = ByTerm(np.array(df, float))
    pooled = Pooled(index, np.transpose(estimates), np.transpose(variances), df, freedom=by_term)
    pooled._words = sampling.words(is_corrected=False) if sampling else ""
    return pooled, pd.Series(rows, index)
