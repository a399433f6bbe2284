"""Keep compiled functions on disk for as long as none of their code changes."""

import contextlib
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_Stamp = frozenset[tuple[str, int, int]]
# By module with compiled code, the time and size of its file and of those whose code it can call.
_STAMPS: dict[str, _Stamp] = {}


def stamp(function: Any) -> _Stamp:
    """That of the function's module. Numba's own would miss an edit to a file that it calls."""
    if (name := function.__module__) not in _STAMPS:
        own = set()
        with contextlib.suppress(OSError):
            status = Path(function.__code__.co_filename).stat()
            own.add((name, status.st_mtime_ns, status.st_size))
        homes = (getattr(each, "__module__", "") for each in function.__globals__.values())
        _STAMPS[name] = frozenset(own).union(*(_STAMPS.get(home, ()) for home in homes))
    return _STAMPS[name]


class _Files(IndexDataCacheFile):  # type: ignore[misc]
    def _load_index(self) -> Any:
        """One that an earlier release left may name a class that is gone."""
        try:
            return super()._load_index()
        except (AttributeError, ImportError):
            return {}


class DiskCache(FunctionCache):  # type: ignore[misc]
    """Raises `RuntimeError` if there is no folder to write in."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, stamp(function))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Without first importing all of the compiler, which takes half a second."""
        rtsys.initialize(context)
        found = None
        with self._guard_against_spurious_io_errors():
            found = self._load_overload(signature, context)
        # Two processes that save at one moment can leave a version under another's name.
        return found if found and tuple(found.signature.args) == tuple(signature) else None
