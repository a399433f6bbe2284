"""The latents of the rows that have gaps, at given parameters."""

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.latents.whole_rows import draw_latents, start_latents
from mi_copula._copula.margins.categories import NominalMargin
from mi_copula._copula.margins.knots import interpolate, positions_at
from mi_copula._inference.draws import Draws
from mi_copula._model.specification import Response, Specification


def incomplete_in_order(specification: Specification, numbers: Floats, rows: Ints) -> Ints:
    """Those of `rows` that have a gap in some response, with equal patterns side by side."""
    gaps = np.isnan(numbers)[[response.column for response in specification.responses]]
    rows = rows[np.any(gaps, axis=0)[rows]]
    return rows[specification.by_pattern(np.take(numbers, rows, axis=1))]


class IncompleteRows:
    """Some rows of an encoded table."""

    def __init__(self, specification: Specification, numbers: Floats, rows: Ints) -> None:
        self.rows, self._specification, self._numbers = (
            rows,
            specification,
            np.take(numbers, rows, axis=1),
        )
        self.design = specification.design(self._numbers)
        self.cells = cells = specification.cells(self._numbers)
        self.gaps = np.isnan(cells.lower)
        self.exact = not (cells.inexact.any() or len(cells.readings))

    def draw(self, draws: Draws, draw: int, passes: int, rng: np.random.Generator) -> Floats:
        """The rows' predictor terms, then one draw of their latents; shape (q + p, rows)."""
        table = np.empty((len(self.design) + len(self.gaps), len(self.rows)), np.float32)
        table[: len(self.design)] = self.design
        knots, quadratic = np.ascontiguousarray(draws.knots[draw]), draws.quadratic(draw)
        start_latents(self.cells, knots, table)
        draw_latents(rng, self.cells, knots, quadratic, 0 if self.exact else passes, table)
        return table

    def known(self, knots: Floats) -> Floats:
        """The table of rows that are `exact`, in double precision and with 0 in the gaps."""
        positions = self._specification.cells(self._numbers, np.float64).lower
        latents = [
            interpolate(own, np.arange(segments + 1.0), each[: segments + 1])
            for own, each, segments in zip(positions, knots, self.cells.segments, strict=True)
        ]
        return np.vstack([self.design, np.nan_to_num(latents)])

    def in_gaps(self, response: Response, table: Floats) -> Floats:
        """The response's latents in its gaps, of shape (latents, gaps)."""
        latents = table[len(table) - len(self.gaps) :]
        return latents[response.first : response.latents.stop, self.gaps[response.first]]

    def values(self, response: Response, latents: Floats, knots: Floats) -> Floats:
        """The numbers that the response's `latents`, of shape (latents, ...), stand for."""
        j = response.first
        positions = positions_at(knots[j, : self.cells.segments[j] + 1], latents)
        nominal = isinstance(response.margin, NominalMargin)
        return response.margin.values(positions if nominal else positions[0])
