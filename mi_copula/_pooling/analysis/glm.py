"""Linear and generalised linear models on one completed dataset."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError, require_choice
from mi_copula._pooling.analysis.fits import Fit

_FAMILIES = {
    "gaussian": "Gaussian",
    "binomial": "Binomial",
    "poisson": "Poisson",
    "gamma": "Gamma",
    "inverse_gaussian": "InverseGaussian",
    "quasibinomial": "Binomial",
    "quasipoisson": "Poisson",
}
_LINKS = {
    "identity": "Identity",
    "log": "Log",
    "logit": "Logit",
    "probit": "Probit",
    "cloglog": "CLogLog",
    "inverse": "InversePower",
    "sqrt": "Sqrt",
}
_COLLINEAR = 1e-10
_SEPARATED = 1e-9


@dataclass(frozen=True)
class Family:
    """A statsmodels family, or None for least squares, which needs no slow import."""

    family: Any = None
    quasi: bool = False

    @classmethod
    def read(cls, choice: Any) -> "Family":
        """From a name such as "binomial" or "gamma:log", or a statsmodels family."""
        if choice is None or choice == "gaussian":
            return cls()
        from statsmodels.genmod import families

        choice = choice() if isinstance(choice, type) else choice
        if isinstance(choice, families.Family):
            return cls(choice)
        name, _, link = str(choice).partition(":")
        require_choice("family", name, _FAMILIES)
        if link:
            require_choice("link", link, _LINKS)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            links = [getattr(families.links, _LINKS[link])()] if link else []
            return cls(getattr(families, _FAMILIES[name])(*links), name.startswith("quasi"))

    @property
    def name(self) -> str:
        """The name of the statsmodels class."""
        return "Gaussian" if self.family is None else type(self.family).__name__

    def mean(self, linear: Floats) -> Floats:
        """The inverse link."""
        return linear if self.family is None else self.family.link.inverse(linear)

    def slope(self, linear: Floats) -> Floats:
        """The derivative of the inverse link."""
        family = self.family
        return np.ones_like(linear) if family is None else family.link.inverse_deriv(linear)

    def log_likelihood(self, response: Floats, linear: Floats, scale: float) -> float:
        """At given linear predictors and dispersion."""
        if self.family is None:
            squares = np.sum((response - linear) ** 2)
            return float(-0.5 * (len(response) * np.log(2 * np.pi * scale) + squares / scale))
        if self.quasi:
            raise DataError("A quasi family has no likelihood. Use the Wald test, D1.")
        return float(self.family.loglike_obs(response, self.mean(linear), scale=scale).sum())

    def best_scale(self, response: Floats, linear: Floats) -> float:
        """The dispersion with the highest likelihood; 1 in a family that has none."""
        if self.name == "Gaussian":
            return float(np.mean((response - self.mean(linear)) ** 2))
        if self.name in ("Binomial", "Poisson", "NegativeBinomial"):
            return 1.0
        from scipy.optimize import minimize_scalar

        near = np.log(self.family.deviance(response, self.mean(linear)) / len(response))
        found = minimize_scalar(
            lambda t: -self.log_likelihood(response, linear, np.exp(t)), (near - 0.1, near)
        )
        return float(np.exp(found.x))

    def fit(self, response: Floats, design: Floats, offset: Floats, terms: list[str]) -> Fit:
        """The fit. A term that others determine is refused."""
        n, k = design.shape
        if n <= k:
            raise DataError(f"The model has {k} terms but only {n} rows.")
        triangle = np.asarray(np.linalg.qr(np.column_stack([design, response - offset]), mode="r"))
        redundant = np.abs(np.diag(triangle)[:k]) <= _COLLINEAR * np.linalg.norm(design, axis=0)
        if redundant.any():
            raise DataError(
                f"The term {terms[redundant.argmax()]!r} cannot be estimated: it is absent, or "
                "other terms determine it."
            )
        if self.family is not None:
            return self._iterate(response, design, offset, terms)
        inverse, squares = np.linalg.inv(triangle[:k, :k]), triangle[k, k] ** 2
        centred = "Intercept" in terms
        total = np.sum((response - offset - centred * np.mean(response - offset)) ** 2) or np.nan
        shares = 1 - squares / total, 1 - squares / total * (n - centred) / (n - k)
        scale = squares / (n - k)
        estimates, covariance = inverse @ triangle[:k, k], inverse @ inverse.T * scale
        return Fit([*terms], estimates, covariance, n - k, n, shares, scale)

    def _iterate(self, response: Floats, design: Floats, offset: Floats, terms: list[str]) -> Fit:
        from statsmodels.genmod.generalized_linear_model import GLM

        if self.name == "Binomial" and not ((response >= 0) & (response <= 1)).all():
            raise DataError("A binomial response must be 0 or 1, or have two categories.")
        if self.name != "Gaussian" and response.min() < 0:
            raise DataError(f"A {self.name} response cannot be negative.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = GLM(response, design, self.family, offset=offset)
            found = model.fit(tol=1e-11, rtol=1e-12, scale="X2" if self.quasi else None)
            vanishing = (
                self.name in ("Binomial", "Poisson")
                and self.family.variance(found.mu).min() < _SEPARATED
            )
            converged = bool(found.converged) and not vanishing
            # statsmodels' own covariance has the weights of the last step but one.
            root = np.linalg.qr(design * np.sqrt(self.family.weights(found.mu))[:, None], mode="r")
        (n, k), inverse = design.shape, np.linalg.inv(np.asarray(root))
        covariance = inverse @ inverse.T * found.scale
        return Fit([*terms], found.params, covariance, n - k, n, None, found.scale, converged)
