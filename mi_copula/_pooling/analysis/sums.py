"""Sums of rows by group."""

import numpy as np

from mi_copula._base.arrays import Floats, Ints


def sums(values: Floats, places: Ints, count: int) -> Floats:
    """The sum of the entries along the first axis that go to each place."""
    columns = values.reshape(len(values), -1).T
    found = np.empty((count, len(columns)))
    for k, column in enumerate(columns):
        found[:, k] = np.bincount(places, column, count)
    return found.reshape(count, *values.shape[1:])
