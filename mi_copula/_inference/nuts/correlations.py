"""Priors on correlation matrices, which never leave the positive-definite range."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._copula.dependence.matrices import ONE_PARAMETER
from mi_copula._copula.dependence.structures import STRUCTURES, rho_range


def correlation_prior(structure: str, times: Floats, rho: Any, suffix: str) -> Any:
    """Add the structure's parameters to the current model, and return its matrix."""
    if len(times) == 1:
        return pt.ones((1, 1))
    if structure == "unstructured":
        return _lkj(len(times), suffix)
    visits, lags = int(times[-1]) + 1, np.abs(times[:, None] - times)
    if structure == "toeplitz":
        return _toeplitz(visits, suffix)[lags.astype(int)]
    low, high = rho_range(STRUCTURES[structure], visits)
    if (lags % 1 > 0).any() and structure != "cs":
        low = 0.0
    if structure in ONE_PARAMETER:
        value = _rho(f"rho{suffix}", low, high, rho)
    else:
        value = pm.Uniform(f"serial{suffix}", low, high, initval=0.3)
    apart = lags + np.eye(len(times))
    if structure == "cs+ar1":
        subject = pm.Uniform(f"subject{suffix}", 0.0, 1.0)
        entries = subject + (1.0 - subject) * value**apart
    else:
        entries = (
            value**apart if structure == "ar1" else value * ((lags == 1) | (structure == "cs"))
        )
    return pt.switch(lags == 0, 1.0, entries)


def _rho(name: str, low: float, high: float, prior: Any) -> Any:
    """ρ, uniform on its range or under the user's `prior` cut to that range."""
    if prior is None:
        return pm.Uniform(name, low, high, initval=low + 0.6 * (high - low))
    grid = np.linspace(low, high, 20_001)
    with np.errstate(all="ignore"):
        heights = prior.logpdf(grid) if hasattr(prior, "logpdf") else pm.logp(prior, grid).eval()
    possible = np.isfinite(heights)
    if possible.sum() < 3:
        raise DataError(
            f"The prior on rho has no mass where the matrix is positive definite, between "
            f"{low:.4g} and {high:.4g}."
        )
    grid, heights = grid[possible], heights[possible]
    weights = np.exp(heights - heights.max())
    value = pm.Uniform(name, grid[0], grid[-1], initval=np.average(grid, weights=weights))
    if hasattr(prior, "logpdf"):
        # SciPy's density is not a tensor, so it enters as straight lines between grid points.
        place = pt.clip(pt.as_tensor(grid).searchsorted(value) - 1, 0, len(grid) - 2)
        slopes, at = np.diff(heights) / np.diff(grid), pt.as_tensor(np.array([grid, heights]))
        height = at[1, place] + pt.as_tensor(slopes)[place] * (value - at[0, place])
    else:
        height = pm.logp(prior, value)
    pm.Potential(f"{name}_prior", height)
    return value


def _lkj(size: int, suffix: str) -> Any:
    """LKJ with η = 1, from its independent partial correlations (the C-vine)."""
    rows, columns = np.tril_indices(size, -1)
    shape = (size - columns) / 2
    partial = 2.0 * pm.Beta(f"partial{suffix}", shape, shape) - 1.0
    filled = pt.set_subtensor(pt.zeros((size, size))[rows, columns], partial)
    left = pt.exp(0.5 * pt.log1p(-(filled**2)) @ np.triu(np.ones((size, size)), 1))
    factor = (filled + np.eye(size)) * left
    return factor @ factor.T


def _toeplitz(visits: int, suffix: str) -> Any:
    """The correlation at each lag, by the recursion and prior of `structures._toeplitz`."""
    logits = pm.Logistic(f"partial{suffix}", 0.0, 1.0, shape=visits - 1)
    partial = pt.tanh(0.5 * logits / np.sqrt(np.arange(1, visits)))
    by_lag, weights, variance = partial[:1], partial[:1], 1.0 - partial[0] ** 2
    for lag in range(1, visits - 1):
        latest = partial[lag : lag + 1]
        by_lag = pt.concatenate([by_lag, latest * variance + pt.sum(weights * by_lag[::-1])])
        weights = pt.concatenate([weights - latest * weights[::-1], latest])
        variance = variance * (1.0 - partial[lag] ** 2)
    return pt.concatenate([pt.ones(1), by_lag])
