"""Simulated data, for trying the package and for testing it against a known truth."""

from collections.abc import Callable
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logit, ndtr, ndtri

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError, require_choice, require_count
from mi_copula._copula.dependence.matrices import correlation_matrix

_DROPOUT = ("none", "completely random", "random", "informative")
_GRID = 20_000


class Simulation(NamedTuple):
    """A simulated table with its gaps, and the same table before they were made."""

    data: pd.DataFrame
    complete: pd.DataFrame


def trial() -> pd.DataFrame:
    """A simulated two-arm trial of 160 patients, in which those who do badly tend to leave.

    The columns are `arm`, `age`, and a skewed symptom score at `baseline`, `week4`, `week8` and
    `week12`. `examples/make_trial.py` is its source.

    Examples
    --------
    >>> import mi_copula as mic
    >>> mic.datasets.trial().shape
    (160, 6)
    """
    with (resources.files("mi_copula") / "trial.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file)


def simulate(
    n: int = 200,
    visits: int = 5,
    *,
    structure: str = "ar1",
    rho: ArrayLike = 0.7,
    margin: Callable[[Floats], ArrayLike] | Any = None,
    dropout: str = "random",
    rate: float = 0.1,
    strength: float = 1.5,
    start: int = 2,
    seed: int | np.random.Generator | None = None,
) -> Simulation:
    """Repeated measures from a Gaussian copula, with dropout.

    At each visit from `start` on, a subject leaves for good with probability
    `expit(logit(rate) + strength * s)`, where `s` depends on `dropout`.

    Parameters
    ----------
    n, visits
        The numbers of subjects and of visits.
    structure, rho
        The latent correlation, as for `formulas.correlation_matrix`.
    margin
        A frozen `scipy.stats` distribution, or an increasing function that is applied to an
        array of standard normal values. The default is the standard normal.
    dropout
        "none"; "completely random", where s is 0; "random", where s is the normal score of the
        previous value; or "informative", where s is that of the value which goes missing.
    rate
        The probability of leaving at a visit when s is 0.
    strength
        The log odds ratio of leaving per unit of s. If negative, low values leave.
    start
        The first visit that can be missed, counted from 1.
    seed
        A number or a generator.

    Returns
    -------
    Simulation
        `data` and `complete`, both with the columns y1, y2 and so on.

    Examples
    --------
    >>> import mi_copula as mic
    >>> data, complete = mic.datasets.simulate(50, 3, dropout="informative", seed=1)
    >>> list(data.columns), bool(data["y3"].isna().any()), bool(complete.isna().any().any())
    (['y1', 'y2', 'y3'], True, False)
    """
    require_count("n", n)
    require_count("visits", visits)
    require_count("start", start, least=2)
    require_choice("dropout", dropout, _DROPOUT)
    if not 0 <= rate < 1:
        raise DataError(f"rate is a probability, at least 0 and below 1, not {rate!r}.")
    rng = np.random.default_rng(seed)
    factor = np.linalg.cholesky(correlation_matrix(structure, rho, visits))
    values = _apply(margin, rng.standard_normal((n, visits)) @ factor.T)

    scores = np.zeros((n, visits))
    if dropout in ("random", "informative"):
        # Scores come from the values, not the latents, which rounding would keep hidden.
        grid = _apply(margin, ndtri((np.arange(_GRID) + 0.5) / _GRID))
        ranks = np.searchsorted(grid, values, "left") + np.searchsorted(grid, values, "right")
        scores = np.roll(ndtri((ranks + 1.0) / (2.0 * _GRID + 2.0)), dropout == "random", axis=1)
    leaves = rng.random((n, visits)) < expit(logit(rate) + strength * scores)
    leaves[:, : visits if dropout == "none" else start - 1] = False
    complete = pd.DataFrame(values, columns=[f"y{visit + 1}" for visit in range(visits)])
    return Simulation(complete.mask(np.logical_or.accumulate(leaves, axis=1)), complete)


def _apply(margin: Any, latent: Floats) -> Floats:
    if margin is None:
        return latent
    return np.asarray(margin.ppf(ndtr(latent)) if hasattr(margin, "ppf") else margin(latent), float)
