"""How the hot loops are compiled."""

import contextlib
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from mi_copula._numerics.disk_cache import DiskCache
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


def compiled(function: _Function) -> _Function:
    """Compile a function that Python calls, with a disk cache if it can be."""
    dispatcher = numba.njit(pipeline_class=WholeCompiler, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):
        dispatcher._cache = DiskCache(function)
    _COMPILED.append(dispatcher)
    return cast(_Function, dispatcher)


def step(function: _Function, **more: Any) -> _Function:
    """Compile a function into its compiled callers. Called from Python, it runs as Python."""
    options = {key: _OPTIONS[key] for key in ("error_model", "fastmath", "no_cfunc_wrapper")}
    register_part(function, options | {"_nrt": True, "forceinline": False, **more})
    return function


def inlined(function: _Function) -> _Function:
    """A `step` that always becomes part of its caller's loop, which can then vectorise."""
    return step(function, forceinline=True, _nrt=False)


def lean(function: _Function) -> _Function:
    """A `step` that counts no references. It must not allocate, return or be returned an array."""
    return step(function, _nrt=False)
