"""A pandas column as a plain NumPy array and a JSON description of its dtype, and back."""

import base64
import contextlib
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Array
from mi_copula._base.errors import DataError
from mi_copula._data.labels import from_json, to_json

_EXACT_IN_FLOAT = 2**53


def to_array(series: pd.Series) -> Array:
    """The values as numbers, times (in UTC) or objects; categories as their labels."""
    dtype = series.dtype
    if isinstance(dtype, np.dtype):
        return series.to_numpy()
    gaps = series.isna().to_numpy()
    if isinstance(dtype, pd.CategoricalDtype):
        labels = to_array(pd.Series(dtype.categories))
        if len(labels) == 0:
            return np.full(len(series), np.nan)
        return blank(labels[series.cat.codes.to_numpy()], gaps)
    if isinstance(dtype, pd.SparseDtype):
        return np.asarray(series)
    if dtype.kind in "Mm":
        if _zone(dtype) is not None:
            series = series.dt.tz_convert("UTC").dt.tz_localize(None)
        plain = getattr(series.dtype, "numpy_dtype", series.dtype)
        return series.astype(plain).to_numpy()
    if dtype.kind in "biuf":
        plain = np.dtype(getattr(dtype, "numpy_dtype", float))
        return blank(series.to_numpy(plain, na_value=plain.type(0)), gaps)
    return blank(series.to_numpy(object), gaps)


def seen_in(series: pd.Series) -> Array:
    """The same without the gaps."""
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf":
        values = series.to_numpy()
        return np.asarray(values[values == values])
    return to_array(series.dropna())


def _zone(dtype: Any) -> Any:
    return getattr(getattr(dtype, "pyarrow_dtype", dtype), "tz", None)


def has_long_integers(values: Any) -> bool:
    """Whether some of these numbers are too large for a float to hold every whole one."""
    values = np.asarray(values) if isinstance(values.dtype, np.dtype) else values
    return bool(((values >= _EXACT_IN_FLOAT) | (values <= -_EXACT_IN_FLOAT)).any())


def blank(values: Array, gaps: Array) -> Array:
    """`values` with NaN or NaT at `gaps`, in a dtype that still holds the rest exactly."""
    return with_gaps(values, gaps) if gaps.any() else values


def with_gaps(values: Array, gaps: Array) -> Array:
    """The same, in a dtype that could hold gaps even if there are none."""
    kind = values.dtype.kind
    if kind in "iu" and not has_long_integers(values):
        values = values.astype(float)
    else:
        values = values.astype(values.dtype if kind in "fMm" else object)
    values[gaps] = "NaT" if kind in "Mm" else np.nan
    return values


def describe_dtype(dtype: Any) -> dict[str, Any]:
    """What `read_dtype` needs to build `dtype` again."""
    if isinstance(dtype, pd.CategoricalDtype):
        return {
            "categories": [to_json(label) for label in dtype.categories],
            "of": describe_dtype(dtype.categories.dtype),
            "ordered": bool(dtype.ordered),
        }
    if isinstance(dtype, pd.ArrowDtype):
        import pyarrow as pa

        schema = pa.schema([("", dtype.pyarrow_dtype)]).serialize().to_pybytes()
        return {"arrow": base64.b64encode(schema).decode()}
    if isinstance(dtype, pd.StringDtype) and dtype.name == "string":
        return {"name": f"string[{dtype.storage}]"}
    return {"name": str(dtype)}


def read_dtype(description: dict[str, Any]) -> Any:
    """Undo `describe_dtype`."""
    if "categories" in description:
        labels = [from_json(label) for label in description["categories"]]
        index = pd.Index(labels, dtype=read_dtype(description["of"]), tupleize_cols=False)
        return pd.CategoricalDtype(index, ordered=description["ordered"])
    if "arrow" in description:
        import pyarrow as pa

        schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(description["arrow"])))
        return pd.ArrowDtype(schema.types[0])
    dtype = pd.api.types.pandas_dtype(description["name"])
    # Before pandas 3, "str" means fixed-width NumPy text.
    return np.dtype(object) if isinstance(dtype, np.dtype) and dtype.kind == "U" else dtype


def joined_categories(dtypes: list[pd.CategoricalDtype], label: Any) -> pd.CategoricalDtype:
    """The categories of a column whose parts each have their own."""
    parts = [dtype.categories for dtype in dtypes if len(dtype.categories)] or [
        dtypes[0].categories
    ]
    ordered, labels = any(dtype.ordered for dtype in dtypes), parts[0].append(parts[1:]).unique()
    # The first order that agrees with every part's: one part's own, or else the sorted one.
    orders = [part for part in parts if len(part) == len(labels)][:1]
    with contextlib.suppress(TypeError):
        orders.append(labels.sort_values())
    for order in orders:
        places = [order.get_indexer(part) for part in parts]
        # The alphabet says nothing of an order, so some part must show each step of it.
        steps = {k for each in places for k in each[:-1][np.diff(each) == 1]}
        guessed = ordered and order.dtype.kind not in "iufMm" and len(steps) < len(order) - 1
        if all((np.diff(each) > 0).all() for each in places) and not guessed:
            return pd.CategoricalDtype(order, ordered)
    if ordered:
        raise DataError(
            f"The ordered categories of column {label!r} differ between parts of the table. Give "
            "them all one pandas.CategoricalDtype."
        )
    return pd.CategoricalDtype(orders[0] if orders else labels)


def from_array(values: Array, dtype: Any) -> pd.Series:
    """Undo `to_array`. Values that no longer fit `dtype`, having been edited, keep their own."""
    values = values.astype(object) if values.dtype.kind == "U" else values
    series = pd.Series(values, dtype=values.dtype, copy=True)
    if isinstance(dtype, np.dtype) and dtype == values.dtype:
        return series
    if isinstance(dtype, pd.CategoricalDtype):
        labels = to_array(pd.Series(dtype.categories))
        codes = pd.Index(labels, dtype=labels.dtype, tupleize_cols=False).get_indexer(
            pd.Index(values, dtype=values.dtype, tupleize_cols=False)
        )
        if ((codes < 0) & series.notna().to_numpy()).any():
            return series
        return pd.Series(pd.Categorical.from_codes(codes, dtype=dtype))
    zone = _zone(dtype)
    if zone is not None and values.dtype.kind == "M":
        series = series.dt.tz_localize("UTC").dt.tz_convert(zone)
    try:
        with np.errstate(invalid="ignore"):
            restored = series.astype(dtype)
    except (TypeError, ValueError, NotImplementedError):
        return series
    if dtype.kind == "b" and restored.count() > series.count():
        return series
    if values.dtype.kind in "iuf" and dtype.kind in "biuf":
        kept = restored.to_numpy(float, na_value=np.nan)
        if not np.array_equal(kept, values.astype(float), equal_nan=True):
            return series
    return restored
