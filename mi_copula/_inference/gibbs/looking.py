"""Keep a few states of running chains, in the form that the tests of misfit read."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._inference.misfit import States
from mi_copula._inference.problem import Problem
from mi_copula._model.follow_ups import FollowUps
from mi_copula._model.predictors import FEW_LEVELS
from mi_copula._model.specification import Specification
from mi_copula._numerics.jit import compiled
from mi_copula._numerics.linalg import peel

STATES = 16
_MOST_LATENTS, _MOST_PREDICTORS = 16, 8
# Fewer rows are kept of a wider table, since the work grows with the cube of its width.
_WORK, _FEWEST_ROWS, _MOST_ROWS = 2e6, 1500, 20_000
_FURTHEST = 3.5

# The variables of one state, and the latents' residuals.
Look = tuple[Floats, Floats]
# It gets the states, the rows of the table that they are of, and whether the warm-up has only just
# ended. It may raise an exception, which ends the run.
Judge = Callable[[States, Ints, bool], None]


@compiled
def _roots(form: Floats, p: int) -> Floats:
    return peel(form, p)


class Onlooker:
    """For the chains of one problem."""

    def __init__(self, specification: Specification, problem: Problem, judge: Judge) -> None:
        self._specification, self._problem, self._judge = specification, problem, judge

    def look(self, table: Floats, form: Floats) -> Look:
        """What is kept of one state."""
        table = np.take(table, self._rows, axis=1)
        roots = _roots(form, len(self._problem.start)).astype(np.float32)
        return table[self._places], np.einsum("jk,ki->ji", roots[self._latents], table)

    def judge(self, by_chain: Sequence[Sequence[Look]], is_early: bool) -> None:
        """Hand over the states."""
        model, given, latents = self._specification, self._predictors, self._latents
        looks = [look for alike in zip(*by_chain, strict=True) for look in alike]
        variables = np.array([each for each, _ in looks])
        variables[:, : len(given)] = variables[:, : len(given)].clip(-_FURTHEST, _FURTHEST)
        residuals = np.zeros_like(variables)
        residuals[:, len(given) :] = [each for _, each in looks]
        owners = [model.by_latent[j].column for j in latents]
        # The equation of an analysis is the caller's own, and classes would not change it.
        analysed = {k for equation in model.equations for k in equation.columns}
        tested = np.array([False] * len(given) + [k not in analysed for k in owners])
        columns = np.array([*given.values(), *owners], int)
        states = States(variables, residuals, columns, tested, len(given))
        self._judge(states, self._problem.rows[self._rows], is_early)

    @cached_property
    def _latents(self) -> Ints:
        """Those of the columns with the most gaps; of a nominal one, only its commonest levels."""
        model, columns = self._specification, self._specification.schema.columns
        follow_ups = FollowUps.of(model.rules, model.schema)
        usable = [
            (j - r.first, -columns[r.column].gaps, j)
            for j, r in enumerate(model.by_latent)
            if not (r.has_factor or r.is_copy or r.column in follow_ups) and j - r.first < 2
        ]
        return np.sort([j for *_, j in sorted(usable)[:_MOST_LATENTS]]).astype(int)

    @cached_property
    def _predictors(self) -> dict[int, int]:
        """By term, its column: the normal score or value, or indicators of a few levels."""
        model, design, found = self._specification, self._problem.design, dict[int, int]()
        for predictor in model.predictors:
            terms = range(len(design))[model.terms_of(predictor)]
            if predictor.linear:
                found[terms[bool(predictor.score_knots.size)]] = predictor.column
            elif len(terms) <= FEW_LEVELS:
                found |= dict.fromkeys(terms[1:], predictor.column)
        if len(found) <= _MOST_PREDICTORS:
            return found
        # Those that go most with the level or the spread of some latent.
        cells = self._problem.cells
        places = cells.lower[self._latents, :_MOST_ROWS].clip(
            0, cells.segments[self._latents, None]
        )
        worth = np.zeros(len(found))
        for _ in range(2):
            seen = ~np.isnan(places)
            places = places - np.nansum(places, axis=1, keepdims=True) / seen.sum(
                axis=1, keepdims=True
            ).clip(1)
            shape = np.nan_to_num(places)
            shape /= np.linalg.norm(shape, axis=1, keepdims=True) + 1e-9
            worth += np.sum((design[list(found), :_MOST_ROWS] @ shape.T) ** 2, axis=1)
            places = places**2
        best = np.array(list(found))[np.argsort(-worth, kind="stable")[:_MOST_PREDICTORS]]
        return {term: found[term] for term in sorted(best.tolist())}

    @cached_property
    def _places(self) -> Ints:
        return np.array([*self._predictors, *(len(self._problem.design) + self._latents)], int)

    @cached_property
    def _rows(self) -> Ints:
        n = self._problem.design.shape[1]
        most = int(np.clip(_WORK / (len(self._places) + 1) ** 3, _FEWEST_ROWS, _MOST_ROWS))
        return np.linspace(0, n, min(n, most), endpoint=False).astype(int)
