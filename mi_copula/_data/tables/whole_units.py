"""Partitioned tables in which some rows belong together: a subject's visits, or a cluster."""

import itertools
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Bools, Ints
from mi_copula._base.errors import DataError, listing, warn
from mi_copula._data.columns.roles import column_list
from mi_copula._data.tables.partitions import Partitions, shuffled, witness_rows
from mi_copula._data.tables.row_order import row_hashes

LARGEST_UNIT = 200_000
_ROWS_AT_ONCE = 200_000


class WholeUnits(Partitions):
    """The rows of each unit are adjacent, and the `witnesses` are whole units.

    A unit is named by the columns of `key`. Long data also name their `subject`.
    """

    def __init__(self, data: Any, key: Sequence[Hashable], subject: Sequence[Hashable]) -> None:
        super().__init__(data)
        self.key = list(column_list("id or cluster", list(key), self.witnesses.columns))
        sizes, self.is_regrouped = self._runs()
        if sizes is None:
            super().__init__(shuffled(data, self.key))
            sizes, self.is_regrouped = self._runs()[0], True
        if sizes is None:
            raise DataError(f"Give {listing(self.key)} the same dtype in every partition.")
        if sizes.max() > LARGEST_UNIT:
            raise DataError(
                f"One value of {listing(self.key)} has {sizes.max():,} rows, which must be worked "
                f"on together, and the limit is {LARGEST_UNIT:,}. Load the table into memory."
            )
        self.edges: Ints = np.cumsum([0, *sizes.tolist()])
        self.parts = [self.task(_together, part, self.key) for part in self.parts]
        inner = list(column_list("id", list(subject), self.witnesses.columns)) or self.key
        blocks = [self.rows(*span) for span in self.spans(_ROWS_AT_ONCE)]
        found = self.compute([self.task(_witnesses, block, self.key, inner) for block in blocks])
        self.witnesses = _witnesses(pd.concat(found), self.key, inner)

    def spans(self, size: int) -> list[tuple[int, int]]:
        """Of whole units, with about `size` rows each."""
        cuts = np.unique(self.edges[self.edges.searchsorted(np.arange(0, len(self), size))])
        return list(itertools.pairwise(np.union1d(cuts, [len(self)]).tolist()))

    def sample(self, size: int, rng: np.random.Generator) -> Ints:
        """The rows of random units, until they are `size`."""
        order = rng.permutation(len(self.edges) - 1)
        count = np.cumsum(np.diff(self.edges)[order]).searchsorted(size) + 1
        return self.whole(self.edges[order[:count]])

    def whole(self, rows: Ints) -> Ints:
        """All the rows of the units that have some of these."""
        chosen = np.zeros(len(self.edges) - 1, bool)
        chosen[self.edges.searchsorted(rows, "right") - 1] = True
        return np.flatnonzero(np.repeat(chosen, np.diff(self.edges)))

    def warn_of_order(self) -> None:
        """Where only the order of the rows would tell which is which."""
        if self.is_regrouped:
            warn(
                f"The rows of each {listing(self.key)} were brought together, so the stack has "
                "them in another order. Sort the table by that first, or keep a column of ids."
            )

    def _runs(self) -> tuple[Ints | None, bool]:
        """The units' sizes, unless one lies in partitions apart; and whether any row must move."""
        hashes, sizes, moved = zip(*self.map(_units, [self.key] * len(self.parts)), strict=True)
        names = np.concatenate(hashes)
        starts = np.flatnonzero(np.append(True, names[1:] != names[:-1]))
        is_apart = len(np.unique(names)) < len(starts)
        return None if is_apart else np.add.reduceat(np.concatenate(sizes), starts), any(moved)


def _codes(part: pd.DataFrame, key: list[Hashable]) -> tuple[Ints, Any]:
    """Each row's unit, numbered as they appear, and the units' hashes."""
    return pd.factorize(row_hashes(part[key]))  # type: ignore[no-any-return]


def _units(part: pd.DataFrame, key: list[Hashable]) -> tuple[Any, Ints, bool]:
    codes, hashes = _codes(part, key)
    return hashes, np.bincount(codes, minlength=len(hashes)), bool(np.any(np.diff(codes) < 0))


def _together(part: pd.DataFrame, key: list[Hashable]) -> pd.DataFrame:
    return part.iloc[np.argsort(_codes(part, key)[0], kind="stable")].reset_index(drop=True)


def varying(series: pd.Series, codes: Ints) -> Bools:
    """The rows of the units in which a column has several values."""
    hashes, seen = row_hashes(series.to_frame()), series.notna().to_numpy()
    one = np.zeros(codes.max() + 1, hashes.dtype)
    one[codes[seen]] = hashes[seen]
    return np.asarray(np.bincount(codes, seen & (hashes != one[codes]))[codes] > 0)


def _witnesses(frame: pd.DataFrame, key: list[Hashable], subject: list[Hashable]) -> pd.DataFrame:
    """Also a unit in which each column varies, one that lacks it, and one with few rows."""
    kept, units = witness_rows(frame), _codes(frame, key)[0]
    for codes in [units] + [_codes(frame, subject)[0]] * (subject != key):
        kept[np.bincount(codes)[codes].argmin()] = True
        for _, series in frame.items():
            kept[varying(series, codes).argmax()] = True
            kept[(np.bincount(codes, series.notna())[codes] == 0).argmax()] = True
    return frame[np.isin(units, units[kept])]


def newly_varying(sample: pd.DataFrame, others: pd.DataFrame, key: list[Hashable]) -> Bools:
    """Rows of `others` that show a column to vary within units, where the sample does not."""
    needed, ours, theirs = (
        np.zeros(len(others), bool),
        _codes(sample, key)[0],
        _codes(others, key)[0],
    )
    for label in sample if len(others) else ():
        if (
            not varying(sample[label], ours).any()
            and (rows := varying(others[label], theirs)).any()
        ):
            needed[rows.argmax()] = True
    return needed
