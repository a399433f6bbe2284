"""Start a Gibbs chain, run it, and keep its draws."""

import copy

import numpy as np

from mi_copula._copula.dependence.structures import parameter_count
from mi_copula._copula.latents.whole_rows import start_latents
from mi_copula._inference.gibbs.covariance import FIRST_CORRELATION
from mi_copula._inference.gibbs.regression import EXCLUDED, Hyperparameters
from mi_copula._inference.gibbs.sweep import ALWAYS_JOINT, State, Trace, run, start_knots
from mi_copula._inference.prior_arrays import LOCAL_SHAPE
from mi_copula._inference.problem import Problem


class Chain:
    """A chain's generator and state."""

    def __init__(
        self, problem: Problem, rng: np.random.Generator, state: State | None = None
    ) -> None:
        """Start afresh, or from the parameters of an earlier `state`."""
        state = _dispersed(problem, rng) if state is None else copy.deepcopy(state)
        cells, (q, n) = problem.cells, problem.design.shape
        table = np.zeros((q + len(cells.lower), n), np.float32)
        table[:q] = problem.design
        tangled = np.isnan(cells.lower[: len(cells.readings)]).any(axis=0) | (n <= ALWAYS_JOINT)
        self.rng, self.state = rng, state._replace(table=table, tangled=tangled)
        start_knots(problem.cells, problem.shapes, self.state)
        start_latents(problem.cells, self.state.knots, self.state.table)

    def sample(self, problem: Problem, draws: int, thin: int, adapt: bool = False) -> Trace:
        """Keep every `thin`-th state until there are `draws` of them."""
        p, size = len(self.state.knots), len(self.state.table)
        trace = Trace(
            np.empty((draws, len(problem.strata) - 1, p, size)),
            np.empty((draws, *self.state.knots.shape)),
            np.zeros((draws, p, 2)),
        )
        priors = problem.shapes, problem.regressions
        run(self.rng, problem.cells, problem.strata, *priors, self.state, thin, adapt, trace)
        return trace


def _dispersed(problem: Problem, rng: np.random.Generator) -> State:
    """A state near the observed margins, as yet without latents."""
    n, (p, d), prior = problem.design.shape[1], problem.start.shape, problem.regressions
    visits = prior.times[prior.edges[1:] - 1].astype(int) + 1
    cube = FIRST_CORRELATION + max(map(parameter_count, prior.structures, visits))
    strata, blocks = len(problem.strata) - 1, len(prior.structures)
    precisions = LOCAL_SHAPE / prior.rate_means[prior.classes]
    precisions[prior.classes < 0] = EXCLUDED
    shape = problem.start + rng.standard_normal((p, d)) * min(0.5, 5.0 / np.sqrt(n))
    shape[problem.cells.rivals[:, 1] > 0] = 0.0  # a nominal column's threshold is fixed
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
    )
