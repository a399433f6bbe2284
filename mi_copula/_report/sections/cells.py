"""A variable's values as numbers, and their summaries as text."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats
from mi_copula._pooling.exports.cells import number
from mi_copula._report.study import Study, Variable

_FEW_ORDERED = 7


class Cells(NamedTuple):
    """Of shape (datasets, subjects), and NaN where empty."""

    numbers: Floats
    """The values, the places of categories, or times in days."""
    levels: list[Any] | None
    is_time: bool

    @classmethod
    def of(cls, study: Study, variable: Variable) -> "Cells":
        """Numbers count as categories if they are two, nominal, or a few steps of a scale."""
        values, kind = variable.values(), study.treatment.get(variable.name, [""])[0]
        if values.dtype.kind in "Mm":
            days = (values - values.min()) / pd.Timedelta(days=1)
            return cls(days.to_numpy(float, na_value=np.nan).reshape(-1, study.size), None, True)
        if values.dtype == object and pd.api.types.infer_dtype(values) != "string":
            values = values.infer_objects()
        if values.dtype.kind in "iuf" and kind != "nominal":
            few = _FEW_ORDERED if kind == "ordinal" and variable.quantity is None else 2
            if kind == "continuous" or values.nunique() > few:
                numbers = values.to_numpy(float, na_value=np.nan)
                return cls(numbers.reshape(-1, study.size), None, False)
        places, levels = pd.factorize(
            values.map(str, "ignore") if values.dtype == object else values, sort=True
        )
        numbers = np.where(places < 0, np.nan, places).reshape(-1, study.size)
        return cls(numbers, list(levels), False)


def level_name(level: Any) -> str:
    """A whole number has no decimals."""
    return str(int(level)) if isinstance(level, float) and level.is_integer() else str(level)


def moments(numbers: Floats, weights: Floats | None = None) -> tuple[float, float]:
    """The mean and the variance of each dataset, averaged over those that have a value."""
    seen = ~np.isnan(numbers)
    shares = seen * (1.0 if weights is None else weights)
    usable = shares.sum(axis=1) > 0
    if not usable.any():
        return np.nan, np.nan
    shares, values = shares[usable], np.where(seen, numbers, 0.0)[usable]
    shares = shares / shares.sum(axis=1, keepdims=True)
    means, counts = np.sum(shares * values, axis=1), np.count_nonzero(shares, axis=1)
    squares = np.sum(shares * (values - means[:, None]) ** 2, axis=1)
    corrections = np.where(counts > 1, counts / np.maximum(counts - 1, 1), np.nan)
    return float(means.mean()), float(np.mean(squares * corrections))


def mean_and_sd(mean: float, variance: float, unit: float) -> str:
    """Such as "45.2 (12.3)", with three digits of `unit`."""
    sd = number(float(np.sqrt(variance)), unit)
    return number(mean, unit) + f" ({sd})" * bool(sd)
