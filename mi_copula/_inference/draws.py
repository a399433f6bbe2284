"""Draws of the parameters: the one result of every method of inference."""

from dataclasses import dataclass, replace

import numpy as np

from mi_copula._base.arrays import Floats, Ints

_ABSENT = 1e-20


@dataclass(frozen=True)
class Draws:
    """Parameter values, with leading axes (chain, draw) or just (draw,).

    Given its q predictor terms x, a row's p latents are N(coefficients @ x, covariance).
    """

    coefficients: Floats  # (..., p, q)
    covariance: Floats  # (..., p, p)
    knots: Floats  # (..., p, S + 1)
    others: tuple["Draws", ...] = ()
    """Where each arm has its own coefficients and covariance, those of all arms but the first."""
    factors: Floats | None = None
    """The parameters of an analysis' factors, of shape (..., parameters). Their outcomes have
    latents here that are independent of all else, and mean nothing."""

    def stratum(self, index: int) -> "Draws":
        """The draws of one stratum."""
        return self.others[index - 1] if index else self

    @classmethod
    def from_quadratic(
        cls, quadratic: Floats, knots: Floats, factors: Floats | None = None
    ) -> "Draws":
        """From the latents' rows of the quadratic form, of shape (..., strata, p, q + p)."""
        q = quadratic.shape[-1] - quadratic.shape[-2]
        # An outcome with a factor has no part in the form, and gets a variance of 1.
        precision = quadratic[..., q:]
        absent = np.eye(precision.shape[-1]) * (precision < _ABSENT)
        covariance = np.linalg.inv(precision + absent)
        parts = np.moveaxis(-covariance @ quadratic[..., :q], -3, 0), np.moveaxis(covariance, -3, 0)
        factors = factors if factors is not None and factors.size else None
        first, *others = (cls(*pair, knots, factors=factors) for pair in zip(*parts, strict=True))
        return replace(first, others=tuple(others))

    def quadratic(self, draw: int) -> Floats:
        """The quadratic form of a data row, predictors first, under one draw."""
        residual = np.hstack([-self.coefficients[draw], np.eye(self.covariance.shape[-1])])
        return np.ascontiguousarray(residual.T @ np.linalg.solve(self.covariance[draw], residual))

    @property
    def correlation(self) -> Floats:
        """The latents' correlation given the predictors."""
        sds = np.sqrt(np.diagonal(self.covariance, axis1=-2, axis2=-1))
        return np.asarray(self.covariance / (sds[..., :, None] * sds[..., None, :]))

    def spread_out(self, m: int, rng: np.random.Generator) -> "Draws":
        """`m` evenly spaced draws from all chains, from a random start and in random order."""
        chains, length = self.knots.shape[:2]
        places: Ints = ((rng.permutation(m) + rng.random()) * chains * length / m).astype(int)
        return self.at(np.divmod(places, length))

    def at(self, at: Ints | tuple[Ints, Ints]) -> "Draws":
        """Some of the draws, by their places along the leading axes."""
        others = tuple(other.at(at) for other in self.others)
        factors = None if self.factors is None else self.factors[at]
        return Draws(self.coefficients[at], self.covariance[at], self.knots[at], others, factors)
