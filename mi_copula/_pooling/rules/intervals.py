"""Tests and intervals from a t distribution."""

import numpy as np
from scipy.special import stdtr, stdtrit

from mi_copula._base.arrays import Floats
from mi_copula._base.p_values import above_zero


def t_inference(estimate: Floats, variance: Floats, df: Floats, level: float) -> dict[str, Floats]:
    """The first seven columns of `Pooled.to_frame`."""
    error = np.sqrt(variance)
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = estimate / error
    reach = np.where(df > 0, stdtrit(df, 0.5 + 0.5 * level), np.inf) * error
    return {
        "estimate": estimate,
        "std_error": error,
        "statistic": statistic,
        "df": df,
        "p_value": above_zero(2.0 * stdtr(df, -np.abs(statistic))),
        "conf_low": estimate - reach,
        "conf_high": estimate + reach,
    }
