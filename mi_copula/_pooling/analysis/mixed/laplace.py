"""Binomial and Poisson mixed models by Laplace's approximation, as in lme4's `glmer`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, xlogy

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._numerics.minimum import Minimum, minimise
from mi_copula._pooling.analysis.families.family import Sample
from mi_copula._pooling.analysis.fits import Fit
from mi_copula._pooling.analysis.freedom import ByTerm
from mi_copula._pooling.analysis.mixed.layout import Layout, whitening
from mi_copula._pooling.analysis.mixed.systems import System
from mi_copula._pooling.analysis.sums import sums

_MOST_STEPS, _MOST_HALVINGS = 100, 40
_TOLERANCE, _ROUNDING = 1e-9, 1e-9
# Stands for an overflow, from which a line search must be able to step back.
_HOPELESS = 1e30


class _Rows(NamedTuple):
    """The likelihood at one linear predictor."""

    deviance: float
    mean: Floats
    variance: Floats
    variance_slope: Floats


def _binomial(y: Floats, linear: Floats) -> _Rows:
    mean = expit(linear)
    variance = mean * (1 - mean)
    losses = np.maximum(linear, 0) - y * linear - np.log(np.maximum(mean, 1 - mean))
    return _Rows(2 * losses.sum(), mean, variance, variance * (1 - 2 * mean))


def _poisson(y: Floats, linear: Floats) -> _Rows:
    mean = np.exp(linear)
    return _Rows(2 * np.sum(mean - y - y * linear + xlogy(y, y)), mean, mean, mean)


def fit_laplace(sample: Sample, layout: Layout, is_binomial: bool) -> tuple[Fit, Minimum]:
    """The fixed effects, whose covariance allows for the estimated variances."""
    y, (n, k), q = sample.response, sample.design.shape, len(layout.start)
    if is_binomial and not np.isin(y, (0, 1)).all():
        raise DataError("A binomial response must be 0 or 1, or have two categories.")
    if (y < 0).any() or (y % 1).any():
        raise DataError("The response of a Poisson mixed model must be a count.")
    to_terms = whitening(sample.design)
    design = sample.design @ to_terms
    rough = 4 * y - 2 if is_binomial else np.log(y + 0.5)
    start = np.append(layout.start, (rough - sample.offset) @ design / n)
    laplace = _Laplace(
        sample._replace(design=design), layout, _binomial if is_binomial else _poisson
    )
    found = minimise(laplace.deviance, start, max(block.count for block in sample.blocks))
    covariance = to_terms @ found.covariance[q:, q:] @ to_terms.T
    fit = Fit([*sample.terms], to_terms @ found.point[q:], covariance, n - k, n)
    return fit._replace(freedom=_between_within(sample)), found._replace(point=found.point[:q])


class _Laplace:
    """The approximate deviance, given the parameters of the random effects and then the fixed."""

    def __init__(
        self, sample: Sample, layout: Layout, rows: Callable[[Floats, Floats], _Rows]
    ) -> None:
        self._sample, self._layout, self._rows = sample, layout, rows
        self._last = np.zeros(layout.shares.shape)

    def deviance(self, point: Floats) -> tuple[float, Floats]:
        layout, sample, count = self._layout, self._sample, len(self._layout.start)
        factor = layout.factor(point[:count])
        z = layout.design @ factor
        mode = self._mode(sample.design @ point[count:] + sample.offset, z)
        if mode is None:
            return _HOPELESS, np.zeros(len(point))
        height, effects, rows, system = mode

        # The determinant depends on the mode, which moves with the parameters.
        residuals, with_inverse = sample.response - rows.mean, system.inverse()[layout.cells]
        leverage = np.einsum("ijk,ik->ij", with_inverse, z)
        pull = rows.variance_slope * np.einsum("ij,ij->i", leverage, z)
        adjoint = system.solve(layout.by_cell(z * pull[:, None])[..., None])[layout.cells, :, 0]
        by_linear = pull - 2 * residuals - rows.variance * np.einsum("ij,ij->i", z, adjoint)
        by_z = by_linear[:, None] * effects[layout.cells] + residuals[:, None] * adjoint
        by_factor = layout.design.T @ (by_z + 2 * rows.variance[:, None] * leverage)
        gradient = np.append(by_factor[layout.free], by_linear @ sample.design)
        return height + system.log_determinant, gradient

    def _mode(self, fixed: Floats, z: Floats) -> tuple[float, Floats, _Rows, System] | None:
        """The likeliest effects by Newton's method, from where the last search ended."""
        layout, y = self._layout, self._sample.response
        squares = np.einsum("ij,ik->ijk", z, z).reshape(len(z), -1)

        def at(effects: Floats) -> tuple[float, Floats, _Rows]:
            rows = self._rows(y, fixed + np.einsum("ij,ij->i", z, effects.take(layout.cells, 0)))
            return rows.deviance + np.sum(layout.shares * effects**2), effects, rows

        height, effects, rows = at(self._last)
        self._last = np.zeros(effects.shape)
        for _ in range(_MOST_STEPS):
            if not height < _HOPELESS:
                break
            parts = layout.by_cell(squares * rows.variance[:, None])
            slope = layout.by_cell(z * (y - rows.mean)[:, None]) - layout.shares * effects
            try:
                system = layout.system(parts.reshape(*effects.shape, -1))
            except np.linalg.LinAlgError:
                break
            step = system.solve(slope[..., None])[..., 0]
            if np.abs(step).max() < _TOLERANCE:
                self._last = effects
                return height, effects, rows, system
            for k in range(_MOST_HALVINGS):
                if (tried := at(effects + step / 2**k))[0] <= height + _ROUNDING * (1 + height):
                    break
            height, effects, rows = tried
        return None


def _between_within(sample: Sample) -> ByTerm:
    """The terms that model a random effect's mean have its clusters, less their number, as df.

    For an intercept they are the columns that describe the clusters. For the slope of x, they are
    x and its products with those.
    """
    x, (n, k) = sample.design, sample.design.shape
    df = np.full(k, float(n - k))
    for block in sample.blocks:
        for z in block.design.T:
            sizes = np.bincount(block.clusters, z**2)
            products = sums(x * z[:, None], block.clusters, block.count)
            explained = np.sum(products[sizes > 0] ** 2 / sizes[sizes > 0, None], axis=0)
            between = explained >= (1 - 1e-10) * np.sum(x**2, axis=0)
            df[between] = np.minimum(df[between], max(block.count - between.sum(), 1))
    return ByTerm(df)
