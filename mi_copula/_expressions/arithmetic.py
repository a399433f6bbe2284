"""Arithmetic on columns and constants, in which whole numbers stay exact and never overflow."""

from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Array

# Of truth values these give a truth value. All others count them as 0 and 1.
_KEEP_TRUTH = {np.multiply, np.maximum, np.minimum, np.invert}
_KEEP_TRUTH |= {np.bitwise_and, np.bitwise_or, np.bitwise_xor}
_LARGEST_WHOLE = 2.0**63 - 4096
_MOST_DAYS = 1e8


def calculate(function: np.ufunc, /, *values: Any) -> Any:
    """A NumPy function of columns and constants."""
    if len(values) != function.nin:
        raise TypeError(f"{function.__name__} takes {function.nin} value(s), not {len(values)}")
    if any(kind_of(value) in "Mm" for value in values):
        return function(*(map(_as_time, values) if function in (np.add, np.subtract) else values))
    if function in _KEEP_TRUTH and all(kind_of(value) == "b" for value in values):
        return function(*values)
    numbers = [as_numbers(value) for value in values]
    whole = all(each.dtype.kind == "i" for each in numbers)
    if not any(signature.startswith("d" * len(values)) for signature in function.types):
        return like(function(*numbers), *values)
    result = function(*(each.astype(float, copy=False) for each in numbers))
    fractional = function is np.reciprocal or (function is np.power and np.any(numbers[1] < 0))
    if whole and not fractional and np.all(np.abs(result) < _LARGEST_WHOLE):
        result = function(*numbers)
    return like(result, *values)


def _as_time(value: Any) -> Any:
    """Beside a time or a duration, a number counts days, as in R."""
    if kind_of(value) in "Mm":
        return value
    days = np.asarray(as_numbers(value), float)
    if np.any(np.abs(days) > _MOST_DAYS):
        raise OverflowError("that is too many days to add to a time")
    # Microseconds reach further than nanoseconds, and absorb the error of a fraction of a day.
    return like(np.rint(days * 86_400e6).astype("m8[us]"))


def as_days(times: Any) -> Any:
    """The length of durations in days, or the days since 1970."""
    if kind_of(times) == "M":
        times = times - pd.Timestamp("1970-01-01", tz=times.dt.tz).as_unit("s")
    return times / np.timedelta64(1, "D")


def power(base: Any, exponent: Any) -> Any:
    """`^`, which between two conditions is more likely to be meant as an exclusive or."""
    if kind_of(base) == kind_of(exponent) == "b":
        raise TypeError("'^' is a power. For one of two conditions but not both, use xor(a, b)")
    return calculate(np.power, base, exponent)


def kind_of(value: Any) -> str:
    """NumPy's letter for the type of a column or a constant."""
    return str(getattr(value, "dtype", np.asarray(value).dtype).kind)


def as_numbers(value: Any) -> Array:
    """64-bit integers if they hold the values, and otherwise doubles with NaN for gaps."""
    if isinstance(value, pd.Series) and value.dtype == object:
        value = value.convert_dtypes()
    kind = "f" if isinstance(value, int) and abs(value) >= 2**63 else kind_of(value)
    if kind not in "biuf" or isinstance(value, list):
        name = getattr(value, "name", None)
        what = "one of its values" if name is None else f"column {name!r}"
        raise TypeError(f"arithmetic needs numbers, and {what} is not numeric")
    if isinstance(value, pd.Series) and value.hasnans:
        return value.to_numpy(float, na_value=np.nan)
    fits = kind in "bi" or (kind == "u" and np.max(value) < 2**63)
    return np.asarray(value, np.int64 if fits else float)


def is_nullable(value: Any) -> bool:
    """Whether pandas marks the gaps of `value` with NA, which comparisons pass on."""
    return getattr(getattr(value, "dtype", None), "na_value", None) is pd.NA


def like(result: Any, *sources: Any) -> Any:
    """An array as a column, which is nullable if one of its `sources` is."""
    if np.ndim(result) != 1 or isinstance(result, pd.Series):
        return result[()] if np.ndim(result) == 0 else result
    nullable = result.dtype.kind == "f" and any(map(is_nullable, sources))
    return pd.Series(result, dtype="Float64" if nullable else result.dtype)
