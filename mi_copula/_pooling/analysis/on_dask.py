"""Analyses on a Dask cluster, and of stacks that Dask has yet to compute."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

import xarray as xr

from mi_copula._base.memory import check_memory
from mi_copula._base.optional import require
from mi_copula._base.parallel import core_count, large_graphs_allowed
from mi_copula._data.stacks.complete import Frames
from mi_copula._data.stacks.delayed import as_delayed
from mi_copula._data.stacks.stack import IMPUTATION, imputation_count


def is_client(workers: Any) -> bool:
    """Whether `workers` is a `distributed.Client`."""
    return hasattr(workers, "submit") and hasattr(workers, "nthreads")


def run_on(
    client: Any, task: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]
) -> list[Any]:
    """The results in order. Only a few datasets are on the cluster at a time."""
    room, pending, results = 2 * max(sum(client.nthreads().values()), 1), deque[Any](), []
    for each in arguments:
        with large_graphs_allowed():
            pending.append(client.submit(task, *each, pure=False))
        if len(pending) > room:
            results.append(pending.popleft().result())
    return results + [future.result() for future in pending]


def run_lazily(
    stack: xr.Dataset, task: Callable[[int, xr.Dataset], Any], workers: Any
) -> list[Any]:
    """`task` on each imputation of a lazy stack, assembled where the task runs."""
    dask = require("dask", "A lazy stack", "dask")
    jobs = [
        dask.delayed(task)(i, as_delayed(stack.isel({IMPUTATION: [i]})))
        for i in range(imputation_count(stack))
    ]
    # A block holds all imputations, so datasets that are asked for together are in memory together.
    step = max(sum(workers.nthreads().values()), 1) if is_client(workers) else core_count()
    batches = (jobs[start : start + step] for start in range(0, len(jobs), step))
    return [result for batch in batches for result in _compute(batch, workers)]


def _compute(jobs: list[Any], workers: Any) -> list[Any]:
    dask = require("dask", "A lazy stack", "dask")
    with large_graphs_allowed():
        return list(dask.compute(*jobs, scheduler=workers if is_client(workers) else None))


def computed_for(frames: Frames, labels: list[Any], workers: Any) -> Frames:
    """The columns that a formula and its options name, in memory."""
    if not frames.is_lazy:
        return frames
    stack = frames.only(labels)
    check_memory(stack.nbytes, "The formula's columns", "Pool a function instead.")
    return Frames(*_compute([stack], workers))
