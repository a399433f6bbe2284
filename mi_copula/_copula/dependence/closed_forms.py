"""The conditional normal of the next measurement, in general and for three structures."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._copula.dependence.matrices import require_correlation, require_rho


class Conditional(NamedTuple):
    """A conditional normal distribution. The mean has one entry for each history."""

    mean: float | Floats
    variance: float


def _history(z: ArrayLike) -> Floats:
    values = np.atleast_1d(np.asarray(z, dtype=float))
    if values.shape[-1] == 0 or not np.isfinite(values).all():
        raise DataError("The history needs at least one value, and no gaps or infinities.")
    return values


def _weighted(history: Floats, weights: Floats, variance: float) -> Conditional:
    mean = history @ weights
    return Conditional(float(mean) if mean.ndim == 0 else mean, float(variance))


def conditional(z: ArrayLike, correlation: ArrayLike, target: int = -1) -> Conditional:
    """The general formula: mean rᵀR⁻¹z and variance 1 - rᵀR⁻¹r.

    Parameters
    ----------
    z
        Normal scores of the other k - 1 measurements, in order; shape (k - 1,) or (n, k - 1).
    correlation
        The correlation matrix of all k measurements.
    target
        The place of the missing measurement in that matrix; by default, the last.

    Returns
    -------
    Conditional

    Examples
    --------
    >>> from mi_copula import formulas
    >>> formulas.conditional([2.0], [[1, 0.5], [0.5, 1]])
    Conditional(mean=1.0, variance=0.75)
    """
    history = _history(z)
    k = history.shape[-1] + 1
    matrix = require_correlation(correlation, k)
    if not -k <= target < k:
        raise DataError(f"target must be a place among {k} measurements, not {target}.")
    known = np.delete(np.arange(k), target)
    weights = np.linalg.solve(matrix[np.ix_(known, known)], matrix[known, target])
    return _weighted(history, weights, 1.0 - weights @ matrix[known, target])


def conditional_cs(z: ArrayLike, rho: float) -> Conditional:
    """Compound symmetry: the mean is ρ Σz / (1 + (h - 1) ρ), for a history of length h.

    Parameters
    ----------
    z
        The history's normal scores, of shape (h,) or (n, h).
    rho
        The correlation of any two measurements, above -1 / h.

    Returns
    -------
    Conditional

    Examples
    --------
    >>> from mi_copula import formulas
    >>> formulas.conditional_cs([1.0, 2.0, 1.0], 0.5)
    Conditional(mean=1.0, variance=0.625)
    """
    history = _history(z)
    length = history.shape[-1]
    require_rho("cs", rho, length + 1)
    weight = rho / (1.0 + (length - 1) * rho)
    return _weighted(history, np.full(length, weight), 1.0 - length * rho * weight)


def conditional_ar1(z: ArrayLike, rho: float) -> Conditional:
    """AR(1): the mean is ρ times the last score, and the variance 1 - ρ².

    Parameters
    ----------
    z
        The history's normal scores in time order, of shape (h,) or (n, h).
    rho
        The correlation of neighbouring measurements.

    Returns
    -------
    Conditional

    Examples
    --------
    >>> from mi_copula import formulas
    >>> formulas.conditional_ar1([-1.0, 2.0], 0.5)
    Conditional(mean=1.0, variance=0.75)
    """
    history = _history(z)
    require_rho("ar1", rho, history.shape[-1] + 1)
    return _weighted(history[..., -1:], np.array([rho]), 1.0 - rho**2)


def conditional_ar1_scaled(
    last: ArrayLike, rho: float, *, means: tuple[float, float], sds: tuple[float, float]
) -> Conditional:
    """AR(1) with normal margins, in the data's own units.

    Parameters
    ----------
    last
        The last observed value of one subject, or of each of several.
    rho
        The correlation of neighbouring measurements.
    means, sds
        Those of the last observed visit, then of the missing one.

    Returns
    -------
    Conditional

    Examples
    --------
    >>> from mi_copula import formulas
    >>> rate = formulas.conditional_ar1_scaled(137, 0.87, means=(144.4, 152.5), sds=(13.55, 14.07))
    >>> round(rate.mean, 1)
    145.8
    """
    if np.shape(means) != (2,) or np.shape(sds) != (2,) or not min(sds) > 0:
        raise DataError("means and sds need two numbers each, and the sds must be positive.")
    score = conditional_ar1((np.asarray(last, dtype=float)[..., None] - means[0]) / sds[0], rho)
    return Conditional(means[1] + sds[1] * score.mean, sds[1] ** 2 * score.variance)


def conditional_banded(z: ArrayLike, rho: float) -> Conditional:
    """1-banded Toeplitz: z[j] has the weight -(-ρ)^(h - j) D[j] / D[h], counting j from 0.

    D[j] is the determinant of the j × j matrix, so D[j] = D[j - 1] - ρ² D[j - 2]. The variance
    is D[h + 1] / D[h].

    Parameters
    ----------
    z
        The history's normal scores in time order, of shape (h,) or (n, h).
    rho
        The correlation of neighbouring measurements, with |ρ| < 1 / (2 cos(π / (h + 2))).

    Returns
    -------
    Conditional

    Examples
    --------
    >>> from mi_copula import formulas
    >>> round(formulas.conditional_banded([1.0, 2.0], 0.5).mean, 9)
    1.0
    """
    history = _history(z)
    length = history.shape[-1]
    require_rho("banded", rho, length + 1)
    # Ratios of neighbouring determinants, since the determinants themselves underflow.
    ratios = np.ones(length + 1)
    for j in range(1, length + 1):
        ratios[j] = 1.0 - rho**2 / ratios[j - 1]
    weights = -np.cumprod(-rho / ratios[-2::-1])[::-1]
    return _weighted(history, weights, ratios[-1])
