"""Cells such as "<0.65" and ">500", which give a limit in place of a value."""

import re
from collections.abc import Collection, Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from mi_copula._base.errors import DataError
from mi_copula._io.reading.cells.columns import Typist
from mi_copula._io.reading.cells.numbers import LIMIT

_BELOW = re.compile("[<≤≦⩽＜]")


def limit_names(name: Hashable) -> tuple[str, str]:
    """The columns that hold the lower and the upper limit of a column's gaps."""
    return f"{name}_low", f"{name}_high"


def split_limits(typist: Typist, name: str, codes: Collection[str]) -> dict[str, pd.Series]:
    """A column's numbers, and its two columns of limits. `codes` are gaps that have no limit."""
    cells = ["" if cell in codes else cell for cell in typist.columns[name]]
    limits = [LIMIT.fullmatch(typist.grid.as_typed(cell)) for cell in cells]
    cells = [found["number"] if found else c for c, found in zip(cells, limits, strict=True)]
    # The limits are typed with the values, so that all have one decimal mark.
    numbers = replace(typist, columns=typist.columns | {name: cells}).typed(name, (), False)
    if numbers.dtype.kind not in "iuf":
        raise DataError(
            f"censored names {name!r}, which must hold numbers and limits such as '<0.65'. Name "
            "any other text in `na`."
        )
    is_limit = np.array([found is not None for found in limits])
    is_high = np.array([bool(found and _BELOW.search(found["sign"])) for found in limits])
    (low, high), values = limit_names(name), pd.Series(numbers.to_numpy(float, na_value=np.nan))
    taken = [label for label in (low, high) if label in typist.columns]
    if taken and (is_limit.any() or len(taken) < 2):
        raise DataError(f"The limits of {name!r} need the column name {taken[0]!r}. Rename that.")
    if taken:
        return {name: numbers}
    return {
        name: numbers.astype("Int64" if numbers.dtype.kind == "i" else float).mask(is_limit),
        low: values.where(is_limit & ~is_high),
        high: values.where(is_high),
    }
