"""Each copula's parameters as unbounded numbers, with their priors."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.special import expit

from mi_copula._base.arrays import Floats
from mi_copula._copula.parametric.copula import Copula
from mi_copula._copula.parametric.frank import Frank
from mi_copula._copula.parametric.student import Patterns, Student

# 1 / ν is uniform between the inverses of these.
FEWEST_DF, MOST_DF = 2.0, 200.0
# The asinh of θ for two variables, and otherwise its log, is normal with this sd.
THETA_SD, _LARGEST_THETA = 2.0, 300.0
_NUDGE = 1e-4


class Family(Protocol):
    """A copula for p latents."""

    def start(self, scores: Floats) -> Floats:
        """A rough estimate."""

    def copula(self, point: Floats) -> Copula:
        """The member at a point."""

    def log_density(self, point: Floats, scores: Floats) -> tuple[float, Floats, Floats]:
        """With the prior; and its gradients in the point and in the scores."""

    def summary(self, point: Floats) -> tuple[float, Floats]:
        """The parameter by its usual name, and the matrix that is reported as the correlation."""


class StudentFamily:
    """The point holds ν, then the rows of R's Cholesky factor over their diagonal entries.

    R has the prior of a Wishart matrix with p + 1 df, under which it is uniform.
    """

    def __init__(self, scores: Floats) -> None:
        self._p, self._patterns = len(scores), Patterns.of(scores)
        self._below = np.tril_indices(self._p, -1)

    def start(self, scores: Floats) -> Floats:
        """From the scores' correlation, with 0 in the gaps."""
        known = np.nan_to_num(scores)
        factor = np.linalg.cholesky(known @ known.T + 0.05 * known.shape[1] * np.eye(self._p))
        return np.append(-1.0, (factor / factor.diagonal()[:, None])[self._below])

    def copula(self, point: Floats) -> Student:
        """The member at a point."""
        factor = self._factor(point)
        inverse = 1.0 / MOST_DF + expit(point[0]) * (1.0 / FEWEST_DF - 1.0 / MOST_DF)
        return Student(float(1.0 / inverse), factor @ factor.T)

    def log_density(self, point: Floats, scores: Floats) -> tuple[float, Floats, Floats]:
        """The slope in ν is a difference quotient, which serves a leapfrog step as well."""
        height, by_scores, by_matrix = self.copula(point).slopes(scores, self._patterns)
        nudged = self.copula(point + _NUDGE * (np.arange(len(point)) == 0))
        by_nu = (nudged.slopes(scores, self._patterns)[0] - height) / _NUDGE
        factor, df = self._factor(point), self._p + 1.0
        diagonal, by_factor = factor.diagonal()[:, None], 2.0 * by_matrix @ factor
        by_rows = by_factor - factor * (np.sum(by_factor * factor, axis=1, keepdims=True) + df)
        height += (
            df * np.log(diagonal).sum() - np.logaddexp(0, point[0]) - np.logaddexp(0, -point[0])
        )
        slopes = np.append(by_nu + 1.0 - 2.0 * expit(point[0]), (diagonal * by_rows)[self._below])
        return float(height), slopes, by_scores

    def summary(self, point: Floats) -> tuple[float, Floats]:
        """ν and R."""
        copula = self.copula(point)
        return copula.nu, copula.correlation

    def _factor(self, point: Floats) -> Floats:
        factor = np.eye(self._p)
        factor[self._below] = point[1:]
        return np.asarray(factor / np.linalg.norm(factor, axis=1, keepdims=True))


class FrankFamily:
    """The point holds θ alone."""

    def __init__(self, scores: Floats) -> None:
        self._p = len(scores)

    def start(self, scores: Floats) -> Floats:
        """A weak dependence."""
        return np.array([0.5])

    def copula(self, point: Floats) -> Frank:
        """The member at a point."""
        theta = (np.sinh if self._p == 2 else np.exp)(np.clip(point[0], -20.0, 20.0))
        return Frank(float(np.clip(theta, -_LARGEST_THETA, _LARGEST_THETA)))

    def log_density(self, point: Floats, scores: Floats) -> tuple[float, Floats, Floats]:
        """The slope in θ is a difference quotient."""
        height, by_scores = self.copula(point).slopes(scores)
        by_theta = (self.copula(point + _NUDGE).heights(scores).sum() - height) / _NUDGE
        return (
            height - 0.5 * float(point[0] / THETA_SD) ** 2,
            by_theta - point / THETA_SD**2,
            by_scores,
        )

    def summary(self, point: Floats) -> tuple[float, Floats]:
        """θ, and the Gaussian copula's correlation that has the same rank correlation."""
        copula = self.copula(point)
        matrix = np.full((self._p, self._p), 2.0 * np.sin(np.pi * copula.spearman / 6.0))
        np.fill_diagonal(matrix, 1.0)
        return copula.theta, matrix


FAMILIES: dict[str, Callable[[Floats], Family]] = {"t": StudentFamily, "frank": FrankFamily}
