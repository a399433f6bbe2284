"""Run chains of the factor structure until they converge."""

import math
from dataclasses import dataclass

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._base.errors import listing
from mi_copula._base.parallel import Workers
from mi_copula._copula.low_rank.network import Network
from mi_copula._copula.low_rank.rows import start_rows
from mi_copula._inference.convergence import Convergence
from mi_copula._inference.draws import Draws
from mi_copula._inference.gibbs.low_rank.chain import LowRankChain
from mi_copula._inference.gibbs.low_rank.pilot import Layout, Pilot
from mi_copula._inference.gibbs.low_rank.revisits import revisit, revisit_stiff
from mi_copula._inference.gibbs.low_rank.watching import Watch
from mi_copula._inference.gibbs.sampling import GibbsPosterior
from mi_copula._inference.gibbs.schedule import Remedy, Schedule
from mi_copula._inference.problem import Problem
from mi_copula._model.specification import Specification

# The structure is taken unasked if it leaves no more than this `Pilot.misfit`.
LARGEST_MISFIT = 0.15
# With more latents than this, a full matrix is no remedy for slow chains.
_MOST_HANDED_BACK = 200
_WARM_UP, _FEWEST_PASSES = 25, 10
# Each chain keeps about so many numbers, but from the fewest to the most draws.
_KEPT_VALUES, _FEWEST_KEPT, _MOST_KEPT = 4_000_000, 20, 120


@dataclass(frozen=True)
class LowRankPosterior(GibbsPosterior):
    """It keeps no states: further chains start from the factors that its last draw implies.

    They take as certain the links that all its draws have.
    """

    def _run_on(self, m: int, rng: np.random.Generator, workers: Workers) -> Draws:
        assert self.draws.low_rank
        graph, network = self.draws.low_rank
        problem = Problem.build(self.specification, self.numbers, workers)
        loadings = network.weights[0, -1, :, len(problem.design) :]
        latents = start_rows(
            problem.cells, self.draws.knots[0, -1].copy(), problem.design, 0
        ).latents
        factors = np.linalg.svd(loadings.T @ latents, full_matrices=False)[2]
        certain = np.all(network.links, axis=(0, 1))
        layout = Layout(graph, certain, factors * math.sqrt(latents.shape[1]))
        run = _Run(problem, layout, rng.spawn(len(network.weights)), workers)
        run.extend(math.ceil(m / len(run.chains)) * (every := math.ceil(self.spacing)), every)
        return run.draws()


class _Run:
    """Chains after their warm-up, and what they have recorded."""

    def __init__(
        self, problem: Problem, layout: Layout, rngs: list[np.random.Generator], workers: Workers
    ) -> None:
        def start(rng: np.random.Generator) -> LowRankChain:
            factors = 0.8 * layout.factors + 0.6 * rng.standard_normal(layout.factors.shape)
            chain = LowRankChain(problem, rng, layout.graph, layout.certain, factors)
            for _ in range(_WARM_UP):
                chain.sweep(adapt=True)
                bar.update()
            return chain

        with workers.bar("Warming up", len(rngs) * _WARM_UP, " sweeps") as bar:
            self.chains = workers.map(start, rngs)
        revisit_stiff(self.chains)
        self._problem, self._graph, self._workers = problem, layout.graph, workers
        self.watch = Watch.of(self.chains[0])
        self.watched: list[Floats] = []
        self.kept: list[list[tuple[Floats, ...]]] = []

    def extend(self, sweeps: int, every: int) -> None:
        """Watch each sweep, and keep the parameters of one in `every` so many."""

        def advance(chain: LowRankChain) -> list[Floats]:
            readings = []
            for _ in range(every):
                chain.sweep()
                readings.append(self.watch.read(chain))
            return readings

        with self._workers.bar("Sampling", sweeps, " sweeps") as bar:
            for _ in range(math.ceil(sweeps / every)):
                self.watched += list(np.stack(self._workers.map(advance, self.chains), axis=1))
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


def sample_low_rank(
    specification: Specification,
    numbers: Floats,
    rng: np.random.Generator,
    workers: Workers,
    if_it_fits: bool = False,
) -> LowRankPosterior | None:
    """None only if it was to be taken `if_it_fits`, and a full matrix is the better hope."""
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
    can_hand_back = if_it_fits and p <= _MOST_HANDED_BACK
    while True:
        convergence, slow = run.watch.judge(specification, run.watched)
        if convergence.converged:
            break
        remedy = schedule.next_remedy(convergence.ess, False, can_hand_back)
        if remedy in (Remedy.GIVE_UP, Remedy.SIMPLIFY):
            break
        if len(run.watched) == schedule.length or remedy == Remedy.DOUBLE:
            revisit(run.chains, slow)
        sweeps = len(run.watched)
        if remedy == Remedy.DOUBLE:
            # The old first half counts as warm-up.
            run.watched, run.kept = run.watched[sweeps // 2 :], run.kept[len(run.kept) // 2 :: 2]
            every *= 2
        run.extend(3 * sweeps // 2 if remedy == Remedy.DOUBLE else sweeps // 4, every)
    if can_hand_back and len(slow):
        return None
    notes = (_advice(specification, convergence, slow),) if len(slow) else ()
    return LowRankPosterior(
        run.draws(), convergence, "factor", notes, _FEWEST_PASSES, specification, numbers, ()
    )


def _advice(specification: Specification, convergence: Convergence, slow: Ints) -> str:
    owners, columns = specification.by_latent, specification.schema.columns
    labels = dict.fromkeys(columns[owners[j].column].label for j in slow)
    return (
        f"{convergence.shortfall} This concerns {len(labels):,} of the "
        f"{len(specification.responses):,} modelled columns: {listing(labels)}. Name those that "
        "others nearly determine, or that are nearly constant, in `ignore`."
    )
