"""Draws of the parameters: the one result of every method of inference."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.classes.classes import Classes, derive
from mi_copula._copula.low_rank.network import Graph, Network

# Quadratic forms with no more entries than this in all are found at once.
_FEW = 100_000
_ABSENT, _NEGLIGIBLE = 1e-20, 1e-3


class ClassDraws(NamedTuple):
    """The fields of `Classes` from which the others follow, with the leading axes of `Draws`."""

    log_shares: Floats  # (..., K)
    tilts: Floats  # (..., q, K)
    roots: Floats  # (..., p, q + p, K) in single precision

    def unpacked(self, draw: int) -> Classes:
        """Those of one draw."""
        classes = Classes.room(*self.roots.shape[1:3])
        for into, values in zip(classes, self, strict=False):
            into[:] = values[draw]
        derive(None, classes)
        return classes

    def pooled(self, term_products: Floats) -> tuple[Floats, Floats]:
        """The regression of the latents on terms with these mean products, over all classes."""
        (draw, own, factors, mean), lead = self._by_class(), self.roots.shape[:-3]
        apart = own - (coefficients := mean(own))[draw]
        covariance = mean(factors @ factors.mT + apart @ term_products @ apart.mT)
        return coefficients.reshape(*lead, *own.shape[1:]), covariance.reshape(
            *lead, *factors.shape[1:]
        )

    def medians(self) -> Floats:
        """Of each latent, where all terms but the intercept are 0."""
        draw, own, factors, mean = self._by_class()
        sds, middle = np.linalg.norm(factors, axis=2, keepdims=True), mean(own[..., :1])
        for step in 4.0 * 0.5 ** np.arange(20):
            middle += step * np.sign(0.5 - mean(ndtr((middle[draw] - own[..., :1]) / sds)))
        return middle.reshape(self.roots.shape[:-2])

    def _by_class(self) -> tuple[Ints, Floats, Floats, Callable[[Floats], Floats]]:
        """Each large class's draw, coefficients and Cholesky factor; and the mean over classes."""
        p, size, count = self.roots.shape[-3:]
        shares, q = np.exp(self.log_shares).reshape(-1, count), size - p
        draw, used = np.nonzero(shares > _NEGLIGIBLE)
        weights, starts = shares[draw, used, None, None], np.searchsorted(draw, range(len(shares)))

        def mean(values: Floats) -> Floats:
            return np.add.reduceat(weights * values, starts) / np.add.reduceat(weights, starts)

        roots = self.roots.reshape(-1, p, size, count)[draw, :, :, used].astype(float)
        factors = np.linalg.inv(roots[..., q:] + np.eye(p) * (roots[..., q:] == 0))
        return draw, -factors @ roots[..., :q], factors, mean


class LevelDraws(NamedTuple):
    """The regressions of one level's cluster effects, as in a `Tier`."""

    coefficients: Floats  # (..., K, r + K)
    sds: Floats  # (..., K)
    columns: "Draws | None"
    """Those of the level's own columns."""

    def unlinked(self, direct: Floats) -> Floats:
        """What (..., K, any) changes in the effects come to, once earlier ones have passed on."""
        count = self.sds.shape[-1]
        return np.linalg.solve(np.eye(count) - self.coefficients[..., -count:], direct)

    @property
    def covariance(self) -> Floats:
        """Of the effects, given the predictors."""
        roots = self.unlinked(self.sds[..., None] * np.eye(self.sds.shape[-1]))
        return np.asarray(roots @ roots.mT)


class ClusterValues(NamedTuple):
    """What was drawn for the G innermost clusters of one table."""

    key: list[int]
    names: pd.MultiIndex
    """Their encoded values in the columns of the `key`."""
    effects: Floats  # (draws, G, K)
    latents: tuple[Floats, ...]  # (draws, latents, G) for each level that has columns of its own

    def of(self, numbers: Floats) -> Ints:
        """The cluster of each of these rows of that table."""
        return self.names.get_indexer(pd.MultiIndex.from_arrays(numbers[self.key]))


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
    classes: "ClassDraws | None" = None
    """Those of a mixture. The coefficients and covariance are then those of all classes as one."""
    association: Floats | None = None
    """ν of a t copula, or θ of Frank's. Each latent is still normal, but not jointly so."""
    levels: tuple[LevelDraws, ...] = ()
    clusters: ClusterValues | None = None
    """The values of the terms that are cluster effects, once they are drawn for some table."""
    low_rank: tuple[Graph, Network] | None = None
    """The factor structure. The covariance is then left empty; see `covariance_of`."""

    @classmethod
    def of_network(cls, graph: Graph, network: Network, terms: int, knots: Floats) -> "Draws":
        """With the coefficients that it implies for the first so many `terms`."""
        coefficients = network._replace(weights=network.weights[..., :terms]).total_weights(graph)
        return cls(
            coefficients, np.zeros((*knots.shape[:-2], 0, 0)), knots, low_rank=(graph, network)
        )

    def covariance_of(self, places: list[int]) -> Floats:
        """That of some latents."""
        if self.low_rank:
            graph, network = self.low_rank
            return network.covariance(graph, self.coefficients.shape[-1], np.array(places))
        return self.covariance[..., places, :][..., places]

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
        if self.covariance.size + self.coefficients.size * self.coefficients.shape[-1] > _FEW:
            return _quadratic(self.coefficients[draw], self.covariance[draw])
        return np.array(self._quadratics[draw])

    @cached_property
    def _quadratics(self) -> Floats:
        return _quadratic(self.coefficients, self.covariance)

    @property
    def correlation(self) -> Floats:
        """The latents' correlation given the predictors."""
        sds = np.sqrt(np.diagonal(self.covariance, axis1=-2, axis2=-1))
        return np.asarray(self.covariance / (sds[..., :, None] * sds[..., None, :]))

    def correlation_given(self, latents: list[int]) -> Floats:
        """That of the other latents, given these too."""
        if not latents:
            return self.correlation
        links = self.covariance[..., latents, :]
        rest = self.covariance - links.mT @ np.linalg.solve(links[..., latents], links)
        rest[..., latents, latents] = 1.0
        return replace(self, covariance=rest).correlation

    def spread_out(self, m: int, rng: np.random.Generator) -> "Draws":
        """`m` evenly spaced draws from all chains, from a random start and in random order."""
        chains, length = self.knots.shape[:2]
        places: Ints = ((rng.permutation(m) + rng.random()) * chains * length / m).astype(int)
        return self.at(np.divmod(places, length))

    def one(self, draw: int) -> "Draws":
        """One draw, with its axis and the values of its clusters."""
        at, clusters = np.array([draw]), self.clusters
        if clusters:
            latents = tuple(each[at] for each in clusters.latents)
            clusters = clusters._replace(effects=clusters.effects[at], latents=latents)
        return replace(self.at(at), clusters=clusters)

    def at(self, at: Ints | tuple[Ints, Ints]) -> "Draws":
        """Some of the draws, by their places along the leading axes."""
        others = tuple(other.at(at) for other in self.others)
        factors = None if self.factors is None else self.factors[at]
        classes = self.classes and ClassDraws(*(each[at] for each in self.classes))
        parts = self.coefficients[at], self.covariance[at], self.knots[at]
        association = None if self.association is None else self.association[at]
        levels = tuple(
            LevelDraws(coefficients[at], sds[at], columns and columns.at(at))
            for coefficients, sds, columns in self.levels
        )
        low_rank = self.low_rank and (self.low_rank[0], Network(*(x[at] for x in self.low_rank[1])))
        return Draws(*parts, others, factors, classes, association, levels, low_rank=low_rank)


def _quadratic(coefficients: Floats, covariance: Floats) -> Floats:
    identity = np.broadcast_to(np.eye(covariance.shape[-1]), covariance.shape)
    residual = np.concatenate([-coefficients, identity], axis=-1)
    return np.ascontiguousarray(residual.mT @ np.linalg.solve(covariance, residual))
