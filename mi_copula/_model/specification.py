"""The model for one table: which columns predict, which have latents, and their margins."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._base.parallel import SERIAL, Workers
from mi_copula._copula.factors.factors import Factors
from mi_copula._copula.latents.cells import ORDINARY, OUTCOME, SOURCE, Cells
from mi_copula._copula.margins.categories import NominalMargin
from mi_copula._copula.margins.margin import Margin
from mi_copula._copula.margins.outcomes import FactorMargin
from mi_copula._copula.terms.program import NO_PROGRAM, reading
from mi_copula._copula.terms.sources import Source, Sources, pack_sources
from mi_copula._data.columns.schema import Schema
from mi_copula._model.analysis.equations import Equation
from mi_copula._model.analysis.packing import pack_factors
from mi_copula._model.clusters.clustering import Clustering
from mi_copula._model.dependence import Dependence
from mi_copula._model.limited_cells import ranges_of
from mi_copula._model.predictors import UNSHRUNK, Crossing, Predictor
from mi_copula._model.terms.terms import Terms
from mi_copula._rules.kinds import Rules
from mi_copula._rules.rulebook import Rulebook
from mi_copula._rules.sheet import Sheet
from mi_copula._rules.solving.evidence import Evidence


@dataclass(frozen=True)
class Response:
    """A column that the copula models."""

    column: int
    margin: Margin
    first: int
    """Its first latent."""
    block: int
    time: float
    """Its place in the block's correlation structure."""
    family: int
    """Responses with one number here share a shape; -1 for those that do not."""
    leads: bool
    is_copy: bool

    @property
    def has_factor(self) -> bool:
        """Whether it is an outcome with a likelihood of its own, and so has no normal latent."""
        return isinstance(self.margin, FactorMargin)

    @property
    def latents(self) -> range:
        """The latents that stand for the column: one, unless it is nominal."""
        width = len(self.margin.levels) - 1 if isinstance(self.margin, NominalMargin) else 1
        return range(self.first, self.first + width)


@dataclass(frozen=True)
class Specification:
    """Everything about the model that is fixed before its parameters are drawn."""

    schema: Schema
    predictors: tuple[Predictor, ...]
    responses: tuple[Response, ...]
    structures: tuple[int, ...]
    """The structure of each block."""
    separate: bool = False
    """Whether each arm is a stratum, with its own coefficients and covariance."""
    crossing: Crossing | None = None
    terms: Terms | None = None
    """Those that are computed from modelled columns, or for an analysis."""
    equations: tuple[Equation, ...] = ()
    rules: Rules = field(default_factory=Rules)
    tied: tuple[int, ...] = ()
    """The columns whose gaps some rule ties to others, or to a choice of levels."""
    optional_leaders: tuple[int, ...] = ()
    """The columns that lead only because a screen chose them. A saved model does not keep this."""
    dependence: Dependence = field(default_factory=Dependence)
    clustering: Clustering | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Without cached arrays, which could come back read-only and so be compiled for again."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def given_classes(self) -> list[int]:
        """The class of each term that the data fix: the intercept, then those of predictors."""
        crossed = self.crossing.classes if self.crossing else ()
        return [UNSHRUNK, *(kind for p in self.predictors for kind in p.classes), *crossed]

    @property
    def has_arms(self) -> bool:
        """Whether `group` is one column, with at least two values."""
        return [column.varies for column in self.schema.columns if column.is_group] == [True]

    @property
    def arm(self) -> Predictor:
        """The predictor that stands for `group`."""
        return next(p for p in self.predictors if self.schema.columns[p.column].is_group)

    @property
    def arm_labels(self) -> list[Any]:
        """The arms as the caller knows them."""
        coding = self.schema.columns[self.arm.column].coding
        labels = coding.decode(self.arm.seen, np.dtype(object)).tolist()
        return [int(v) if isinstance(v, float) and v.is_integer() else v for v in labels]

    @property
    def strata(self) -> int:
        """How many sets of coefficients and covariances there are."""
        return len(self.arm.seen) if self.separate else 1

    def arm_of(self, numbers: Floats) -> Ints:
        """Each row's arm, or 0 if there are none."""
        if not self.has_arms:
            return np.zeros(numbers.shape[1], int)
        return np.searchsorted(self.arm.seen, numbers[self.arm.column])

    def stratum_of(self, numbers: Floats) -> Ints:
        """Each row's stratum."""
        return self.arm_of(numbers) * self.separate

    def terms_of(self, predictor: Predictor) -> slice:
        """Where a predictor's terms lie in the design."""
        start = 1 + sum(len(p.classes) for p in self.predictors if p.column < predictor.column)
        return slice(start, start + len(predictor.classes))

    @property
    def by_latent(self) -> list[Response]:
        """The response that each latent belongs to."""
        return [response for response in self.responses for _ in response.latents]

    @property
    def level_models(self) -> dict[int, "Specification"]:
        """By level of clusters, from 0, the model of any columns that are drawn there."""
        levels = self.clustering.levels if self.clustering else ()
        return {k: level.columns for k, level in enumerate(levels) if level.columns}

    @property
    def all_responses(self) -> list[Response]:
        """Its own, and those of the clusters."""
        models = self, *self.level_models.values()
        return [response for model in models for response in model.responses]

    @cached_property
    def fed(self) -> list[int]:
        """The columns that feed computed terms."""
        uses = self.terms.columns(len(self.schema.columns)) if self.terms else np.zeros((0, 0))
        return np.flatnonzero(uses.any(axis=0)).tolist()

    @cached_property
    def source_responses(self) -> list[Response]:
        """The responses that feed terms, have a factor or are tied."""
        return [r for r in self.responses if r.has_factor or r.column in (*self.fed, *self.tied)]

    def evidence(self, numbers: Floats, with_bounds: bool = False) -> Evidence | None:
        """What the rules know of the gaps in these rows, if anything."""
        if not self.rules:
            return None
        book = Rulebook(self.rules, self.schema)
        found = Evidence(Sheet(book, book.take(numbers)), with_bounds)
        return found if len(found.rows) else None

    def tying(self, evidence: Evidence | None) -> "Specification":
        """The same model, ready to draw under this evidence."""
        wanted = {r.column for r in self.responses} & evidence.tied if evidence else set()
        return (
            self
            if wanted <= set(self.tied)
            else replace(self, tied=tuple(sorted({*wanted, *self.tied})))
        )

    @property
    def draws_sources(self) -> bool:
        """Whether some of them have gaps in the fitted table."""
        return any(self.schema.columns[r.column].gaps for r in self.source_responses)

    @cached_property
    def sources(self) -> Sources | None:
        """Those responses and the terms, for compiled code."""
        if self.terms is None and not self.tied:
            return None
        factor_of = {each.columns[0]: f for f, each in enumerate(self.factor_equations)}
        sources = [
            Source(r.column, r.latents, r.margin, factor_of.get(r.column))
            for r in self.source_responses
        ]
        terms = self.terms or Terms(NO_PROGRAM, ())
        return pack_sources(
            sources, reading(terms.program, self.tied), terms.nodes, terms.standards
        )

    @property
    def factor_equations(self) -> list[Equation]:
        """The equations that are no normal regressions."""
        return [equation for equation in self.equations if equation.likelihood]

    @cached_property
    def _table_rows(self) -> dict[int, int]:
        """By modelled column, the row of the sampler's table that holds its first latent."""
        return {response.column: self.term_count + response.first for response in self.responses}

    @cached_property
    def factors(self) -> Factors:
        """Those equations, for compiled code."""
        return pack_factors(
            self.factor_equations, self._table_rows, self.fed, len(self.given_classes)
        )

    @cached_property
    def analysed(self) -> list[tuple[str, int, int]]:
        """For each term of an analysis: the response's name, and the table's rows of the two."""
        found = []
        for each in (each for each in self.equations if each.others is not None):
            data = each.likelihood.data if each.likelihood else ()
            response = (
                len(self.given_classes) + data[0] if data else self._table_rows[each.columns[0]]
            )
            found += [(each.name, term, response) for term in each.own]
        return found

    @property
    def term_count(self) -> int:
        """q: the intercept, the predictors' terms and the computed terms."""
        return len(self.given_classes) + (len(self.terms.members) if self.terms else 0)

    def design(self, numbers: Floats) -> Floats:
        """All terms, of shape (q, rows), with 0 for those that wait for a gap to be drawn."""
        terms = [predictor.terms(numbers[predictor.column]) for predictor in self.predictors]
        terms += [self.crossing.terms(numbers)] if self.crossing else []
        if self.terms:
            computed = self.terms.values(numbers)
            self.terms.require_defined(self.schema, numbers, computed)
            terms.append(np.nan_to_num(computed, copy=False))
        return np.vstack([np.ones((1, numbers.shape[1])), *terms])

    def cells(
        self,
        numbers: Floats,
        precision: Any = np.float32,
        workers: Workers = SERIAL,
        evidence: Evidence | None = None,
    ) -> Cells:
        """What `numbers` and any `evidence` say about the latents, in single precision."""
        p = len(self.by_latent)
        lower, upper = np.full((2, p, numbers.shape[1]), np.nan, precision)
        segments, rivals = np.empty(p, np.int64), np.zeros((p, 2), np.int64)

        def place(response: Response) -> None:
            values, own = numbers[response.column], response.latents
            seen = np.flatnonzero(~np.isnan(values))
            low, high = response.margin.intervals(values[seen])
            for j in own:
                lower[j][seen], upper[j][seen] = low, high
            segments[own] = len(response.margin.prior.base)
            if isinstance(response.margin, NominalMargin):
                rivals[own] = own.start, own.stop

        workers.for_size(numbers.size).map(place, self.responses)
        roles = np.full(p, ORDINARY, np.int64)
        for response in self.source_responses:
            roles[response.latents] = OUTCOME if response.has_factor else SOURCE
        for r in self.responses:
            if evidence and roles[r.first] == ORDINARY:
                rows, first, last = ranges_of(evidence, r.column, r.margin)
                lower[r.first, rows], upper[r.first, rows] = first, last
        inexact = np.any(lower < upper, axis=1) | (rivals[:, 1] > 0)
        return Cells(lower, upper, inexact, segments, rivals, roles)

    def telling(self, numbers: Floats) -> Bools:
        """The rows with an observed response, a survival time, or gaps that a rule knows of."""
        gaps = np.isnan(numbers)[[response.column for response in self.responses]]
        telling = ~np.all(gaps, axis=0) | any(each.required for each in self.equations)
        if evidence := self.evidence(numbers):
            telling[evidence.rows] = True
        return np.asarray(telling)

    def by_pattern(self, numbers: Floats) -> Ints:
        """An order of the rows that puts equal patterns of gaps side by side."""
        gaps = np.isnan(numbers)[[response.column for response in self.responses]]
        return np.lexsort(np.packbits(gaps, axis=0)[::-1])
