"""Pooled means, proportions and correlations, each on a scale where it is nearly normal."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._data.columns.roles import column_list
from mi_copula._pooling.analysis.congeniality.clusters import warn_of_design
from mi_copula._pooling.analysis.congeniality.imputed_rows import ImputedRows
from mi_copula._pooling.analysis.group import Group
from mi_copula._pooling.analysis.running import open_stack
from mi_copula._pooling.analysis.sampling.choice import Asked
from mi_copula._pooling.analysis.sampling.sampling import Sampling
from mi_copula._pooling.analysis.selection import select_rows, skippable
from mi_copula._pooling.analysis.subjects import Subjects
from mi_copula._pooling.captioned import captioned
from mi_copula._pooling.result import Pooled

_SHOWN = ["estimate", "std_error", "conf_low", "conf_high", "df", "fmi", "mc_error"]
# A statistic's label, and by imputation its estimate, variance and complete-data df.
_Piece = tuple[tuple[Any, ...], Floats, Floats, float]


# Gives the rows that count for a statistic of these columns, or None if they apply to none.
_GroupFor = Callable[..., Group | None]


def _pool(
    stack: xr.Dataset,
    columns: Any,
    by: Any,
    where: str | None,
    level: float,
    pieces: Callable[[_GroupFor, list[Hashable], pd.DataFrame], Iterator[_Piece]],
    names: list[str],
    least: int,
    asked: Asked,
) -> pd.DataFrame:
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
    rows, (imputation, row) = {}, np.nonzero(kept)
    groups = table.groupby(keys, observed=True).indices if keys else {(): np.arange(len(table))}

    def group_for(key: Any, *labels: Hashable) -> Group | None:
        places = groups[key]
        for label in (label for label in labels if label in gated):
            places = places[table[label].notna().to_numpy()[places]]
        if not len(places):
            return None
        places = places[
            subjects.counted(imputation[places], row[places], [*labels, *design.labels])
        ]
        sizes = np.bincount(imputation[places], minlength=m)
        name = key.item() if isinstance(key, np.number) else key
        if sizes.min() < least:
            raise DataError(
                f"The group {name!r} has {sizes.min()} rows in imputation {sizes.argmin()}, and "
                f"needs {least}."
            )
        parts = np.split(row[places], np.cumsum(sizes)[:-1])
        units = [sampling.units[i][part] for i, part in enumerate(parts)] if sampling else []
        if units and (fault := next(filter(None, (each.fault for each in units)), "")):
            raise DataError(f"The group {name!r} cannot be summarised. " * bool(keys) + fault)
        return Group(table[list(labels)].iloc[places], imputation[places], m, units)

    for key in groups:
        for label, estimates, variances, dfcom in pieces(partial(group_for, key), labels, table):
            term = (*(key if len(keys) != 1 else (key,)), *label)
            result = Pooled(pd.Index([str(term)]), estimates[:, None], variances[:, None], dfcom)
            rows[term] = result.to_frame(level).iloc[0]
    if not rows:
        raise DataError("There is nothing to summarise. Name enough numeric `columns`.")
    index = pd.MultiIndex.from_tuples(list(rows), names=[*keys, *names])
    found = pd.DataFrame(
        list(rows.values()), index if index.nlevels > 1 else index.get_level_values(0)
    )
    if sampling:
        found.attrs["design"] = sampling.words(is_corrected=False)
    return found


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

    def pieces(group_for: _GroupFor, labels: list[Hashable], _: Any) -> Iterator[_Piece]:
        for label in labels:
            if group := group_for(label):
                n, (mean, deviations) = group.sizes, group.centred(label)
                plain = group.total(deviations**2) / (n * (n - 1)), n.min() - 1
                variances, dfcom = group.by_design(deviations) if group.units else plain
                yield (label,), mean, variances, dfcom

    asked = Asked(cluster, weights, strata)
    return captioned(_pool(stack, columns, by, where, level, pieces, ["column"], 2, asked)[_SHOWN])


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
                shares, variances, dfcom, size = _share(group, label, each)
                sizes.append(size)
                yield (label, each), shares, variances, dfcom

    from scipy.special import stdtrit

    sizes: list[float] = []
    asked = Asked(cluster, weights, strata)
    table = _pool(stack, columns, by, where, level, pieces, ["column", "level"], 1, asked)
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

    def pieces(group_for: _GroupFor, labels: list[Hashable], _: Any) -> Iterator[_Piece]:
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
            yield (a, b), np.arctanh(r), variances, dfcom

    asked = Asked(cluster, weights, strata)
    table = _pool(stack, columns, by, where, level, pieces, ["column", "other"], 4, asked)
    return captioned(_back(table, np.tanh, lambda r: 1 - r**2)[[*_SHOWN, "p_value"]])
