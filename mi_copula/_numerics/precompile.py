"""Share the first compilation between two processes, which takes a third off the wait.

Numba compiles one function at a time in a process. So when a function is not in the disk cache, a
helper process works through the list from its end, into that cache, while this one starts at its
head. If the helper fails, compiling is slower but no less right.
"""

import contextlib
import os
import pickle
import pkgutil
import subprocess
import sys
from collections.abc import Sequence
from typing import Any

from numba.core import event

from mi_copula._base.parallel import core_count

# A compiled function, and the types of its arguments.
Job = tuple[Any, tuple[Any, ...]]


class _Sharing(event.Listener):  # type: ignore[misc]
    """Numba tells a listener of each compilation, and so of each miss of its cache."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self.jobs = jobs
        self.helper: Any = None

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"]
        ours = any(function is job[0] for job in self.jobs)
        # In a frozen program the executable is that program, not Python.
        able = core_count() > 1 and sys.executable and not getattr(sys, "frozen", False)
        if self.helper or not (ours and able) or function.stats.cache_path is None:
            return
        named = [(f"{f.__module__}:{f.__name__}", types) for f, types in reversed(self.jobs)]
        paths = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        with contextlib.suppress(OSError):
            self.helper = subprocess.Popen(
                [sys.executable, "-m", __name__],
                stdin=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=paths,
            )
            with self.helper.stdin as orders:
                pickle.dump(named, orders)

    def on_end(self, ended: Any) -> None:
        pass


def compile_together(jobs: Sequence[Job]) -> None:
    """Compile these functions, or load them from the cache."""
    sharing = _Sharing(jobs)
    try:
        with event.install_listener("numba:compile", sharing):
            for function, types in jobs:
                function.compile(types)
    finally:
        if sharing.helper:
            sharing.helper.kill()
            sharing.helper.wait()


if __name__ == "__main__":
    for name, argument_types in pickle.load(sys.stdin.buffer):
        pkgutil.resolve_name(name).compile(argument_types)
