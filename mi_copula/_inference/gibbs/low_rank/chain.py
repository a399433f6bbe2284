"""One chain of the factor structure."""

import numpy as np

from mi_copula._base.arrays import Bools, Floats
from mi_copula._copula.low_rank.network import Graph, Network
from mi_copula._copula.low_rank.rows import (
    counted_products,
    draw_factors,
    factor_precisions,
    start_rows,
)
from mi_copula._copula.low_rank.steps import mark_counting
from mi_copula._inference.gibbs.low_rank.regressions import (
    VARIANCE_SHAPE,
    Margins,
    Priors,
    draw_regressions,
    update_margins,
)
from mi_copula._inference.gibbs.low_rank.slides import slide_weights
from mi_copula._inference.gibbs.shapes import start_knots
from mi_copula._inference.problem import Problem
from mi_copula._model.predictors import UNSHRUNK

WIDE_VARIANCE = 7.0
# The variance of a regressor's weights is inverse gamma with this shape and rate.
SCALE_SHAPE, SCALE_RATE = 1.0, 0.1
# About that variance, a term's weights are Student with these df: it may matter to few columns.
TERM_DF = 2.0
# The shapes of the gamma priors, with mean 1, on the rates of the residual variances. That of a
# category is narrow, since its latent's scale means nothing.
FREE_SHAPE, HELD_SHAPE = 2.0, 4.0
# A latent is expected to have about half as many parents as this. That is generous, since a
# needless link costs little, and a missed one an interval.
_LINKS = 9.0
# Beyond so many latents the expected total stays, since chance links would swamp the real ones.
_MANY = 100
REVISITS = 10
_FEW_SEGMENTS, _MOST_TRADED = 3, 10


def link_log_odds(latents: int) -> float:
    """The prior on each link that is in doubt."""
    return float(np.log(min(_LINKS / latents, 1.0) * min(_MANY / latents, 1.0)))


class LowRankChain:
    """Its first regressions are on the `factors` that it is given, of shape (k, n)."""

    def __init__(
        self,
        problem: Problem,
        rng: np.random.Generator,
        graph: Graph,
        certain: Bools,
        factors: Floats,
    ) -> None:
        self.problem, self.rng, (p, d) = problem, rng, problem.start.shape
        cells, shapes, n = problem.cells, problem.shapes, problem.design.shape[1]
        shape = problem.start + rng.standard_normal((p, d)) * min(0.2, 2.0 / np.sqrt(n))
        shape[cells.rivals[:, 1] > 0] = 0.0
        knots, shared = (
            np.zeros((p, cells.segments.max() + 1)),
            np.zeros((shapes.family.max() + 1, d)),
        )
        self.margins = Margins(shape, problem.start.copy(), shared, knots)
        start_knots(shapes, cells.segments, shape, knots)
        self.terms = len(problem.design)
        self.rows = start_rows(cells, knots, problem.design, 0)
        self._is_wide: Bools = problem.regressions.classes[0, : self.terms] == UNSHRUNK
        self._shapes = np.where(cells.segments <= _FEW_SEGMENTS, HELD_SHAPE, FREE_SHAPE)
        self.scales = np.where(self._is_wide, WIDE_VARIANCE, SCALE_RATE)
        self.network = Network(np.zeros((p, self.terms), np.float32), np.ones(p), np.zeros(0))
        self.revisited = np.zeros(p, bool)
        self.link(graph, certain)
        self.add_factors(factors)

    @property
    def factors(self) -> Floats:
        """Of shape (k, n)."""
        return self.rows.regressors[self.terms :]

    def link(self, graph: Graph, certain: Bools) -> None:
        """Allow these links. After a sweep, the `certain` ones are always there."""
        self.graph, self.network = graph, self.network._replace(links=np.zeros(len(graph.parents)))
        self.log_odds = np.where(certain, np.inf, link_log_odds(len(graph.order)))

    def add_factors(self, factors: Floats) -> None:
        """With weights of 0."""
        regressors = np.vstack([self.rows.regressors, factors], dtype=np.float32)
        self.rows = self.rows._replace(regressors=np.ascontiguousarray(regressors))
        weights = np.pad(self.network.weights, [(0, 0), (0, len(factors))])
        self.network = self.network._replace(weights=weights)
        self.scales = np.append(self.scales, np.full(len(factors), SCALE_RATE))
        self._is_settled = False

    def sweep(self, adapt: bool = False) -> None:
        """Afterwards every latent and residual is up to date.

        1. Draw the factors and the gaps that count. Move some factors against their weights.
        2. Draw the parameters of the priors.
        3. For each latent, draw its links, weights and variance.
        4. Slide each parent's weights.
        5. For each latent, draw its interval cells, its shape and its gaps.
        6. Repeat steps 3 to 5 for the `revisited` latents.
        """
        rng, cells = self.rng, self.problem.cells
        graph, network, rows = self.graph, self.network, self.rows
        mark_counting(cells, graph, network, rows.counts)
        local = self._local_precisions()
        if self._is_settled:
            precisions = factor_precisions(network, rows, self.terms)
            draw_factors(rng, cells, graph, network, rows, self.terms, precisions)
            self._trade(local)
            self._draw_scales(local)
        rates = rng.gamma(self._shapes + VARIANCE_SHAPE) / (self._shapes + 1.0 / network.variances)
        priors = Priors(local / self.scales, rates, self.log_odds)
        self._visit(graph, priors, adapt)
        if self.revisited.any():
            some = graph._replace(order=graph.order[self.revisited[graph.order]])
            # Their other children are not redrawn, so every cell of those counts.
            rows.counts[graph.children[self.revisited[graph.parents]]] = 1.0
            for _ in range(REVISITS):
                mark_counting(cells, some, network, rows.counts)
                self._visit(some, priors, adapt)
        self._is_settled = True

    def _visit(self, graph: Graph, priors: Priors, adapt: bool) -> None:
        """Update the latents in the graph's order, which need not be all."""
        rng, cells, network, rows = self.rng, self.problem.cells, self.network, self.rows
        grams = counted_products(rows.counts[graph.order], rows.regressors)
        draw_regressions(rng, graph, priors, grams, network, rows)
        parents = np.intersect1d(graph.parents[network.links != 0.0], graph.order)
        seen = (~np.isnan(cells.lower[parents])).astype(np.float32)
        grams = counted_products(seen, rows.regressors)
        slide_weights(rng, cells, graph, network, rows, priors.precisions, parents, grams)
        shapes, runs = self.problem.shapes, self.problem.whole_runs
        update_margins(rng, cells, shapes, runs, self.margins, graph, network, rows, adapt)

    def _local_precisions(self) -> Floats:
        """Of each weight, relative to its regressor's."""
        local, shrunk = np.ones(self.network.weights.shape), np.flatnonzero(~self._is_wide)
        squares = self.network.weights[:, shrunk] ** 2 / self.scales[shrunk]
        local[:, shrunk] = self.rng.gamma(0.5 * (TERM_DF + 1.0), 2.0 / (TERM_DF + squares))
        return local

    def _draw_scales(self, local: Floats) -> None:
        rates = SCALE_RATE + 0.5 * np.sum(local * self.network.weights**2, axis=0)
        drawn = rates / self.rng.gamma(SCALE_SHAPE + 0.5 * len(local), size=len(rates))
        drawn[: self.terms][self._is_wide] = WIDE_VARIANCE
        self.scales = drawn

    def _trade(self, local: Floats) -> None:
        """Shear and stretch some factors, and their weights the other way, which changes no mean.

        Many columns pin the factors, and many rows the weights, so without this they would creep.
        """
        rng, scales = self.rng, self.scales
        regressors, weights = self.rows.regressors.astype(float), self.network.weights.astype(float)
        gram = regressors @ regressors.T
        for h in self.terms + rng.permutation(len(self.factors))[:_MOST_TRADED]:
            others, own = np.arange(len(scales)) != h, weights[:, h].copy()
            precision = gram + np.diag(own**2 @ local / scales)
            pull = own @ (local * weights) / scales - gram[h]
            root, shear = np.linalg.cholesky(precision[others][:, others]), np.zeros(len(scales))
            noise = root @ rng.standard_normal(len(root))
            shear[others] = np.linalg.solve(root @ root.T, pull[others] + noise)
            regressors[h] += shear @ regressors
            weights -= np.outer(own, shear)
            rate = 0.5 * regressors[h] @ regressors[h] + SCALE_RATE / scales[h]
            square = rng.gamma(0.5 * regressors.shape[1] + SCALE_SHAPE) / rate
            regressors[h] *= np.sqrt(square)
            weights[:, h] /= np.sqrt(square)
            scales[h] /= square
            gram[h] = gram[:, h] = regressors @ regressors[h]
        self.rows.regressors[:], self.network.weights[:] = regressors, weights
