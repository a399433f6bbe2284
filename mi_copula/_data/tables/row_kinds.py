"""Tell which rows of two encoded tables are the same."""

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats, Ints


def row_kinds(numbers: Floats) -> Ints:
    """A number for each row, which is the same for rows with the same values and gaps."""
    return np.unique(np.nan_to_num(numbers.T, nan=np.inf), axis=0, return_inverse=True)[1].ravel()


def numbered_kinds(kinds: Ints) -> pd.MultiIndex:
    """Each row's kind, and how many of that kind came before it."""
    return pd.MultiIndex.from_arrays([kinds, pd.Series(kinds).groupby(kinds).cumcount()])
