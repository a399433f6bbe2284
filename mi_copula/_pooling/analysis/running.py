"""Run an analysis on every completed dataset."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import xarray as xr

from mi_copula._base.errors import DataError, listing, require_count, warn
from mi_copula._data.stacks.complete import Frames
from mi_copula._data.stacks.stack import read_record
from mi_copula._pooling.analysis.fits import Fit, read_fit
from mi_copula._pooling.analysis.on_dask import is_client, run_lazily, run_on
from mi_copula._pooling.analysis.plain_dtypes import plain_frame
from mi_copula._pooling.analysis.selection import select_rows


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


def run_once(analysis: Callable[..., Any], *arguments: Any) -> Fit:
    """An analysis of no imputation in particular. Unless it converges, it gives no numbers."""
    try:
        fit = _run_one(analysis, 0, arguments)
    except DataError as error:
        raise DataError(str(error.__cause__)) from error
    if not fit.converged:
        raise DataError("The fit did not converge. Some term may predict the response perfectly.")
    return fit


def _checked(fits: list[Fit]) -> list[Fit]:
    failed = [i for i, fit in enumerate(fits) if not fit.converged]
    if failed:
        variances = ", or the data may not determine a variance" * bool(fits[0].components)
        warn(
            f"The analysis did not converge in imputation {listing(failed)}, so the pooled result "
            f"is unreliable. Some term may predict the response perfectly{variances}."
        )
    return fits


def _run_one(analysis: Callable[..., Any], i: int, arguments: tuple[Any, ...]) -> Fit:
    try:
        return read_fit(analysis(*arguments))
    except Exception as error:
        cause = error if isinstance(error, DataError) else f"{type(error).__name__}: {error}"
        raise DataError(f"The analysis failed in imputation {i}. {cause}") from error
