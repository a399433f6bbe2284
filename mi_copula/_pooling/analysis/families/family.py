"""What every family provides."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._base.errors import DataError
from mi_copula._pooling.analysis.fits import Fit

_COLLINEAR = 1e-10


@dataclass(frozen=True)
class Block:
    """The random effects of one bracket of a formula."""

    group: str
    terms: list[str]
    design: Floats
    clusters: Ints
    """Each row's, numbered from 0 in order of appearance."""
    correlated: bool

    @property
    def count(self) -> int:
        """The number of clusters."""
        return int(self.clusters.max()) + 1


class Sample(NamedTuple):
    """One completed dataset, as a model sees it."""

    response: Floats
    """Numbers; the places of categories among `levels`; or rows of entry, exit and event."""
    design: Floats
    offset: Floats
    terms: list[str]
    levels: tuple[str, ...] = ()
    strata: Ints | None = None
    weights: Floats | None = None
    """Sampling weights, positive and with a mean of 1. Only a robust fit has the right errors."""
    blocks: tuple[Block, ...] = ()

    @property
    def row_weights(self) -> Floats:
        """The weights, or ones."""
        return np.ones(len(self.offset)) if self.weights is None else self.weights

    def part(self, rows: Bools) -> "Sample":
        """Some of its rows."""
        own = ("response", "design", "offset", "strata", "weights")
        arrays = {k: values[rows] for k in own if (values := getattr(self, k)) is not None}
        blocks = tuple(
            replace(each, design=each.design[rows], clusters=pd.factorize(each.clusters[rows])[0])
            for each in self.blocks
        )
        return self._replace(**arrays, blocks=blocks)


class Family:
    """A model of a response given its linear predictor."""

    response: ClassVar[str] = "number"
    """Or "ordered" or "unordered" categories, or "survival"."""
    has_intercept: ClassVar[bool] = True
    """Otherwise thresholds or a baseline hazard take its place."""

    @property
    def name(self) -> str:
        """For messages."""
        return type(self).__name__

    def fit(self, sample: Sample, robust: bool = False) -> Fit:
        """The maximum-likelihood fit, with a sandwich covariance if `robust`."""
        raise NotImplementedError

    def log_likelihood(self, sample: Sample, estimates: Floats, scale: float) -> float:
        """At given coefficients and dispersion."""
        raise NotImplementedError

    def best_scale(self, sample: Sample, fit: Fit) -> float:
        """The dispersion with the highest likelihood."""
        return fit.scale

    def mean(self, linear: Floats) -> Floats:
        """The inverse link."""
        raise DataError(f"The {self.name} model has no mean to predict. Use `contrast`.")

    def slope(self, linear: Floats) -> Floats:
        """The derivative of the inverse link."""
        raise NotImplementedError


def require_estimable(design: Floats, terms: list[str], triangle: Floats | None = None) -> None:
    """Refuse a term that others determine, given R of the design's QR decomposition if known."""
    n, k = design.shape
    if n <= k:
        raise DataError(f"The model has {k} terms but only {n} rows.")
    triangle = np.asarray(np.linalg.qr(design, mode="r")) if triangle is None else triangle
    redundant = np.abs(np.diag(triangle)[:k]) <= _COLLINEAR * np.linalg.norm(design, axis=0)
    if redundant.any():
        raise DataError(
            f"The term {terms[redundant.argmax()]!r} cannot be estimated: it is absent, or "
            "other terms determine it."
        )


def require_all_levels(sample: Sample) -> Ints:
    """How often each category occurs, which must be at least once."""
    counts = np.bincount(sample.response.astype(int), minlength=len(sample.levels))
    if not counts.all():
        raise DataError(
            f"The response is never {sample.levels[counts.argmin()]!r}, though it is in other "
            "imputations. Merge that category with another."
        )
    return counts
