"""Linear and generalised linear models."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._pooling.analysis.families.family import Family, Sample, require_estimable
from mi_copula._pooling.analysis.fits import Fit, Influence

# Separation makes the variance of some response vanish, and that of its linear predictor huge.
_CERTAIN, _LOOSE = 1e-9, 1e4


class Linear(Family):
    """Least squares, which needs no slow import."""

    def fit(self, sample: Sample, robust: bool = False) -> Fit:
        """The robust covariance has the factor n / (n − k), and is known as HC1."""
        design, response, (n, k) = (
            sample.design,
            sample.response - sample.offset,
            sample.design.shape,
        )
        if sample.weights is not None:
            roots = np.sqrt(sample.weights)
            design, response = design * roots[:, None], response * roots
        triangle = np.asarray(np.linalg.qr(np.column_stack([design, response]), mode="r"))
        require_estimable(design, sample.terms, triangle)
        inverse, squares = np.linalg.inv(triangle[:k, :k]), triangle[k, k] ** 2
        centred = "Intercept" in sample.terms
        total = np.sum((response - centred * np.mean(response)) ** 2) or np.nan
        shares = 1 - squares / total, 1 - squares / total * (n - centred) / (n - k)
        estimates, bread, scale = inverse @ triangle[:k, k], inverse @ inverse.T, squares / (n - k)
        fit = Fit([*sample.terms], estimates, bread * scale, n - k, n, shares, scale)
        if not robust:
            return fit
        scores = design * (response - design @ estimates)[:, None]
        return fit.robust(Influence(scores, bread, design), n / (n - k))

    def log_likelihood(self, sample: Sample, estimates: Floats, scale: float) -> float:
        """At given coefficients and residual variance."""
        residuals = sample.response - sample.design @ estimates - sample.offset
        return float(-0.5 * np.sum(np.log(2 * np.pi * scale) + residuals**2 / scale))

    def best_scale(self, sample: Sample, fit: Fit) -> float:
        """The mean squared residual."""
        return fit.scale * fit.dfcom / fit.rows

    def mean(self, linear: Floats) -> Floats:
        """The linear predictor itself."""
        return linear

    def slope(self, linear: Floats) -> Floats:
        """One."""
        return np.ones_like(linear)


@dataclass(frozen=True)
class Generalised(Family):
    """A family of statsmodels."""

    family: Any
    quasi: bool = False

    @property
    def name(self) -> str:
        """The name of the statsmodels class."""
        return type(self.family).__name__

    def fit(self, sample: Sample, robust: bool = False) -> Fit:
        """By reweighted least squares."""
        from statsmodels.genmod.generalized_linear_model import GLM

        response, design, (n, k) = sample.response, sample.design, sample.design.shape
        require_estimable(design, sample.terms)
        if self.name == "Binomial" and not ((response >= 0) & (response <= 1)).all():
            raise DataError("A binomial response must be 0 or 1, or have two categories.")
        if self.name != "Gaussian" and response.min() < 0:
            raise DataError(f"A {self.name} response cannot be negative.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = GLM(
                response, design, self.family, offset=sample.offset, var_weights=sample.weights
            )
            found = model.fit(tol=1e-11, rtol=1e-12, scale="X2" if self.quasi else None)
            # statsmodels' own covariance has the weights of the last step but one.
            weights, variances = self.family.weights(found.mu), self.family.variance(found.mu)
        weights = weights * sample.row_weights
        root = design * np.sqrt(weights)[:, None]
        inverse = np.linalg.inv(np.asarray(np.linalg.qr(root, mode="r")))
        covariance = inverse @ inverse.T * found.scale
        # One extreme row is no separation, so long as the others pin down its linear predictor.
        certain = design[variances < _CERTAIN * self._is_discrete]
        converged = bool(found.converged) and np.all(np.sum((certain @ inverse) ** 2, 1) < _LOOSE)
        fit = Fit(
            [*sample.terms], found.params, covariance, n - k, n, None, found.scale, bool(converged)
        )
        if not robust:
            return fit
        residuals = (response - found.mu) * weights * self.family.link.deriv(found.mu)
        return fit.robust(Influence(design * residuals[:, None], inverse @ inverse.T, root))

    def log_likelihood(self, sample: Sample, estimates: Floats, scale: float) -> float:
        """At given coefficients and dispersion."""
        if self.quasi:
            raise DataError("A quasi family has no likelihood. Use the Wald test, D1.")
        mean = self.mean(sample.design @ estimates + sample.offset)
        return float(self.family.loglike_obs(sample.response, mean, scale=scale).sum())

    def best_scale(self, sample: Sample, fit: Fit) -> float:
        """The fit itself has Pearson's estimate, which maximises nothing."""
        from scipy.optimize import minimize_scalar

        if self._is_discrete:
            return 1.0
        near = np.log(fit.scale)
        found = minimize_scalar(
            lambda t: -self.log_likelihood(sample, fit.estimates, np.exp(t)), (near - 0.1, near)
        )
        return float(np.exp(found.x))

    def mean(self, linear: Floats) -> Floats:
        """The inverse link."""
        return self.family.link.inverse(linear)

    def slope(self, linear: Floats) -> Floats:
        """The derivative of the inverse link."""
        return self.family.link.inverse_deriv(linear)

    @property
    def _is_discrete(self) -> bool:
        return self.name in ("Binomial", "Poisson", "NegativeBinomial")
