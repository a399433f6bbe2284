"""Turn whatever table the caller has into a pandas frame."""

import sys
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.errors import DataError, listing
from mi_copula._data.storage import has_long_integers


def as_frame(data: Any) -> pd.DataFrame:
    """`data` as a frame with rows and with distinct column labels. It may share `data`'s memory."""
    frame = _convert(data)
    if len(frame) == 0:
        raise DataError("The data have no rows.")
    if frame.shape[1] == 0:
        raise DataError("The data have no columns.")
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()].unique()
        raise DataError(f"More than one column is named {listing(twice)}. Give each its own name.")
    return frame


def _convert(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame()
    polars = sys.modules.get("polars")
    if polars is not None and isinstance(data, polars.DataFrame | polars.LazyFrame | polars.Series):
        table = data.to_frame() if isinstance(data, polars.Series) else data.lazy().collect()
        return pd.DataFrame({series.name: _from_polars(series, polars) for series in table})
    if isinstance(data, xr.Dataset):
        if len(data.sizes) != 1:
            raise DataError(f"A Dataset needs exactly one dimension, not {listing(data.sizes)}.")
        return data.to_dataframe()[list(data.data_vars)]
    if isinstance(data, np.ndarray | xr.DataArray):
        if data.ndim != 2:
            raise DataError(f"An array needs 2 dimensions, rows and columns, not {data.ndim}.")
        return pd.DataFrame(data.to_pandas() if isinstance(data, xr.DataArray) else data)
    raise DataError(
        "data must be a pandas or polars DataFrame, a 2-D array, or an xarray Dataset or "
        f"DataArray, not {type(data).__name__}."
    )


def _from_polars(series: Any, polars: Any) -> pd.Series:
    """The column as polars converts it, except where that would make floats of long integers."""
    if series.dtype.is_nested():
        return pd.Series(series.to_list(), dtype=object)
    if series.dtype == polars.Enum:
        return series.to_pandas().cat.as_ordered()  # as polars itself does in later releases
    if not series.dtype.is_integer():
        return series.to_pandas()
    if str(series.dtype).endswith("128"):
        narrow = series.cast(polars.Int64, strict=False)
        if narrow.null_count() > series.null_count():
            return pd.Series(series.to_list(), dtype=object)
        series = narrow
    if series.null_count() and has_long_integers(series.drop_nulls().to_numpy()):
        values, gaps = (
            series.fill_null(0).to_numpy(writable=True),
            series.is_null().to_numpy(writable=True),
        )
        return pd.Series(pd.arrays.IntegerArray(values, gaps))
    return series.to_pandas()
