"""A formula and its options, laid out on a stack."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._base.errors import DataError, listing, warn
from mi_copula._data.columns import design as sampled
from mi_copula._data.stacks.complete import Frames
from mi_copula._data.stacks.measures import fitted_labels
from mi_copula._expressions.expression import Expression
from mi_copula._expressions.formula import Formula
from mi_copula._pooling.analysis.congeniality.advice import warn_of_lacked
from mi_copula._pooling.analysis.congeniality.clusters import warn_of_design, warn_of_random
from mi_copula._pooling.analysis.congeniality.ignored import warn_of_ignored
from mi_copula._pooling.analysis.congeniality.imputed_rows import ImputedRows
from mi_copula._pooling.analysis.design import Design
from mi_copula._pooling.analysis.families.family import Family, Sample, require_estimable
from mi_copula._pooling.analysis.families.names import describe_family, read_family
from mi_copula._pooling.analysis.fits import Fit
from mi_copula._pooling.analysis.mixed.family import Mixed
from mi_copula._pooling.analysis.mixed.groupings import Grouping, warn_of_uncovered
from mi_copula._pooling.analysis.on_dask import computed_for
from mi_copula._pooling.analysis.own_analysis import own_family
from mi_copula._pooling.analysis.responses import KeptRows
from mi_copula._pooling.analysis.running import run_all, run_once
from mi_copula._pooling.analysis.sampling.choice import Asked
from mi_copula._pooling.analysis.sampling.sampling import Sampling
from mi_copula._pooling.analysis.sampling.units import Units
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
    design: Asked = field(default_factory=Asked)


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
    sampling: Sampling | None
    groupings: list[Grouping]
    columns: list[Hashable]
    """All that the formula, its options and the design name."""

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
        plan = options.design.on(stack, frames.labels)
        if formula.random:
            _require_plain(plan, options.robust)
        for note in formula.notes:
            warn(note)
        condition, added = (
            [] if each is None else [Expression.parse(each, frames.labels)]
            for each in (options.where, options.offset)
        )
        analysed = [*formula.columns, *(label for each in added for label in each.columns)]
        named = [*analysed, *(label for each in condition for label in each.columns)]
        frames, subjects = (
            computed_for(frames, [*named, *plan.labels], options.workers),
            Subjects.of(stack),
        )
        sampling = None if formula.random else Sampling.of(frames, plan, subjects.of_row)
        # A model that is given its rows is nested in one that has had the warnings.
        is_nested, skipped = kept is not None, list[Hashable]()
        if kept is None:
            chosen = select_rows(frames, options.where)
            kept, skipped = applicable(frames, skippable(stack, analysed), chosen)
            subjects.allow_for(plan if sampling else _subject_effects(stack, formula))
            kept = sampling.sampled(kept) if sampling else kept
            kept = subjects.once_each(kept, [*analysed, *plan.labels])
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
        groupings = [Grouping.of(frames, formula, each, kept, plan) for each in formula.random]
        if not is_nested:
            imputed = ImputedRows(frames, kept)
            groups = {label for each in formula.random for label in each.group}
            warn_of_ignored(stack, frames, [k for k in analysed if k not in groups], imputed)
            warn_of_lacked(stack, formula, rows, imputed, options.family, options.offset)
            if groupings:
                warn_of_uncovered(frames, formula, groupings, plan)
                warn_of_random(stack, formula, imputed, options.family, options.offset)
            elif sampling:
                warn_of_design(stack, plan, named, imputed)
                sampling.warn_of_lone_terms(design)
        parts = offsets, responses, levels, strata, skipped, sampling, groupings
        return cls(design, family, options, *parts, [*named, *plan.labels])

    @property
    def family_choice(self) -> Any:
        """The option `family`, with "cox" where the response implied it."""
        choice = self.options.family
        return "cox" if choice is None and self.family.response == "survival" else choice

    @property
    def title(self) -> str:
        """The kind of model, for a printed result. A linear one goes without saying."""
        title = describe_family(self.family_choice)
        return "" if title == "linear model" else title

    def words(self, fits: Sequence[Fit]) -> str:
        """How it allowed for the sampling or the clusters, if it did."""
        if isinstance(self.family, Mixed):
            groups = listing(dict.fromkeys(each.name for each in self.groupings))
            return f"random effects for {groups}, by {self.family.words}"
        return self.sampling.words(any(fit.freedom for fit in fits)) if self.sampling else ""

    def samples(self) -> Iterator[Sample]:
        """Each imputation's rows."""
        edges = np.cumsum([0, *self.design.kept.sum(axis=1)])
        parts = zip(map(slice, edges, edges[1:]), self.design, *self.groupings, strict=True)
        for rows, (numbers, design), *blocks in parts:
            response = numbers if self.responses is None else self.responses[rows]
            strata = None if self.strata is None else self.strata[rows]
            sample = Sample(response, design, self.offsets[rows], self.design.terms, self.levels)
            yield sample._replace(strata=strata, blocks=tuple(blocks))

    def fits(self) -> list[Fit]:
        """The model's fit to each imputation."""
        task = partial(_fit, self.family, self.options.robust)
        units = (
            self.sampling and self.sampling.units[i][rows]
            for i, rows in enumerate(self.design.kept)
        )
        return run_all(task, zip(self.samples(), units, strict=True), self.options.workers)

    def fit_to(self, rows: Bools) -> Fit:
        """The fit to those of the first imputation's analysed rows that are among these."""
        sample = next(self.samples()).part(rows[self.design.kept[0]])
        units = self.sampling and self.sampling.units[0][rows & self.design.kept[0]]
        return run_once(_fit, self.family, self.options.robust, sample, units)


def _fit(family: Family, robust: bool, sample: Sample, units: Units | None) -> Fit:
    if sample.levels:
        # Thresholds stand for an intercept, so they too may leave a term nothing to say.
        ones = np.ones((len(sample.design), int(not family.has_intercept)))
        require_estimable(np.hstack([ones, sample.design]), [""] * ones.shape[1] + sample.terms)
    if units:
        return units.applied_to(family.fit(sample._replace(weights=units.weights), robust=True))
    return family.fit(sample, robust)._replace(influence=None)


def _require_plain(plan: sampled.Design, robust: bool) -> None:
    """Refuse what a mixed model cannot honour."""
    if plan.weights:
        raise DataError(
            f"Random effects cannot be fitted with the weights {listing(plan.weights)}. Give "
            "weights=False for an unweighted mixed model, or leave the random effects out for "
            "weighted estimates with the design's errors."
        )
    if robust:
        raise DataError(
            "robust=True does not apply to random effects. Leave them out, and name the clusters "
            "in `cluster` for cluster-robust errors."
        )


def _subject_effects(stack: xr.Dataset, formula: Formula) -> sampled.Design:
    """The subjects of a long stack as clusters, if they have random effects."""
    subject = fitted_labels(stack, "id")[-1:]
    has_them = any(label in each.group for each in formula.random for label in subject)
    return sampled.Design(cluster=tuple(subject) * has_them)


def choose_family(formula: Formula, choice: Any) -> Family:
    """The family, which for a response in Surv(...) is Cox's."""
    choice = "cox" if formula.survival and choice is None else choice
    family = read_family(choice)
    if bool(formula.survival) != (family.response == "survival"):
        raise DataError(
            "A response in Surv(time, event) goes with a Cox model, and only that does. Leave out "
            "`family`, or change the response."
        )
    if formula.strata and not formula.survival:
        raise DataError(
            "strata(...) belongs to a Cox model. Write the column as a term, or in C()."
        )
    return Mixed.of(family, choice) if formula.random else family
