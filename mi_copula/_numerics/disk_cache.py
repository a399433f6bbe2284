"""Keep compiled functions on disk for as long as none of their code changes."""

import functools
import hashlib
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

# Compiled code takes functions and constants from these folders alone. Numba itself would notice
# only an edit to a function's own file.
FOLDERS = [Path(__file__).parents[1] / name for name in ("_numerics", "_copula", "_inference")]


@functools.cache
def _stamp() -> str:
    """Of the time and size of each source file."""
    files = sorted(path for folder in FOLDERS for path in folder.rglob("*.py"))
    states = [(status.st_mtime_ns, status.st_size) for status in map(Path.stat, files)]
    return hashlib.sha256(repr(states).encode()).hexdigest()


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
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, _stamp())

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Without first importing all of the compiler, which takes half a second."""
        rtsys.initialize(context)
        found = None
        with self._guard_against_spurious_io_errors():
            found = self._load_overload(signature, context)
        # Two processes that save at one moment can leave a version under another's name.
        return found if found and tuple(found.signature.args) == tuple(signature) else None
