"""A random sample of a table's rows, for fitting a table that is too large to fit whole."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Ints
from mi_copula._base.errors import require_count
from mi_copula._base.seeds import SAMPLING, generator
from mi_copula._data.columns.coding import NumberCoding
from mi_copula._data.columns.describing import describe
from mi_copula._data.tables.frames import as_frame
from mi_copula._data.tables.layout import read_layout
from mi_copula._data.tables.partitions import Partitions, is_partitioned
from mi_copula._data.tables.whole_units import WholeUnits, newly_varying
from mi_copula._rules.columns import new_labels, with_derived
from mi_copula._rules.kinds import Options

# For a partitioned table, unless the caller says otherwise.
_DEFAULT_ROWS = 100_000
_FEWEST_OBSERVED = 10


def draw_subsample(
    data: Any, size: int | None, seed: int, rules: Options, **roles: Any
) -> tuple[pd.DataFrame, int]:
    """The sample, and the number of rows in the whole table.

    It takes whole subjects and clusters. A few are added if the sample would otherwise rule out a
    level, a gap or a value that the table has, so that the model can impute all of it.
    """
    if size is None and not is_partitioned(data):
        frame = as_frame(data)
        return frame, len(frame)
    size = _DEFAULT_ROWS if size is None else size
    require_count("subsample", size)
    ids, strata, clusters = (_labels(roles[option]) for option in ("id", "strata", "cluster"))
    key = [*strata, *clusters[:1]] if clusters else ids
    table = WholeUnits(data, key, ids) if key else Partitions(data)
    sample = table.take(table.sample(size, rng := generator(seed, SAMPLING)))
    witnesses = with_derived(table.witnesses, rules, new_labels(rules, list(sample), bool(ids)))
    named = read_layout(witnesses, **_by_row(roles, list(sample))).roles
    # A column of limits may be empty, a derived one is not drawn, and a default has no bounds.
    unseen = [
        k for k in sample if k in rules.derived or (rules.censored and witnesses[k].isna().all())
    ]
    bounds = {k: ends for k, ends in named.bounds.items() if k not in rules.otherwise}
    named = replace(named, ignore=(*named.ignore, *unseen), bounds=bounds)
    sparse = [k for k, count in sample.count().items() if count < 2 and k not in named.ignore]
    if sparse and len(sample) < len(table):
        sample = _with_observed(table, sample, sparse, rng)
    others = table.witnesses.drop(sample.index, errors="ignore")
    needed = np.zeros(len(others), bool)
    for column in describe(sample, named).columns:
        series = others[column.label]
        if column.kind == "carried":
            continue
        if column.kind not in ("continuous", "count"):
            novel = series.notna() & ~series.isin(sample[column.label].unique())
        elif isinstance(column.coding, NumberCoding):
            values = pd.Series(column.coding.encode(series), series.index)
            novel = (values < column.support.low) | (values > column.support.high)
        else:
            novel = np.zeros(len(series), bool)
        needed |= np.asarray((novel | (series.isna() & (column.gaps == 0))) & ~series.duplicated())
    for level in [
        *[ids] * bool(ids),
        *([*key, *clusters[1:k]] for k in range(1, len(clusters) + 1)),
    ]:
        needed |= newly_varying(sample, others, level)
    if needed.any():
        sample = pd.concat([sample, others.loc[table.whole(others.index[needed].to_numpy())]])
    return sample, len(table)


def _labels(named: Any) -> list[Hashable]:
    return [] if named is None else list(named) if pd.api.types.is_list_like(named) else [named]


def _by_row(roles: dict[str, Any], columns: list[Hashable]) -> dict[str, Any]:
    """The roles by which a sample's rows are judged, apart from their subjects and clusters."""
    ignored = [*_labels(roles["ignore"]), *_labels(roles["cluster"])]
    if roles["id"] is None:
        return roles | {"cluster": None, "ignore": list(dict.fromkeys(ignored))}
    used = [
        k for option in ("time", "outcome", "covariates", "group") for k in _labels(roles[option])
    ]
    types = {**(roles["types"] or {}), **dict.fromkeys(_labels(roles["time"]), "ordinal")}
    kept = {option: roles[option] for option in ("group", "bounds")}
    return kept | {"types": types, "ignore": [k for k in columns if k not in used]}


def _with_observed(
    table: Partitions, sample: pd.DataFrame, labels: list[Hashable], rng: np.random.Generator
) -> pd.DataFrame:
    """`sample`, and for each of these columns some random rows in which it is observed.

    Their number grows as the root of the sample's, so they weigh less the larger it is.
    """
    found, rows = table.map(_observed_rows, [labels] * len(table.parts)), []
    for k in range(len(labels)):
        seen = np.concatenate(
            [each[k] + start for each, start in zip(found, table.starts, strict=False)]
        )
        wanted = max(math.isqrt(len(sample)) // 2, _FEWEST_OBSERVED)
        rows.append(rng.choice(seen, min(wanted, len(seen)), replace=False))
    added = np.setdiff1d(table.whole(np.concatenate(rows)), sample.index)
    return table.take(np.union1d(sample.index, added)) if len(added) else sample


def _observed_rows(part: pd.DataFrame, labels: list[Hashable]) -> list[Ints]:
    return [np.flatnonzero(part[label].notna()) for label in labels]
