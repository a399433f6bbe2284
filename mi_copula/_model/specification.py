"""The model for one table: which columns predict, which have latents, and their margins."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._base.errors import DataError, listing
from mi_copula._base.parallel import SERIAL, Workers
from mi_copula._copula.dependence.structures import STRUCTURES, decays
from mi_copula._copula.latents.cells import Cells
from mi_copula._copula.latents.value_terms import POINTS
from mi_copula._copula.margins.categories import NominalMargin, OrdinalMargin
from mi_copula._copula.margins.margin import Margin
from mi_copula._data.columns.schema import Column, Schema
from mi_copula._model.blocks import arrange
from mi_copula._model.copied_columns import find_copies
from mi_copula._model.leading_columns import choose_leading, reading
from mi_copula._model.margin_choice import STRAIGHT, fit_margin
from mi_copula._model.predictors import UNSHRUNK, Crossing, Predictor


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
    terms: int
    """How many predictor terms it sets, if it leads."""
    is_copy: bool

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
    def leading(self) -> list[Response]:
        """The responses whose values predict later ones. They come first."""
        return [response for response in self.responses if response.terms]

    @property
    def term_count(self) -> int:
        """q: the intercept, the predictors' terms and the leading terms."""
        return len(self.given_classes) + sum(response.terms for response in self.leading)

    def design(self, numbers: Floats) -> Floats:
        """The intercept, the predictors' terms and room for leading terms, of shape (q, rows)."""
        terms = [predictor.terms(numbers[predictor.column]) for predictor in self.predictors]
        terms += [self.crossing.terms(numbers)] if self.crossing else []
        room = np.zeros((sum(response.terms for response in self.leading), numbers.shape[1]))
        return np.vstack([np.ones((1, numbers.shape[1])), *terms, room])

    def cells(
        self, numbers: Floats, precision: Any = np.float32, workers: Workers = SERIAL
    ) -> Cells:
        """What `numbers` say about the latents. The compiled draws take single precision."""
        p = len(self.by_latent)
        lower, upper = np.full((2, p, numbers.shape[1]), np.nan, precision)
        segments, rivals = np.empty(p, np.int64), np.zeros((p, 2), np.int64)

        def place(response: Response) -> None:
            values, own = numbers[response.column], response.latents
            seen = ~np.isnan(values)
            lower[own.start : own.stop, seen], upper[own.start : own.stop, seen] = (
                response.margin.intervals(values[seen])
            )
            segments[own] = len(response.margin.prior.base)
            if isinstance(response.margin, NominalMargin):
                rivals[own] = own.start, own.stop

        workers.for_size(numbers.size).map(place, self.responses)
        terms, start = np.zeros((p, 2), np.int64), len(self.given_classes)
        readings = np.zeros((len(self.leading), POINTS + segments.max() + 1))
        for j, response in enumerate(self.leading):
            terms[j], start = (start, start + response.terms), start + response.terms
            readings[j, : POINTS + segments[j] + 1] = reading(response.margin)
        inexact = np.any(lower < upper, axis=1) | (rivals[:, 1] > 0)
        return Cells(lower, upper, inexact, segments, rivals, terms, readings)

    def by_pattern(self, numbers: Floats) -> Ints:
        """An order of the rows that puts equal patterns of gaps side by side."""
        gaps = np.isnan(numbers)[[response.column for response in self.responses]]
        return np.lexsort(np.packbits(gaps, axis=0)[::-1])


def specify(
    schema: Schema,
    numbers: Floats,
    structure: str,
    margins: dict[Hashable, Any],
    method: str = "gibbs",
    separate: bool = False,
    workers: Workers = SERIAL,
) -> Specification:
    """Lay out the model for the encoded table `numbers`."""
    columns = schema.columns
    leading: list[int] = []
    copies: dict[int, int] = {}
    # A named structure is a statement about the columns it covers, so those stay in its block.
    if method == "gibbs" and (structure == "auto" or any(c.family is not None for c in columns)):
        copies = find_copies(columns, numbers, margins)
        leading = [k for k in dict.fromkeys(copies.values()) if columns[k].gaps]
        leading = [*dict.fromkeys([*choose_leading(columns, numbers, margins, copies), *leading])]
    blocks = arrange(columns, STRUCTURES[structure], leading, copies, method == "plugin")
    _require_supported(columns, blocks, method)
    responses: list[Response] = []
    families = 0

    def margin_of(shared: list[int]) -> Margin:
        pooled, members = numbers[shared].ravel(), [columns[k] for k in shared]
        choice = STRAIGHT if shared[0] in copies else margins[members[0].label]
        return fit_margin(members, choice, pooled[~np.isnan(pooled)], method == "plugin")

    for block, (code, members) in enumerate(blocks):
        place = _places(columns, members, code)
        runs = list(_sharing(columns, members, margins, method == "plugin"))
        fitted = workers.for_size(numbers.size).map(margin_of, runs)
        for shared, margin in zip(runs, fitted, strict=True):
            for index in shared:
                first = responses[-1].latents.stop if responses else 0
                family = families if len(shared) > 1 else -1
                terms = len(margin.levels) if isinstance(margin, OrdinalMargin) else 1
                terms *= index in leading
                responses.append(
                    Response(
                        index, margin, first, block, place[index], family, terms, index in copies
                    )
                )
            families += len(shared) > 1
    modelled = {response.column for response in responses}
    predictors = tuple(
        Predictor.fit(index, column, numbers[index], margins[column.label] == "normal")
        for index, column in enumerate(columns)
        if column.varies and index not in modelled
    )
    codes = tuple(code for code, _ in blocks)
    groups = tuple(p.column for p in predictors if columns[p.column].is_group)
    crossing = Crossing.fit(groups, numbers) if len(groups) > 1 else None
    specification = Specification(schema, predictors, tuple(responses), codes, separate, crossing)
    if separate and not specification.has_arms:
        raise DataError("separate=True needs arms: one column as `group`, with several values.")
    return specification


def _places(columns: Sequence[Column], members: list[int], code: int) -> dict[int, float]:
    """Each column's place in its block's structure, from 0."""
    places = np.arange(len(members), dtype=float)
    if columns[members[0]].family is not None:
        places = np.array([columns[k].time if decays(code) else columns[k].visit for k in members])
    return dict(zip(members, (places - places[0]).tolist(), strict=True))


def _require_supported(
    columns: Sequence[Column], blocks: list[tuple[int, list[int]]], method: str
) -> None:
    members = [columns[k] for _, block in blocks for k in block]
    nominal = [column.label for column in members if column.kind == "nominal"]
    if nominal and method != "gibbs":
        raise DataError(
            f"method={method!r} cannot impute the nominal column {listing(nominal)}. Use the "
            "default method, give the categories an order, or name the column in `ignore`."
        )


def _sharing(
    columns: Sequence[Column], members: list[int], margins: dict[Hashable, Any], apart: bool
) -> Iterator[list[int]]:
    """The runs of `members` that have one margin: repeated measures, unless kept `apart`."""

    def key(index: int) -> tuple[Any, ...]:
        column = columns[index]
        choice = margins[column.label]
        alone = apart or column.family is None or choice == "empirical"
        return (index,) if alone else (None, choice)

    return (list(run) for _, run in groupby(members, key))
