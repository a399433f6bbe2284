"""Share the first compilation between two processes.

Numba compiles one function at a time in a process. So when a function is not in the disk cache, a
helper process works through the same list, into that cache. Each claims a function by making a
folder of its number. If the helper fails, compiling is slower but no less right.
"""

import contextlib
import gc
import os
import pickle
import pkgutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numba.core import event

from mi_copula._base.parallel import core_count

# A compiled function, and the types of its arguments.
Job = tuple[Any, tuple[Any, ...]]


class _Sharing(event.Listener):  # type: ignore[misc]
    """Numba tells a listener of each compilation, and so of each miss of its cache."""

    def __init__(self, work: dict[Any, list[tuple[Any, ...]]], stack: contextlib.ExitStack) -> None:
        self.work, self.stack = work, stack
        self.helper: Any = None
        self.claims: Path | None = None

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"]
        # In a frozen program the executable is that program, not Python.
        able = core_count() > 1 and sys.executable and not getattr(sys, "frozen", False)
        if self.claims or not (function in self.work and able and function.stats.cache_path):
            return
        reached = list(self.work).index(function)
        named = [(f"{f.__module__}:{f.__name__}", versions) for f, versions in self.work.items()]
        with contextlib.suppress(OSError):
            self.claims = Path(self.stack.enter_context(tempfile.TemporaryDirectory()))
            self.helper = subprocess.Popen(
                [sys.executable, "-m", __name__],
                stdin=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            )
            self.stack.callback(self.helper.wait)
            self.stack.callback(self.helper.kill)
            with self.helper.stdin as orders:
                pickle.dump((self.claims, list(enumerate(named))[reached + 1 :]), orders)

    def on_end(self, ended: Any) -> None:
        pass


def _claim(claims: Path, number: int) -> bool:
    with contextlib.suppress(OSError):
        (claims / str(number)).mkdir()
        return True
    return False


def compile_together(jobs: Sequence[Job]) -> None:
    """Compile these functions, or load them from the cache. The longest should come first."""
    # All versions of a function go to one process, since they share an index in the cache.
    work: dict[Any, list[tuple[Any, ...]]] = {}
    for function, types in jobs:
        work.setdefault(function, []).append(types)
    with contextlib.ExitStack() as stack:
        sharing, is_helped = _Sharing(work, stack), False
        stack.enter_context(event.install_listener("numba:compile", sharing))
        for number, (function, versions) in enumerate(work.items()):
            if sharing.claims and not _claim(sharing.claims, number):
                is_helped = True
                continue
            for types in versions:
                function.compile(types)
        if is_helped and sharing.helper:
            sharing.helper.wait()
    for function, types in jobs:
        function.compile(types)


if __name__ == "__main__":
    gc.disable()
    folder, tasks = pickle.load(sys.stdin.buffer)
    for place, (name, signatures) in tasks:
        for signature in signatures if _claim(folder, place) else ():
            pkgutil.resolve_name(name).compile(signature)
    # Tidying up would keep the other process waiting.
    os._exit(0)
