"""Pooled means, proportions and correlations, each on a scale where it is nearly normal."""

import itertools
import math
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._pooling.analysis.group import Group
from mi_copula._pooling.analysis.sampling.choice import Asked
from mi_copula._pooling.captioned import captioned
from mi_copula._pooling.result import Pooled
from mi_copula._pooling.statistics import GroupFor, Piece, Statistic, pool_statistic

_SHOWN = ["estimate", "std_error", "conf_low", "conf_high", "df", "fmi", "mc_error"]


def _table(pooled: Pooled, level: float) -> pd.DataFrame:
    table = pooled.to_frame(level)
    table.attrs = {"level": level} | ({"design": pooled._words} if pooled._words else {})
    return table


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
    weights: Any = None,
    strata: Any = None,
    cluster: Any = None,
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
    weights, strata, cluster
        As for `pool`: by default the stack's, and False switches one off. Each group is a
        subpopulation of the design, which the table prints and keeps in `attrs["design"]`.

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
    pooled, _ = pool_statistic(MEANS, stack, columns, by, where, Asked(cluster, weights, strata))
    return captioned(_table(pooled, level)[_SHOWN])


def _means(group_for: GroupFor, labels: list[Hashable], _: Any) -> Iterator[Piece]:
    for label in labels:
        if group := group_for(label):
            n, (mean, deviations) = group.sizes, group.centred(label)
            plain = group.total(deviations**2) / (n * (n - 1)), n.min() - 1
            variances, dfcom = group.by_design(deviations) if group.units else plain
            yield Piece((label,), mean, variances, dfcom, n.mean())


MEANS = Statistic(_means, ["column"], 2)


def proportions(
    stack: xr.Dataset,
    columns: Any,
    *,
    by: Any = None,
    where: str | None = None,
    level: float = 0.95,
    weights: Any = None,
    strata: Any = None,
    cluster: Any = None,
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

    def pieces(group_for: GroupFor, labels: list[Hashable], whole: pd.DataFrame) -> Iterator[Piece]:
        for label in labels:
            if not (group := group_for(label)):
                continue
            levels = whole[label].dropna().drop_duplicates().sort_values()
            if len(levels) > 100:
                raise DataError(f"Column {label!r} has {len(levels):,} levels; the limit is 100.")
            for each in levels:
                yield Piece((label, each), *_share(group, label, each))

    from scipy.special import stdtrit

    asked = Asked(cluster, weights, strata)
    statistic = Statistic(pieces, ["column", "level"], 1)
    pooled, rows = pool_statistic(statistic, stack, columns, by, where, asked)
    table, sizes = _table(pooled, level), rows.to_numpy()
    share, pull = (
        table["estimate"],
        stdtrit(table["df"], 0.5 + level / 2) ** 2 * (1 + table["riv"].clip(upper=1e9)) / sizes,
    )
    reach = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    table["conf_low"], table["conf_high"] = (
        ((share + pull / 2 + sign * reach) / (1 + pull)).clip(0, 1) for sign in (-1, 1)
    )
    return captioned(table[_SHOWN])


def _share(group: Group, label: Hashable, level: Any) -> tuple[Floats, Floats, float, float]:
    """A level's shares, their variances and df, and the simple random sample that is as good."""
    has_it = (group.table[label] == level).to_numpy(bool)
    shares = group.total(has_it) / group.total(np.ones(len(has_it)))
    spread = shares * (1 - shares)
    if not group.units:
        return shares, spread / group.sizes, math.inf, group.sizes.mean()
    variances, dfcom = group.by_design(has_it - group.each_row(shares))
    if spread.any() and variances.any():
        return shares, variances, dfcom, spread.mean() / variances.mean()
    # A share of 0 or 1 shows no design effect, so Kish's for unequal weights stands in.
    return shares, variances, dfcom, (group.sizes**2 / group.total(group.weights)).mean()


def correlations(
    stack: xr.Dataset,
    columns: Any = None,
    *,
    by: Any = None,
    where: str | None = None,
    level: float = 0.95,
    weights: Any = None,
    strata: Any = None,
    cluster: Any = None,
) -> pd.DataFrame:
    """Pearson's correlation of each pair of columns, pooled on Fisher's z scale.

    The parameters are those of `means`.

    Returns
    -------
    pandas.DataFrame
        By group and pair, with the `p_value` of no correlation.
    """

    def pieces(group_for: GroupFor, labels: list[Hashable], _: Any) -> Iterator[Piece]:
        for a, b in itertools.combinations(labels, 2):
            if not (group := group_for(a, b)):
                continue
            x, y = group.centred(a)[1], group.centred(b)[1]
            with np.errstate(invalid="ignore"):
                x, y = (
                    v / group.each_row(np.sqrt(group.total(v * v) / group.sizes)) for v in (x, y)
                )
            r = np.clip(group.total(x * y) / group.sizes, -1 + 1e-15, 1 - 1e-15)
            variances, dfcom = 1 / (group.sizes - 3), math.inf
            if group.units:
                variances, dfcom = group.by_design(x * y - group.each_row(r) * (x * x + y * y) / 2)
                variances = variances / (1 - r**2) ** 2
            yield Piece((a, b), np.arctanh(r), variances, dfcom, group.sizes.mean())

    asked = Asked(cluster, weights, strata)
    statistic = Statistic(pieces, ["column", "other"], 4)
    table = _table(pool_statistic(statistic, stack, columns, by, where, asked)[0], level)
    return captioned(_back(table, np.tanh, lambda r: 1 - r**2)[[*_SHOWN, "p_value"]])
