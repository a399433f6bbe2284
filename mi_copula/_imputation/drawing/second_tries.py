"""Draws under the rules that the sampler cannot keep, such as a signed product or a maximum.

A row that breaks one is drawn many times with the same parameters. The first try that keeps the
rules is a draw from the right distribution. Where none does, the closest comes near to one, and
`Completion` moves it the rest of the way.
"""

from collections.abc import Callable

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._imputation.drawing.pieces import Cohort, GapLatents
from mi_copula._model.specification import Specification
from mi_copula._rules.rulebook import Rulebook
from mi_copula._rules.solving.completion import Completion

_ROW_DRAWS, _FEWEST_TRIES, _MOST_TRIES = 100_000, 10, 200
# Ends the key of the tries' noise. No chunk of rows starts there.
_TRIES = 2**62

Drawer = Callable[[Floats, list[Cohort]], list[GapLatents]]


def try_again(
    specification: Specification,
    numbers: Floats,
    cohorts: list[Cohort],
    pieces: list[GapLatents],
    draw: Drawer,
) -> None:
    """Replace the latents of the `pieces` that break a rule."""
    book, m = Rulebook(specification.rules, specification.schema), len(cohorts[0].draws.knots)
    first = _misfits(book, numbers, pieces, m)
    for cohort in cohorts if first.any() else ():
        rows = np.sort(cohort.rows[first[:, cohort.rows].any(axis=0)])
        if not len(rows):
            continue
        count = int(np.clip(_ROW_DRAWS // (m * len(rows)), _FEWEST_TRIES, _MOST_TRIES))
        copies = np.repeat(numbers[:, rows], count, axis=1)
        tries = draw(
            copies, [Cohort(np.arange(len(rows) * count), cohort.draws, (*cohort.key, _TRIES))]
        )
        misfits = _misfits(book, copies, tries, m, count).reshape(m, len(rows), count)
        chosen = np.where(first[:, rows] > 0, misfits.argmin(axis=2), -1)
        for response in specification.responses:
            best = np.zeros((len(response.latents), *chosen.shape), np.float32)
            for piece in (each for each in tries if each.response.column == response.column):
                place, number = np.divmod(piece.rows, count)
                i, j = np.nonzero(chosen[:, place] == number)
                best[:, i, place[j]] = piece.latents[:, i, j]
            for piece in (each for each in pieces if each.response.column == response.column):
                own = np.flatnonzero(np.isin(piece.rows, rows))
                at = np.searchsorted(rows, piece.rows[own])
                old = piece.latents[..., own]
                piece.latents[..., own] = np.where(chosen[:, at] >= 0, best[..., at], old)


def _misfits(
    book: Rulebook, numbers: Floats, pieces: list[GapLatents], m: int, tries: int = 1
) -> Floats:
    """How far each draw is from keeping the rules; shape (m, rows)."""
    completion, found = Completion(book, numbers, m), np.zeros((m, numbers.shape[1]), np.float32)
    if completion.conditions:
        for piece in (each for each in pieces if each.response.column in book.domains):
            completion.put(piece.response.column, piece.rows, piece.values())
        found[:, completion.rows] = completion.misfits(tries)
    return found
