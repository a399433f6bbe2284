"""Start a Gibbs chain, run it, and keep its draws."""

import copy

import numpy as np

from mi_copula._copula.dependence.structures import parameter_count
from mi_copula._copula.latents.cells import OUTCOME, SOURCE
from mi_copula._copula.latents.whole_rows import start_latents
from mi_copula._inference.gibbs.covariance import FIRST_CORRELATION
from mi_copula._inference.gibbs.factors.update import update_factors
from mi_copula._inference.gibbs.regression import EXCLUDED, Hyperparameters
from mi_copula._inference.gibbs.sweep import ALWAYS_JOINT, State, Trace, run, start_knots
from mi_copula._inference.prior_arrays import LOCAL_SHAPE
from mi_copula._inference.problem import Problem
from mi_copula._model.analysis.packing import first_parameters

_PILOT_SWEEPS = 5


class Chain:
    """A chain's generator and state."""

    state: State

    def __init__(
        self, problem: Problem, rng: np.random.Generator, state: State | None = None
    ) -> None:
        """Start afresh, or from the parameters of an earlier `state`."""
        state = _dispersed(problem, rng) if state is None else copy.deepcopy(state)
        pilot = None
        if problem.unambiguous:
            # Gaps that start at random can settle in a false mode, with a product's sign reversed.
            pilot = Chain(problem.unambiguous, rng, state)
            pilot.sample(problem.unambiguous, 1, _PILOT_SWEEPS, adapt=True)
            state = pilot.state
        cells, (q, n) = problem.cells, problem.design.shape
        table = np.zeros((q + len(cells.lower), n), np.float32)
        table[:q] = problem.design
        lacking = problem.sources.lacking if problem.sources else np.zeros(n, bool)
        forms = np.zeros((len(problem.strata) - 1, len(table), len(table)))
        tangled = ~lacking & (n <= ALWAYS_JOINT)
        self.rng, self.state = rng, state._replace(table=table, tangled=tangled, forms=forms)
        start_knots(problem.cells, problem.shapes, self.state)
        start_latents(problem.cells, self.state.knots, self.state.table)
        # Before there are coefficients, the sources start from independent latents.
        normal = q + np.flatnonzero(cells.roles != OUTCOME)
        forms[:, normal, normal] = 1.0
        self._draw_sources(problem)
        if pilot:
            forms[:] = pilot.state.forms
            for _ in range(_PILOT_SWEEPS):
                self._draw_sources(problem)

    def sample(self, problem: Problem, draws: int, thin: int, adapt: bool = False) -> Trace:
        """Keep every `thin`-th state until there are `draws` of them."""
        p, size = len(self.state.knots), len(self.state.table)
        trace = Trace(
            np.empty((draws, len(problem.strata) - 1, p, size)),
            np.empty((draws, *self.state.knots.shape)),
            np.zeros((draws, p, 2)),
            np.empty((draws, np.count_nonzero(problem.cells.roles == SOURCE), p)),
            np.empty((draws, self.state.factors.shape[1])),
        )
        given = (
            self.rng,
            problem.cells,
            problem.strata,
            problem.shapes,
            problem.regressions,
            self.state,
        )
        if problem.sources is None:
            run(*given, thin, adapt, trace)
            return trace
        # Calling the parts from here spares a table without terms the time to compile them.
        factors, priors = problem.sources.specification.factors, problem.factor_priors
        rows, nothing = (
            (problem.sources.gaps, self.state.table),
            Trace(*(part[:0] for part in trace)),
        )
        parameters, anchors = self.state.factors
        for draw in range(draws):
            for sweep in range(1, thin + 1):
                run(
                    *given,
                    1,
                    adapt,
                    nothing if sweep < thin else Trace(*(part[draw : draw + 1] for part in trace)),
                )
                if len(factors.places):
                    update_factors(self.rng, factors, priors, *rows, parameters, anchors, adapt)
                self._draw_sources(problem)
            trace.factors[draw] = parameters
        return trace

    def _draw_sources(self, problem: Problem) -> None:
        state = self.state
        if problem.sources and problem.sources.lacking.any():
            problem.sources.draw(
                self.rng, state.knots, state.factors[0], state.forms, problem.strata, state.table
            )


def _dispersed(problem: Problem, rng: np.random.Generator) -> State:
    """A state near the observed margins, as yet without latents."""
    n, (p, d), prior = problem.design.shape[1], problem.start.shape, problem.regressions
    visits = prior.times[prior.edges[1:] - 1].astype(int) + 1
    cube = FIRST_CORRELATION + max(map(parameter_count, prior.structures, visits))
    strata, blocks = len(problem.strata) - 1, len(prior.structures)
    precisions = LOCAL_SHAPE / prior.rate_means[prior.classes]
    precisions[prior.classes < 0] = EXCLUDED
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
