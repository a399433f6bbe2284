"""A formula and its options, laid out on a stack."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._base.errors import DataError, warn
from mi_copula._data.stacks.complete import Frames
from mi_copula._expressions.expression import Expression
from mi_copula._expressions.formula import Formula
from mi_copula._pooling.analysis.congeniality.advice import warn_of_lacked
from mi_copula._pooling.analysis.congeniality.ignored import warn_of_ignored
from mi_copula._pooling.analysis.congeniality.imputed_rows import ImputedRows
from mi_copula._pooling.analysis.design import Design
from mi_copula._pooling.analysis.families.family import Family, Sample, require_estimable
from mi_copula._pooling.analysis.families.names import describe_family, read_family
from mi_copula._pooling.analysis.fits import Fit
from mi_copula._pooling.analysis.on_dask import computed_for
from mi_copula._pooling.analysis.own_analysis import own_family
from mi_copula._pooling.analysis.responses import KeptRows
from mi_copula._pooling.analysis.running import run_all
from mi_copula._pooling.analysis.selection import applicable, select_rows, skippable
from mi_copula._pooling.analysis.subjects import Subjects


@dataclass(frozen=True)
class Options:
    """The options of `pool` that shape an analysis."""

    family: Any = None
    where: str | None = None
    offset: str | None = None
    robust: bool = False
    workers: Any = None


@dataclass(frozen=True)
class FormulaModel:
    """Its arrays hold the analysed rows, one imputation after another."""

    design: Design
    family: Family
    options: Options
    offsets: Floats
    responses: Floats | None
    """Unless the response is a number, which the design gives."""
    levels: tuple[str, ...]
    strata: Ints | None
    skipped: list[Hashable]
    """The columns for whose sake rows were left out, since they do not apply there."""

    @classmethod
    def build(
        cls, stack: xr.Dataset, text: str, options: Options, kept: Bools | None = None
    ) -> "FormulaModel":
        """Check the options and lay out the design. Rows that are `kept` replace `where`."""
        frames = Frames(stack)
        formula = Formula.parse(text, frames.labels)
        if options.family is None:
            options = replace(options, family=own_family(stack, formula))
        family = choose_family(formula, options.family)
        for note in formula.notes:
            warn(note)
        condition, added = (
            [] if each is None else [Expression.parse(each, frames.labels)]
            for each in (options.where, options.offset)
        )
        analysed = [*formula.columns, *(label for each in added for label in each.columns)]
        named = [*analysed, *(label for each in condition for label in each.columns)]
        frames = computed_for(frames, named, options.workers)
        # A model that is given its rows is nested in one that has had the warnings.
        is_nested, skipped = kept is not None, list[Hashable]()
        if kept is None:
            chosen = select_rows(frames, options.where)
            kept, skipped = applicable(frames, skippable(stack, analysed), chosen)
            kept = Subjects.of(stack).once_each(kept, analysed)
        design = Design(frames, formula, kept, family.response == "number", family.has_intercept)
        if len(design.responses) == 2 and options.family is None:
            raise DataError(
                f"The response of {text!r} has two categories. Give family='binomial', or "
                "family='gaussian' for a linear model of the second category's share."
            )
        rows, responses, levels = KeptRows(frames, kept), None, tuple[str, ...]()
        if family.response == "survival":
            responses = rows.survival(formula.survival)
        elif family.response != "number":
            responses, levels = rows.categories(formula.response, family.response == "ordered")
        each_offset = (rows.numbers(each, "offset") for each in (*formula.offsets, *added))
        offsets = sum(each_offset, np.broadcast_to(0.0, int(kept.sum())))
        strata = rows.strata(formula.strata) if formula.strata else None
        if not is_nested:
            imputed = ImputedRows(frames, kept)
            warn_of_ignored(stack, frames, analysed, imputed)
            warn_of_lacked(stack, formula, rows, imputed, options.family, options.offset)
        return cls(design, family, options, offsets, responses, levels, strata, skipped)

    @property
    def title(self) -> str:
        """The kind of model, for a printed result. A linear one goes without saying."""
        choice = self.options.family
        title = describe_family(
            "cox" if choice is None and self.family.response == "survival" else choice
        )
        return "" if title == "linear model" else title

    def samples(self) -> Iterator[Sample]:
        """Each imputation's rows."""
        edges = np.cumsum([0, *self.design.kept.sum(axis=1)])
        for rows, (numbers, design) in zip(map(slice, edges, edges[1:]), self.design, strict=True):
            response = numbers if self.responses is None else self.responses[rows]
            strata = None if self.strata is None else self.strata[rows]
            yield Sample(
                response, design, self.offsets[rows], self.design.terms, self.levels, strata
            )

    def fits(self) -> list[Fit]:
        """The model's fit to each imputation."""
        task = partial(_fit, self.family, self.options.robust)
        return run_all(task, ((sample,) for sample in self.samples()), self.options.workers)


def _fit(family: Family, robust: bool, sample: Sample) -> Fit:
    if sample.levels:
        # Thresholds stand for an intercept, so they too may leave a term nothing to say.
        ones = np.ones((len(sample.design), int(not family.has_intercept)))
        require_estimable(np.hstack([ones, sample.design]), [""] * ones.shape[1] + sample.terms)
    return family.fit(sample, robust)


def choose_family(formula: Formula, choice: Any) -> Family:
    """The family, which for a response in Surv(...) is Cox's."""
    family = read_family("cox" if formula.survival and choice is None else choice)
    if bool(formula.survival) != (family.response == "survival"):
        raise DataError(
            "A response in Surv(time, event) goes with a Cox model, and only that does. Leave out "
            "`family`, or change the response."
        )
    if formula.strata and not formula.survival:
        raise DataError(
            "strata(...) belongs to a Cox model. Write the column as a term, or in C()."
        )
    return family
