"""Rubin's rules on plain arrays."""

from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats


class Combined(NamedTuple):
    """The pooled quantities of each term."""

    estimate: Floats
    within_variance: Floats
    between_variance: Floats
    total_variance: Floats
    df: Floats
    riv: Floats
    missing_share: Floats
    """λ, the share of the total variance that the gaps cause."""
    fmi: Floats


def combine(estimates: Floats, variances: Floats, dfcom: float | Floats) -> Combined:
    """Pool over the first axis, with the degrees of freedom of Barnard and Rubin (1999)."""
    m = len(estimates)
    # Differences from one estimate are exactly zero where all agree; those from a mean are not.
    spread = estimates - estimates[0]
    within, between = variances.mean(axis=0), spread.var(axis=0, ddof=1)
    added = (1.0 + 1.0 / m) * between
    total = within + added
    with np.errstate(divide="ignore", invalid="ignore"):
        riv = np.where(added == 0, 0.0, added / within)
        share = np.where(added == 0, 0.0, added / total)
        observed_df = dfcom * (1.0 - share) * (dfcom + 1.0) / (dfcom + 3.0)
        df = 1.0 / (share**2 / (m - 1) + np.where(np.isfinite(dfcom), 1.0 / observed_df, 0.0))
        fmi = (riv + 2.0 / (df + 3.0)) / (riv + 1.0)
    return Combined(estimates[0] + spread.mean(axis=0), within, between, total, df, riv, share, fmi)
