"""How the hot loops are compiled."""

import contextlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from mi_copula._numerics.pipeline import WholeCompiler, register_part

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Lets sums vectorise but keeps NaN and infinity, which mark gaps and open intervals.
    # Never use math.isfinite under these flags: it tests x - x, which they simplify to 0.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "no_cfunc_wrapper": True,
}
_COMPILED: list[Any] = []
# By module with compiled code, the time and size of its file and of those whose code it can call.
_STAMPS: dict[str, frozenset[tuple[str, int, int]]] = {}


class _Notice(event.Listener):  # type: ignore[misc]
    """Explains the wait, once, when one of the package's functions is not in the cache."""

    given = False

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"]
        if any(function is ours for ours in _COMPILED) and not self.given and sys.stderr:
            self.given, kept = True, function.stats.cache_path is not None
            when = "Later runs start at once." if kept else "Set NUMBA_CACHE_DIR to keep it."
            print(f"mi_copula: compiling for this machine (15 to 30 s). {when}", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def _stamp(function: Any) -> frozenset[tuple[str, int, int]]:
    if (name := function.__module__) not in _STAMPS:
        own = set()
        with contextlib.suppress(OSError):
            status = Path(function.__code__.co_filename).stat()
            own.add((name, status.st_mtime_ns, status.st_size))
        homes = (getattr(each, "__module__", "") for each in function.__globals__.values())
        _STAMPS[name] = frozenset(own).union(*(_STAMPS.get(home, ()) for home in homes))
    return _STAMPS[name]


def compiled(function: _Function) -> _Function:
    """Compile a function that Python calls, with a disk cache if it can be."""
    dispatcher = numba.njit(pipeline_class=WholeCompiler, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):
        dispatcher.enable_caching()
        # Numba would notice an edit to the function's own file only.
        dispatcher._cache._cache_file._source_stamp = _stamp(function)
    _COMPILED.append(dispatcher)
    return cast(_Function, dispatcher)


def step(function: _Function, **more: Any) -> _Function:
    """Compile a function into its compiled callers. Called from Python, it runs as Python."""
    options = {key: _OPTIONS[key] for key in ("error_model", "fastmath", "no_cfunc_wrapper")}
    _stamp(function)
    register_part(function, options | {"_nrt": True, "forceinline": False, **more})
    return function


def inlined(function: _Function) -> _Function:
    """A `step` that always becomes part of its caller's loop, which can then vectorise."""
    return step(function, forceinline=True, _nrt=False)


def lean(function: _Function) -> _Function:
    """A `step` that allocates nothing, and so need not count its references to arrays."""
    return step(function, _nrt=False)
