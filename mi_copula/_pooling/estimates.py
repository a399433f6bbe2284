"""`pool_estimates`: plain or labelled arrays of estimates."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.errors import DataError
from mi_copula._data.stacks.stack import IMPUTATION
from mi_copula._pooling.analysis.running import require_several, run_all
from mi_copula._pooling.result import Pooled, from_fits


def pool_estimates(estimates: Any, variances: Any, dfcom: Any = math.inf) -> Pooled:
    """Pool estimates that you computed yourself on each completed dataset.

    Parameters
    ----------
    estimates
        Shape (m,) or (m, k); the columns of a DataFrame name the terms. Or a DataArray or
        Dataset with the dimension `imputation`, whose other dimensions label the result.
    variances
        Squared standard errors in the same form, or covariance matrices of shape (m, k, k).
    dfcom
        The degrees of freedom of the analysis without gaps: usually rows minus parameters. Of
        one value per imputation, the smallest is used.

    Returns
    -------
    Pooled

    Examples
    --------
    >>> import mi_copula as mic
    >>> table = mic.pool_estimates([13, 14, 15, 16, 17], [3, 4, 5, 6, 7]).to_frame()
    >>> table[["estimate", "std_error", "df"]].round(3).values.tolist()
    [[15.0, 2.828, 28.444]]
    """
    if isinstance(estimates, xr.DataArray | xr.Dataset) and IMPUTATION in estimates.dims:
        return _pool_labelled(estimates, variances, dfcom)
    if np.isscalar(estimates) or np.isscalar(variances):
        require_several(1)
    sides = [
        [row for _, row in x.iterrows()] if isinstance(x, pd.DataFrame) else list(x)
        for x in (estimates, variances)
    ]
    if len(sides[0]) != len(sides[1]):
        raise DataError(
            f"estimates and variances differ in shape: they have {len(sides[0])} and "
            f"{len(sides[1])} imputations."
        )
    return from_fits(run_all(lambda *pair: pair, zip(*sides, strict=True)), dfcom)


def _pool_labelled(estimates: Any, variances: Any, dfcom: Any) -> Pooled:
    if not isinstance(variances, xr.DataArray | xr.Dataset):
        return pool_estimates(estimates.transpose(IMPUTATION, ...).values, variances, dfcom)
    estimates, variances = (
        x.to_dataarray() if isinstance(x, xr.Dataset) else x for x in (estimates, variances)
    )
    dims = [dim for dim in estimates.dims if dim != IMPUTATION]
    extra = [dim for dim in variances.dims if dim not in estimates.dims]
    if extra and len(extra) == len(dims) == 1:
        pairs = variances.transpose(IMPUTATION, *dims, *extra)
        return pool_estimates(
            estimates.transpose(IMPUTATION, ...).to_pandas(), [x.to_pandas() for x in pairs], dfcom
        )
    try:
        if extra:
            raise ValueError(f"only the variances have the dimension {extra[0]!r}")
        variances = variances.broadcast_like(estimates).reindex_like(estimates)
    except ValueError as error:
        raise DataError(f"The variances do not match the estimates: {error}") from error
    values, spreads = (
        x.transpose(IMPUTATION, *dims).values.reshape(x.sizes[IMPUTATION], -1)
        for x in (estimates, variances)
    )
    levels = [estimates[dim].values for dim in dims] or [[estimates.name or 0]]
    terms = pd.MultiIndex.from_product(levels, names=dims or ["term"])
    index = terms if len(levels) > 1 else terms.get_level_values(0)
    return Pooled(index, values.astype(float), spreads.astype(float), dfcom)
