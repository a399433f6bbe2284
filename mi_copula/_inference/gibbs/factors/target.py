"""The conditional posterior of the coefficients of one linear predictor."""

from typing import NamedTuple

from mi_copula._base.arrays import Floats


class Target(NamedTuple):
    """Of k coefficients, then any thresholds, given n rows."""

    family: int
    link: int
    size: int
    marks: Floats
    dispersion: float
    design: Floats  # (k, n)
    data: Floats  # (4, n) the response; then for a Cox model the entry, exit and stratum
    offset: Floats  # (n,)
    prior_mean: Floats
    prior_precision: Floats
    usual: Floats  # the prior mean of each piece of a hazard
    etas: Floats  # (n,) the linear predictor, or the risk, where the density was last taken
    events: Floats  # (strata, size + 1) by piece, the events plus the prior's shape
    exposures: Floats  # (strata, size + 1) the time at risk, weighted, plus the prior's rate
