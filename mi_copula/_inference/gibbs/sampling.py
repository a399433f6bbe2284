"""Run Gibbs chains until they have converged, and further when more imputations are wanted."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import warn
from mi_copula._base.parallel import ONE_BLAS_THREAD, Workers
from mi_copula._inference.convergence import Convergence
from mi_copula._inference.draws import Draws
from mi_copula._inference.gibbs.advice import advise
from mi_copula._inference.gibbs.chain import Chain
from mi_copula._inference.gibbs.clusters.draws import draws_of
from mi_copula._inference.gibbs.judging import judge
from mi_copula._inference.gibbs.looking import STATES, Judge, Look, Onlooker
from mi_copula._inference.gibbs.schedule import Remedy, Schedule
from mi_copula._inference.gibbs.shears.choice import can_shear, foreseen
from mi_copula._inference.gibbs.simplifying import HeldUp, Resorts, suspects
from mi_copula._inference.gibbs.sweep import State
from mi_copula._inference.gibbs.trace import Trace, mapped
from mi_copula._inference.posterior import Posterior
from mi_copula._inference.problem import Problem
from mi_copula._model.simplifications import Simplifications
from mi_copula._model.specification import Response, Specification

# Chains run in stretches of this much `Problem.sweep_cost`, so that they can be interrupted.
_BETWEEN_CHECKS = 4e9
# Chains that run on give a draw once in this many autocorrelation times: a correlation of e⁻³.
_SPACING = 1.5
# A chain that resumes with fresh latents is left to settle for this many spacings.
_SETTLING = 4
_RESERVE = 100
# A slice step closes about two thirds of the distance to a narrow peak, and the gap of a column
# that another copies may start 10,000 peak widths away.
_PASSES_WITH_SOURCES, _PASSES_WITH_COPIES = 10, 30
# Shears move intervals that single draws hardly do.
_FEWEST_PASSES, _PASSES_WITH_SHEARS, _MOST_PASSES = 6, 20, 200
# A row's passes span this many autocorrelation times.
_FORGETTING = 2.0


@dataclass(frozen=True)
class _ChainPosterior(Posterior):
    """The draws of Gibbs chains."""

    convergence: Convergence
    fewest_passes: int

    @property
    def passes(self) -> int:
        """Enough Gibbs passes for a row's latents to forget where they started."""
        return int(np.clip(_FORGETTING * self.convergence.memory, self.fewest_passes, _MOST_PASSES))

    @property
    def spacing(self) -> float:
        """The sweeps between the draws of chains that run on."""
        mixing = self.convergence
        # Chains that never converged have been warned of, and running them on would not end.
        return _SPACING * mixing.memory if mixing.converged else mixing.sweeps / _RESERVE

    @property
    def capacity(self) -> float:
        """How many imputations the kept draws can serve: their effective sample size.

        Even then, neighbours correlate by about e⁻², which takes under 1% off the variance between
        50 or more imputations.
        """
        mixing, kept = self.convergence, math.prod(self.draws.knots.shape[:2])
        return min(kept, mixing.ess if mixing.converged else _RESERVE * mixing.chains)


@dataclass(frozen=True)
class DetachedPosterior(_ChainPosterior):
    """The draws of chains that cannot run on, since their table is gone."""

    reserve: Draws | None
    """Further independent draws, made while they still could."""

    def independent(self, m: int, rng: np.random.Generator, workers: Workers) -> Draws:
        """`m` draws, with a warning if there are not so many independent ones."""
        most = max(self.capacity, len(self.reserve.knots) if self.reserve else 0)
        if self.reserve and self.capacity < m <= most:
            return self.reserve.at(rng.permutation(len(self.reserve.knots))[:m])
        if m > most:
            warn(
                f"A model saved with rows=False has about {most:.0f} independent draws of its "
                f"parameters, so with m={m} the Monte Carlo error is larger than it appears."
            )
        return self.draws.spread_out(m, rng)


@dataclass(frozen=True)
class GibbsPosterior(_ChainPosterior):
    """The draws of converged chains, and what it takes to run them on."""

    specification: Specification
    numbers: Floats
    states: tuple[State, ...]
    """Without their latents, which are as large as the table."""
    sheared: tuple[int, ...] = ()
    """The first latents of the columns that the chains shear."""

    def detached(self, rng: np.random.Generator, workers: Workers) -> DetachedPosterior:
        """The same draws without the table, and enough in reserve for any usual m."""
        reserve = self.independent(_RESERVE, rng, workers) if self.capacity < _RESERVE else None
        return DetachedPosterior(
            self.draws, self.convergence, self.structure, self.notes, self.fewest_passes, reserve
        )

    def independent(self, m: int, rng: np.random.Generator, workers: Workers) -> Draws:
        """`m` effectively independent draws. Copies of the chains run on if more are needed."""
        if m <= self.capacity:
            return self.draws.spread_out(m, rng)
        with ONE_BLAS_THREAD:
            return self._run_on(m, rng, workers).spread_out(m, rng)

    def _run_on(self, m: int, rng: np.random.Generator, workers: Workers) -> Draws:
        problem, thin = (
            Problem.build(self.specification, self.numbers, workers),
            math.ceil(self.spacing),
        )
        starts = zip(rng.spawn(len(self.states)), self.states, strict=True)
        chains = tuple(Chain(problem, own, state) for own, state in starts)
        for chain in chains:
            chain.shear(problem, self.sheared)
        # The parameters of clusters start afresh too.
        _sample(
            problem,
            chains,
            _SETTLING * (1 + 2 * bool(problem.nest)),
            max(thin, 5),
            workers,
            adapt=True,
        )
        trace = _sample(problem, chains, math.ceil(m / len(chains)), thin, workers)
        return draws_of(self.specification, trace)


def sample_posterior(
    specification: Specification,
    numbers: Floats,
    structure: str,
    rng: np.random.Generator,
    workers: Workers,
    resorts: Resorts | None = None,
    judge_fit: Judge | None = None,
) -> GibbsPosterior:
    """Run chains until they converge, or the `Schedule` has no remedy left.

    Raises `HeldUp` if that remedy is a simpler model, which is so only with `resorts`. The states
    of the first run are shown to `judge_fit`.
    """
    problem = Problem.build(specification, numbers, workers)
    schedule = Schedule.of(
        problem.sweep_cost, bool(specification.equations), problem.overrelaxation < 0
    )
    chains = tuple(workers.map(lambda own: Chain(problem, own), rng.spawn(schedule.chains)))

    def afresh(sheared: tuple[int, ...], onlooker: Onlooker | None = None) -> Trace:
        for chain in chains:
            chain.shear(problem, sheared)
        _sample(problem, chains, schedule.warm_up // 10, 10, workers, adapt=True)
        if onlooker and not schedule.is_cheap:
            onlooker.judge([[_look(onlooker, chain)] for chain in chains], is_early=True)
        return _sample(problem, chains, schedule.length, schedule.thin, workers, onlooker=onlooker)

    def unsheared_among(responses: Iterable[Response]) -> list[int]:
        return [r.first for r in responses if r.first not in sheared and can_shear(problem, r)]

    sheared = foreseen(problem, specification, numbers)
    known = resorts.in_force.sheared if resorts else ()
    sheared += (*unsheared_among(r for r in specification.responses if r.column in known),)
    onlooker = Onlooker(specification, problem, judge_fit) if judge_fit else None
    trace = afresh(sheared := tuple(sorted(sheared)), onlooker)
    while True:
        draws = draws_of(specification, trace)
        convergence, slow, bulk = judge(specification, draws, trace, schedule.thin)
        if convergence.converged:
            break
        unsheared, changes = unsheared_among(suspects(specification, slow)), Simplifications()
        if resorts and not schedule.tops_up(bulk):
            changes = resorts.further(specification, slow, chains[0].state, trace)
        # Shears of other columns do little for the slowest, if it cannot have any.
        if (
            slow
            and slow[0].column in (*changes.held_back, *changes.shapes)
            and not can_shear(problem, slow[0])
        ):
            unsheared = []
        match schedule.next_remedy(convergence.ess, bool(unsheared), bool(changes), bulk):
            case Remedy.TOP_UP:
                more = _sample(problem, chains, schedule.length // 4, schedule.thin, workers)
                trace = _joined(trace, more)
            case Remedy.SHEAR:
                trace = afresh(sheared := tuple(sorted([*sheared, *unsheared])))
            case Remedy.DOUBLE:
                trace = _doubled(problem, chains, trace, schedule.thin, workers)
            case Remedy.SIMPLIFY:
                columns = tuple(specification.by_latent[j].column for j in sheared)
                raise HeldUp(replace(changes, sheared=columns))
            case Remedy.GIVE_UP:
                break
    notes: tuple[str, ...] = ()
    if not convergence.converged:
        advice = advise(specification, numbers, chains[0].state, slow)
        notes = (f"{convergence.shortfall} {advice}",)
    states = tuple(chain.state.without_rows() for chain in chains)
    passes = _passes(specification, problem, convergence, bool(sheared))
    return GibbsPosterior(
        draws, convergence, structure, notes, passes, specification, numbers, states, sheared
    )


def _passes(model: Specification, problem: Problem, mixing: Convergence, is_sheared: bool) -> int:
    """At fixed parameters, a row gains nothing from their overrelaxation or from shears."""
    passes = [_FEWEST_PASSES, _FORGETTING * mixing.memory * (1.0 - problem.overrelaxation)]
    passes += [_PASSES_WITH_SHEARS] * is_sheared
    if model.source_responses or model.clustering:
        passes.append(_PASSES_WITH_SOURCES)
    if model.source_responses and any(r.is_copy for r in model.responses):
        passes.append(_PASSES_WITH_COPIES)
    return min(round(max(passes)), _MOST_PASSES)


def _doubled(
    problem: Problem, chains: tuple[Chain, ...], trace: Trace, thin: int, workers: Workers
) -> Trace:
    """A `trace` of the same size at twice its `thin`. The old first half counts as warm-up."""
    length = trace.knots.shape[1]
    kept = mapped(lambda parts: parts[0][:, length // 2 + 1 :: 2], [trace])
    more = _sample(problem, chains, length - kept.knots.shape[1], thin, workers)
    return _joined(kept, more)


def _look(onlooker: Onlooker, chain: Chain) -> Look:
    return onlooker.look(chain.state.table, chain.state.forms[0])


def _joined(*traces: Trace, axis: int = 1) -> Trace:
    joined: Trace = mapped(partial(np.concatenate, axis=axis), traces)
    return joined


def _sample(
    problem: Problem,
    chains: tuple[Chain, ...],
    draws: int,
    thin: int,
    workers: Workers,
    adapt: bool = False,
    onlooker: Onlooker | None = None,
) -> Trace:
    """A trace with axes (chain, draw), run in stretches short enough to interrupt."""
    stretch = max(1, int(_BETWEEN_CHECKS / (problem.sweep_cost * thin)))
    apart = draws * len(chains) // STATES if onlooker else draws
    pieces, looks = [], [list[Look]() for _ in chains]

    def run(k: int, first: int, stop: int) -> Trace:
        traces, edges = [], [first, *(e for e in range(0, stop, apart) if e > first), stop]
        for start, end in itertools.pairwise(edges):
            traces.append(chains[k].sample(problem, end - start, thin, adapt))
            looks[k] += [_look(onlooker, chains[k])] if onlooker and end % apart == 0 else []
        return _joined(*traces, axis=0)

    with workers.bar("Warming up" if adapt else "Sampling", draws * thin, " sweeps") as bar:
        for first in range(0, draws, stretch):
            stop = min(first + stretch, draws)
            traces = workers.map(partial(run, first=first, stop=stop), range(len(chains)))
            pieces.append(mapped(np.stack, traces))
            bar.update((stop - first) * thin)
    if onlooker:
        onlooker.judge(looks, is_early=False)
    return _joined(*pieces)
