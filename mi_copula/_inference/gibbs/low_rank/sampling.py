"""Run chains of the factor structure until they converge."""

import math
from dataclasses import dataclass

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._base.parallel import Workers
from mi_copula._copula.low_rank.network import Network
from mi_copula._inference.convergence import Convergence
from mi_copula._inference.draws import Draws
from mi_copula._inference.gibbs.low_rank.chain import LowRankChain
from mi_copula._inference.gibbs.low_rank.pilot import Layout, Pilot
from mi_copula._inference.gibbs.sampling import GibbsPosterior
from mi_copula._inference.gibbs.schedule import Remedy, Schedule
from mi_copula._inference.gibbs.trace import summarise_gaps
from mi_copula._inference.problem import Problem
from mi_copula._model.specification import Specification

# The structure is taken unasked if it leaves no more than this `Pilot.misfit`.
LARGEST_MISFIT = 0.15
_WARM_UP, _FEWEST_PASSES, _MOST_CORRELATIONS, _MOST_JUDGED = 25, 10, 400, 400
# Each chain keeps about so many numbers, but from the fewest to the most draws.
_KEPT_VALUES, _FEWEST_KEPT, _MOST_KEPT = 4_000_000, 20, 120


@dataclass(frozen=True)
class LowRankPosterior(GibbsPosterior):
    """It keeps no states: further chains start from the factors that its last draw implies."""

    def _run_on(self, m: int, rng: np.random.Generator, workers: Workers) -> Draws:
        assert self.draws.low_rank
        (graph, network), problem = (
            self.draws.low_rank,
            Problem.build(self.specification, self.numbers, workers),
        )
        loadings = network.weights[0, -1, :, len(problem.design) :]
        none = np.zeros((0, problem.design.shape[1]))
        scores = LowRankChain(problem, rng, graph, none).rows.latents
        factors = np.linalg.svd(loadings.T @ scores, full_matrices=False)[2] * math.sqrt(
            len(scores.T)
        )
        run = _Run(problem, Layout(graph, factors), rng.spawn(len(network.weights)), workers)
        run.extend(math.ceil(m / len(run.chains)) * (every := math.ceil(self.spacing)), every)
        return run.draws()


class _Run:
    """Chains after their warm-up, and what they have recorded."""

    def __init__(
        self, problem: Problem, layout: Layout, rngs: list[np.random.Generator], workers: Workers
    ) -> None:
        def start(rng: np.random.Generator) -> LowRankChain:
            factors = 0.8 * layout.factors + 0.6 * rng.standard_normal(layout.factors.shape)
            chain = LowRankChain(problem, rng, layout.graph, factors)
            for _ in range(_WARM_UP):
                chain.sweep(adapt=True)
                bar.update()
            return chain

        with workers.bar("Warming up", len(rngs) * _WARM_UP, " sweeps") as bar:
            self.chains = workers.map_blas(start, rngs)
        self._problem, self._graph, self._workers = problem, layout.graph, workers
        self._pairs = _watched_pairs(problem, self.chains[0])
        self.watched: list[Floats] = []
        self.kept: list[list[tuple[Floats, ...]]] = []

    def extend(self, sweeps: int, every: int) -> None:
        """Watch each sweep, and keep the parameters of one in `every` so many."""

        def advance(chain: LowRankChain) -> list[Floats]:
            return [chain.sweep() or self._summaries(chain) for _ in range(every)]  # type: ignore[func-returns-value]

        with self._workers.bar("Sampling", sweeps, " sweeps") as bar:
            for _ in range(math.ceil(sweeps / every)):
                self.watched += list(np.stack(self._workers.map_blas(advance, self.chains), axis=1))
                own = [(*chain.network, chain.margins.knots) for chain in self.chains]
                self.kept.append([tuple(each.copy() for each in arrays) for arrays in own])
                bar.update(every)

    def draws(self) -> Draws:
        """With axes (chain, draw)."""
        *network, knots = (
            np.array([[each[c][k] for each in self.kept] for c in range(len(self.chains))])
            for k in range(len(Network._fields) + 1)
        )
        return Draws.of_network(self._graph, Network(*network), len(self._problem.design), knots)

    def judge(self, specification: Specification) -> Convergence:
        """By the imputed values, and by some correlations of the completed latents."""
        labels = [specification.schema.columns[r.column].label for r in specification.by_latent]
        names = [f"the imputed values of {label!r}" for label in labels for _ in range(2)]
        names += [f"the correlation of {labels[a]!r} and {labels[b]!r}" for a, b in self._pairs.T]
        thinned = self.watched[:: math.ceil(len(self.watched) / _MOST_JUDGED)]
        return Convergence.of(names, np.stack(thinned, axis=1), len(self.watched))[0]

    def _summaries(self, chain: LowRankChain) -> Floats:
        latents = chain.rows.latents
        summarise_gaps(
            self._problem.cells,
            self._problem.whole_runs,
            chain.margins.knots,
            latents,
            gaps := np.zeros((len(latents), 2)),
        )
        left, right = (side - side.mean(axis=1, keepdims=True) for side in latents[self._pairs])
        products = [
            np.einsum("ji,ji->j", *each) for each in ((left, right), (left, left), (right, right))
        ]
        return np.append(gaps, products[0] / np.sqrt(products[1] * products[2])).astype(np.float32)


def sample_low_rank(
    specification: Specification,
    numbers: Floats,
    rng: np.random.Generator,
    workers: Workers,
    if_it_fits: bool = False,
) -> LowRankPosterior | None:
    """None only if it was to be taken `if_it_fits`, and it does not, or does not converge."""
    problem = Problem.build(specification, numbers, workers)
    pilot = Pilot(problem, rng)
    if if_it_fits and pilot.misfit() > LARGEST_MISFIT:
        return None
    (p, n), width = problem.cells.lower.shape, len(problem.design) + len(pilot.layout.factors)
    schedule = Schedule.of(p * (2e4 + n * (20.0 + 0.03 * width**2)), has_analysis=False)
    run = _Run(problem, pilot.layout, rng.spawn(schedule.chains), workers)
    kept = np.clip(
        _KEPT_VALUES // (p * (width + problem.cells.segments.max())), _FEWEST_KEPT, _MOST_KEPT
    )
    every = math.ceil(schedule.length / kept)
    run.extend(schedule.length, every)
    while not (convergence := run.judge(specification)).converged:
        remedy = schedule.next_remedy(convergence.ess, False, if_it_fits)
        if remedy in (Remedy.GIVE_UP, Remedy.SIMPLIFY):
            break
        sweeps = len(run.watched)
        if remedy == Remedy.DOUBLE:
            # The old first half counts as warm-up.
            run.watched, run.kept = run.watched[sweeps // 2 :], run.kept[len(run.kept) // 2 :: 2]
            every *= 2
        run.extend(3 * sweeps // 2 if remedy == Remedy.DOUBLE else sweeps // 4, every)
    if if_it_fits and not convergence.converged:
        return None
    advice = "Name a column that others nearly determine, or that is nearly constant, in `ignore`."
    notes = () if convergence.converged else (f"{convergence.shortfall} {advice}",)
    return LowRankPosterior(
        run.draws(), convergence, "factor", notes, _FEWEST_PASSES, specification, numbers, ()
    )


def _watched_pairs(problem: Problem, chain: LowRankChain) -> Ints:
    """The strongest links, then neighbours; but not the latents of nominal columns."""
    graph, p = chain.graph, len(chain.graph.order)
    linked = np.array([graph.parents, graph.children])[:, np.argsort(-np.abs(chain.network.links))]
    pairs = np.hstack([linked[:, : _MOST_CORRELATIONS // 2], [np.arange(p - 1), np.arange(1, p)]])
    return np.asarray(pairs[:, ~problem.cells.rivals[pairs, 1].any(axis=0)][:, :_MOST_CORRELATIONS])
