"""The limit on memory, checked before anything large is allocated."""

import contextlib
import os
from pathlib import Path

from mi_copula._base.errors import DataError

_ASSUMED_MEMORY = 16 * 2**30
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"
# Each cap that `ulimit` sets, and the field of /proc/self/statm that counts the pages under it.
_PROCESS_LIMITS = {"RLIMIT_AS": 0, "RLIMIT_DATA": 5}
_UNAVAILABLE = AttributeError, ImportError, ValueError, OSError


def check_memory(size: float, what: str, advice: str) -> None:
    """Refuse `what` if its `size` in bytes is over `memory_limit`."""
    if size > (limit := memory_limit()):
        raise DataError(
            f"{what} needs about {size / 1e9:,.1f} GB, and the limit is half of this machine's "
            f"memory or of what a cap on the process leaves, {limit / 1e9:,.1f} GB. {advice}"
        )


def memory_limit() -> int:
    """Half of the bytes that the machine, any container, and any cap on the process allow."""
    memory = _ASSUMED_MEMORY
    with contextlib.suppress(*_UNAVAILABLE):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for file in _CONTAINER_LIMITS:
        with contextlib.suppress(*_UNAVAILABLE):
            memory = min(memory, int(Path(file).read_text()))
    for name, field in _PROCESS_LIMITS.items():
        with contextlib.suppress(*_UNAVAILABLE):
            import resource

            cap = resource.getrlimit(getattr(resource, name))[0]
            if cap != resource.RLIM_INFINITY:
                memory = min(memory, max(cap - _in_use(field), 0))
    return memory // 2


def _in_use(field: int) -> int:
    try:
        return int(Path("/proc/self/statm").read_text().split()[field]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        return 0
