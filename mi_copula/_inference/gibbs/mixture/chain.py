"""A chain whose rows fall into classes."""

import copy

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.classes.classes import CLASSES, Classes, derive
from mi_copula._copula.classes.rows import UNPLACED, draw_classes
from mi_copula._copula.latents.cells import Cells
from mi_copula._copula.latents.runs import Runs
from mi_copula._inference.gibbs.chain import Chain
from mi_copula._inference.gibbs.mixture.margins import draw_margins
from mi_copula._inference.gibbs.mixture.priors import ClassPriors
from mi_copula._inference.gibbs.mixture.regressions import Mixture, draw_parameters
from mi_copula._inference.gibbs.sweep import State
from mi_copula._inference.problem import Problem
from mi_copula._model.source_cells import held_gaps
from mi_copula._numerics.in_turn import Call, in_turn, prepare

_PLAIN_SWEEPS, _SETTLING = 8, 5


class MixtureChain(Chain):
    """Its sweep draws the classes' parameters, the margins, and each row's class and latents.

    The factors and the sources follow as in any chain. `state.forms` has a form for each class.
    """

    classes: Classes

    def __init__(
        self, plain: Chain, priors: ClassPriors, mixture: Mixture, classes: Classes
    ) -> None:
        """Take over the state of a chain with one class."""
        self.rng, self.priors, self.mixture, self.classes = plain.rng, priors, mixture, classes
        self.state = plain.state._replace(forms=classes.forms)
        self.labels = np.full(len(plain.labels), UNPLACED)

    @classmethod
    def afresh(
        cls, problem: Problem, priors: ClassPriors, rng: np.random.Generator
    ) -> "MixtureChain":
        """With every class about a random row, since classes merge more readily than split."""
        plain = Chain(problem, rng)
        plain.sample(problem, 1, _PLAIN_SWEEPS, adapt=True)
        chain = cls(plain, priors, Mixture.start(priors), Classes.room(*priors.kinds.shape))
        latents = plain.state.table[len(problem.design) :]
        chain.labels[:] = _nearest(latents[priors.varies[:, 0]], rng)
        prepare(rng, chain._steps(problem, 0, 1, adapt=True)[0])
        in_turn(rng, _SETTLING, chain._parameter_steps())
        return chain

    @classmethod
    def resumed(
        cls,
        problem: Problem,
        priors: ClassPriors,
        rng: np.random.Generator,
        parameters: tuple[State, Mixture, Classes],
    ) -> "MixtureChain":
        """From an earlier chain's parameters, with rows that are drawn anew."""
        state, mixture, classes = parameters
        chain = cls(
            Chain(problem, rng, state, pilot=False), priors, copy.deepcopy(mixture), classes
        )
        in_turn(
            rng,
            2 * _SETTLING,
            [*chain._row_steps(problem, is_alone=True), *chain._source_steps(problem)],
        )
        return chain

    def _recorded(self, problem: Problem) -> tuple[Cells, Runs, State]:
        return problem.cells, problem.runs_in_use, self.state._replace(forms=self.state.forms[:0])

    def _copula_steps(self, problem: Problem, done: Ints, adapt: bool) -> list[Call]:
        margins = problem.cells, problem.shapes, self.state, self.labels, adapt
        return [*self._parameter_steps(), (draw_margins, margins), *self._row_steps(problem)]

    def _parameter_steps(self) -> list[Call]:
        given = self.priors, self.labels, self.state.table, self.mixture, self.classes
        return [(draw_parameters, given), (derive, (self.classes,))]

    def _row_steps(self, problem: Problem, is_alone: bool = False) -> list[Call]:
        state, held = self.state, held_gaps(problem.cells, problem.sources)
        return [
            (
                draw_classes,
                (
                    problem.cells,
                    held,
                    state.knots,
                    self.classes,
                    self.labels,
                    state.table,
                    is_alone,
                ),
            )
        ]


def _nearest(latents: Floats, rng: np.random.Generator) -> Ints:
    latents = latents / (latents.std(axis=1, keepdims=True) + 1e-6)
    centres = latents[:, rng.integers(latents.shape[1], size=CLASSES)]
    nearness = np.einsum("ji,jc->ic", latents, centres) - 0.5 * np.sum(centres**2, axis=0)
    return np.argmax(nearness, axis=1)
