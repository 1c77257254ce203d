"""Refusing a result that cannot be held, before any of it is computed."""

import os
from contextlib import suppress
from pathlib import Path

from qtwin_support.errors import InputError

_ASSUMED_BYTES = 16 * 10**9
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_size() -> int:
    """The bytes that this process may use: the least of the machine's, a container's and `ulimit -v`."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((limit for limit in limits if limit > 0), default=_ASSUMED_BYTES)


def check_fits(size: int, what: str) -> None:
    """Refuse `what` if its `size` bytes would take more than half of the memory."""
    allowed = memory_size() // 2
    if size > allowed:
        raise InputError(
            f"{what} needs {size / 1e9:,.1f} GB, and {allowed / 1e9:.1f} GB is the limit "
            "(half of the memory). Use fewer points, or run it in parts."
        )
