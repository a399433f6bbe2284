"""The latents of the rows that have gaps, at given parameters."""

from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.classes.classes import Classes
from mi_copula._copula.classes.rows import UNPLACED, draw_classes
from mi_copula._copula.latents.cells import ORDINARY, OUTCOME, Cells
from mi_copula._copula.latents.whole_rows import latent_steps, start_latents
from mi_copula._copula.low_rank import rows as low_rank
from mi_copula._copula.low_rank.network import Network
from mi_copula._copula.margins.categories import NominalMargin
from mi_copula._copula.margins.knots import positions_at
from mi_copula._copula.margins.outcomes import LinearMargin
from mi_copula._copula.parametric.frank import Frank
from mi_copula._copula.parametric.rows import draw_rows, latents_at
from mi_copula._copula.parametric.student import Student
from mi_copula._data.columns.schema import Column
from mi_copula._imputation.drawing.bounded_outcomes import keep_inside
from mi_copula._inference.draws import ClusterValues, Draws
from mi_copula._model.source_cells import SourceCells, held_gaps
from mi_copula._model.specification import Response, Specification
from mi_copula._numerics.in_turn import Call, in_turn
from mi_copula._rules.solving.evidence import Evidence

# Under limits, a row's gaps move one at a time.
_LIMITED_PASSES = 30


def incomplete_in_order(specification: Specification, numbers: Floats, rows: Ints) -> Ints:
    """Those of `rows` that have a gap in some response, with equal patterns side by side."""
    gaps = np.isnan(numbers)[[response.column for response in specification.responses]]
    rows = rows[np.any(gaps, axis=0)[rows]]
    return rows[specification.by_pattern(np.take(numbers, rows, axis=1))]


class Drawn(NamedTuple):
    """One draw of some rows."""

    table: Floats  # (q + p, rows) their terms, then their latents
    forms: Floats  # (classes, q + p, q + p) the quadratic forms; one, unless it is a mixture
    labels: Ints  # (rows,) the form of each
    classes: Classes | None
    moments: tuple[Floats, Floats] | None = None
    """In the place of forms: the latents' (p, rows) conditional means, and their p sds."""

    def residuals(self, place: int, rows: Ints) -> tuple[Floats, Floats]:
        """How far a latent of these rows lies from its mean given all else, and its sd there."""
        if self.moments:
            j = place - len(self.table) + len(self.moments[1])
            sds = np.full(len(rows), self.moments[1][j])
            return self.table[place, rows] - self.moments[0][j, rows], sds
        forms = self.forms[self.labels[rows], place]
        own = forms[:, place]
        return np.einsum("ik,ki->i", forms, self.table[:, rows]) / own, own**-0.5


class _Stage(NamedTuple):
    """What the rows' latents have to fit."""

    cells: Cells
    sources: SourceCells | None
    has_intervals: bool

    @classmethod
    def of(
        cls, specification: Specification, numbers: Floats, evidence: Evidence | None
    ) -> "_Stage":
        sources = SourceCells.of(specification, numbers, evidence)
        cells = specification.cells(numbers, evidence=evidence)
        has_intervals = not np.isnan(cells.lower[cells.inexact]).all()
        return cls(cells, sources if sources and sources.lacking.any() else None, has_intervals)

    def move(
        self, draws: Draws, draw: int, passes: int, rng: np.random.Generator, now: Drawn
    ) -> None:
        """Draw the table of `now` and, under a mixture, its labels."""
        (cells, sources, has_intervals), (table, forms, labels, classes, _) = self, now
        knots = draws.knots[draw].copy()
        held = held_gaps(cells, sources if classes else None)

        def others(passes: int) -> list[Call]:
            """The steps for all that is no source's gap."""
            if classes:
                return [(draw_classes, (cells, held, knots, classes, labels, table, True))]
            return latent_steps(cells, knots, forms, passes, table)

        def finish(passes: int) -> None:
            for function, arguments in others(passes):
                function(rng, *arguments)

        if classes or sources is None:
            finish(passes * has_intervals)
        if sources is None or (classes and not held.any()):
            return
        parameters = np.zeros(0) if draws.factors is None else draws.factors[draw].copy()
        given = knots, parameters, forms, labels, table
        steps = sources.steps(cells, sources.arguments(*given), classes)
        steps += others(1) * has_intervals
        # Other modes are sought once the row's other latents have settled.
        in_turn(rng, passes // 2, steps)
        sources.draw(rng, sources.arguments(*given, fresh=True))
        in_turn(rng, (passes - 1) // 2, steps)
        finish(0)


class IncompleteRows:
    """Some rows of an encoded table."""

    def __init__(self, specification: Specification, numbers: Floats, rows: Ints) -> None:
        self.rows, self._numbers = rows, np.take(numbers, rows, axis=1)
        self._specification, self.design = specification, specification.design(self._numbers)
        # Rows are drawn without the rules' limits first, which starts them near the right place.
        self._stages = [_Stage.of(specification, self._numbers, None)]
        if evidence := specification.evidence(self._numbers, with_bounds=True):
            # Without blocks, sums are left to second tries.
            can_tie = specification.dependence.is_in_blocks
            tied = specification.tying(evidence) if can_tie else specification
            self._stages.append(_Stage.of(tied, self._numbers, evidence))
        self.cells, self.gaps = self._stages[-1].cells, np.isnan(self._stages[0].cells.lower)
        self._clusters: Ints | None = None
        self.exact = not (self.cells.inexact.any() or self._stages[-1].sources)

    def draw(self, draws: Draws, draw: int, passes: int, rng: np.random.Generator) -> Drawn:
        """The rows' latents, at one draw of the parameters."""
        table = np.empty((len(self.design) + len(self.gaps), len(self.rows)), np.float32)
        table[: len(self.design)] = self.design
        if draws.clusters:
            self._supply(draws.clusters, draw, table)
        if draws.low_rank:
            graph, network = draws.low_rank
            given = graph, Network(*(each[draw].copy() for each in network)), self.design, passes
            table[len(self.design) :], moments = low_rank.draw_rows(
                rng, self.cells, draws.knots[draw].copy(), *given
            )
            return Drawn(table, np.zeros(0), np.zeros(0, np.int64), None, moments)
        if draws.association is not None:
            means = draws.coefficients[draw] @ self.design
            sds = np.sqrt(draws.covariance[draw].diagonal())[:, None]
            own, matrix = draws.association[draw], draws.covariance[draw] / sds / sds.T
            is_t = self._specification.dependence.copula == "t"
            copula = Student(own, matrix) if is_t else Frank(own)
            table[len(self.design) :] = draw_rows(
                copula, self.cells, draws.knots[draw], means, sds, rng
            )
            return self._at(draws, draw, table)
        start_latents(self._stages[0].cells, draws.knots[draw].copy(), table)
        now = self._at(draws, draw, table)
        for stage, count in zip(self._stages, (passes, max(passes, _LIMITED_PASSES)), strict=False):
            stage.move(draws, draw, count, rng, now)
        return now

    def _supply(self, clusters: ClusterValues, draw: int, table: Floats) -> None:
        """Give the rows their clusters' effects."""
        if self._clusters is None:
            self._clusters = clusters.of(self._numbers)
        assert self._specification.clustering
        values = clusters.effects[draw, self._clusters].T
        for effect, own in zip(self._specification.clustering.effects, values, strict=True):
            table[effect.term] = own * table[effect.carrier]
            for rows in filter(None, (stage.sources for stage in self._stages)):
                assert rows.specification.sources
                rows.inputs[:, rows.specification.sources.inputs == effect.node] = own[:, None]

    def _at(self, draws: Draws, draw: int, table: Floats) -> Drawn:
        labels = np.zeros(len(self.rows), np.int64)
        if draws.classes:
            classes = draws.classes.unpacked(draw)
            return Drawn(table, classes.forms, labels + UNPLACED, classes)
        forms = draws.quadratic(draw)[None]
        if self._stages[-1].sources:
            outcomes = len(self.design) + np.flatnonzero(self.cells.roles == OUTCOME)
            forms[0, outcomes, outcomes] = 0.0
        return Drawn(table, forms, labels, None)

    def keep_inside(self, draws: Draws, draw: int, drawn: Drawn) -> Bools:
        """Fit the drawn outcomes of linear models to their support. Returns the latents moved."""
        moved, q, table = np.zeros(self.gaps.shape, bool), len(self.design), drawn.table
        for response in self._specification.responses:
            j, margin = response.first, response.margin
            if (
                isinstance(margin, LinearMargin)
                and self.cells.roles[j] == ORDINARY
                and (free := np.isnan(self.cells.lower[j])).any()
            ):
                residuals, sds = drawn.residuals(q + j, rows := np.flatnonzero(free))
                origin, unit = (
                    draws.knots[draw, j, 0],
                    draws.knots[draw, j, 1] - draws.knots[draw, j, 0],
                )
                positions = (table[q + j, rows].astype(float) - origin) / unit
                means, sd = positions - residuals / unit, float(np.median(sds)) / unit
                moved[j, rows] = keep_inside(margin, positions, means, sd)
                table[q + j, rows] = origin + unit * positions
        return moved

    def known(self, draws: Draws, draw: int) -> Drawn:
        """Rows that are `exact`, in double precision and with 0 in the gaps."""
        positions = self._specification.cells(self._numbers, np.float64).lower
        latents = latents_at(positions, draws.knots[draw], self.cells)
        return self._at(draws, draw, np.vstack([self.design, np.nan_to_num(latents)]))

    def column_of(self, response: Response) -> Column:
        """The response's column."""
        return self._specification.schema.columns[response.column]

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
