"""Notice a column that looks like the id of a cluster, and is not named as one."""

import re
from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from mi_copula._base.arrays import Floats, Ints
from mi_copula._data.columns.detect import is_whole
from mi_copula._data.columns.levels import level_of

_WORDS = (
    "id|school|class|classroom|cluster|psu|centre|center|site|hospital|clinic|practice|ward|inst|"
    "institution|village|district|household|hh|family|litter|herd|subject|subj|patient|person|"
    "child|pupil|student|teacher|doctor|firm|study"
)
_NAME = re.compile(rf"(({_WORDS})_?(id|no|nr|num|number|code)?|.*_id|id_.*)")
# Small numbers in no order under these names may be years of schooling, or a family's size.
_ALSO_AMOUNTS, _MOST_YEARS = ("school", "class", "family", "household", "child", "study"), 25
_FEWEST_CLUSTERS, _SMALLEST_MEAN_SIZE, _KNOWN = 8, 2.0, 0.95
# Other names take clear effects of this many clusters, in runs of rows or of like sizes.
_MANY_CLUSTERS, _LEVEL, _LEAST_SHARE, _ALIKE = 20, 1e-6, 0.05, 0.5
# Neighbouring clusters' means differ about as much as any two, which a year's or an age's do not.
_ROUGH = 0.6
_MOST_TRIED, _MOST_ROWS = 10, 50_000


def cluster_notes(frame: pd.DataFrame, free: Sequence[Hashable]) -> Iterator[str]:
    """A note on the likeliest of the `free` columns, if others have gaps."""
    frame = frame.iloc[:_MOST_ROWS]
    gaps = dict(zip(frame.columns, frame.isna().to_numpy().sum(axis=0).tolist(), strict=True))
    incomplete = [label for label in free if gaps[label]]
    for label in (label for label in free if len(frame) - gaps[label] >= _KNOWN * len(frame)):
        series = frame[label]
        others = [k for k in incomplete[: _MOST_TRIED + 1] if k != label][:_MOST_TRIED]
        if not others or (codes := _codes(series)) is None:
            continue
        known, count = codes >= 0, codes.max() + 1
        is_sorted = np.count_nonzero(np.diff(codes[known])) < 1.05 * count
        is_amount = series.dtype.kind in "iuf" and series.max() <= _MOST_YEARS and not is_sorted
        if _is_named(label, is_amount) or (
            count >= _MANY_CLUSTERS
            and (is_sorted or np.bincount(codes[known]).std() < _ALIKE * known.sum() / count)
            and any(_follows(frame[k][known], codes[known]) for k in others)
        ):
            yield (
                f"Column {label!r} looks like the id of {count:,} clusters, such as schools or "
                f"subjects. If it is, pass cluster={label!r}; without that, imputations miss what "
                "their rows share. If not, name it in `ignore`, or give its type in `types`."
            )
            return


def _is_named(label: Hashable, is_amount: bool) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[. ]", "_", str(label)).lower()
    return bool(_NAME.fullmatch(words)) and not (is_amount and words in _ALSO_AMOUNTS)


def _codes(series: pd.Series) -> Ints | None:
    """In the order of the labels, or None if it could be no id."""
    if series.dtype.kind in "bMmc" or (
        series.dtype.kind == "f" and not is_whole(series.dropna().to_numpy(float))
    ):
        return None
    try:
        codes, labels = pd.factorize(series, sort=True)
    except TypeError:
        return None
    sizes = np.bincount(codes[codes >= 0])
    is_even = len(labels) >= _FEWEST_CLUSTERS and sizes.max() < 0.5 * sizes.sum()
    is_repeated = sizes.sum() >= _SMALLEST_MEAN_SIZE * len(labels)
    return codes if is_even and is_repeated else None


def _follows(series: pd.Series, codes: Ints) -> bool:
    """Whether a column differs between the clusters, and not smoothly with their numbers."""
    if series.dtype.kind not in "biuf":
        return bool(level_of(series, [codes])) and _is_rough(_means(series, codes))
    values = series.rank().to_numpy(float, na_value=np.nan)
    values, codes = (
        values[seen := ~np.isnan(values)],
        np.unique(codes[seen], return_inverse=True)[1],
    )
    sizes = np.bincount(codes)
    if not _MANY_CLUSTERS <= len(sizes) < len(values) - _MANY_CLUSTERS:
        return False
    means, df = np.bincount(codes, values) / sizes, (len(sizes) - 1, len(values) - len(sizes))
    between = sizes @ (means - values.mean()) ** 2 / df[0]
    ratio = between / max(np.sum((values - means[codes]) ** 2) / df[1], 1e-9)
    is_clear = fdtrc(*df, ratio) < _LEVEL and ratio - 1 > _LEAST_SHARE * sizes.mean()
    return bool(is_clear) and _is_rough(means)


def _means(series: pd.Series, codes: Ints) -> Floats:
    numbers = pd.Series(pd.factorize(series)[0]).where(series.notna().to_numpy())
    return numbers.groupby(codes).mean().dropna().to_numpy()


def _is_rough(means: Floats) -> bool:
    return bool(len(means) > 1 and np.mean(np.diff(means) ** 2) > _ROUGH * 2 * means.var() > 0)
