"""What is watched of the factor structure's chains: statistics of the completed table.

An analysis sees the parameters only through that table. The latents have much that it does not
show, such as the width of an empty stretch between two modes of a margin. A value enters by its
*rank*, which here is the segment of the margin that it lies in.
"""

from dataclasses import dataclass

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.margins.knots import fill_segments
from mi_copula._inference.convergence import LARGEST_RHAT, NEGLIGIBLE, SMALLEST_ESS, Convergence
from mi_copula._inference.gibbs.low_rank.chain import LowRankChain
from mi_copula._inference.gibbs.trace import summarise_gaps
from mi_copula._model.specification import Specification
from mi_copula._numerics.jit import compiled

_MOST_CORRELATIONS, _MOST_JUDGED = 400, 1000


@dataclass(frozen=True)
class Watch:
    """The centre and spread of each latent's imputed ranks; then the correlations of `pairs`."""

    pairs: Ints  # (2, count)
    errors: Floats
    """Each quantity's standard error, were the table complete."""

    @classmethod
    def of(cls, chain: LowRankChain) -> "Watch":
        """It pairs the strongest links, then neighbours; but not the latents of nominal columns."""
        graph, cells, (p, n) = chain.graph, chain.problem.cells, chain.rows.latents.shape
        strongest = np.argsort(-np.abs(chain.network.links))[: _MOST_CORRELATIONS // 2]
        linked = graph.parents[strongest], graph.children[strongest]
        pairs = np.hstack([linked, [np.arange(p - 1), np.arange(1, p)]])
        pairs = pairs[:, ~cells.rivals[pairs, 1].any(axis=0)][:, :_MOST_CORRELATIONS]
        ranks = _ranks(chain, np.arange(p))
        squares = (ranks - np.float32(0.5) * (cells.segments[:, None] - 1)) ** 2
        sums = np.column_stack([ranks.std(axis=1), squares.std(axis=1)]) * np.sqrt(n)
        return cls(pairs, np.append(sums, (1.0 - _correlations(chain, pairs) ** 2) / np.sqrt(n)))

    def read(self, chain: LowRankChain) -> Floats:
        """The quantities as they now stand."""
        gaps = np.zeros((len(chain.rows.latents), 2))
        cells, runs = chain.problem.cells, chain.problem.whole_runs
        summarise_gaps(cells, runs, chain.margins.knots, chain.rows.latents, gaps)
        return np.append(gaps, _correlations(chain, self.pairs)).astype(np.float32)

    def judge(self, specification: Specification, record: list[Floats]) -> tuple[Convergence, Ints]:
        """How well the `record` of each sweep mixes; and the slow latents, the slowest first."""
        labels = [specification.schema.columns[r.column].label for r in specification.by_latent]
        names = [f"the imputed values of {label!r}" for label in labels for _ in range(2)]
        names += [f"the correlation of {labels[a]!r} and {labels[b]!r}" for a, b in self.pairs.T]
        concerned = np.vstack([np.repeat(np.arange(len(labels)), 4).reshape(-1, 2), self.pairs.T])
        watched = np.stack(record[:: -(-len(record) // _MOST_JUDGED)], axis=1)
        noise = np.random.default_rng(0).standard_normal(watched.shape, np.float32)
        watched += NEGLIGIBLE * self.errors * noise
        convergence, rhat, ess = Convergence.of(names, watched, len(record))
        short = (ess < SMALLEST_ESS) | (rhat > LARGEST_RHAT)
        return convergence, concerned[ess.argsort()][short[ess.argsort()]].ravel()


def _correlations(chain: LowRankChain, pairs: Ints) -> Floats:
    left, right = (_ranks(chain, side) for side in pairs)
    for side in left, right:
        side -= side.mean(axis=1, keepdims=True)
    across, first, second = (
        np.einsum("ji,ji->j", *each) for each in ((left, right), (left, left), (right, right))
    )
    return np.asarray(across / np.maximum(np.sqrt(first * second), 1e-20))


def _ranks(chain: LowRankChain, places: Ints) -> Floats:
    ranks = chain.rows.latents[places]
    _rank(chain.margins.knots[places], chain.problem.cells.segments[places], ranks)
    return ranks


@compiled
def _rank(knots: Floats, segments: Ints, values: Floats) -> None:
    """Replace each latent value by the number of inner knots below it."""
    latents = np.empty(values.shape[1], np.float32)
    for j in range(len(values)):
        for i in range(len(latents)):
            latents[i] = values[j, i]
        fill_segments(knots[j, : segments[j] + 1], latents, values[j])
