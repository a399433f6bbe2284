"""Counts that are taken of every column, made quicker than NumPy's general ones."""

import numpy as np

from mi_copula._base.arrays import Floats, Ints

_FEW_EDGES = 100


def tally(values: Floats) -> tuple[Floats, Ints]:
    """The distinct `values` in order, and how often each occurs. Sorted ones cost little."""
    ordered = values if (values[1:] >= values[:-1]).all() else np.sort(values)
    is_new = np.ones(len(ordered) + 1, bool)
    np.not_equal(ordered[1:], ordered[:-1], out=is_new[1:-1])
    starts = np.flatnonzero(is_new)
    return ordered[is_new[:-1]], starts[1:] - starts[:-1]


def count_below(edges: Floats, values: Floats, or_equal: bool = False) -> Ints:
    """`numpy.searchsorted`, whose branches cannot be predicted when the `values` are unsorted."""
    if len(edges) > _FEW_EDGES:
        return np.searchsorted(edges, values, "right" if or_equal else "left")
    is_below = (np.less_equal if or_equal else np.less).outer(edges, values)
    return np.asarray(np.add.reduce(is_below.view(np.uint8), dtype=np.uint8), np.intp)
