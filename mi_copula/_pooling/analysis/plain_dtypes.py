"""A completed dataset in the dtypes that every library takes."""

import numpy as np
import pandas as pd

from mi_copula._data.storage import to_array


def plain_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` without nullable or Arrow dtypes, and without integers that overflow easily."""
    plain = frame.copy(deep=False)
    for k, (_, series) in enumerate(frame.items()):
        if (values := _plain(series)) is not series:
            plain.isetitem(k, values)
    return plain


def _plain(series: pd.Series) -> pd.Series:
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        labels = pd.Series(dtype.categories)
        if (plain := _plain(labels)) is labels:
            return series
        return series.cat.rename_categories(pd.Index(plain, dtype=plain.dtype))
    if getattr(dtype, "na_value", None) is pd.NA and dtype.kind not in "Mm":
        values = to_array(series)
        return _plain(pd.Series(values, series.index, values.dtype))
    narrow = dtype.kind in "iu" and dtype != np.int64 and series.max() < 2**63
    return series.astype(np.int64) if narrow else series
