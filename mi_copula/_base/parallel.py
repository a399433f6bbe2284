"""Threads and progress bars. The compiled loops release the interpreter's lock."""

import contextlib
import functools
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from mi_copula._base.errors import require_count

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_QUIET_SECONDS = 2.0
_WORTH_THREADS = 500_000


@dataclass(frozen=True)
class Workers:
    """How work is run: on how many threads, and whether long work shows its progress."""

    count: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.count is not None:
            require_count("workers", self.count)

    def map(self, task: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
        """`task` applied to each of `items`, in their order."""
        items = list(items)
        count = min(self.count or core_count(), len(items))
        if count <= 1:
            return [task(item) for item in items]
        pool = ThreadPoolExecutor(count)
        try:
            return list(pool.map(task, items))
        finally:
            # After Ctrl-C, a thread may still have seconds of compiling to do.
            pool.shutdown(wait=False, cancel_futures=True)

    def parts(self, tasks: int) -> int:
        """Into how many parts each of so many `tasks` is cut, to keep every thread busy."""
        count = self.count or core_count()
        return 1 if tasks >= 2 * count else count

    def for_size(self, values: int) -> "Workers":
        """For NumPy work on so many `values`: one thread, unless more would pay."""
        return self if values > _WORTH_THREADS else SERIAL

    @property
    def shows_progress(self) -> bool:
        """As asked or, by default, in a terminal or notebook."""
        watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        return watched if self.progress is None else self.progress

    def bar(self, description: str, total: int, unit: str) -> Any:
        """A progress bar that appears only if the work lasts."""
        from tqdm import tqdm

        return tqdm(
            desc=description,
            total=total,
            unit=unit,
            delay=_QUIET_SECONDS,
            leave=False,
            disable=not self.shows_progress,
        )


SERIAL = Workers(1, progress=False)


@contextlib.contextmanager
def large_graphs_allowed() -> Iterator[None]:
    """Quiet Dask's warning of large tasks. Data sent within a task outlive a lost worker."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


class _OneBlasThread(contextlib.ContextDecorator):
    """Holds BLAS to one thread. Its others would fight ours for the cores, even while idle.

    The limit is the whole process's, so it stays until the last of its users has left.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @functools.cached_property
    def _pools(self) -> Any:
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = self._pools.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


ONE_BLAS_THREAD = _OneBlasThread()


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
