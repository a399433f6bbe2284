"""Stacks from other programs, in the long layout of R's mice."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.errors import DataError, suggestion
from mi_copula._data.columns.codebook import carry_codebook
from mi_copula._data.stacks.stack import build_stack
from mi_copula._data.storage import to_array
from mi_copula._data.tables.frames import as_frame
from mi_copula._data.tables.source import source_of, with_source
from mi_copula._version import __version__

_GUESSED = {"gaps_are_guessed": True}


def from_long(frame: Any, *, imputation: Any = ".imp", id: Any = ".id") -> xr.Dataset:
    """A stack from completed datasets that lie one below the other.

    Parameters
    ----------
    frame
        As `complete(stack)` or R's `mice::complete(x, "long")` gives it, in any order of rows.
        Imputation 0, if there is one, is the incomplete data. Without it, the cells that differ
        between imputations count as the imputed ones.
    imputation, id
        The columns that number the imputations and the rows.

    Returns
    -------
    xarray.Dataset

    Examples
    --------
    >>> import mi_copula as mic
    >>> long = mic.complete(mic.impute(mic.datasets.trial(), m=3, seed=1), include=True)
    >>> mic.from_long(long)["week12"].shape
    (3, 160)
    """
    frame = as_frame(frame)
    for key in imputation, id:
        if key not in frame.columns:
            raise DataError(f"There is no column {key!r}. {suggestion(key, list(frame.columns))}")
        if frame[key].isna().any():
            raise DataError(f"Column {key!r} has gaps.")
    (which, numbers), (row, ids) = (pd.factorize(frame[key], sort=True) for key in (imputation, id))
    if len(numbers) * len(ids) >= 10 * len(frame) + 1000:
        raise DataError(f"Column {id!r} must number the rows in the same way in every imputation.")
    counts = np.bincount(which * len(ids) + row, minlength=len(numbers) * len(ids))
    if (counts != 1).any():
        i, k = divmod(int(np.argmax(counts != 1)), len(ids))
        raise DataError(
            f"Imputation {numbers[i]} has {counts[counts != 1][0]} rows with {id} {ids[k]}. Each "
            "must have every row once."
        )
    table = frame.iloc[np.lexsort([row, which])].drop(columns=[imputation, id])
    original, n = int(numbers[0] in (0, "0")), len(ids)
    m = len(numbers) - original
    if m == 0:
        raise DataError("The frame holds only the incomplete data, and no imputation.")
    data, filled = table.iloc[:n].set_axis(pd.Index(ids, name=None)), {}
    gaps = data.isna().to_numpy(copy=True)
    for k, (label, series) in enumerate(table.items()):
        codes = pd.factorize(series)[0].reshape(-1, n)
        gaps[:, k] = np.any(codes != codes[0], axis=0)
        if gaps[:, k].any():
            filled[label] = to_array(series.iloc[original * n :]).reshape(m, n).copy()
    data = with_source(carry_codebook(frame, data), source_of(frame))
    provenance = {"version": __version__, "source": "from_long"}
    return build_stack(data, filled, m, provenance | ({} if original else _GUESSED), gaps=gaps)
