"""A column's values as floats, with NaN in the gaps, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Array, Floats
from mi_copula._base.errors import DataError
from mi_copula._data.storage import seen_in, to_array

_NUMBERS = {"integer", "floating", "mixed-integer-float"}
_LABELS = {"string", "boolean", "mixed", "mixed-integer", "bytes", "interval"}
_TIME_STEPS = ("D", "h", "m", "s", "ms", "us", "ns")


@dataclass(frozen=True)
class NumberCoding:
    """Numbers stand for themselves."""

    def encode(self, series: pd.Series) -> Floats:
        """The numbers of `series`. Text and infinities are refused."""
        values = to_array(series)
        if values.dtype.kind in "iu":
            return values.astype(float)
        numbers = values
        if values.dtype != float:
            numbers = pd.to_numeric(pd.Series(values), errors="coerce").to_numpy(
                float, na_value=np.nan
            )
        wrong = ~np.isfinite(numbers) & ~pd.isna(values)
        if wrong.any():
            raise cell_error(series, wrong, "which is not a finite number")
        return numbers

    def decode(self, numbers: Floats, dtype: np.dtype[Any]) -> Array:
        """The nearest values that `dtype` can hold."""
        if dtype.kind in "iu":
            limits = np.iinfo(dtype)
            numbers = np.clip(np.rint(numbers), limits.min, np.nextafter(limits.max + 1.0, 0))
        return numbers.astype(dtype, copy=False)


@dataclass(frozen=True)
class TimeCoding:
    """Times and durations, counted from `origin` in the coarsest `step` that fits them all."""

    origin: Any
    step: Any

    def encode(self, series: pd.Series) -> Floats:
        """Steps since the origin."""
        return np.asarray((to_array(series) - self.origin) / np.timedelta64(1, self.step))

    def decode(self, numbers: Floats, dtype: np.dtype[Any]) -> Array:
        """The times that many steps from the origin."""
        steps = np.rint(numbers).astype(np.int64).astype(f"timedelta64[{self.step}]")
        return np.asarray(self.origin + steps).astype(dtype)

    def seconds(self, numbers: Floats, is_spread: bool) -> Floats:
        """Seconds since 1970, or the length in seconds of a duration or a spread."""
        second = np.timedelta64(1, "s")
        start = self.origin - np.zeros((), self.origin.dtype)
        return numbers * (np.timedelta64(1, self.step) / second) + (not is_spread) * (
            start / second
        )


@dataclass(frozen=True)
class LabelCoding:
    """Each label stands for its place in `labels`."""

    labels: tuple[Any, ...]
    ordered: bool

    def encode(self, series: pd.Series) -> Floats:
        """The places of the labels in `series`. Unknown labels are refused."""
        values = to_array(series).astype(object)
        codes = label_index(self.labels).get_indexer(label_index(values))
        unknown = (codes < 0) & ~pd.isna(values)
        if unknown.any():
            raise cell_error(series, unknown, "a category that the model has not seen")
        return np.where(codes < 0, np.nan, codes)

    def decode(self, numbers: Floats, dtype: np.dtype[Any]) -> Array:
        """The labels at those places."""
        return label_index(self.labels).to_numpy().astype(dtype)[numbers.astype(int)]


Coding = NumberCoding | TimeCoding | LabelCoding


def label_index(labels: Any) -> pd.Index:
    """An index that takes any labels as they are, tuples included."""
    return pd.Index(labels, dtype=object, tupleize_cols=False)


def cell_error(
    series: pd.Series, wrong: Array, why: str, mend: str = "Correct it or make it a gap"
) -> DataError:
    """An error that names the first cell where `wrong` holds."""
    row = int(np.argmax(wrong))
    value, label = series.iloc[[row]].tolist()[0], series.index[[row]].tolist()[0]
    return DataError(f"Column {series.name!r} has {value!r} in row {label!r}, {why}. {mend}.")


def choose_coding(series: pd.Series) -> Coding | None:
    """The coding that suits `series`, or None if its values cannot be modelled."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        labels = to_array(pd.Series(series.dtype.categories)).astype(object)
        return LabelCoding(tuple(labels), bool(series.dtype.ordered))
    values = seen_in(series)
    content = pd.api.types.infer_dtype(values)
    if values.dtype.kind in "Mm":
        origin = values.min() if values.dtype.kind == "M" else values[0] - values[0]
        elapsed = values - origin
        step = next(s for s in _TIME_STEPS if (elapsed.astype(f"m8[{s}]") == elapsed).all())
        return TimeCoding(origin, step)
    if content in _NUMBERS:
        return NumberCoding()
    if content not in _LABELS:
        return None
    try:
        labels = pd.unique(values.astype(object))
    except TypeError:
        return None
    return LabelCoding(tuple(sorted(labels, key=str)), ordered=False)
