"""What a model must know of its table to impute new rows. It holds no row."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mi_copula._base.arrays import Bools, Floats
from mi_copula._base.errors import listing
from mi_copula._data.columns.codebook import codebook_of
from mi_copula._data.columns.coding import NumberCoding
from mi_copula._data.columns.schema import MOST_LEVELS, Column, Schema
from mi_copula._data.tables.encoded import EncodedTable

_SHARES = np.linspace(0.05, 0.95, 19)


@dataclass(frozen=True)
class ColumnProfile:
    """What was seen in one modelled column."""

    dtype: Any
    levels: Floats
    """The encoded values of a binary, ordinal, nominal or constant column."""
    bounds_seen: tuple[float, ...]
    """The ends of its support that occur."""
    quantiles: Floats
    """Of a repeated measure over all its visits. They put the visits' latents on one scale."""
    constant: Any
    """The value of a column that has only one."""


@dataclass(frozen=True)
class Profile:
    """What was seen in a table."""

    rows: int
    columns: tuple[ColumnProfile | None, ...]
    """In the schema's order. None for a carried column, whose very dtype may list names."""
    remarks: tuple[str, ...]
    """Decisions that are too ordinary for a warning."""

    def __getitem__(self, index: int) -> ColumnProfile:
        found = self.columns[index]
        assert found is not None
        return found

    def levels_of(self, column: Column, schema: Schema) -> Floats:
        """The levels of a column, or of all the visits of a repeated measure."""
        alike = [
            self[k].levels
            for k, other in enumerate(schema.columns)
            if other is column or (column.family is not None and other.family == column.family)
        ]
        return np.unique(np.concatenate(alike))


def profile_of(schema: Schema, table: EncodedTable, censored: Bools) -> Profile:
    """The profile of the table that `schema` describes. Some of its gaps are `censored`."""
    families = np.array([column.family for column in schema.columns])
    quantiles = {
        family: np.nanquantile(table.numbers[families == family], _SHARES, method="lower")
        for family in set(families) - {None}
    }

    def profile(column: Column, values: Floats) -> ColumnProfile:
        series, ends = table.frame[column.label], (column.support.low, column.support.high)
        smooth = column.kind in ("continuous", "count")
        return ColumnProfile(
            dtype=series.dtype,
            levels=np.zeros(0) if smooth else np.unique(values[~np.isnan(values)]),
            bounds_seen=tuple(end for end in ends if smooth and (values == end).any()),
            quantiles=quantiles.get(column.family, np.zeros(0)),
            constant=series.dropna().iloc[0] if column.kind == "constant" else None,
        )

    pairs = zip(schema.columns, table.numbers, strict=True)
    columns = tuple(None if c.kind == "carried" else profile(c, values) for c, values in pairs)
    remarks = *_blank_remarks(schema, table, censored), *order_remarks(schema, table)
    return Profile(len(table.frame), columns, remarks)


def _blank_remarks(schema: Schema, table: EncodedTable, censored: Bools) -> Iterator[str]:
    """A count of the rows that have no value, unless in a column that is carried along."""
    blank = ~np.any(censored, axis=0)
    for column in schema.columns:
        if column.kind != "carried" and blank.any():
            blank &= table.frame[column.label].isna().to_numpy()
    if count := np.count_nonzero(blank):
        yield (
            f"Wholly blank {'subjects' if table.panel else 'rows'}: {count:,}. They add nothing to "
            "the fit, and are filled from the model alone. Drop them if they stand for nobody."
        )


def order_remarks(schema: Schema, table: EncodedTable) -> Iterator[str]:
    """A remark on the columns whose order may be no more than the numbering of their labels."""
    from_file = codebook_of(table.given)

    def may_be_labels(column: Column, values: Floats) -> bool:
        if column.kind == "count":
            last = np.nanmax(values)
            return bool(
                last <= MOST_LEVELS
                and np.array_equal(np.unique(values[~np.isnan(values)]), np.arange(1, last + 1))
            )
        numbered = column.coding == NumberCoding() or str(column.label) in from_file
        return column.kind == "ordinal" and numbered

    pairs = zip(schema.columns, table.numbers, strict=True)
    labels = [
        c.label for c, v in pairs if not c.declared and c.family is None and may_be_labels(c, v)
    ]
    if labels:
        yield (
            f"Taken as ordered, by their numbers: {listing(labels, 30)}. If some only number "
            f"labels, such as regions, make them nominal: types={{{labels[0]!r}: 'nominal'}}."
        )
