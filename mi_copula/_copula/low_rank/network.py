"""The parameters of the factor structure.

A latent is N(weights @ [terms, factors] + Σ link × parent, variance). The factors are standard
normal, and the links form no circle.
"""

from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats, Ints


class Graph(NamedTuple):
    """The L links that p latents may have."""

    order: Ints  # (p,) parents come before their children
    children: Ints  # (L,) rising
    parents: Ints  # (L,)
    inward: Ints  # (p + 1,) the links into latent j are those from inward[j] up to inward[j + 1]
    outward: Ints  # (p + 1,) the same for those out of it, as places in `by_parent`
    by_parent: Ints  # (L,)

    @classmethod
    def of(cls, order: Ints, children: Ints, parents: Ints) -> "Graph":
        """From the first three fields."""
        order, children, parents = (np.array(x, np.int64) for x in (order, children, parents))
        by_parent, latents = np.argsort(parents, kind="stable"), np.arange(len(order) + 1)
        starts = children.searchsorted(latents), parents[by_parent].searchsorted(latents)
        return cls(order, children, parents, *starts, by_parent)

    @property
    def links_in_order(self) -> Ints:
        """The links into a latent come before any out of it."""
        return np.argsort(np.argsort(self.order)[self.children], kind="stable")


class Network(NamedTuple):
    """With any leading axes, such as (chain, draw)."""

    weights: Floats  # (..., p, q + k) in single precision
    variances: Floats  # (..., p)
    links: Floats  # (..., L) with 0 for those that are absent

    def total_weights(self, graph: Graph) -> Floats:
        """Those that reach each latent, through its parents too."""
        totals = self.weights.astype(float)
        for link in graph.links_in_order:
            passed = self.links[..., link, None] * totals[..., graph.parents[link], :]
            totals[..., graph.children[link], :] += passed
        return totals

    def covariance(self, graph: Graph, terms: int, places: Ints) -> Floats:
        """Of the latents at some `places`, given the first so many `terms`."""
        paths = np.zeros((len(graph.order), *self.links.shape[:-1], len(places)))
        paths[places, ..., range(len(places))] = 1.0
        for link in graph.links_in_order[::-1]:
            paths[graph.parents[link]] += self.links[..., link, None] * paths[graph.children[link]]
        paths = np.moveaxis(paths, 0, -1)
        loadings = paths @ self.weights[..., terms:]
        return np.asarray(loadings @ loadings.mT + paths * self.variances[..., None, :] @ paths.mT)
