"""The linear mixed model by REML, with Satterthwaite's degrees of freedom as in lmerTest."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._numerics.minimum import Minimum, minimise, slopes
from mi_copula._pooling.analysis.families.family import Sample
from mi_copula._pooling.analysis.fits import Fit
from mi_copula._pooling.analysis.mixed.layout import Layout, whitening


def fit_linear(sample: Sample, layout: Layout) -> tuple[Fit, Minimum]:
    """The fixed effects, and the parameters of the random ones."""
    n, k = sample.design.shape
    for block in sample.blocks:
        if block.count * (len(block.terms) if block.correlated else 1) >= n:
            raise DataError(
                f"The {block.count:,} clusters of {block.group!r} have only {n:,} rows, too few to "
                "tell their random effects from the residuals."
            )
    profile = _Profile(sample, layout)
    found = minimise(profile.deviance, layout.start, max(block.count for block in sample.blocks))
    best = profile.at(found.point)
    changes = slopes(lambda point: profile.at(point).covariance, found.point)
    freedom = _Satterthwaite(best.covariance, changes, found.covariance, n - k)
    fit = Fit([*sample.terms], best.estimates, best.covariance, n - k, n, None, best.scale)
    return fit._replace(freedom=freedom), found


class _Point(NamedTuple):
    deviance: float
    gradient: Floats
    estimates: Floats
    covariance: Floats
    scale: float


class _Profile:
    """The REML criterion, with the fixed effects and the residual variance at their best."""

    def __init__(self, sample: Sample, layout: Layout) -> None:
        # Orthogonal columns and the residuals of least squares keep the sums well conditioned.
        self._layout, self._whitening = layout, whitening(sample.design)
        design, response = sample.design @ self._whitening, sample.response - sample.offset
        self._plain = response @ design / len(design)
        columns = np.column_stack([design, response - design @ self._plain])
        if np.abs(columns[:, -1]).max() <= 1e-12 * np.abs(response).max():
            raise DataError("The terms determine the response, so no variance is left to divide.")
        self._df, self._gram = len(design) - design.shape[1], columns.T @ columns
        self._own, self._cross = layout.products(layout.design), layout.products(columns)

    def deviance(self, parameters: Floats) -> tuple[float, Floats]:
        return self.at(parameters)[:2]

    def at(self, parameters: Floats) -> _Point:
        factor = self._layout.factor(parameters)
        own, cross = self._own @ factor, factor.T @ self._cross
        system = self._layout.system(factor.T @ own)
        effects = system.solve(cross)
        gram = self._gram - np.tensordot(cross, effects, ((0, 1), (0, 1)))
        inverse = np.linalg.inv(gram[:-1, :-1])
        shift = inverse @ gram[:-1, -1]
        squares = gram[-1, -1] - gram[-1, :-1] @ shift
        deviance = system.log_determinant - np.linalg.slogdet(inverse)[1]
        deviance += self._df * np.log(squares / self._gram[-1, -1])

        scale, residual = squares / self._df, np.append(-shift, 1.0)
        by_gram = np.outer(residual, residual) / scale
        by_gram[:-1, :-1] += inverse
        left = (self._cross - own @ effects) @ by_gram
        gradient = (own @ system.inverse()).sum(axis=0)
        gradient -= np.tensordot(left, effects, ((0, 2), (0, 2)))
        estimates = self._whitening @ (self._plain + shift)
        covariance = scale * self._whitening @ inverse @ self._whitening.T
        return _Point(deviance, 2 * gradient[self._layout.free], estimates, covariance, scale)


@dataclass(frozen=True)
class _Satterthwaite:
    """Matches a chi-square to the uncertainty of a contrast's variance."""

    covariance: Floats
    changes: Floats
    """Its derivative by each parameter of the random effects."""
    of_parameters: Floats
    residual_df: int

    def __call__(self, contrasts: Floats) -> Floats:
        variances = np.sum(contrasts @ self.covariance * contrasts, axis=1)
        changes = np.sum(contrasts @ self.changes * contrasts, axis=2)
        relative = changes / np.where(variances > 0, variances, 1.0)
        spread = np.sum(self.of_parameters @ relative * relative, axis=0)
        return 1 / (spread / 2 + 1 / self.residual_df)
