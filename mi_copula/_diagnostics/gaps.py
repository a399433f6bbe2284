"""What the gaps look like, before any imputation."""

import warnings
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Bools, Floats
from mi_copula._base.p_values import above_zero, format_p
from mi_copula._data.tables.frames import as_frame
from mi_copula._inference.normal_scores import score_columns


def patterns(data: Any) -> pd.DataFrame:
    """The patterns of gaps, commonest first.

    Parameters
    ----------
    data
        A table, as for `fit`.

    Returns
    -------
    pandas.DataFrame
        One row per pattern, true where a column is missing. The index gives the number of `rows`
        with the pattern and the number of `gaps` in it.

    Examples
    --------
    >>> import mi_copula as mic
    >>> mic.checks.patterns(mic.datasets.trial()).index.get_level_values("gaps").max()
    np.int64(3)
    """
    frame = as_frame(data)
    gaps = frame.isna().to_numpy()
    _, first, counts = np.unique(np.packbits(gaps, axis=1), True, return_counts=True, axis=0)
    order = np.lexsort([gaps[first].sum(axis=1), -counts])
    found = gaps[first[order]]
    index = pd.MultiIndex.from_arrays([counts[order], found.sum(axis=1)], names=["rows", "gaps"])
    return pd.DataFrame(found, index, frame.columns)


class Dropout(NamedTuple):
    """The result of `dropout`."""

    monotone: bool
    """Whether no subject returns after a missed visit."""
    visits: pd.DataFrame
    """By visit: how many were `observed`, `left` for good there, or `skipped` it and returned."""
    odds_ratio: float
    """Of leaving, per sd of the previous value's normal score. NaN if it cannot be estimated."""
    p_value: float

    def __repr__(self) -> str:
        shape = "monotone" if self.monotone else "not monotone: some subjects return"
        link = "Too few leave to relate that to earlier values."
        if np.isfinite(self.p_value):
            verdict = "is related" if self.p_value < 0.05 else "shows no clear relation"
            link = (
                f"Leaving {verdict} to the previous value: odds ratio {self.odds_ratio:.2f} per "
                f"sd, p {format_p(self.p_value, '= ')}."
            )
        return f"{self.visits.to_string()}\nThe gaps are {shape}.\n{link}"


def dropout(data: Any, repeated: Iterable[Hashable] | None = None) -> Dropout:
    """Whether dropout is monotone, and whether it depends on earlier values.

    The test is the likelihood ratio of a logistic regression of leaving on the previous visit's
    normal score, with an intercept for each visit. A relation rules out dropout completely at
    random. No test can tell random from informative dropout.

    Parameters
    ----------
    data
        A table, as for `fit`.
    repeated
        The repeated measures in time order; by default all columns.

    Returns
    -------
    Dropout

    Examples
    --------
    >>> import mi_copula as mic
    >>> result = mic.checks.dropout(mic.datasets.simulate(seed=1).data)
    >>> result.monotone, result.odds_ratio > 1
    (True, True)
    """
    _, labels, _, scores = score_columns(data, repeated, "empirical")
    seen = ~np.isnan(scores)
    stays = np.logical_or.accumulate(seen[::-1])[::-1]
    leaves = ~stays & np.vstack([np.ones_like(stays[:1]), stays[:-1]])
    counts = {"observed": seen, "left": leaves, "skipped": stays & ~seen}
    visits = pd.DataFrame(
        {k: v.sum(axis=1) for k, v in counts.items()}, pd.Index(labels, tupleize_cols=False)
    )
    return Dropout(not visits["skipped"].any(), visits, *_relation(scores[:-1], leaves[1:]))


def _relation(previous: Floats, leaves: Bools) -> tuple[float, float]:
    from scipy.special import chdtrc
    from statsmodels.api import GLM, families

    at_risk = ~np.isnan(previous)
    informative = np.any(leaves, axis=1) & np.any(at_risk & ~leaves, axis=1)
    if leaves[informative].sum() < 3:
        return np.nan, np.nan
    previous, leaves, at_risk = previous[informative], leaves[informative], at_risk[informative]
    intercepts = np.eye(len(previous))[np.nonzero(at_risk)[0]]
    with warnings.catch_warnings():
        # Separation makes the odds ratio huge, but leaves the likelihood ratio valid.
        warnings.simplefilter("ignore")
        null, full = (
            GLM(leaves[at_risk].astype(float), design, families.Binomial()).fit()
            for design in (intercepts, np.column_stack([intercepts, previous[at_risk]]))
        )
        p_value = above_zero(chdtrc(1, max(null.deviance - full.deviance, 0)))
        return float(np.exp(full.params[-1])), float(p_value)
