"""Draw a row's other gaps again, as if its shifted values had been observed."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._base.parallel import SERIAL, Workers
from mi_copula._imputation.delta.shifting import values_of
from mi_copula._imputation.delta.shifts import Shift
from mi_copula._imputation.drawing.gap_latents import draw_gaps
from mi_copula._imputation.drawing.pieces import Cohort, GapLatents, latents_of
from mi_copula._imputation.fitted import Fitted
from mi_copula._rules.rulebook import Rulebook
from mi_copula._rules.sheet import Sheet
from mi_copula._rules.solving.evidence import Evidence

# Goes into the key of the second draws' noise. No chunk of rows starts there.
_SECOND = 2**61


class Drawing(NamedTuple):
    """The gaps of the rows that one fit imputes."""

    model: Fitted
    cohorts: list[Cohort]
    pieces: list[GapLatents]
    passes: int


def following(
    drawing: Drawing, numbers: Floats, shifts: Mapping[int, Shift], seed: int, workers: Workers
) -> list[GapLatents]:
    """The pieces, with new latents in the other gaps of shifted rows.

    A shifted column keeps its own draws, and so does any column that decides whether it applies.
    """
    model, cohorts, pieces, passes = drawing
    specification, moving = model.specification, {k: s for k, s in shifts.items() if s.by_column}
    if not (moving and pieces):
        return pieces
    book, columns = (
        Rulebook(specification.rules, specification.schema),
        specification.schema.columns,
    )
    held = book.upstream(*(columns[k].label for k in moving))
    others = [r.column for r in specification.responses if r.column not in held]
    moved = np.any([shift.amounts != 0 for shift in moving.values()], axis=0)
    rows = np.flatnonzero(moved & np.isnan(numbers[others]).any(axis=0))
    rows = np.intersect1d(rows, np.concatenate([cohort.rows for cohort in cohorts]))
    if not len(rows):
        return pieces
    m = len(cohorts[0].draws.knots)
    values = {k: np.tile(numbers[k, rows], (m, 1)) for k in held if not columns[k].rule}
    for piece in (each for each in pieces if each.response.column in held):
        k, (own, at) = piece.response.column, _among(piece.rows, rows)
        drawn = values_of(model, piece, moving.get(k), seed)[0]
        if k in moving:
            drawn = _tempered(model, piece, drawn)
        values[k][:, at] = drawn[:, own]
    changed = _keep_rules(
        book, numbers[:, rows], values, {k: s.amounts[rows] for k, s in moving.items()}
    )

    def draw(i: int) -> list[GapLatents]:
        given = numbers[:, rows]
        for k, each in values.items():
            given[k] = each[i]
        own = [(_among(c.rows, rows)[1], c) for c in cohorts]
        again = [
            Cohort(at[changed[i, at]], cohort.draws.one(i), (*cohort.key, _SECOND, i))
            for at, cohort in own
        ]
        return draw_gaps(specification, given, again, passes, seed, SERIAL)

    latents = np.full((len(specification.by_latent), m, len(rows)), np.nan, np.float32)
    for i, found in enumerate(workers.map(draw, range(m))):
        for piece in (each for each in found if each.response.column in others):
            first, stop = piece.response.first, piece.response.latents.stop
            latents[first:stop, i, piece.rows] = piece.latents[:, 0]
    return [
        _replaced(piece, rows, latents) if piece.response.column in others else piece
        for piece in pieces
    ]


def _among(some: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """The places in `some` of those that are among the sorted `rows`, and their places there."""
    own = np.flatnonzero(np.isin(some, rows))
    return own, np.searchsorted(rows, some[own])


def _tempered(model: Fitted, piece: GapLatents, shifted: Floats) -> Floats:
    """The values that the other gaps are to follow.

    Where a column ends abruptly, a value just beyond it has a huge latent. So beyond the observed
    range, the latent gains no more than 1 for each sd of the column.
    """
    unshifted = piece.values()
    seen = model.table.numbers[piece.response.column] if model.table else unshifted
    ends = np.array([np.nanmin(seen), np.nanmax(seen)])
    inside = np.clip(shifted, *ends)
    if np.array_equal(inside, shifted):
        return shifted
    low, high = latents_of(ends, piece.response, piece.draws).T[..., None]
    latents = np.where(shifted > inside, high, low) + (shifted - inside) / (np.nanstd(seen) or 1.0)
    furthest = np.where(shifted == inside, inside, piece._replace(latents=latents[None]).values())
    limits = inside, furthest, unshifted
    return np.clip(shifted, np.min(limits, axis=0), np.max(limits, axis=0))


def _keep_rules(
    book: Rulebook, numbers: Floats, values: dict[int, Floats], amounts: Mapping[int, Floats]
) -> Bools:
    """Move the `values` to what the rules allow. Returns where a shift applies, as (m, rows)."""
    shape = next(iter(values.values())).shape
    applies = {k: np.tile(each != 0, (shape[0], 1)) for k, each in amounts.items()}
    if ruled := [k for k in book.domains if k in values]:
        sheet = Sheet(book, book.take(numbers)).take(np.tile(np.arange(shape[1]), shape[0]))
        for k in sorted(ruled, key=lambda k: k in amounts):
            allowed = Evidence(sheet, with_bounds=True).nearest(k, values[k].ravel())
            sheet = sheet.filled({k: allowed})
            values[k] = sheet.roots[k].reshape(shape)
        for k in (k for k in values if k in book.gates):
            skipped = sheet.is_skipped(k).reshape(shape)
            values[k] = np.where(skipped, np.nan, values[k])
            if k in applies:
                applies[k] &= ~skipped
    return np.asarray(np.any(list(applies.values()), axis=0))


def _replaced(piece: GapLatents, rows: Ints, latents: Floats) -> GapLatents:
    (own, at), response = _among(piece.rows, rows), piece.response
    new = latents[response.first : response.latents.stop][..., at]
    found = piece.latents.copy()
    found[..., own] = np.where(np.isnan(new), found[..., own], new)
    return piece._replace(latents=found)
