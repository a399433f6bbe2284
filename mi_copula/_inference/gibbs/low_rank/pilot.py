"""A short chain that finds how many factors there are, and which links are worth sampling.

If the model fits, the residuals of one of its draws are independent and normal. So whatever stands
out in them is something that it lacks.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.low_rank.network import Graph
from mi_copula._inference.gibbs.low_rank.chain import LowRankChain, link_log_odds
from mi_copula._inference.gibbs.low_rank.regressions import MOST_PARENTS
from mi_copula._inference.problem import Problem

MOST_FACTORS = 50
# With fewer rows for each factor, some columns are fitted almost exactly by chance.
_ROWS_FOR_EACH = 5
_ROUNDS, _SWEEPS, _POWERS, _SPARE = 5, 4, 6, 8
_AVERAGED = 6
# Links count as certain so long as no more than this share of those is expected to be false.
_FALSE_SHARE = 0.1
_PAIRS_AT_ONCE = 4_000_000
# A pair that shares less than this of either's rows needs this z-score.
_SHARED, _SPARSE_SCORE = 0.5, 5.0


class Layout(NamedTuple):
    """What the pilot found."""

    graph: Graph
    certain: Bools
    """The links that are always there. Rival parents would otherwise take slow turns."""
    factors: Floats


class Pilot:
    """It adds factors in rounds, and then links."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        (p, n), none = problem.cells.lower.shape, np.zeros(0, np.int64)
        self._seen = (~np.isnan(problem.cells.lower)).astype(np.float32)
        self._chain = LowRankChain(
            problem, rng, Graph.of(np.arange(p), none, none), none > 0, np.zeros((0, n))
        )
        most = min(MOST_FACTORS, p // 3, n // _ROWS_FOR_EACH)
        for _ in range(_ROUNDS):
            found = _outstanding(self._residuals(), most - len(self._chain.factors), rng)
            if not len(found):
                break
            self._chain.add_factors(found)
        links = _candidates(*self._mean_residuals(), self._seen)
        self._chain.link(*links)
        self.layout = Layout(*links, self._chain.factors.copy())

    def _mean_residuals(self) -> tuple[Floats, Floats]:
        """Over some sweeps, standardised; and the share of a draw's variance that they keep."""
        mean = sum(self._residuals(1) for _ in range(_AVERAGED)) / np.float32(_AVERAGED)
        kept = np.maximum(np.sum(mean**2, axis=1) / np.maximum(self._seen.sum(axis=1), 1), 1e-20)
        return mean / np.sqrt(kept)[:, None], kept

    def misfit(self) -> float:
        """By how much the mean squared z-score of the residuals' correlations exceeds 1."""
        self._residuals()
        scores = _scores(self._residuals(), self._seen @ self._seen.T, slice(None))
        return float(np.sum(scores**2) / max(np.count_nonzero(scores), 1) - 1.0)

    def _residuals(self, sweeps: int = _SWEEPS) -> Floats:
        """After some more sweeps: standardised, and with 0 in the gaps."""
        for _ in range(sweeps):
            self._chain.sweep(adapt=True)
        residuals = self._chain.rows.residuals * self._seen
        squares = np.sum(residuals**2, axis=1) / np.maximum(self._seen.sum(axis=1), 1)
        return np.asarray(residuals / np.sqrt(np.maximum(squares, 1e-20))[:, None])


def _outstanding(residuals: Floats, most: int, rng: np.random.Generator) -> Floats:
    """The principal components that are larger than any with random signs; shape (found, n)."""
    n = residuals.shape[1]
    if most < 1:
        return np.zeros((0, n))
    sizes, components = _principal(residuals, most + _SPARE, rng)
    signs = 2 * rng.integers(2, size=residuals.shape, dtype=np.int8) - 1
    # The largest singular value of noise varies by about this share.
    edge = _principal(residuals * signs, most + _SPARE, rng)[0][0]
    edge *= 1.0 + min(residuals.shape) ** (-2 / 3)
    return np.asarray(components[:most][sizes[:most] > edge] * np.sqrt(n))


def _principal(matrix: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The first singular values and right vectors, by subspace iteration."""
    basis = rng.standard_normal((len(matrix), min(count, *matrix.shape)), np.float32)
    for _ in range(_POWERS):
        basis = np.linalg.qr(matrix @ (matrix.T @ basis))[0]
    return np.linalg.svd(basis.T @ matrix, full_matrices=False)[1:]


def _scores(residuals: Floats, shared: Floats, some: slice) -> Floats:
    """The z-score of the correlation of `some` latents with all, over so many `shared` rows."""
    scores = residuals[some] @ residuals.T / np.sqrt(np.maximum(shared, 1))
    scores[np.arange(len(scores)), np.arange(len(residuals))[some]] = 0.0
    return np.asarray(scores)


def _candidates(residuals: Floats, kept: Floats, seen: Floats) -> tuple[Graph, Bools]:
    """Each latent's strongest pairs, as links from the earlier one; and which are certain."""
    p, counts = len(residuals), seen.sum(axis=1)
    count, size = min(2 * MOST_PARENTS, p), max(_PAIRS_AT_ONCE // p, 1)
    partners, strengths = np.empty((p, count), int), np.empty((p, count))
    for some in (slice(start, start + size) for start in range(0, p, size)):
        shared = seen[some] @ seen.T
        scores = _strengths(residuals, kept, seen, shared, some)
        # Drawn gaps bear out whatever link they were drawn with, so a doubtful one would stick.
        is_sparse = shared < _SHARED * np.maximum(counts[some, None], counts)
        scores[is_sparse & (scores < _SPARSE_SCORE)] = 0.0
        best = np.argpartition(-scores, count - 1, axis=1)[:, :count]
        ranks = np.argsort(-np.take_along_axis(scores, best, 1), axis=1)
        partners[some] = np.take_along_axis(best, ranks, 1)
        strengths[some] = np.take_along_axis(scores, partners[some], 1)
    # A link becomes likely only some way beyond this.
    beyond_doubt = _discovery_threshold(strengths)
    is_strong = (strengths > np.sqrt(-2 * link_log_odds(p))) | (strengths >= beyond_doubt)
    order = np.argsort(_colliding(residuals, seen, partners, is_strong), kind="stable")
    pairs, places = np.array([np.nonzero(is_strong)[0], partners[is_strong]]), np.argsort(order)
    pairs = np.where(places[pairs[0]] > places[pairs[1]], pairs, pairs[::-1])
    pairs, first = np.unique(pairs, axis=1, return_index=True)
    ranked = np.lexsort([-(strengths := strengths[is_strong][first]), pairs[0]])
    children = pairs[0, ranked]
    ranked = ranked[np.arange(len(children)) - children.searchsorted(children) < MOST_PARENTS]
    return Graph.of(order, *pairs[:, ranked]), strengths[ranked] >= beyond_doubt


def _discovery_threshold(strengths: Floats) -> float:
    """Benjamini and Hochberg's, among all pairs. Each latent has a row of its largest z-scores."""
    falling, p = np.sort(strengths, axis=None)[::-1], len(strengths)
    by_chance = 2 * ndtr(-falling) * max(p * (p - 1), 1)
    found = falling[by_chance <= _FALSE_SHARE * np.arange(1, len(falling) + 1)]
    return float(found.min(initial=np.inf))


def _strengths(
    residuals: Floats, kept: Floats, seen: Floats, shared: Floats, some: slice
) -> Floats:
    """The root of the likelihood-ratio statistic of each pair's correlation.

    The share of the rows that the residuals have not `kept` went into fitting the weights.
    """
    squares = residuals**2
    products = (squares[some] @ seen.T) * (seen[some] @ squares.T)
    explained = _scores(residuals, np.maximum(products, 1), some) ** 2
    rows = np.maximum(shared * np.sqrt(kept[some, None] * kept) - 1, 0)
    return np.asarray(np.sqrt(-rows * np.log1p(-np.minimum(explained, 0.999))))


def _colliding(residuals: Floats, seen: Floats, partners: Ints, is_strong: Floats) -> Floats:
    """How much better each latent fits as the child of its two best partners than between them."""
    if partners.shape[1] < 3:
        return np.zeros(len(partners))

    def correlation(left: Ints, right: Ints) -> Floats:
        counts = np.maximum(np.einsum("ji,ji->j", seen[left], seen[right]), 1)
        products = np.einsum("ji,ji->j", residuals[left], residuals[right])
        return np.asarray(np.clip(products / counts, -0.99, 0.99))

    own, (a, b) = np.arange(len(partners)), partners.T[:2]
    to_a, to_b, between = correlation(own, a), correlation(own, b), correlation(a, b)
    partial = (between - to_a * to_b) ** 2 / ((1 - to_a**2) * (1 - to_b**2))
    return np.asarray(np.maximum(partial - between**2, 0.0) * is_strong[:, 1])
