"""Counts with variance μ + α μ², where α is estimated too, as in R's `MASS::glm.nb`."""

import numpy as np
from scipy.special import betaln

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._pooling.analysis.families.family import Family, Sample
from mi_copula._pooling.analysis.families.glm import Generalised
from mi_copula._pooling.analysis.fits import Fit

# At the lower end, the model is Poisson's to within rounding.
_LOG_ALPHAS = -18.0, 10.0
_MOST_ROUNDS = 25


class NegativeBinomial(Family):
    """With a log link. The fit's `scale` is α."""

    def fit(self, sample: Sample, robust: bool = False) -> Fit:
        """The coefficients and α in turn. They are orthogonal, so few rounds are needed."""
        from scipy.optimize import minimize_scalar
        from statsmodels.genmod import families

        if (sample.response % 1).any():
            raise DataError("A negative binomial response must be a count.")
        fit, settled = Generalised(families.Poisson()).fit(sample), False
        for _ in range(_MOST_ROUNDS):
            found = minimize_scalar(
                lambda t, at=fit.estimates: -self.log_likelihood(sample, at, np.exp(t)),
                bounds=_LOG_ALPHAS,
                options={"xatol": 1e-9},
            )
            alpha, last = float(np.exp(found.x)), fit
            fit = Generalised(families.NegativeBinomial(alpha=alpha)).fit(sample, robust)
            moved = np.abs(fit.estimates - last.estimates) / np.sqrt(np.diag(fit.covariance))
            if settled := bool(moved.max() < 1e-5):
                break
        return fit._replace(scale=alpha, converged=fit.converged and settled)

    def log_likelihood(self, sample: Sample, estimates: Floats, scale: float) -> float:
        """At given coefficients and α."""
        y, size = sample.response, 1 / scale
        log_odds = sample.design @ estimates + sample.offset - np.log(size)
        ways = -betaln(size, y + 1) - np.log(size + y)
        heights = ways + y * log_odds - (size + y) * np.logaddexp(0, log_odds)
        return float(sample.row_weights @ heights)

    def mean(self, linear: Floats) -> Floats:
        """The exponential."""
        return np.exp(linear)

    def slope(self, linear: Floats) -> Floats:
        """The exponential."""
        return np.exp(linear)
