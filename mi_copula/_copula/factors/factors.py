"""The factors of a model, as arrays that compiled code can read.

All their parameters lie in one vector. A factor's part has the coefficients of each linear
predictor; then its dispersion, thresholds or cumulative hazards; then the variance of its
shrunken coefficients.
"""

from typing import NamedTuple

from mi_copula._base.arrays import Bools, Floats, Ints

FAMILIES = "binomial", "negative_binomial", "gamma", "ordinal", "multinomial", "cox"
BINOMIAL, COUNT, GAMMA, ORDINAL, MULTINOMIAL, COX = range(6)
LINKS = "logit", "probit", "cloglog", "log", "identity", "inverse", "sqrt"
LOGIT, PROBIT, CLOGLOG, LOG, IDENTITY, INVERSE, ROOT = range(7)

# The entries of a factor's row in `places`.
FAMILY, LINK, SIZE, STRATA, WIDTH, PREDICTORS, FIRST_PREDICTOR, START, EXTRA, END = range(10)
# Then the rows of the table that hold its data. The last three are for a Cox model.
RESPONSE, ENTRY, EXIT, STRATUM = range(10, 14)
# The entries of its row in `marks`.
LEAST, MOST, CENTRE, UNIT, SPREAD = range(5)


class Factors(NamedTuple):
    """F factors, of at most K terms each."""

    places: Ints
    """(F, 14). `SIZE` counts the levels, or the pieces of a baseline hazard; `WIDTH`, the terms."""
    marks: Floats
    """(F, 5) the limits of the mean; the intercept's prior mean; the unit of the coefficients; and
    the prior's centre for the log dispersion, or its shape for a piece of the hazard."""
    terms: Ints  # (F, K) rows of the table
    shrunk: Bools  # (F, K)
    usual: Floats  # (F, largest size) thresholds or hazards, were all coefficients zero
    ignorable: Bools
    """(F,) whether the outcome feeds no term, so that its gaps say nothing."""
