"""How the hot loops are compiled.

Numba notices edits to a function's own file only. After editing a compiled function that is
called from another file, delete the `__pycache__` folders.
"""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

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
            print(
                f"mi_copula: compiling for this machine (a minute or so). {when}", file=sys.stderr
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def compiled(function: _Function) -> _Function:
    """Compile a function that Python calls, or a large one, with a disk cache if it can be."""
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        dispatcher = numba.njit(**_OPTIONS)(function)
    _COMPILED.append(dispatcher)
    return cast(_Function, dispatcher)


def step(function: _Function, **more: Any) -> _Function:
    """Compile a function into its compiled callers. Called from Python, it runs as Python."""
    options = {key: _OPTIONS[key] for key in ("error_model", "fastmath", "no_cfunc_wrapper")}
    options |= {"_nrt": True, **more}
    return cast(_Function, numba.extending.register_jitable(**options)(function))


def inlined(function: _Function) -> _Function:
    """A `step` that always becomes part of its caller's loop, which can then vectorise."""
    return step(function, forceinline=True, _nrt=False)


def lean(function: _Function) -> _Function:
    """A `step` that allocates nothing, and so need not count its references to arrays."""
    return step(function, _nrt=False)
