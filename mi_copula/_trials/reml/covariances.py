"""Covariance matrices of the visits, from parameters that may take any value.

Parameters run along the last axis, and any axes before it are kept.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.special import expit

from mi_copula._base.arrays import Floats
from mi_copula._copula.dependence.structures import CS_AR1, correlation, decays, parameter_count

_STEP, _FARTHEST = 1e-5, 25.0


class Unstructured:
    """The Cholesky factor of a first guess, times a triangle whose diagonal is held as logs."""

    def __init__(self, guess: Floats) -> None:
        self._root, self._places = np.linalg.cholesky(guess), np.tril_indices(len(guess))
        self._is_log = np.equal(*self._places)
        self.size = len(self._is_log)

    def starts(self) -> Iterator[Floats]:
        """Points from which a search may start."""
        yield np.zeros(self.size)

    def matrix(self, point: Floats) -> Floats:
        """The covariance."""
        root = self._factor(point)
        return np.asarray(root @ root.mT)

    def gradient(self, point: Floats, by_entry: Floats) -> Floats:
        """From a function's derivatives by the matrix's entries, those by the parameters."""
        found = (2 * self._root.T @ by_entry @ self._factor(point))[..., *self._places]
        return np.asarray(found * np.exp(point * self._is_log))

    def _factor(self, point: Floats) -> Floats:
        triangle = np.zeros((*point.shape[:-1], *self._root.shape))
        triangle[..., *self._places] = np.where(self._is_log, np.exp(point * self._is_log), point)
        return self._root @ triangle


class Structured:
    """The logs of the sds, relative to a first guess, and then the logits of a structure's cube."""

    def __init__(self, guess: Floats, code: int, times: Floats, equal_variances: bool) -> None:
        count, variances = len(guess), np.diagonal(guess)
        self._code, self._times = code, times if decays(code) else np.arange(float(count))
        self._sds = np.sqrt(np.full(count, variances.mean()) if equal_variances else variances)
        self._shares = np.ones((1, count)) if equal_variances else np.eye(count)
        self.size = len(self._shares) + parameter_count(code, count)

    def starts(self) -> Iterator[Floats]:
        """Points from which a search may start."""
        varied = min(1 + (self._code == CS_AR1), self.size - len(self._shares))
        for logits in product((-1.0, 0.2, 1.0, 2.0, 3.5), repeat=varied):
            point = np.zeros(self.size)
            point[len(self._shares) :][:varied] = logits
            yield point

    def matrix(self, point: Floats) -> Floats:
        """The covariance."""
        return self._scales(point) * self._correlations(point[..., len(self._shares) :])

    def gradient(self, point: Floats, by_entry: Floats) -> Floats:
        """From a function's derivatives by the matrix's entries, those by the parameters."""
        logits, scaled = point[..., len(self._shares) :], by_entry * self._scales(point)
        by_sd = 2 * np.sum(scaled * self._correlations(logits), axis=-1) @ self._shares.T
        steps = _STEP * np.eye(logits.shape[-1])
        up, down = (self._correlations(logits[..., None, :] + each) for each in (steps, -steps))
        by_logit = np.sum(scaled[..., None, :, :] * (up - down), axis=(-2, -1)) / (2 * _STEP)
        return np.concatenate([by_sd, by_logit], axis=-1)

    def _scales(self, point: Floats) -> Floats:
        sds = self._sds * np.exp(point[..., : len(self._shares)] @ self._shares)
        return np.asarray(sds[..., :, None] * sds[..., None, :])

    def _correlations(self, logits: Floats) -> Floats:
        cubes, count = expit(np.clip(logits, -_FARTHEST, _FARTHEST)), len(self._times)
        found = np.ones((*logits.shape[:-1], count, count))
        for at in np.ndindex(logits.shape[:-1]) if count > 1 else ():
            found[at] = correlation(self._code, cubes[at], self._times)
        return found


Covariance = Unstructured | Structured
