"""Start a Gibbs chain, run it, and keep its draws."""

import copy
from collections.abc import Sequence

import numpy as np

from mi_copula._base.arrays import Ints
from mi_copula._copula.classes.classes import Classes
from mi_copula._copula.dependence.structures import parameter_count
from mi_copula._copula.latents.cells import OUTCOME, Cells
from mi_copula._copula.latents.runs import Runs
from mi_copula._copula.latents.whole_rows import draw_gaps, start_latents
from mi_copula._inference.gibbs.clusters.learning import record_level
from mi_copula._inference.gibbs.clusters.priors import start_learning
from mi_copula._inference.gibbs.covariance import FIRST_CORRELATION
from mi_copula._inference.gibbs.factors.update import update_factors
from mi_copula._inference.gibbs.regression import Hyperparameters
from mi_copula._inference.gibbs.shapes import start_knots
from mi_copula._inference.gibbs.shears.plan import Shears
from mi_copula._inference.gibbs.shears.update import draw_shears
from mi_copula._inference.gibbs.sweep import (
    ALWAYS_JOINT,
    State,
    draw_forms,
    mark_rows,
    scratch_for,
    update_latents,
)
from mi_copula._inference.gibbs.trace import LevelTrace, Trace, recording
from mi_copula._inference.prior_arrays import LOCAL_SHAPE
from mi_copula._inference.problem import Problem
from mi_copula._model.analysis.packing import first_parameters
from mi_copula._model.clusters.effects import Effects, Seated
from mi_copula._model.source_cells import SourceCells
from mi_copula._numerics.in_turn import Call, in_turn, prepare

_PILOT_SWEEPS = 5
# A table of clusters is small, so it is swept several times for each sweep of the rows.
_MOST_INNER_SWEEPS = 8


class Chain:
    """A chain's generator and state."""

    state: State
    shears: Shears | None = None
    classes: Classes | None = None
    effects: Effects | None = None

    def __init__(
        self,
        problem: Problem,
        rng: np.random.Generator,
        state: State | None = None,
        pilot: bool = True,
    ) -> None:
        """Start afresh, or from an earlier `state`, whose parameters a `pilot` would move."""
        state = _dispersed(problem, rng) if state is None else copy.deepcopy(state)
        guide = None
        if pilot and problem.unambiguous:
            # Gaps that start at random can settle in a false mode, with a product's sign reversed.
            guide = Chain(problem.unambiguous, rng, state)
            guide.sample(problem.unambiguous, 1, _PILOT_SWEEPS, adapt=True)
            state = guide.state
        cells, (q, n) = problem.cells, problem.design.shape
        table = np.zeros((q + len(cells.lower), n), np.float32)
        table[:q] = problem.design
        lacking = problem.sources.lacking if problem.sources else np.zeros(n, bool)
        forms = np.zeros((len(problem.strata) - 1, len(table), len(table)))
        tangled = ~lacking & (n <= ALWAYS_JOINT)
        self.rng, self.state = rng, state._replace(table=table, tangled=tangled, forms=forms)
        self.labels, self._scratch = problem.labels, scratch_for(n)
        if problem.nest and problem.sources:
            self.levels = {k: Chain(each, rng) for k, each in problem.levels.items()}
            members = problem.nest.members(problem.rows, cells)
            self.effects = Effects(problem.nest, members, cells, problem.sources)
            self.learning = start_learning(problem.nest.specification, self.effects.tiers, rng)
        start_knots(problem.shapes, cells.segments, state.shape, state.knots)
        start = start_latents, (cells, state.knots, table)
        # Compiling is quicker all at once.
        prepare(rng, self._steps(problem, 0, 1, adapt=True)[0], others=[start])
        start_latents(*start[1])
        if (sources := self._sources(problem)) and sources.lacking.any():
            self._start_sources(problem, sources, guide)

    def shear(self, problem: Problem, latents: Sequence[int]) -> None:
        """From now on, shear the columns with these first latents. That needs a warm-up."""
        self.shears = Shears.of(problem, latents) if latents else None

    def sample(self, problem: Problem, draws: int, thin: int, adapt: bool = False) -> Trace:
        """Keep every `thin`-th state until there are `draws` of them.

        1. Draw the coefficients and covariances given the latents.
        2. Make any shears.
        3. For each latent, draw its interval cells, then its shape, then its gaps.
        4. Draw the shape that repeated measures share.
        5. Draw a row's gaps jointly, where they are strongly correlated.
        6. Draw the parameters of any factors.
        7. Draw the gaps of any sources, and let nominal ones jump between levels.
        8. Draw any cluster effects and their parameters; then sweep the clusters' own columns.
        """
        steps, trace = self._steps(problem, draws, thin, adapt)
        in_turn(self.rng, draws * thin, steps)
        return trace

    def _steps(
        self, problem: Problem, draws: int, thin: int, adapt: bool, times: int = 1
    ) -> tuple[list[Call], Trace]:
        """One sweep, made so many `times`, and the trace that it fills."""
        state, cells, rows = self.state, problem.cells, problem.sources
        pairs = [pair for _, *pair in rows.specification.analysed] if rows else []
        watched, done = np.array(pairs, np.int64).reshape(-1, 2), np.zeros(1, np.int64)
        recorded, (parameters, anchors) = self._recorded(problem), state.factors
        trace = Trace.of(recorded[2], cells, len(watched), draws)
        steps = self._copula_steps(problem, done, adapt)
        if rows and len(parameters):
            model = rows.specification.factors, problem.factor_priors
            steps.append(
                (update_factors, (*model, rows.gaps, state.table, parameters, anchors, adapt))
            )
        steps += self._source_steps(problem)
        steps += self._effect_steps(problem) if self.effects else []
        steps, levels = steps * times, []
        for k, tier in enumerate(self.effects.tiers if self.effects else ()):
            own: tuple[list[Call], Trace | None] = [], None
            if level := problem.levels.get(k):
                cheap = np.clip(0.5 * problem.sweep_cost / level.sweep_cost, 1, _MOST_INNER_SWEEPS)
                own = self.levels[k]._steps(level, draws, thin, adapt, int(cheap))
            kept = [np.zeros((draws, *each.shape)) for each in (tier.coefficients, tier.sds)]
            steps += [*own[0], (record_level, (tier, done, thin, *kept))]
            levels.append(LevelTrace(kept[0], kept[1], own[1]))
        steps += recording(*recorded, watched, done, thin, trace)
        return steps, trace._replace(levels=tuple(levels))

    def _effect_steps(self, problem: Problem) -> list[Call]:
        assert self.effects
        state, clusters = self.state, {k: chain.state for k, chain in self.levels.items()}
        seated = {
            k: Seated(
                self.effects.nest.own_members(problem.levels[k].rows), own.forms[0], own.table
            )
            for k, own in clusters.items()
        }
        rows = Seated(self.effects.members, state.forms[0], state.table)
        given = problem.cells, state.knots, state.factors[0]
        return self.effects.steps(rows, given, seated, self.learning)

    def _recorded(self, problem: Problem) -> tuple[Cells, Runs, State]:
        return problem.cells, problem.runs, self.state

    def _copula_steps(self, problem: Problem, done: Ints, adapt: bool) -> list[Call]:
        state, cells, strata, rows = self.state, problem.cells, problem.strata, problem.sources
        fixed = len(rows.specification.given_classes) if rows else len(problem.design)
        sums, kept = np.zeros(state.forms.shape), 0.0 if adapt else problem.overrelaxation
        steps: list[Call] = [(draw_forms, (problem.regressions, strata, state, sums, fixed, kept))]
        if self.shears:
            steps.append(
                (draw_shears, (self.shears, problem.regressions, cells, strata, state, adapt))
            )
        steps.append(
            (update_latents, (cells, problem.shapes, problem.runs, state, self._scratch, adapt))
        )
        joint = cells, state.forms, strata, state.tangled
        if adapt and strata[-1] > ALWAYS_JOINT:
            steps.append((mark_rows, (*joint, done)))
        return [*steps, (draw_gaps, (*joint, state.table))]

    def _sources(self, problem: Problem) -> SourceCells | None:
        return self.effects.sources if self.effects else problem.sources

    def _source_steps(self, problem: Problem) -> list[Call]:
        state, rows = self.state, self._sources(problem)
        if not (rows and rows.specification.draws_sources):
            return []
        given = rows.arguments(state.knots, state.factors[0], state.forms, self.labels, state.table)
        return rows.steps(problem.cells, given, self.classes)

    def _start_sources(self, problem: Problem, rows: SourceCells, pilot: "Chain | None") -> None:
        """From independent latents; then, after a pilot, from its coefficients."""
        state = self.state
        normal = len(problem.design) + np.flatnonzero(problem.cells.roles != OUTCOME)
        given = rows.arguments(state.knots, state.factors[0], state.forms, self.labels, state.table)
        state.forms[:, normal, normal] = 1.0
        rows.draw(self.rng, given)
        if pilot:
            state.forms[:] = pilot.state.forms
            for _ in range(_PILOT_SWEEPS):
                rows.draw(self.rng, given)


def _dispersed(problem: Problem, rng: np.random.Generator) -> State:
    """A state near the observed margins, as yet without latents."""
    n, (p, d), prior = problem.design.shape[1], problem.start.shape, problem.regressions
    visits = prior.times[prior.edges[1:] - 1].astype(int) + 1
    cube = FIRST_CORRELATION + max(map(parameter_count, prior.structures, visits))
    strata, blocks = len(problem.strata) - 1, len(prior.structures)
    precisions = LOCAL_SHAPE / prior.rate_means[prior.classes]
    shape = problem.start + rng.standard_normal((p, d)) * min(0.5, 5.0 / np.sqrt(n))
    # A nominal column's threshold is fixed, and so is the scale of an outcome with a factor.
    shape[(problem.cells.rivals[:, 1] > 0) | (problem.cells.roles == OUTCOME)] = 0.0
    parameters = (
        first_parameters(problem.sources.specification.factors) if problem.sources else np.zeros(0)
    )
    return State(
        table=np.zeros((0, 0)),
        tangled=np.zeros(0, bool),
        shape=shape,
        anchor=problem.start.copy(),
        shared=np.zeros((problem.shapes.family.max() + 1, d)),
        knots=np.zeros((p, problem.cells.segments.max() + 1)),
        hyper=Hyperparameters(
            cubes=rng.uniform(0.3, 0.7, (strata, blocks, cube)),
            deviations=np.zeros((strata, p)),
            precisions=np.tile(precisions, (strata, 1, 1)),
            rates=np.tile(prior.rate_means, (strata, blocks, 1)),
        ),
        factors=np.array([parameters, parameters]),
        forms=np.zeros(0),
    )
