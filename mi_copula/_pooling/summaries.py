"""Pooled means, proportions and correlations, each on a scale where it is nearly normal."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.arrays import Floats, Ints
from mi_copula._base.errors import DataError
from mi_copula._data.columns.roles import column_list
from mi_copula._pooling.analysis.running import open_stack
from mi_copula._pooling.analysis.selection import select_rows, skippable
from mi_copula._pooling.analysis.subjects import Subjects
from mi_copula._pooling.result import Pooled

_SHOWN = ["estimate", "std_error", "conf_low", "conf_high", "df", "fmi", "mc_error"]
# A statistic's label, and by imputation its estimate, variance and complete-data df.
_Piece = tuple[tuple[Any, ...], Floats, Floats, float]


class _Group:
    """The rows of one group that count for a statistic, from all imputations."""

    def __init__(self, table: pd.DataFrame, imputation: Ints, m: int) -> None:
        self.table, self._imputation, self._m = table, imputation, m
        self.sizes = np.bincount(imputation, minlength=m)

    def total(self, values: Any) -> Floats:
        """The sum within each imputation."""
        return np.bincount(self._imputation, values, self._m)

    def centred(self, label: Hashable) -> tuple[Floats, Floats]:
        """A numeric column's mean in each imputation, and its deviations from that."""
        if self.table[label].dtype.kind not in "biuf":
            raise DataError(f"Column {label!r} does not hold numbers. Ask for its proportions.")
        values = self.table[label].to_numpy(float)
        mean = self.total(values) / self.sizes
        return mean, values - mean[self._imputation]


# Gives the rows that count for a statistic of these columns, or None if they apply to none.
_GroupFor = Callable[..., _Group | None]


def _pool(
    stack: xr.Dataset,
    columns: Any,
    by: Any,
    where: str | None,
    level: float,
    pieces: Callable[[_GroupFor, list[Hashable], pd.DataFrame], Iterator[_Piece]],
    names: list[str],
    least: int,
) -> pd.DataFrame:
    frames = open_stack(stack)
    known, m = pd.Index(frames.labels, tupleize_cols=False), len(frames)
    keys = list(column_list("by", by, known))
    labels = list(column_list("columns", columns, known))
    kept = select_rows(frames, where)
    table = frames.rows(range(m), [*labels, *keys] if labels else None)[kept.ravel()]
    gated = skippable(stack, table)
    unfilled = [k for k in table if k not in gated and table[k].isna().any()]
    labels = labels or [
        k for k in table if k not in (*keys, *unfilled) and table[k].dtype.kind in "iuf"
    ]
    for label in (*labels, *keys):
        if label in unfilled:
            raise DataError(f"Column {label!r} still has gaps, because it was not imputed.")
    rows, (imputation, row), subjects = {}, np.nonzero(kept), Subjects.of(stack)
    groups = table.groupby(keys, observed=True).indices if keys else {(): np.arange(len(table))}

    def group_for(key: Any, *labels: Hashable) -> _Group | None:
        places = groups[key]
        for label in (label for label in labels if label in gated):
            places = places[table[label].notna().to_numpy()[places]]
        if not len(places):
            return None
        places = places[subjects.counted(imputation[places], row[places], labels)]
        group = _Group(table[list(labels)].iloc[places], imputation[places], m)
        if group.sizes.min() < least:
            raise DataError(
                f"The group {key!r} has {group.sizes.min()} rows in imputation "
                f"{group.sizes.argmin()}, and needs {least}."
            )
        return group

    for key in groups:
        for label, estimates, variances, dfcom in pieces(partial(group_for, key), labels, table):
            term = (*(key if len(keys) != 1 else (key,)), *label)
            result = Pooled(pd.Index([str(term)]), estimates[:, None], variances[:, None], dfcom)
            rows[term] = result.to_frame(level).iloc[0]
    if not rows:
        raise DataError("There is nothing to summarise. Name enough numeric `columns`.")
    index = pd.MultiIndex.from_tuples(list(rows), names=[*keys, *names])
    return pd.DataFrame(
        list(rows.values()), index if index.nlevels > 1 else index.get_level_values(0)
    )


def _back(table: pd.DataFrame, inverse: Any, slope: Any) -> pd.DataFrame:
    """The table on the statistic's own scale, with errors by the delta method."""
    ends = ["estimate", "conf_low", "conf_high"]
    table[ends] = inverse(table[ends])
    table[["std_error", "mc_error"]] = table[["std_error", "mc_error"]].mul(
        slope(table["estimate"]), axis=0
    )
    return table


def means(
    stack: xr.Dataset,
    columns: Any = None,
    *,
    by: Any = None,
    where: str | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Pooled means.

    Parameters
    ----------
    stack
        A stack with at least two imputations. In long data, a column that describes the subjects
        counts once for each of them.
    columns
        One or several; by default all numeric ones. A column in `applies` counts in the rows to
        which it applies.
    by
        Columns whose values form groups. They may have been imputed.
    where
        A condition on the rows.
    level
        The coverage of the intervals.

    Returns
    -------
    pandas.DataFrame
        By group and column.

    Examples
    --------
    >>> import mi_copula as mic
    >>> stack = mic.impute(mic.datasets.trial(), m=20, seed=1)
    >>> mic.summaries.means(stack, "week12", by="arm").index.tolist()
    [('control', 'week12'), ('treated', 'week12')]
    """

    def pieces(group_for: _GroupFor, labels: list[Hashable], _: Any) -> Iterator[_Piece]:
        for label in labels:
            if group := group_for(label):
                n, (mean, deviations) = group.sizes, group.centred(label)
                yield (label,), mean, group.total(deviations**2) / (n * (n - 1)), n.min() - 1

    return _pool(stack, columns, by, where, level, pieces, ["column"], 2)[_SHOWN]


def proportions(
    stack: xr.Dataset,
    columns: Any,
    *,
    by: Any = None,
    where: str | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """The pooled share of each level of some columns, with intervals that stay within 0 and 1.

    Shares are pooled as they are, so they add up to 1. The interval is Wilson's, at the sample
    size that the gaps leave (Lott and Reiter, 2020), and so is sound for shares near or at 0.
    The parameters are those of `means`.

    Returns
    -------
    pandas.DataFrame
        By group, column and level.
    """

    def pieces(
        group_for: _GroupFor, labels: list[Hashable], whole: pd.DataFrame
    ) -> Iterator[_Piece]:
        for label in labels:
            if not (group := group_for(label)):
                continue
            levels = whole[label].dropna().drop_duplicates().sort_values()
            if len(levels) > 100:
                raise DataError(f"Column {label!r} has {len(levels):,} levels; the limit is 100.")
            for each in levels:
                shares = group.total((group.table[label] == each).to_numpy(bool)) / group.sizes
                sizes.append(group.sizes.mean())
                yield (label, each), shares, shares * (1 - shares) / group.sizes, math.inf

    from scipy.special import stdtrit

    sizes: list[float] = []
    table = _pool(stack, columns, by, where, level, pieces, ["column", "level"], 1)
    share, pull = (
        table["estimate"],
        stdtrit(table["df"], 0.5 + level / 2) ** 2 * (1 + table["riv"].clip(upper=1e9)) / sizes,
    )
    reach = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    table["conf_low"], table["conf_high"] = (
        ((share + pull / 2 + sign * reach) / (1 + pull)).clip(0, 1) for sign in (-1, 1)
    )
    return table[_SHOWN]


def correlations(
    stack: xr.Dataset,
    columns: Any = None,
    *,
    by: Any = None,
    where: str | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Pearson's correlation of each pair of columns, pooled on Fisher's z scale.

    The parameters are those of `means`.

    Returns
    -------
    pandas.DataFrame
        By group and pair, with the `p_value` of no correlation.
    """

    def pieces(group_for: _GroupFor, labels: list[Hashable], _: Any) -> Iterator[_Piece]:
        for a, b in itertools.combinations(labels, 2):
            if not (group := group_for(a, b)):
                continue
            x, y = group.centred(a)[1], group.centred(b)[1]
            with np.errstate(invalid="ignore"):
                r = group.total(x * y) / np.sqrt(group.total(x * x)) / np.sqrt(group.total(y * y))
            yield (
                (a, b),
                np.arctanh(np.clip(r, -1 + 1e-15, 1 - 1e-15)),
                1 / (group.sizes - 3),
                math.inf,
            )

    table = _pool(stack, columns, by, where, level, pieces, ["column", "other"], 4)
    return _back(table, np.tanh, lambda r: 1 - r**2)[[*_SHOWN, "p_value"]]
