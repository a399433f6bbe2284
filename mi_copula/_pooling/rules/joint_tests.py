"""Tests of several terms at once, across imputations."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._base.p_values import above_zero, format_p


@dataclass(frozen=True)
class JointTest:
    """An F test across imputations, with the relative increase in variance `riv`."""

    method: str
    statistic: float
    df1: int
    df2: float
    p_value: float
    riv: float
    # No field, since it only says in print what kind of model was tested.
    _title = ""

    def _titled(self, title: str) -> "JointTest":
        object.__setattr__(self, "_title", title)
        return self

    def __repr__(self) -> str:
        return (
            f"{self.method}: F({self.df1}, {self.df2:.1f}) = {self.statistic:.3f}, "
            f"p {format_p(self.p_value, '= ')}, riv = {self.riv:.2f}"
        ) + f"; {self._title}" * bool(self._title)


def _test(method: str, statistic: float, k: int, df: float, riv: float) -> JointTest:
    statistic = max(float(statistic), 0.0)
    p_value = fdtrc(k, df, statistic) if df < 1e10 else chdtrc(k, k * statistic)
    return JointTest(method, statistic, k, float(df), float(above_zero(p_value)), float(riv))


def _large_sample_df(k: int, m: int, riv: float) -> float:
    """Li, Raghunathan and Rubin (1991)."""
    t = k * (m - 1)
    if riv < 1e-100:
        return math.inf
    if t > 4:
        return 4 + (t - 4) * (1 + (1 - 2 / t) / riv) ** 2
    return t * (1 + 1 / k) * (1 + 1 / riv) ** 2 / 2


def _small_sample_df(k: int, m: int, riv: float, dfcom: float) -> float:
    """Reiter (2007). Where that is undefined, the harmonic rule of Barnard and Rubin."""
    t, adjusted = k * (m - 1), dfcom * (dfcom + 1) / (dfcom + 3)
    a = riv * t / (t - 2) if t > 4 else math.inf
    near, far = adjusted - 2 * (1 + a), adjusted - 4 * (1 + a)
    if far <= 0:
        return 1 / (1 / _large_sample_df(k, m, riv) + (1 + riv) / adjusted)
    terms = near / ((1 + a) ** 2 * far) + 8 * near / ((1 + a) * far**2) + 4 / ((1 + a) * far)
    terms += 4 / (far * near) + 16 * near / far**3 + 8 / far**2
    return 4 + 1 / (1 / far + a**2 * terms / (t - 4))


def _solve(covariance: Floats, right: Floats) -> Floats:
    sds = np.sqrt(np.diagonal(covariance, 0, -2, -1))
    if (
        not (sds > 0).all()
        or np.linalg.eigvalsh(covariance / sds[..., None] / sds[..., None, :]).min() < 1e-12
    ):
        raise DataError("The terms cannot be tested together: their covariance is singular.")
    return np.linalg.solve(covariance, right)


def d1(estimates: Floats, covariances: Floats, dfcom: float) -> JointTest:
    """The Wald test that all of the k terms are zero, from (m, k) and (m, k, k)."""
    (m, k), mean, within = estimates.shape, estimates.mean(axis=0), covariances.mean(axis=0)
    between = np.atleast_2d(np.cov((estimates - estimates[0]).T))
    riv = float((1 + 1 / m) * np.trace(_solve(within, between)) / k)
    df = _large_sample_df(k, m, riv) if math.isinf(dfcom) else _small_sample_df(k, m, riv, dfcom)
    return _test("D1", mean @ _solve(within, mean) / (k * (1 + riv)), k, df, riv)


def wald(estimates: Floats, covariance: Floats, df: float) -> JointTest:
    """The test of a single analysis."""
    k = len(estimates)
    return _test("Wald", estimates @ _solve(covariance, estimates) / k, k, df, 0.0)


def wald_statistics(estimates: Floats, covariances: Floats) -> Floats:
    """Each imputation's chi-square."""
    return np.sum(estimates * _solve(covariances, estimates[..., None])[..., 0], axis=1)


def d2(chi_squares: Floats, k: int, most_df: float = math.inf) -> JointTest:
    """Combine chi-square statistics (Li, Meng, Raghunathan and Rubin, 1991)."""
    m, roots = len(chi_squares), np.sqrt(np.maximum(chi_squares, 0.0))
    riv = float((1 + 1 / m) * np.var(roots - roots[0], ddof=1))
    df = k ** (-3 / m) * (m - 1) * (1 + 1 / riv) ** 2 if riv > 1e-100 else math.inf
    df = min(df, most_df)
    return _test("D2", (chi_squares.mean() / k - riv * (m + 1) / (m - 1)) / (1 + riv), k, df, riv)


def d3(at_own: Floats, at_pooled: Floats, k: int) -> JointTest:
    """Meng and Rubin (1992), from likelihood ratios at each fit's own and the pooled parameters."""
    m = len(at_own)
    riv = max(float((m + 1) / (k * (m - 1)) * (at_own.mean() - at_pooled.mean())), 0.0)
    return _test("D3", at_pooled.mean() / (k * (1 + riv)), k, _large_sample_df(k, m, riv), riv)
