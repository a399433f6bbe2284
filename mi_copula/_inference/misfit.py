"""Tests of whether one Gaussian copula fits, from a few states of its chains.

At a posterior draw, each latent's residual is standard normal and independent of all that comes
before it, in gaps as in observed cells. So a centred function of it, times any function of those,
has mean 0. A row's products are averaged over the states, which makes them scores of the observed
data, and their sum is divided by the root of their squares. Unlike a test on the complete rows,
this is not misled by values that are missing at random.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from mi_copula._base.arrays import Bools, Floats, Ints

FEWEST_ROWS = 60
# The chance of a false alarm from each of the four tests.
_LEVEL = 0.006
_STANDING_OUT = 2.6
# Squared scores per row that are too small to matter, however large the table.
_SMALLEST_SCORE, _SMALLEST_SUM = 0.002, 0.01
# So many products of two states estimate the square of a mean over them all.
_PAIRS = 4
# The polynomials that are paired, by their degree in a residual and in an earlier variable.
_DEGREES = np.array([[0, 0, 1, 1], [0, 1, 1, 0], [1, 0, 0, 0], [1, 0, 0, 0]], bool)


class States(NamedTuple):
    """v variables in the model's order, in D states of n rows. Neighbours are of two chains."""

    variables: Floats  # (D, v, n)
    residuals: Floats  # (D, v, n) those of the latents; the others are 0
    columns: Ints  # (v,) the column that each stands for
    tested: Bools  # (v,) whether it has a residual to test
    given: int
    """How many come first and are predictors."""


@dataclass(frozen=True)
class Misfit:
    """What the tests found."""

    triples: dict[frozenset[int], float]
    """By its columns, how far the square of each third moment that stands out does so."""
    excess: float
    """The sum of all squared scores beyond what chance gives, per row."""
    p_value: float
    is_broad: bool
    """Whether some test fails, and by enough to matter."""

    @property
    def significance(self) -> str:
        """The p-value in words."""
        return "p < 0.0001" if self.p_value < 1e-4 else f"p = {self.p_value:.4f}"


def find_misfit(states: States) -> Misfit:
    """Test the third moments, the higher ones, the largest of them all, and three sums."""
    rows, white = states.variables.shape[2], states.residuals.copy()
    white[:, : states.given] = _orthonormal(states.variables[0, : states.given])
    moments = list(_third_moments(states, white))
    third, higher = np.array([square for _, square in moments]), _higher_moments(states, white)
    if not len(third):
        return Misfit({}, 0.0, 1.0, False)
    hurdle = max(_STANDING_OUT**2, _SMALLEST_SCORE * rows)
    triples: dict[frozenset[int], float] = {}
    for places, square in (each for each in moments if each[1] > hurdle):
        own = frozenset(states.columns[list(places)].tolist())
        triples[own] = triples.get(own, 0.0) + square - hurdle
    both, pooled = np.append(third, higher), _pooled_scores(states, white) ** 2
    tests = [(chdtrc(len(k), k.sum()), k.sum() - len(k)) for k in (third, higher) if len(k)]
    tests += [
        (len(both) * chdtrc(1, both.max()), both.max()),
        (chdtrc(3, pooled.sum()), pooled.sum()),
    ]
    return Misfit(
        triples,
        float(both.sum() - len(both)) / rows,
        float(min(len(tests) * min(tests)[0], 1.0)),
        any(p < _LEVEL and size > _SMALLEST_SUM * rows for p, size in tests),
    )


def _squared_scores(left: Floats, right: Floats) -> Floats:
    """Of each of `left` times each of `right`, which have the shape (states, functions, rows)."""
    draws, squares = len(left), 1e-9
    for lag, share in (0, 1 / draws), (1, 1 - 1 / draws):
        own, other = slice(0, min(_PAIRS, draws - lag)), slice(lag, _PAIRS + lag)
        products = (left[own] * left[other]) @ (right[own] * right[other]).mT
        squares = squares + share * np.maximum(products.mean(axis=0), 0.0)
    return np.asarray(np.mean(left @ right.mT, axis=0) ** 2 / squares)


def _third_moments(states: States, white: Floats) -> Iterator[tuple[tuple[int, int, int], float]]:
    """A residual times two earlier variables, or its square times one; with their places."""
    ordered = np.sort(states.variables[0, : states.given], axis=1)
    # The square of a variable with two values is the variable again.
    has_square = [*(np.sum(np.diff(ordered) > 0, axis=1) > 1), *[True] * len(states.tested)]
    columns, bends = states.columns.tolist(), white**2 - 1.0
    for j in np.flatnonzero(states.tested).tolist():
        residual, earlier = white[:, j, None], white[:, :j]
        squares = _squared_scores(
            np.concatenate([residual * earlier, bends[:, j, None]], axis=1), earlier
        )
        curves = _squared_scores(residual, bends[:, :j])[0].tolist()
        for a, row in enumerate(squares.tolist()):
            yield from (((j, a, b), row[b]) for b in range(a) if columns[a] != columns[b])
            if a < j and has_square[a]:
                yield (j, a, a), curves[a]


def _higher_moments(states: States, white: Floats) -> Floats:
    """Polynomials of a residual times those of an earlier variable, both on a bounded scale."""
    (draws, count, rows), given = white.shape, states.given
    functions = np.empty((draws, count, 4, rows), np.float32)
    # Near enough to 2Φ - 1 that Legendre's polynomials of it are all but orthogonal.
    u = np.tanh(white * (0.7979 + 0.0357 * white * white))
    square = u * u
    functions[:, :, 0], functions[:, :, 1] = u, square - 1 / 3
    functions[:, :, 2], functions[:, :, 3] = u * (square - 0.6), square * (square - 6 / 7) + 3 / 35
    for k in range(given):
        values = np.tanh(states.variables[0, k].astype(float))
        functions[:, k] = _orthonormal(values ** np.arange(1, 5)[:, None])
    right = functions.reshape(draws, -1, rows)
    squares = _squared_scores(right[:, 4 * given :], right).reshape(count - given, 4, count, 4)
    is_earlier = (np.tri(count, k=-1, dtype=bool) & states.tested[:, None])[given:]
    wanted = is_earlier[:, None, :, None] & _DEGREES[:, None] & functions[0].any(axis=2)
    return np.asarray(squares[wanted])


def _pooled_scores(states: States, white: Floats) -> Floats:
    """Three that add up over the latents, and so see what is slight in each but alike in all.

    A residual may be larger where the earlier ones are, as under long tails. It may be larger where
    its fitted value is, or follow that value's square, as where one tail holds together more.
    """
    excess = np.minimum(white**2, 16.0)
    excess -= excess.mean(axis=2, keepdims=True)
    residuals, own = white[:, states.tested], excess[:, states.tested]
    fitted = states.variables[:, states.tested]
    fitted = fitted - fitted.mean(axis=2, keepdims=True)
    scales = np.sqrt(np.mean(fitted**2, axis=2, keepdims=True)) + 1e-9
    fitted = (fitted - np.mean(fitted * residuals, axis=2, keepdims=True) * residuals) / scales
    bends = fitted**2 - np.mean(fitted**2, axis=2, keepdims=True)
    earlier = (np.cumsum(excess, axis=1) - excess)[:, states.tested]
    products = own * earlier, own * fitted, residuals * bends
    by_row = np.array([each.sum(axis=(0, 1)) for each in products], float)
    return np.asarray(by_row.sum(axis=1) / np.sqrt(np.sum(by_row**2, axis=1) + 1e-9))


def _orthonormal(values: Floats) -> Floats:
    """Each freed of its mean and of those before it, and standardised; or 0 if nothing is left."""
    found = values.astype(float) - values.mean(axis=1, keepdims=True)
    for k, own in enumerate(found):
        size = own.std()
        own -= (found[:k] @ own / len(own)) @ found[:k]
        own *= 1.0 / own.std() if own.std() > 0.02 * size + 1e-6 else 0.0
    return found
