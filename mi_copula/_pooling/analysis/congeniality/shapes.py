"""Whether a function of one column bends back, which a copula cannot follow."""

import numpy as np
import pandas as pd

from mi_copula._base.errors import DataError
from mi_copula._expressions.categories import plain_values
from mi_copula._expressions.expression import Expression
from mi_copula._expressions.tree import Call, Node, columns_of, walk

_SPLINES = "bs", "cr", "cc", "te"


def is_curve(tree: Node, column: pd.Series) -> bool:
    """Whether it is a spline, or both rises and falls over the column's values."""
    is_spline = any(isinstance(n, Call) and n.function in _SPLINES for n in walk(tree))
    if is_spline or len(columns_of(tree)) > 1:
        return True
    ordered = column.drop_duplicates().sort_values(ignore_index=True)
    try:
        found = Expression("", tree).evaluate({columns_of(tree)[0]: ordered})
    except DataError:
        return True  # Such as a product of categories, which is no single line.
    values = pd.Series(plain_values(found)).dropna()
    # Labels are numbered as they appear, so one that comes back is a fall.
    numbers = values.to_numpy(float) if values.dtype.kind in "biuf" else pd.factorize(values)[0]
    steps = np.diff(numbers[np.isfinite(numbers)])
    rounding = 1e-9 * np.abs(steps).max(initial=0)
    return bool((steps > rounding).any() and (steps < -rounding).any())
