"""Maximum-likelihood fits of correlation structures to normal scores with gaps."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import chdtrc, expit

from mi_copula._base.arrays import Floats
from mi_copula._base.p_values import above_zero
from mi_copula._copula.dependence.structures import STRUCTURES, correlation, parameter_count

CANDIDATES = ("cs", "ar1", "banded", "cs+ar1", "toeplitz")
_MOST_STEPS, _TOLERANCE = 500, 1e-5
_SINGULAR = 1e-8


class Patterns:
    """Scores of shape (k, rows), as one matrix of sums for each pattern of gaps."""

    def __init__(self, scores: Floats) -> None:
        scores = scores[:, ~np.isnan(scores).all(axis=0)]
        self.seen, which = np.unique(~np.isnan(scores.T), axis=0, return_inverse=True)
        rows = np.column_stack([np.nan_to_num(scores.T), np.ones(scores.shape[1])])
        parts = np.split(
            rows[np.argsort(which.ravel())], np.cumsum(np.bincount(which.ravel()))[:-1]
        )
        self.sums = np.array([part.T @ part for part in parts])
        self.counts = self.sums[:, -1, -1]

    def expect(self, mean: Floats, covariance: Floats) -> tuple[float, Floats, Floats]:
        """The log likelihood, and the mean and covariance that one EM step leads to."""
        k, n, both = len(mean), self.counts.sum(), self.seen[:, :, None] & self.seen[:, None]
        padded = np.where(both, covariance, np.eye(k))
        precision = np.linalg.inv(padded) * both
        centring = np.column_stack([np.eye(k), -mean])
        scatter = centring @ self.sums @ centring.T * both
        sizes = np.linalg.slogdet(padded)[1] + self.seen.sum(axis=1) * np.log(2 * np.pi)
        height = -0.5 * (self.counts @ sizes + np.sum(precision * scatter))
        totals = self.sums[:, -1] @ centring.T
        shift = covariance @ np.einsum("pij,pj->i", precision, totals) / n
        excess = precision @ scatter @ precision - self.counts[:, None, None] * precision
        updated = covariance + covariance @ excess.sum(axis=0) @ covariance / n
        return float(height), mean + shift, updated - np.outer(shift, shift)


def _fit_unstructured(patterns: Patterns) -> float:
    """The largest log likelihood, by EM; NaN if it has no bound."""
    k, height = patterns.seen.shape[1], -np.inf
    mean, covariance = np.zeros(k), np.eye(k)
    for _ in range(_MOST_STEPS):
        reached, mean, covariance = patterns.expect(mean, covariance)
        if np.linalg.eigvalsh(covariance)[0] < _SINGULAR:
            return np.nan
        if reached - height < _TOLERANCE:
            break
        height = reached
    return reached


def _fit_structure(patterns: Patterns, code: int, times: Floats) -> tuple[float, Floats]:
    """The largest log likelihood, with free means and sds, and the correlation at each lag."""
    from scipy.optimize import minimize

    k, n, visits = len(times), patterns.counts.sum(), int(times[-1]) + 1
    count = parameter_count(code, visits)

    def matrix(logits: Floats) -> Floats:
        return correlation(code, expit(logits), times)

    def objective(x: Floats) -> tuple[float, Floats]:
        mean, sds, logits = x[:k], np.exp(x[k : 2 * k]), x[2 * k :]
        covariance = matrix(logits) * np.outer(sds, sds)
        height, moved, updated = patterns.expect(mean, covariance)
        # Fisher's identity: the gradient is that of the expected complete-data likelihood.
        precision, shift = np.linalg.inv(covariance), moved - mean
        slope = 0.5 * precision @ (updated + np.outer(shift, shift) - covariance) @ precision
        turns = [(matrix(logits + h) - matrix(logits - h)) / 2e-5 for h in 1e-5 * np.eye(count)]
        by_cube = [np.sum(slope * np.outer(sds, sds) * turn) for turn in turns]
        by_sd = 2.0 * np.sum(slope * covariance, axis=1)
        return -height / n, -np.concatenate([precision @ shift, by_sd, by_cube])

    limits = [(None, None)] * k + [(-5.0, 5.0)] * k + [(-8.0, 8.0)] * count
    start = np.append(np.zeros(2 * k), [0.5, *np.zeros(count - 1)])
    best = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=limits, tol=1e-11)
    return -best.fun * n, correlation(code, expit(best.x[2 * k :]), np.arange(visits))[0]


def compare_structures(
    scores: Floats, times: Floats, names: Iterable[str] = CANDIDATES
) -> pd.DataFrame:
    """The fit of each structure, and its likelihood-ratio test against the unstructured matrix.

    The statistic has Swain's (1975) small-sample correction, at the smallest number of values
    observed in a column.
    """
    patterns, k = Patterns(scores), len(times)
    fewest, pairs = (patterns.counts @ patterns.seen).min(), k * (k - 1) // 2
    saturated = _fit_unstructured(patterns) if fewest > k else np.nan
    rows = {}
    for name in names:
        height, by_lag = _fit_structure(patterns, STRUCTURES[name], times)
        rows[name] = (
            min(parameter_count(STRUCTURES[name], int(times[-1]) + 1), pairs),
            by_lag[1],
            height,
        )
    rows["unstructured"] = pairs, np.nan, saturated
    table = pd.DataFrame(rows.values(), pd.Index(list(rows), name="structure"))
    table.columns = pd.Index(["parameters", "rho", "log_likelihood"])
    size, df = table["parameters"] + 2 * k, pairs - table["parameters"]
    table["aic"] = 2 * size - 2 * table["log_likelihood"]
    table["bic"] = np.log(patterns.counts.sum()) * size - 2 * table["log_likelihood"]
    root = (np.sqrt(1 + 8 * (table["parameters"] + k)) - 1) / 2
    excess = (k * (2 * k**2 + 3 * k - 1) - root * (2 * root**2 + 3 * root - 1)) / (
        12 * df.where(df > 0)
    )
    ratio = 2 * (saturated - table["log_likelihood"]).clip(lower=0)
    table["statistic"] = ratio * (fewest - 1 - excess) / fewest
    table["df"] = df
    table["p_value"] = above_zero(chdtrc(df, table["statistic"]))
    return table
