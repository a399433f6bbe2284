"""Tests of whether one Gaussian copula fits, from a few states of its chains.

At a posterior draw, each latent's residual is standard normal and independent of all that comes
before it, in gaps as in observed cells. So its product with any two earlier variables has mean 0, as
has the product of its centred square with one. A row's products are averaged over the states, which
makes them scores of the observed data, and their sum is divided by the root of their squares. Unlike a
test on the complete rows, this is not misled by values that are missing at random.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from mi_copula._base.arrays import Bools, Floats, Ints

# The chance of a false alarm from each of the three tests.
_LEVEL = 0.007
_STANDING_OUT = 2.6
# Squared scores per row that are too small to matter, however large the table.
_SMALLEST_SCORE, _SMALLEST_SUM = 0.002, 0.01
_PAIRS = 4


class States(NamedTuple):
    """v variables in the model's order, in D states of n rows. Neighbours are of different chains."""

    variables: Floats  # (D, v, n)
    residuals: Floats  # (D, v, n) those of the latents; the others are 0
    columns: Ints  # (v,) the column that each stands for
    tested: Bools  # (v,) whether it has a residual to test
    given: int
    """How many come first and are predictors."""


@dataclass(frozen=True)
class Misfit:
    """What the tests found."""

    rows: int
    triples: dict[frozenset[int], float]
    """By its columns, how far the square of each score that stands out does so."""
    excess: float
    """The sum of all squared scores beyond what chance gives, per row."""
    p_value: float
    """From the tests of that sum, of the largest score, and of the rows' spread."""
    is_broad: bool
    """Whether one of the three fails, and by enough to matter."""


def find_misfit(states: States) -> Misfit:
    """Run the tests."""
    rows, count = states.variables.shape[2], len(states.columns)
    last, left, right = np.indices((count,) * 3)
    wanted = states.tested[last] & (left <= last) & (right <= left) & (right < last)
    wanted &= (states.columns[left] != states.columns[right]) | (left == right)
    # The square of a variable with two values is the variable again.
    first = states.variables[0]
    is_binary = (
        (first == first.min(axis=1, keepdims=True)) | (first == first.max(axis=1, keepdims=True))
    ).all(axis=1)
    wanted &= (left != right) | ~is_binary[left]
    if not wanted.any():
        return Misfit(rows, {}, 0.0, 1.0, False)
    white = states.residuals.copy()
    white[:, : states.given] = _whitened(first[: states.given])
    squares, radial = _scores(states, white)[wanted] ** 2, _radial_score(states, white)
    total, hurdle = squares.sum(), max(_STANDING_OUT**2, _SMALLEST_SCORE * rows)
    owners, triples = states.columns[np.argwhere(wanted)], dict[frozenset[int], float]()
    for k in np.flatnonzero(squares > hurdle):
        own = frozenset(owners[k].tolist())
        triples[own] = triples.get(own, 0.0) + float(squares[k] - hurdle)
    largest = squares.max()
    tests = [
        (chdtrc(len(squares), total), total - len(squares)),
        (chdtrc(1, radial**2), radial**2),
        (len(squares) * chdtrc(1, largest), largest),
    ]
    is_broad = any(p < _LEVEL and size > _SMALLEST_SUM * rows for p, size in tests)
    p_value = min(len(tests) * min(tests)[0], 1.0)
    return Misfit(rows, triples, float(tests[0][1] / rows), float(p_value), is_broad)


def _whitened(values: Floats) -> Floats:
    values = values - values.mean(axis=1, keepdims=True)
    products = values.astype(float) @ values.T / values.shape[1] + 1e-3 * np.eye(len(values))
    return np.linalg.inv(np.linalg.cholesky(products)) @ values if len(values) else values


def _scores(states: States, white: Floats) -> Floats:
    """At [j, k, l], that of residual j with variables k and l; where k is j, of its square with l."""
    draws, count, _ = white.shape
    sums, squares = np.zeros((2, count, count, count))
    for j in np.flatnonzero(states.tested):
        residual, right = white[:, j, None], white[:, :j]
        left = np.concatenate([residual * right, residual**2 - 1.0], axis=1)
        # A square is taken about its mean, whose share the intercept has absorbed.
        mean, bent = np.eye(j + 1, j), residual[: _PAIRS + 1] * (right[: _PAIRS + 1] ** 2 - 1.0)
        sums[j, : j + 1, :j] = np.mean(left @ right.mT, axis=0) - mean * residual.sum() / draws
        # The square of a mean over states, from a few of its products.
        for lag, share in (0, 1 / draws), (1, 1 - 1 / draws):
            own, other = slice(0, min(_PAIRS, draws - lag)), slice(lag, _PAIRS + lag)
            products = np.mean((left[own] * left[other]) @ (right[own] * right[other]).mT, axis=0)
            np.fill_diagonal(products, np.sum(bent[own] * bent[other], axis=2).mean(axis=0))
            squares[j, : j + 1, :j] += share * np.maximum(products, 0.0)
    return sums / np.sqrt(squares + 1e-9)


def _radial_score(states: States, white: Floats) -> float:
    """Whether a residual is larger where those before it are: long tails, or classes side by side."""
    excess = np.minimum(white**2, 16.0)
    excess -= excess.mean(axis=2, keepdims=True)
    by_row = np.sum(((np.cumsum(excess, axis=1) - excess) * excess)[:, states.tested], axis=1).mean(
        axis=0
    )
    return float(by_row.sum() / np.sqrt(by_row @ by_row + 1e-9))
