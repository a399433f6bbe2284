"""A chain whose rows fall into classes."""

import copy
import os

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.classes.classes import CLASSES, Classes, derive
from mi_copula._copula.classes.rows import UNPLACED, draw_classes
from mi_copula._inference.gibbs.chain import Chain
from mi_copula._inference.gibbs.mixture.margins import draw_margins
from mi_copula._inference.gibbs.mixture.priors import ClassPriors
from mi_copula._inference.gibbs.mixture.regressions import Mixture, draw_parameters
from mi_copula._inference.gibbs.sweep import State
from mi_copula._inference.problem import Problem
from mi_copula._numerics.in_turn import Call, in_turn

_PLAIN_SWEEPS, _SETTLING = int(os.environ.get("PLAIN", 10)), 5


class MixtureChain(Chain):
    """It takes over the state of a chain with one class."""

    def __init__(self, problem: Problem, priors: ClassPriors, plain: Chain) -> None:
        self.priors, self.rng, self.mixture = priors, plain.rng, Mixture.start(priors)
        self.classes = Classes.room(*priors.kinds.shape)
        self.state = plain.state._replace(forms=self.classes.forms)
        self.labels = np.full(problem.design.shape[1], UNPLACED)

    @classmethod
    def afresh(cls, problem: Problem, priors: ClassPriors, rng: np.random.Generator) -> "MixtureChain":
        """With every class in use, each about a random row. Classes merge more readily than split."""
        plain = Chain(problem, rng)
        plain.sample(problem, 1, _PLAIN_SWEEPS, adapt=True)
        chain = cls(problem, priors, plain)
        chain.labels[:] = _nearest(plain.state.table[len(problem.design) :][priors.varies[:, 0]], rng)
        in_turn(rng, _SETTLING, chain._parameter_steps())
        return chain

    def _recorded(self) -> State:
        return self.state._replace(forms=self.state.forms[:0])

    def _parameter_steps(self) -> list[Call]:
        given = self.priors, self.labels, self.state.table, self.mixture, self.classes
        return [(draw_parameters, given), (derive, (self.classes,))]

    def _copula_steps(self, problem: Problem, done: Ints, adapt: bool) -> list[Call]:
        state, cells = self.state, problem.cells
        return [
            *self._parameter_steps(),
            *[(draw_margins, (cells, problem.shapes, state, self.labels, adapt))] * int(os.environ.get("MARG", 1)),
            (draw_classes, (cells, state.knots, self.classes, self.labels, state.table)),
        ]


def _nearest(latents: Floats, rng: np.random.Generator) -> Ints:
    latents = latents / (latents.std(axis=1, keepdims=True) + 1e-6)
    centres = latents[:, rng.integers(latents.shape[1], size=CLASSES)]
    return np.argmax(np.einsum("ji,jc->ic", latents, centres) - 0.5 * np.sum(centres**2, axis=0), axis=1)
