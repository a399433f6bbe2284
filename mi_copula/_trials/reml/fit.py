"""The fit to all subjects, and fits to resamples of them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._base.errors import DataError, listing, require_choice
from mi_copula._copula.dependence.structures import STRUCTURES
from mi_copula._numerics.minimum import minimise, minimise_near, slopes
from mi_copula._trials.reml.covariances import Covariance, Structured, Unstructured
from mi_copula._trials.reml.likelihood import Likelihood
from mi_copula._trials.reml.measurements import Measurements

MOST_PARAMETERS = 600
_SINGULAR = 1e-9


class Shape(NamedTuple):
    """What is assumed of the covariance."""

    structure: str
    separate: bool
    equal_variances: bool = False

    @classmethod
    def read(cls, structure: str, separate: bool, equal_variances: bool = False) -> "Shape":
        """A likelihood has nothing to shrink by, so "auto" is unstructured."""
        require_choice("structure", structure, STRUCTURES)
        structure = "unstructured" if structure == "auto" else structure
        if equal_variances and structure == "unstructured":
            raise DataError("equal_variances needs a `structure`, such as 'cs' or 'ar1'.")
        return cls(structure, bool(separate), bool(equal_variances))

    def __str__(self) -> str:
        variances = "one variance" if self.equal_variances else "a variance for each visit"
        words = f"{self.structure} correlation and {variances}"
        words = "an unstructured covariance" if self.structure == "unstructured" else words
        return words + ", in each arm" * self.separate


class Parameters(NamedTuple):
    """Of all visits, by sample. A visit that the terms determine is independent of the others."""

    coefficients: Floats  # (samples, T, Q)
    covariances: Floats  # (samples, strata, T, T)


class Reml:
    """The fit. Visits that the terms determine, such as a change of 0 at baseline, take no part."""

    def __init__(self, data: Measurements, shape: Shape) -> None:
        self.data, self.shape = data, shape
        self._origin, self.varies = data.least_squares()
        residuals = (data.outcomes - data.terms @ self._origin.T)[:, self.varies]
        self.strata: Ints = data.arm * shape.separate
        forms = [self._form(residuals[self.strata == s]) for s in range(self.strata.max() + 1)]
        if (count := sum(form.size for form in forms)) > MOST_PARAMETERS:
            raise DataError(
                f"The covariance has {count:,} parameters, and the limit is {MOST_PARAMETERS}. "
                "Choose a `structure` such as 'cs+ar1'."
            )
        used = data.used[self.varies]
        self._likelihood = Likelihood(data.terms, used, residuals, self.strata, forms)
        self.size = self._likelihood.cohorts.size + used.size**2 + count**2
        """About how many numbers a refit holds."""
        self._sums = self._summed(np.ones((1, len(residuals))))
        starts = map(np.concatenate, zip(*(form.starts() for form in forms), strict=True))
        start = min(starts, key=lambda point: self._deviance(point)[0])
        self._minimum = minimise(self._deviance, start, len(residuals))
        if not np.isfinite(self._deviance(self._minimum.point)[0]):
            raise DataError(self.failure())
        self._solution = self._likelihood.solve(self._minimum.point[None], *self._sums)
        self.parameters = self._parameters(self._minimum.point[None], self._sums)
        covariances = self._solution.covariances[0]
        sds = np.sqrt(np.diagonal(covariances, 0, 1, 2))
        least = np.linalg.eigvalsh(covariances / sds[:, None] / sds[..., None]).min()
        shrunk = np.min(sds**2 / np.nanmean(residuals**2, axis=0))
        self.converged = bool(self._minimum.settled and min(least, shrunk) > _SINGULAR)

    @property
    def log_likelihood(self) -> float:
        """As nlme gives it, for covariates in their own units and with treatment contrasts."""
        used, count = self.data.used[self.varies], self.data.seen[:, self.varies].sum()
        constant = (count - used.sum()) * np.log(2 * np.pi) + 2 * np.sum(used @ self.data.log_units)
        return -0.5 * float(self._solution.deviance[0] + constant)

    def notes(self) -> Iterator[str]:
        """What the caller should hear of."""
        if not self.converged:
            yield f"{self.failure()} Do not rely on these results."
        seen = self.data.seen[:, self.varies]
        for s in np.unique(self.strata) if self.shape.structure == "unstructured" else ():
            own = seen[self.strata == s].astype(float)
            for pair in np.argwhere(own.T @ own == 0)[:1]:
                visits = [self.data.visits[t] for t in np.flatnonzero(self.varies)[pair]]
                yield (
                    f"No subject{' of one arm' * self.shape.separate} has {self.data.name!r} at "
                    f"both of the visits {listing(visits)}, so their covariance is a guess. "
                    "Choose a `structure` such as 'cs+ar1'."
                )
                return

    def spread(self, contrasts: Floats) -> tuple[Floats, Floats]:
        """The covariance of (k, T, Q) `contrasts` of the coefficients, and its own uncertainty.

        The second holds its derivatives along independent directions of the covariance's
        parameters, each in units of its standard error.
        """
        flat = contrasts[:, self.varies].reshape(len(contrasts), -1)

        def covariance(point: Floats) -> Floats:
            found = self._likelihood.solve(point[None], *self._sums).uncertainty
            return np.asarray(flat @ found.reshape(flat.shape[1], -1) @ flat.T)

        point = self._minimum.point
        if not self.converged:
            # Away from a maximum, the curvature says nothing of that uncertainty.
            return (found := covariance(point)), np.full((1, *found.shape), np.nan)
        values, vectors = np.linalg.eigh(self._minimum.covariance)
        directions = (vectors * np.sqrt(np.abs(values))).T
        return covariance(point), np.tensordot(directions, slopes(covariance, point), 1)

    def refits(self, weights: Floats) -> tuple[Parameters, Bools]:
        """For `weights` of shape (samples, subjects); and whether each fit converged."""
        counts, products = sums = self._summed(weights)
        points, settled = minimise_near(
            lambda at, whose: self._likelihood.deviances(at, counts[whose], products[whose]),
            self._minimum,
            len(weights),
        )
        return self._parameters(points, sums), settled

    def _form(self, residuals: Floats) -> Covariance:
        seen, filled = (~np.isnan(residuals)).astype(float), np.nan_to_num(residuals)
        pairwise = filled.T @ filled / np.maximum(seen.T @ seen, 1)
        sds = np.sqrt(np.diagonal(pairwise))
        if not np.all(sds > 0):
            raise DataError(self.failure())
        values, vectors = np.linalg.eigh(pairwise / np.outer(sds, sds))
        floor = max(-values[0], 1e-4)
        guess = vectors * np.maximum(values, floor) @ vectors.T * np.outer(sds, sds)
        structure, _, equal = self.shape
        if structure == "unstructured":
            return Unstructured(guess)
        times = self.data.times[self.varies]
        return Structured(guess, STRUCTURES[structure], times - times[0], equal)

    def _summed(self, weights: Floats) -> tuple[Floats, Floats]:
        return self._likelihood.cohorts.counts(weights), self._likelihood.cohorts.products(weights)

    def _deviance(self, point: Floats) -> tuple[float, Floats]:
        deviances, gradients = self._likelihood.deviances(point[None], *self._sums)
        return float(deviances[0]), gradients[0]

    def _parameters(self, points: Floats, sums: tuple[Floats, Floats]) -> Parameters:
        solution, at = self._likelihood.solve(points, *sums), np.flatnonzero(self.varies)
        coefficients = np.tile(self._origin, (len(points), 1, 1))
        coefficients[:, at] += solution.coefficients
        covariances = np.tile(np.eye(len(self.varies)), (*solution.covariances.shape[:2], 1, 1))
        covariances[..., at[:, None], at] = solution.covariances
        return Parameters(coefficients, covariances)

    def failure(self) -> str:
        """That the fit failed, and what to try."""
        further = ", or drop `separate`" * self.shape.separate
        return (
            f"The REML fit of {self.data.name!r} did not converge with {self.shape}. There may be "
            "too few subjects for so many visits, or one visit may follow from others. Choose a "
            f"simpler `structure`, such as 'ar1' or 'cs'{further}."
        )
