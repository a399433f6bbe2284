"""The t copula: w = T⁻¹(Φ(score)) is multivariate t, with ν df and correlation R.

Given k others with Mahalanobis square Q, the gaps are t with ν + k df. Their centre is that of the
Gaussian copula, and their scale matrix is the Gaussian one times (ν + Q) / (ν + k).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, ndtr, ndtri, stdtr, stdtrit

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.parametric.copula import FURTHEST

_GRID = np.linspace(0.0, 1.0, 160) ** 2


class Patterns(NamedTuple):
    """The distinct patterns of observed cells in some rows."""

    seen: Bools  # (patterns, p)
    of_rows: Ints

    @classmethod
    def of(cls, scores: Floats) -> "Patterns":
        """Those of these scores."""
        seen = ~np.isnan(scores)
        keys = np.ascontiguousarray(np.packbits(seen, axis=0).T)
        _, first, places = np.unique(keys.view(f"V{keys.shape[1]}")[:, 0], True, True)
        return cls(seen[:, first].T, places)


@dataclass(frozen=True)
class Student:
    """See `Copula`."""

    nu: float
    correlation: Floats

    def heights(self, scores: Floats) -> Floats:
        """Each row's log copula density."""
        return self._evaluate(scores, Patterns.of(scores))[0]

    def slopes(self, scores: Floats, patterns: Patterns) -> tuple[float, Floats, Floats]:
        """The sum of those, with its gradients in the scores and in the correlation."""
        heights, w, pulls, weights, inverses = self._evaluate(scores, patterns)
        by_w = (self.nu + 1.0) * w / (self.nu + w * w) - weights * pulls
        stretch = np.exp(
            -0.5 * np.nan_to_num(scores).clip(-FURTHEST, FURTHEST) ** 2 - self._log_margin(w)
        ) / np.sqrt(2 * np.pi)
        counts = np.bincount(patterns.of_rows, minlength=len(inverses))
        by_matrix = 0.5 * ((weights * pulls) @ pulls.T - np.tensordot(counts, inverses, 1))
        return float(heights.sum()), by_w * stretch, by_matrix

    def fill(self, scores: Floats, rng: np.random.Generator) -> None:
        """Draw the gaps: a whole row from the model, corrected for the cells that are known."""
        patterns, gaps = Patterns.of(scores), np.isnan(scores)
        _, w, pulls, _, inverses = self._evaluate(scores, patterns)
        df = self.nu + np.sum(~gaps, axis=0)
        spread = np.sqrt((self.nu + np.sum(w * pulls, axis=0)) / rng.chisquare(df))
        noise = spread * (np.linalg.cholesky(self.correlation) @ rng.standard_normal(w.shape))
        drawn = noise + self.correlation @ _times(inverses, patterns, w - noise)
        tails = np.maximum(stdtr(self.nu, -np.abs(drawn[gaps])), ndtr(-FURTHEST))
        scores[gaps] = -np.sign(drawn[gaps]) * ndtri(tails)

    def _evaluate(self, scores: Floats, patterns: Patterns) -> tuple[Floats, ...]:
        """The heights; w and R⁻¹w, with 0 in gaps; each row's weight; and R⁻¹ by pattern."""
        nu, known = self.nu, np.nan_to_num(scores)
        w = known * np.exp(np.interp(known**2, *self._stretch))
        both = patterns.seen[:, :, None] & patterns.seen[:, None]
        blocks = np.where(both, self.correlation, np.eye(len(w)))
        inverses, k = np.linalg.inv(blocks) * both, patterns.seen.sum(axis=1)
        constants = gammaln((nu + k) / 2) - gammaln(nu / 2) - k / 2 * np.log(nu * np.pi)
        constants = (constants - 0.5 * np.linalg.slogdet(blocks)[1])[patterns.of_rows]
        pulls, df = _times(inverses, patterns, w), nu + k[patterns.of_rows]
        squares = np.sum(w * pulls, axis=0)
        margins = np.sum(self._log_margin(w), axis=0, where=~np.isnan(scores))
        heights = constants - 0.5 * df * np.log1p(squares / nu) - margins
        return heights, w, pulls, df / (nu + squares), inverses

    def _log_margin(self, w: Floats) -> Floats:
        nu = self.nu
        constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - 0.5 * np.log(nu * np.pi)
        return np.asarray(constant - 0.5 * (nu + 1) * np.log1p(w * w / nu))

    @cached_property
    def _stretch(self) -> tuple[Floats, Floats]:
        """A table of log(w / score) by the score's square, in which it is nearly straight."""
        w = np.sinh((_GRID + 1e-4) * np.arcsinh(-stdtrit(self.nu, ndtr(-FURTHEST))))
        scores = -ndtri(stdtr(self.nu, -w))
        return scores**2, np.log(w / scores)


def _times(inverses: Floats, patterns: Patterns, values: Floats) -> Floats:
    """Each row's `values` times the matrix of its pattern."""
    found = np.empty(values.shape)
    for into, rows in zip(found, inverses.swapaxes(0, 1), strict=True):
        into[:] = np.einsum("ik,ki->i", rows[patterns.of_rows], values)
    return found
