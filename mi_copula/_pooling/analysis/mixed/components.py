"""Variance components: those of one fit, and their averages over the imputations."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import warn
from mi_copula._pooling.analysis.families.family import Block
from mi_copula._pooling.analysis.fits import Components, Fit


def list_components(
    blocks: Sequence[Block], covariances: Sequence[Floats], residual: float, is_estimated: bool
) -> dict[tuple[str, ...], float]:
    """By group, quantity and terms. If the `residual` variance is NaN, there is no icc."""
    found: dict[tuple[str, ...], float] = {}
    for block, covariance in zip(blocks, covariances, strict=True):
        terms = list(enumerate(block.terms))
        found |= {(block.group, "variance", term): covariance[j, j] for j, term in terms}
        for (j, a), (k, b) in itertools.combinations(terms, 2) if block.correlated else ():
            found[block.group, "covariance", a, b] = covariance[j, k]
    intercepts = {key[0]: v for key, v in found.items() if key[1:] == ("variance", "Intercept")}
    if is_estimated:
        found["Residual", "variance", ""] = residual
    if not math.isnan(residual):
        total = residual + sum(intercepts.values())
        found |= {(group, "icc", ""): variance / total for group, variance in intercepts.items()}
    return found


def pool_components(each: Sequence[Components]) -> pd.DataFrame:
    """The averages, as in R's mitml. A correlation is that of the averaged covariance."""
    values, m = np.array([list(one.values.values()) for one in each]), len(each)
    # After the average of all come those that leave one imputation out, for the jackknife.
    averages = np.vstack([values.mean(axis=0), (values.sum(axis=0) - values) / (m - 1)])
    by_key, rows = dict(zip(each[0].values, averages.T, strict=True)), {}
    for (group, quantity, *terms), average in by_key.items():
        rows[group, quantity, ", ".join(terms)] = average
        if quantity == "covariance":
            a, b = (by_key[group, "variance", term] for term in terms)
            with np.errstate(divide="ignore", invalid="ignore"):
                rows[group, "correlation", ", ".join(terms)] = average / np.sqrt(a * b)
    table = np.array(list(rows.values()))
    columns = {"estimate": table[:, 0], "mc_error": np.sqrt((m - 1) * table[:, 1:].var(axis=1))}
    # With sorted codes, pandas selects by group and quantity without a warning.
    codes, levels = zip(
        *(pd.factorize(np.array(part)) for part in zip(*rows, strict=True)), strict=True
    )
    index = pd.MultiIndex(levels, codes, names=["group", "quantity", "term"])
    return pd.DataFrame(columns, index).iloc[np.lexsort(codes[::-1])]


def singular_remark(fits: Sequence[Fit]) -> str:
    """A sentence on the fits at the boundary, if there are any."""
    count = _singular(fits)
    return (
        f"The fit is singular in {count} of {len(fits)} imputations: a variance is 0, or the "
        "random effects are perfectly correlated."
    ) * bool(count)


def warn_of_singular(fits: Sequence[Fit]) -> None:
    """A few such fits are to be expected of a small variance, and are only printed."""
    if 2 * _singular(fits) > len(fits):
        warn(
            f"{singular_remark(fits)} The errors and degrees of freedom take that as known. "
            "Consider fewer random effects, or || for |."
        )


def _singular(fits: Sequence[Fit]) -> int:
    return sum(fit.components.is_singular for fit in fits if fit.components)
