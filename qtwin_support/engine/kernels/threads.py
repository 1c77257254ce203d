"""Sharing a compiled loop between the cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any

_ALONE = ContextVar("single_threaded", default=False)


def thread_count() -> int:
    """The cores that this process may use, or fewer if OMP_NUM_THREADS says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(asked)) if asked.isdecimal() and int(asked) > 0 else cores


def single_threaded(task: Callable[[], Any]) -> Any:
    """Run a task that has a core to itself, and should leave the others to its neighbours."""
    token = _ALONE.set(True)
    try:
        return task()
    finally:
        _ALONE.reset(token)


def one_blas_thread() -> AbstractContextManager[Any]:
    """For many small products. NumPy and SciPy each bring a BLAS, and their idle threads compete."""
    # Only a library that is loaded can be limited.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas")


def run_in_threads(work: Callable[[int, int], None], count: int, least: int = 1) -> None:
    """Call work(start, stop) on ranges that cover range(count). `work` should release the GIL.

    No thread is started for fewer than `least` items.
    Plain threads, unlike numba's own pool, are safe after a fork and inside other threads.
    """
    threads = 1 if _ALONE.get() else min(thread_count(), count // least)
    if threads <= 1:
        work(0, count)
        return
    edges = [count * k // threads for k in range(threads + 1)]
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, edges[:-1], edges[1:]))
