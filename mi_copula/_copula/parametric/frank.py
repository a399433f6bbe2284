"""Frank's copula, which is the same for every pair and has no dependence in its tails.

With g(u) = (1 - exp(-θu)) / (1 - exp(-θ)) and h = (1 - exp(-θ)) Π g(u), the density of any k of the
variables is Li(h) Π [g'(u) / g(u)] / θ, where Li is the polylogarithm of order 1 - k. Given those
k, another has the distribution function Li(h g(u)) / Li(h). Li(h) is h times an Eulerian polynomial
over (1 - h)ᵏ. θ may be negative only for two variables, where that mirrors the second.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtr

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.parametric.copula import FURTHEST

_BISECTIONS = 26
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)


@dataclass(frozen=True)
class Frank:
    """See `Copula`."""

    theta: float

    def heights(self, scores: Floats) -> Floats:
        """Each row's log copula density."""
        return self._evaluate(scores)[0]

    def slopes(self, scores: Floats) -> tuple[float, Floats]:
        """The sum of those, with its gradient in the scores."""
        heights, u, by_log_h = self._evaluate(scores)
        size = self._size
        by_u = size * ((by_log_h - 1.0) / np.expm1(size * u) - 1.0)
        by_scores = self._signs(scores) * by_u * np.exp(-0.5 * scores**2) / np.sqrt(2 * np.pi)
        return float(heights.sum()), np.nan_to_num(by_scores)

    def fill(self, scores: Floats, rng: np.random.Generator) -> None:
        """Draw the gaps one after another, by inverting their distribution functions."""
        signs = self._signs(scores)
        for j in np.flatnonzero(np.isnan(scores).any(axis=1)):
            rows = np.flatnonzero(np.isnan(scores[j]))
            k, _, log_h = self._parts(signs * scores[:, rows])
            wanted = _log_polylog(np.maximum(k, 1), log_h)[0] - rng.standard_exponential(len(rows))
            drawn = np.zeros(len(rows))
            for step in FURTHEST * 0.5 ** np.arange(1, _BISECTIONS):
                reached = _log_polylog(np.maximum(k, 1), log_h + self._log_g(ndtr(drawn)))[0]
                drawn += np.where(reached < wanted, step, -step)
            scores[j, rows] = np.where(k > 0, signs[j] * drawn, rng.standard_normal(len(rows)))

    @property
    def spearman(self) -> float:
        """The rank correlation of any two, from Debye's functions."""
        x = 0.5 * (_NODES + 1.0)
        t = self._size * x
        integral = 0.5 * _WEIGHTS @ (t / np.expm1(t) * (1.0 - 2.0 * x))
        return float(np.sign(self.theta) * (1.0 - 12.0 * integral / self._size))

    @property
    def _size(self) -> float:
        return max(abs(self.theta), 1e-6)

    def _signs(self, scores: Floats) -> Floats:
        return np.where((np.arange(len(scores)) == 1) & (self.theta < 0), -1.0, 1.0)[:, None]

    def _log_g(self, u: Floats) -> Floats:
        return np.asarray(_log_rise(self._size * u) - _log_rise(self._size))

    def _parts(self, scores: Floats) -> tuple[Ints, Floats, Floats]:
        """Each row's number of known cells; u, with 1 in the gaps; and log h."""
        seen = ~np.isnan(scores)
        u = np.where(seen, ndtr(scores.clip(-FURTHEST, FURTHEST)), 1.0)
        return seen.sum(axis=0), u, _log_rise(self._size) + self._log_g(u).sum(axis=0)

    def _evaluate(self, scores: Floats) -> tuple[Floats, Floats, Floats]:
        """The heights, u, and the derivative of log Li in log h."""
        size, (k, u, log_h) = self._size, self._parts(self._signs(scores) * scores)
        log_li, slope = _log_polylog(np.maximum(k, 1), log_h)
        own = np.sum(size * u + _log_rise(size * u), axis=0, where=~np.isnan(scores))
        return np.where(k > 0, log_li + (k - 1) * np.log(size) - own, 0.0), u, slope


def _log_rise(x: Floats | float) -> Floats:
    """log(1 - exp(-x)), precise at both ends."""
    return np.where(x < 0.7, np.log(-np.expm1(-x)), np.log1p(-np.exp(-np.maximum(x, 0.7))))


def _log_polylog(k: Ints, log_h: Floats) -> tuple[Floats, Floats]:
    """The log of the polylogarithm of order 1 - k, and its derivative in log h."""
    h, rest, table = np.exp(log_h), -np.expm1(log_h), _eulerian(int(k.max(initial=1)))
    polynomial = derivative = np.zeros(len(h))
    for coefficients in table.T[::-1]:
        polynomial, derivative = polynomial * h + coefficients[k - 1], derivative * h + polynomial
    height = log_h + np.log(polynomial) - k * np.log(rest)
    return height, 1.0 + h * (derivative / polynomial + k / rest)


@cache
def _eulerian(most: int) -> Floats:
    """Row m holds the coefficients of the m-th Eulerian polynomial."""
    table, powers = np.zeros((most, most)), np.arange(most)
    table[0, 0] = 1.0
    for m in range(1, most):
        table[m] = (powers + 1) * table[m - 1] + (m - powers) * np.append(0.0, table[m - 1, :-1])
    return table
