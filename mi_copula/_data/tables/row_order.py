"""Keep a partition's rows in one order, though Dask may give them in another each time."""

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Array
from mi_copula._base.errors import DataError
from mi_copula._data.storage import to_array

_MIXER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class RowOrder:
    """What it takes to recognise a partition's rows, and to put them in their order."""

    digest: bytes
    content: bytes
    """The digest of the rows in any order."""
    leads: Sequence[Hashable] | None
    """If the order is that of `_by_content`, its argument."""
    hashes: Array | None
    """Otherwise those of the rows, in order, unless their source has a fixed order."""

    @classmethod
    def settle(
        cls, part: pd.DataFrame, leads: Sequence[Hashable] | None, fixed: bool
    ) -> tuple[pd.DataFrame, "RowOrder"]:
        """`part` and its order: the one that it has or, given `leads`, one by content."""
        hashes = row_hashes(part)
        if leads is not None:
            places = _by_content(part, leads, hashes)
            part, hashes = part.iloc[places].reset_index(drop=True), hashes[places]
        kept = None if fixed or leads is not None else hashes
        return part, cls(_digest(hashes), _digest(np.sort(hashes)), leads, kept)

    def restore(self, part: pd.DataFrame) -> pd.DataFrame:
        """`part` in this order. Other rows than the first time are refused."""
        hashes = row_hashes(part)
        if _digest(hashes) == self.digest:
            return part
        places = np.arange(len(part))
        if self.leads is not None:
            places = _by_content(part, self.leads, hashes)
        elif self.hashes is not None and len(self.hashes) == len(part):
            places[np.argsort(self.hashes)] = np.argsort(hashes)
        if _digest(hashes[places]) != self.digest:
            raise changed_error()
        return part.iloc[places].reset_index(drop=True)


def changed_error() -> DataError:
    """The error for a partition whose content is not what it was."""
    return DataError(
        "A partition of the table has other rows or values than when it was first computed. Its "
        "files have changed, or a step gives another result each time, as `sample` does without "
        "a seed. Save the table with `to_parquet`, and impute that."
    )


def _by_content(part: pd.DataFrame, leads: Sequence[Hashable], hashes: Array) -> Array:
    """Places that order the rows by their hashes, within runs of equal values of `leads`."""
    runs = [pd.factorize(part[label])[0] for label in leads]
    return np.lexsort([hashes, *runs])


def sorted_columns(part: pd.DataFrame) -> set[Hashable]:
    """The columns whose observed values only rise or only fall."""
    observed = {label: series.dropna() for label, series in part.items()}
    return {
        label
        for label, series in observed.items()
        if series.is_monotonic_increasing or series.is_monotonic_decreasing
    }


def row_hashes(part: pd.DataFrame) -> Array:
    """64 bits for each row, from its values alone."""
    hashes = np.zeros(len(part), np.uint64)
    for _, series in part.items():
        values = to_array(series)
        if values.dtype.kind == "f":
            values = np.where(np.isnan(values), np.nan, values)  # NaN has many bit patterns
        elif values.dtype == object and pd.api.types.infer_dtype(values) != "string":
            # pandas would take 1 and "1" for one value, and refuse lists.
            values = np.array([repr(cell) for cell in values], object)
        hashes = (hashes ^ (hashes >> np.uint64(29))) * _MIXER + pd.util.hash_array(values)
    return hashes


def _digest(hashes: Array) -> bytes:
    return hashlib.sha256(hashes.tobytes()).digest()
