"""The levels at which rows are clustered, and the columns that have one value per cluster."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._data.columns.design import Design, cluster_codes

# More strata than this are a level of clusters, and fewer are a category.
FEW_STRATA = 12
# A column is constant within clusters if chance would make it so once in exp(this) times.
_CONVINCING = 7.0
# One that changes in no more than this share of the clusters may have been mistyped.
_SLIPS = 0.05


def find_levels(
    frame: pd.DataFrame, design: Design, groups: Sequence[Hashable]
) -> list[tuple[Hashable, ...]]:
    """For each level, outermost first, the columns whose combinations are its clusters.

    A level is left out if it splits no cluster of the one before, or has one row in each.
    """
    many = [k for k in design.strata if k not in groups and frame[k].nunique() > FEW_STRATA]
    keys = [design.strata] * len(many)
    keys += [(*design.strata, *design.cluster[: k + 1]) for k in range(len(design.cluster))]
    counts = [0, *(cluster_codes(frame, key).max(initial=0) + 1 for key in keys)]
    return [key for k, key in enumerate(keys) if counts[k] < counts[k + 1] < len(frame)]


def numbered(keys: Floats) -> Ints:
    """Each row's cluster, from 0, given the encoded columns that name it."""
    return cluster_codes(pd.DataFrame(keys.T), range(len(keys)))


def first_rows(codes: Ints) -> Ints:
    """The first row of each cluster."""
    return np.unique(codes, return_index=True)[1]


def shared_values(values: Floats, codes: Ints) -> tuple[Floats, Bools]:
    """The first value that is seen in each cluster, or NaN; and the rows that differ from it."""
    seen, shared = np.flatnonzero(~np.isnan(values))[::-1], np.full(codes.max() + 1, np.nan)
    shared[codes[seen]] = values[seen]
    return shared, np.abs(values - shared[codes]) > 0


def _as_numbers(series: pd.Series) -> Floats:
    try:
        codes = pd.factorize(series)[0]
    except TypeError:
        codes = np.arange(len(series))
    return np.where(codes < 0, np.nan, codes)


def _changes(series: pd.Series, codes: Ints) -> Bools | None:
    """The rows that differ from their cluster; None if chance explains how many agree."""
    values = _as_numbers(series)
    shared, differs = shared_values(values, codes)
    seen = values[~np.isnan(values)].astype(int)
    chance = np.sum((np.bincount(seen) / len(seen)) ** 2)
    pairs = len(seen) - np.count_nonzero(~np.isnan(shared)) - differs.sum()
    return differs if pairs * -np.log(chance) > _CONVINCING else None


def level_of(series: pd.Series, codes: Sequence[Ints]) -> int:
    """The outermost level, from 1, within whose clusters the column is constant; or 0."""
    changes = (_changes(series, own) for own in codes)
    return next((k for k, own in enumerate(changes, 1) if own is not None and not own.any()), 0)


def one_per_cluster(series: pd.Series, codes: Ints) -> pd.Series:
    """A row of each cluster, which has a value if any does."""
    order = np.argsort(series.isna().to_numpy(), kind="stable")
    return series.iloc[order[first_rows(codes[order])]]


def slip_notes(series: pd.Series, codes: Ints, cluster: Hashable) -> Iterator[str]:
    """A note on a column with gaps that is constant in all but a few clusters."""
    if series.notna().all() or (differs := _changes(series, codes)) is None:
        return
    seen = series.notna().to_numpy()
    several = np.count_nonzero(np.bincount(codes[seen]) > 1)
    is_varied = series.value_counts(normalize=True).max() < 1 - 4 * _SLIPS
    if is_varied and 0 < len(np.unique(codes[differs])) <= _SLIPS * several:
        yield (
            f"Column {series.name!r} has one value in nearly every {cluster!r}, but not in row "
            f"{series.index[differs].tolist()[0]!r}, so its gaps are drawn row by row. If that is "
            "a slip, correct it."
        )
