"""The effects of one table's clusters while they are being drawn, and the steps that do that."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._copula.clusters.members import Members, gather, scatter
from mi_copula._copula.clusters.shifts import Shifts, shift_sources
from mi_copula._copula.clusters.slides import slide
from mi_copula._copula.clusters.tiers import Tier, draw_effects, forget, pass_out
from mi_copula._copula.latents.cells import SOURCE, Cells
from mi_copula._model.clusters.nest import Nest
from mi_copula._model.source_cells import SourceCells
from mi_copula._numerics.in_turn import Call

_NO_INPUTS = np.zeros((0, 0))


class Seated(NamedTuple):
    """Rows in clusters, with the table that holds them and its quadratic form."""

    members: Members
    form: Floats
    table: Floats


class Effects:
    """They start at 0, and so do the parameters of the `tiers`."""

    def __init__(self, nest: Nest, members: Members, cells: Cells, sources: SourceCells) -> None:
        self.nest, self.members, self.tiers = nest, members, list[Tier]()
        # A copy, whose inputs will hold the effects.
        self.sources = replace(sources, inputs=sources.inputs.copy())
        self._shifts = Shifts.of(members, sources.gaps, cells.roles == SOURCE)
        for level, predictors in enumerate(nest.predictors):
            outer = self.tiers[-1].effects if level else np.zeros((1, len(members.places)))
            self.tiers.append(Tier.of(predictors, nest.parents(level), outer))

    def steps(
        self,
        rows: Seated,
        given: tuple[Cells, Floats, Floats] | None,
        clusters: Mapping[int, Seated],
        learning: Sequence[Call] = (),
    ) -> list[Call]:
        """One draw of all the effects, and with steps for `learning`, of each level's parameters.

        Messages go from the `rows` outwards, and effects come back inwards. A level's `clusters`
        are rows too, if they have columns of their own. Intervals slide and sources shift only
        if the cells, the knots and the factors' parameters are `given`.
        """
        tiers, sources, inner = self.tiers, self.sources, self.tiers[-1]
        own = [(each, tiers[level]) for level, each in clusters.items()]
        steps: list[Call] = [(forget, (tier,)) for tier in tiers]
        steps += [(gather, (*each, tier)) for each, tier in own]
        if given and given[0].inexact.any():
            steps.append((slide, (self._shifts, given[0], given[1], *rows, inner)))
        if given and len(self._shifts.moves):
            model = sources.given(*given[1:])
            source_rows = model, rows.members, sources.inputs, sources.gaps, rows.form, rows.table
            steps.append((shift_sources, (self._shifts, *source_rows, inner)))
        steps.append((gather, (*rows, inner)))
        for level in reversed(range(len(tiers))):
            steps += learning[level : level + 1]
            steps += [(pass_out, (tiers[level], tiers[level - 1]))] * (level > 0)
        steps += [(draw_effects, (tier,)) for tier in tiers]
        steps.append((scatter, (rows.members, sources.inputs, rows.table, inner)))
        return steps + [(scatter, (e.members, _NO_INPUTS, e.table, tier)) for e, tier in own]
