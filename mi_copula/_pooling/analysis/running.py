"""Run an analysis on every completed dataset."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.arrays import Bools, Floats
from mi_copula._base.errors import DataError, listing, require_count, warn
from mi_copula._data.stacks.complete import Frames
from mi_copula._data.stacks.stack import read_record
from mi_copula._expressions.expression import Expression
from mi_copula._expressions.formula import Formula
from mi_copula._pooling.analysis.design import Design
from mi_copula._pooling.analysis.fits import Fit, read_fit
from mi_copula._pooling.analysis.glm import Family
from mi_copula._pooling.analysis.on_dask import computed_for, is_client, run_lazily, run_on
from mi_copula._pooling.analysis.plain_dtypes import plain_frame
from mi_copula._pooling.analysis.selection import columns_for, select_rows
from mi_copula._pooling.analysis.subjects import Subjects


def require_several(m: int) -> None:
    """Refuse to pool fewer than two imputations."""
    if m < 2:
        raise DataError(
            f"Pooling needs at least 2 imputations to see how they differ, and there are {m}."
        )


def open_stack(stack: xr.Dataset) -> Frames:
    """The datasets of a stack that is to be pooled."""
    frames = Frames(stack)
    require_poolable(frames)
    return frames


def require_poolable(frames: Frames) -> None:
    """Refuse a single dataset, and warn of draws that leave out the parameters' uncertainty."""
    require_several(len(frames))
    if read_record(frames.stack)["provenance"].get("options", {}).get("method") == "plugin":
        warn(
            "This stack was drawn with method='plugin', which estimates the parameters from the "
            "observed values alone and takes them as known. So the pooled intervals are too "
            "narrow, and the estimates are biased unless values are missing completely at random, "
            "which dropout seldom is. Use the default method for inference."
        )


@dataclass(frozen=True)
class FormulaModel:
    """A formula, its family and its offset on a stack."""

    design: Design
    family: Family
    offsets: Floats

    @classmethod
    def build(
        cls,
        stack: xr.Dataset,
        text: str,
        family: Any,
        where: str | None,
        offset: str | None,
        workers: Any,
        kept: Bools | None = None,
    ) -> "FormulaModel":
        """Check the options and lay out the design. Rows that are `kept` replace `where`."""
        frames, chosen = Frames(stack), Family.read(family)
        formula = Formula.parse(text, frames.labels)
        for note in formula.notes:
            warn(note)
        condition, added = (
            [] if each is None else [Expression.parse(each, frames.labels)]
            for each in (where, offset)
        )
        analysed = [*formula.columns, *(label for each in added for label in each.columns)]
        named = [*analysed, *(label for each in condition for label in each.columns)]
        frames = computed_for(frames, named, workers)
        if kept is None:
            kept = Subjects.of(stack).once_each(select_rows(frames, where), analysed)
        design = Design(frames, formula, kept)
        if len(design.responses) == 2 and chosen.name != "Binomial" and family is None:
            raise DataError(
                f"The response of {text!r} has two categories. Give family='binomial', or "
                "family='gaussian' for a linear model of the second category's share."
            )
        offsets = (_offsets(each, frames, kept) for each in (*formula.offsets, *added))
        return cls(design, chosen, sum(offsets, np.broadcast_to(0.0, kept.shape)))

    def datasets(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Each imputation's response, design and offset."""
        for i, (response, design) in enumerate(self.design):
            yield response, design, self.offsets[i, self.design.kept[i]]

    def fits(self, workers: Any = None) -> list[Fit]:
        """The model's fit to each imputation."""
        terms = self.design.terms
        return run_all(self.family.fit, ((*data, terms) for data in self.datasets()), workers)


def _offsets(offset: Expression, frames: Frames, kept: Bools) -> Floats:
    values = pd.Series(offset.evaluate(columns_for(offset, frames)))
    if values.dtype.kind in "biuf":
        numbers = values.to_numpy(float, na_value=np.nan).reshape(kept.shape)
        if np.isfinite(numbers[kept]).all():
            return numbers
    raise DataError(f"The offset {offset.text!r} is not finite in every row.")


def call_on_each(
    stack: xr.Dataset, analysis: Callable[..., Any], where: str | None, workers: Any
) -> list[Fit]:
    """The user's function on each completed frame."""
    frames = Frames(stack)
    if frames.is_lazy:
        return _checked(
            run_lazily(frames.only(frames.labels), partial(_call_on_one, analysis, where), workers)
        )
    kept = select_rows(frames, where)
    tables = (frames[i][kept[i]].copy() if where else frames[i] for i in range(len(frames)))
    return run_all(analysis, ((plain_frame(table),) for table in tables), workers)


def _call_on_one(analysis: Callable[..., Any], where: str | None, i: int, stack: xr.Dataset) -> Fit:
    frames = Frames(stack)
    table = frames[0][select_rows(frames, where)[0]].copy() if where else frames[0]
    return _run_one(analysis, i, (plain_frame(table),))


def run_all(
    analysis: Callable[..., Any], arguments: Iterable[tuple[Any, ...]], workers: Any = None
) -> list[Fit]:
    """`analysis` on each tuple of `arguments`; in other processes, given several `workers`."""
    if is_client(workers):
        return _checked(run_on(workers, partial(_run_one, analysis), enumerate(arguments)))
    if workers is not None:
        require_count("workers", workers)
    if workers is None or workers == 1:
        fits = [_run_one(analysis, i, each) for i, each in enumerate(arguments)]
    else:
        from joblib import Parallel, delayed

        tasks = (delayed(_run_one)(analysis, i, each) for i, each in enumerate(arguments))
        fits = Parallel(workers, max_nbytes=None)(tasks)
    return _checked(fits)


def _checked(fits: list[Fit]) -> list[Fit]:
    failed = [i for i, fit in enumerate(fits) if not fit.converged]
    if failed:
        warn(
            f"The analysis did not converge in imputation {listing(failed)}, so the pooled result "
            "is unreliable. Some term may predict the response perfectly."
        )
    return fits


def _run_one(analysis: Callable[..., Any], i: int, arguments: tuple[Any, ...]) -> Fit:
    try:
        return read_fit(analysis(*arguments))
    except Exception as error:
        cause = error if isinstance(error, DataError) else f"{type(error).__name__}: {error}"
        raise DataError(f"The analysis failed in imputation {i}. {cause}") from error
