"""The data and the priors as arrays, for the methods that sample."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._base.parallel import SERIAL, Workers
from mi_copula._copula.factors.factors import PREDICTORS, WIDTH
from mi_copula._copula.latents.cells import Cells
from mi_copula._copula.latents.runs import Runs
from mi_copula._copula.terms.sources import BEND, FIRST
from mi_copula._inference.prior_arrays import FactorPriors, Regressions, Shapes
from mi_copula._inference.priors import regression_priors, shape_priors
from mi_copula._model.clusters.nest import Nest
from mi_copula._model.source_cells import SourceCells
from mi_copula._model.specification import Specification
from mi_copula._rules.rulebook import Rulebook
from mi_copula._rules.sheet import Sheet

_FEWEST_ROWS, _MOST_ROWS = 20, 2000
# Gaps and intervals pull each draw of the parameters towards the last. This pushes it away.
_OVERRELAXATION = -0.6


@dataclass(frozen=True)
class Problem:
    """The data and priors that all chains share."""

    design: Floats
    cells: Cells
    strata: Ints
    """Where each stratum's rows start, then their end."""
    shapes: Shapes
    regressions: Regressions
    start: Floats
    sources: SourceCells | None
    rows: Ints
    """The places of its rows in the table."""
    factor_priors: FactorPriors = FactorPriors()
    skipped: Bools | None = None
    """By latent and row, the cells of follow-ups that are not known to apply."""
    nest: Nest | None = None
    levels: dict[int, "Problem"] = field(default_factory=dict)
    """By level of clusters, the problem of any columns of its own."""
    workers: Workers = SERIAL
    overrelaxation: float = _OVERRELAXATION
    """The correlation between the normals behind one draw of the regressions and the next."""

    @classmethod
    def build(
        cls,
        specification: Specification,
        numbers: Floats,
        workers: Workers = SERIAL,
        outside: Floats | None = None,
    ) -> "Problem":
        """That of an encoded table's telling rows. Some terms may come from `outside`."""
        rows, nest = specification.by_pattern(numbers), Nest.of(specification, numbers)
        rows = rows[specification.telling(numbers)[rows]]
        levels = {
            k: cls.build(own, numbers[:, nest.firsts[k]], workers, nest.outside(k))
            for k, own in specification.level_models.items()
            if nest
        }
        stratum = specification.stratum_of(numbers)[rows]
        numbers = np.take(numbers, rows := rows[np.argsort(stratum, kind="stable")], axis=1)
        strata = np.searchsorted(np.sort(stratum), np.arange(specification.strata + 1))
        evidence = specification.evidence(numbers)
        cells = specification.cells(numbers, workers=workers, evidence=evidence)
        shapes, start = shape_priors(specification, cells)
        design = specification.design(numbers)
        if outside is not None:
            design[1 : 1 + len(outside)] = outside[:, rows]
        if nest:
            nest.centre(design, rows)
        priors = shapes, regression_priors(specification), start
        sources = SourceCells.of(specification, numbers, evidence)
        problem = cls(design, cells, strata, *priors, sources, rows, workers=workers)
        if nest or outside is not None:
            # The steps for clusters come last in a sweep, and may leave the regressions behind.
            problem = replace(problem, overrelaxation=0.0)
        return replace(problem, skipped=_skipped(specification, numbers), nest=nest, levels=levels)

    @cached_property
    def runs(self) -> Runs:
        """The cells by segment."""
        return Runs.of(self.cells, self.strata, workers=self.workers)

    @cached_property
    def whole_runs(self) -> Runs:
        """The same with all rows in one chunk."""
        return Runs.of(self.cells, self.strata[[0, -1]], int(self.strata[-1]))

    @cached_property
    def runs_in_use(self) -> Runs:
        """With no gap in a skipped cell, since the data say nothing of what is drawn there."""
        if self.skipped is None:
            return self.runs
        lower = np.where(self.skipped, np.float32(0), self.cells.lower)
        return Runs.of(self.cells._replace(lower=lower), self.strata)

    @cached_property
    def labels(self) -> Ints:
        """Each row's stratum."""
        return np.repeat(np.arange(len(self.strata) - 1), np.diff(self.strata))

    @cached_property
    def unambiguous(self) -> "Problem | None":
        """The same for some rows in which no source in a product or a curve has a gap.

        None if those are all rows, or too few to learn from.
        """
        if self.sources is None or (sources := self.sources.specification.sources) is None:
            return None
        bent = sources.places[sources.places[:, BEND] > 0, FIRST]
        rows = np.flatnonzero(~self.sources.gaps[:, bent].any(axis=1))
        if not _FEWEST_ROWS <= len(rows) < len(self.sources.gaps):
            return None
        rows = np.sort(np.random.default_rng(0).permutation(rows)[:_MOST_ROWS])
        design, lower, upper, numbers = (
            np.take(each, rows, axis=1)
            for each in (self.design, *self.cells[:2], self.sources.numbers)
        )
        return replace(
            self,
            design=design,
            rows=self.rows[rows],
            skipped=None,
            cells=self.cells._replace(lower=lower, upper=upper),
            strata=np.searchsorted(rows, self.strata),
            sources=SourceCells.of(
                model := self.sources.specification, numbers, model.evidence(numbers)
            ),
        )

    @property
    def sweep_cost(self) -> float:
        """A rough count of the nanoseconds that one sweep takes, from the problem's size alone."""
        (q, n), p = self.design.shape, len(self.start)
        per_cell = 15.0 + 0.5 * (q + p) + 40.0 * np.mean(self.cells.lower != self.cells.upper)
        cost = n * p * per_cell + 0.2 * n * q * q + 2e4 * (p + 2) + 2.0 * (p + q / 2) ** 3
        if self.sources:
            places = self.sources.specification.factors.places
            cost += self.sources.lacking.sum() * (500.0 + 10.0 * (q + p))
            cost += n * np.sum(places[:, PREDICTORS] * (120.0 + 0.3 * places[:, WIDTH] ** 2))
        if self.nest:
            count = len(self.nest.clustering.effects)
            cost += n * count * (10.0 + q + p)
            for clusters, r in (each.shape for each in self.nest.predictors):
                cost += clusters * count * (150.0 + 0.3 * (r + count) ** 2 + count**2)
        return float(cost + sum(each.sweep_cost for each in self.levels.values()))


def _skipped(specification: Specification, numbers: Floats) -> Bools | None:
    if specification.dependence.copula != "mixture" or not specification.rules:
        return None
    book = Rulebook(specification.rules, specification.schema)
    sheet, skipped = Sheet(book, book.take(numbers)), np.zeros(numbers.shape, bool)
    for k, gate in book.gates.items():
        skipped[k] = sheet.is_skipped(k) | sheet.waits(sheet.lacks_of(gate.condition))
    return (skipped & np.isnan(numbers))[[r.column for r in specification.by_latent]]
