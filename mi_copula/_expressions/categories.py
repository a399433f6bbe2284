"""R's functions on categories, in terms of patsy's `C`."""

from typing import Any

import pandas as pd
import patsy
from patsy.builtins import C

from mi_copula._data.labels import find_label


def factor(x: Any, second: Any = None, **options: Any) -> Any:
    """`C`, except that a plain list in second place gives the levels, as in R."""
    is_flat = isinstance(second, list) and not any(isinstance(each, list) for each in second)
    return (
        C(x, **options)
        if second is None
        else C(x, **{"levels" if is_flat else "contrast": second}, **options)
    )


def plain_values(x: Any) -> Any:
    """The column within `C(...)`, as a Categorical if that was given its levels."""
    if not hasattr(x, "contrast") or isinstance(x, pd.Series):
        return x
    if x.levels is None:
        return x.data
    values = pd.Series(x.data, dtype=object)
    return values.where(values.isin(x.levels)).astype(pd.CategoricalDtype(x.levels, ordered=True))


class _Relevel:
    """Put one level first."""

    def __init__(self) -> None:
        self._levels: list[Any] = []

    def memorize_chunk(self, x: Any, ref: Any) -> None:
        values = plain_values(x)
        found = {*self._levels, *values.dropna().tolist()}
        self._levels = list(values.cat.categories) if hasattr(values, "cat") else sorted(found)

    def memorize_finish(self) -> None:
        pass

    def transform(self, x: Any, ref: Any) -> Any:
        levels = list(self._levels)
        # R takes a number for a place, counted from 1, where Python would take it for a label.
        is_place = isinstance(ref, int) and 1 <= ref <= len(levels)
        if is_place and ref in levels and levels.index(ref) != ref - 1:
            raise ValueError(f"ref={ref} could be a level or a place. Put the level in quotes")
        first = levels.pop(ref - 1 if is_place else find_label("level", ref, levels))
        return C(plain_values(x).astype(object), levels=[first, *levels])


relevel = patsy.stateful_transform(_Relevel)
