"""The gaps of a model's sources in some rows, ready to be drawn."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.classes.classes import Classes
from mi_copula._copula.classes.sources import draw_source_classes
from mi_copula._copula.latents.cells import OUTCOME, SOURCE, Cells
from mi_copula._copula.latents.limits import Limits
from mi_copula._copula.latents.source_gaps import Given, draw_source_gaps
from mi_copula._copula.latents.source_levels import draw_source_levels
from mi_copula._copula.margins.categories import NominalMargin
from mi_copula._copula.terms.program import COLUMN
from mi_copula._model.limited_cells import pack_limits, ranges_of
from mi_copula._model.specification import Specification
from mi_copula._numerics.in_turn import Call
from mi_copula._rules.solving.evidence import Evidence


@dataclass(frozen=True)
class SourceCells:
    """Its arrays have a row for each row of the data, so that one row's values lie together."""

    specification: Specification
    numbers: Floats
    """The encoded table, as it came."""
    inputs: Floats
    """The columns that the terms' program reads, then any cluster effects that it needs."""
    gaps: Bools
    """By latent."""
    lacking: Bools
    """The rows in which some source has a gap."""
    limits: Limits

    @classmethod
    def of(
        cls, specification: Specification, numbers: Floats, evidence: Evidence | None = None
    ) -> "SourceCells | None":
        """None for a model without computed terms or tied gaps."""
        if (sources := specification.sources) is None:
            return None
        operations, read = sources.program.nodes[sources.inputs, :2].T
        inputs = np.zeros((len(read), numbers.shape[1]))
        inputs[operations == COLUMN] = numbers[read[operations == COLUMN]]
        gaps = np.isnan(numbers[[response.column for response in specification.by_latent]])
        # An ordinary gap that has a range is an interval, which cannot be integrated out.
        drawn = {response.column for response in specification.source_responses}
        for response in specification.responses:
            if evidence and response.column not in drawn:
                rows = ranges_of(evidence, response.column, response.margin)[0]
                gaps[response.first, rows] = False
        lacking = gaps[[response.first for response in specification.source_responses]].any(axis=0)
        by_row = (np.ascontiguousarray(each.T) for each in (inputs, gaps))
        limits = pack_limits(evidence, specification.source_responses)
        return cls(specification, numbers, next(by_row), next(by_row), np.asarray(lacking), limits)

    def arguments(
        self,
        knots: Floats,
        parameters: Floats,
        forms: Floats,
        labels: Ints,
        table: Floats,
        fresh: bool = False,
    ) -> tuple[Any, ...]:
        """Of `draw_source_gaps`, given the margins, the factors and the form of each label."""
        return self.given(knots, parameters), self.inputs, self.gaps, forms, labels, fresh, table

    def given(self, knots: Floats, parameters: Floats) -> Given:
        """The model under these margins and factors."""
        sources = self.specification.sources
        assert sources is not None
        return Given(sources, self.specification.factors, self.limits, knots, parameters)

    def steps(
        self, cells: Cells, arguments: tuple[Any, ...], classes: Classes | None = None
    ) -> list[Call]:
        """`draw_source_gaps`, with the jumps between classes and between levels that it needs."""
        given, inputs, gaps, forms, labels, _, table = arguments
        steps: list[Call] = [(draw_source_gaps, arguments)]
        if classes and self.feeding.any():
            jumps = given, cells, classes, inputs, gaps, self.feeding, labels, table
            steps.insert(0, (draw_source_classes, jumps))
        if self._needs_level_jumps(cells, bool(classes)):
            steps.append((draw_source_levels, (given, cells, inputs, forms, labels, table)))
        return steps

    def _needs_level_jumps(self, cells: Cells, has_classes: bool) -> bool:
        """For the gaps of a nominal source, or those of an outcome that later intervals hold."""
        model, lacks = self.specification, np.asarray(self.gaps.any(axis=0))
        gaps = [r for r in model.source_responses if lacks[r.first]]
        if len(model.factors.places):
            held = (r for r in gaps if r.has_factor and r.column in model.fed)
            later = (cells.inexact & (cells.roles != OUTCOME)).nonzero()[0]
            return any(later.max(initial=0) > r.first for r in held)
        is_nominal = any(isinstance(r.margin, NominalMargin) for r in gaps)
        return is_nominal and (not has_classes or bool(self.feeding.any()))

    @cached_property
    def feeding(self) -> Bools:
        """By row and latent, the gaps that feed terms."""
        model = self.specification
        return self.gaps & [r.column in model.fed and not r.has_factor for r in model.by_latent]

    def draw(self, rng: np.random.Generator, arguments: tuple[Any, ...]) -> None:
        """Move the gaps of the rows in which a source has one."""
        specification, failed = self.specification, draw_source_gaps(rng, *arguments)
        if failed >= 0 and specification.terms:
            row, filled = self.numbers[:, failed], self.numbers[:, failed].copy()
            for response in specification.source_responses:
                typical = response.margin.values(np.ones((len(response.latents), 1)))
                filled[response.column] = np.nan_to_num(row[response.column], nan=typical.flat[0])
            raise specification.terms.undefined(specification.schema, row, filled)


def held_gaps(cells: Cells, rows: SourceCells | None) -> Bools:
    """By row and latent, the gaps that a draw of the class leaves as they are.

    A column that is a source only for the sake of a rule is held only in rows with limits.
    """
    if rows is None:
        return np.zeros((0, 0), bool)
    held = rows.feeding | (rows.gaps & (cells.roles == OUTCOME))
    if len(starts := rows.limits.starts):
        held |= rows.gaps & (cells.roles == SOURCE) & (starts[1:] > starts[:-1])[:, None]
    return np.ascontiguousarray(held)
