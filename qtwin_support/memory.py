"""Refusing a job that cannot be held, before any of it is computed."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from qtwin_support.errors import InputError

_ASSUMED_BYTES = 16 * 10**9
_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# Less than this is no more than the package's own code takes, and is not worth a look at the limits.
_NEGLIGIBLE_BYTES = 10**7


def memory_size() -> int:
    """The bytes that this process may use: the least of the machine's, its control group's and `ulimit`'s."""
    limits = [*_group_limits(), _windows_memory()]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):
        import resource

        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min((limit for limit in limits if limit > 0), default=_ASSUMED_BYTES)


def check_fits(size: int, what: str, remedy: str = "Use fewer points, or run it in parts.") -> None:
    """Refuse `what` if its `size` bytes would take more than half of the memory."""
    if size > _NEGLIGIBLE_BYTES and size > (allowed := memory_size() // 2):
        raise InputError(
            f"{what} needs {size / 1e9:,.1f} GB, and {allowed / 1e9:.1f} GB is the limit "
            f"(half of the memory). {remedy}"
        )


class _MemoryStatus(ctypes.Structure):
    """MEMORYSTATUSEX of the Windows API."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total_physical", ctypes.c_uint64),
        ("other_sizes", ctypes.c_uint64 * 6),
    )


def _windows_memory() -> int:
    """The machine's memory on Windows, which has no `sysconf`. Elsewhere, 0."""
    status, windows = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus)), getattr(ctypes, "windll", None)
    answered = windows and windows.kernel32.GlobalMemoryStatusEx(ctypes.pointer(status))
    return status.total_physical if answered else 0


def _group_limits() -> Iterator[int]:
    """The limit of this process's control group and of each above it, in versions 1 and 2.

    A container sees its own group as the root. A Slurm job's limit is on a group further down.
    """
    groups = {"": "/", "memory": "/"}
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = PurePosixPath(groups[controller].lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):
                yield int((_GROUPS / controller / folder / name).read_text())
