"""Handing tasks to an engine that already exists: threads, mpi4py or Dask."""

import contextvars
import importlib.util
import itertools
import logging
import os
import signal
import sys
import tempfile
import threading
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext, suppress
from functools import cache, partial
from typing import Any

from qtwin_support.batch import mpi
from qtwin_support.engine.kernels.threads import single_threaded, thread_count
from qtwin_support.errors import InputError, system_failures
from qtwin_support.noise.cache import forget_worker_noise, in_worker

# The modules that each executor needs, which come with the extra of the same name.
EXECUTORS = {"local": (), "mpi": ("mpi4py", "cloudpickle"), "dask": ("distributed",)}
_CONNECT_SECONDS = 20
_THREADS_PER_CORE = 4


def missing_for(executor: str) -> str:
    """Why an executor cannot be used, or '' if it can."""
    absent = [name for name in EXECUTORS[executor] if importlib.util.find_spec(name) is None]
    return f"{absent[0]} is not installed. Install qtwin with the extra `{executor}`." if absent else ""


def local_rank() -> int:
    """This worker's number on its own machine, by which it picks a GPU."""
    if distributed := sys.modules.get("distributed"):
        try:
            address = distributed.get_worker().address
        except ValueError:
            return mpi.place()
        return _dask_place(address)
    return mpi.place()


@cache
def _dask_place(address: str) -> int:
    from distributed import get_client

    return get_client().run_on_scheduler(_claim_place, address, os.environ.get("CUDA_VISIBLE_DEVICES"))


def _claim_place(address: str, visible: str | None, dask_scheduler: Any) -> int:
    """The lowest number that no living worker holds, among those on its machine that see the same GPUs."""
    own, key = dask_scheduler.workers[address], f"qtwin place among {visible}"
    taken = {worker.extra.get(key) for worker in dask_scheduler.workers.values() if worker.host == own.host}
    return own.extra.setdefault(key, next(k for k in itertools.count() if k not in taken))


def worker_count(executor: str, workers: int | None, scheduler: str | None) -> int:
    """How many workers will take chunks. A cluster that is still growing counts as `workers`, if more."""
    if scheduler and not missing_for(executor):
        with system_failures(), _dask_client(None, scheduler) as client:
            return max(sum(client.nthreads().values()), workers or 1)
    if executor == "mpi" and (ranks := mpi.started().COMM_WORLD.size) > 1:
        return ranks - 1
    count = workers or thread_count()
    return min(count, _THREADS_PER_CORE * thread_count()) if executor == "local" else count


def completed(
    tasks: Iterable[tuple[Any, Callable[[], Any]]], executor: str, workers: int | None, scheduler: str | None
) -> Generator[tuple[Any, Any], None, None]:
    """Each task's label and result, as they finish. The first failure cancels the rest and is raised."""
    if executor == "local" and workers == 1:
        yield from ((label, task()) for label, task in tasks)
        return
    if reason := missing_for(executor):
        raise InputError(f"executor {executor}: {reason}")
    engines: dict[str, Any] = {
        "local": _threads,
        "mpi": mpi.pool,
        "dask": partial(_dask, scheduler=scheduler),
    }
    pending: dict[Future[Any], Any] = {}
    waiting = iter(tasks)
    if executor != "local":
        study = uuid.uuid4().hex
        waiting = ((label, partial(in_worker, study, task)) for label, task in waiting)
    with system_failures(), engines[executor](workers) as (submit, size):
        try:
            while True:
                # Few enough in flight that inputs and results never pile up in memory.
                for label, task in itertools.islice(waiting, 3 * size() - len(pending)):
                    pending[submit(task)] = label
                if not pending:
                    return
                for future in wait(pending, return_when=FIRST_COMPLETED).done:
                    yield pending.pop(future), future.result()
        finally:
            for future in pending:
                future.cancel()


Engine = Iterator[tuple[Callable[[Callable[[], Any]], Future[Any]], Callable[[], int]]]


@contextmanager
def _threads(workers: int | None) -> Engine:
    count = workers or thread_count()
    # Threads beyond the cores add no speed, and each takes memory that the work then lacks.
    count = min(count, _THREADS_PER_CORE * thread_count())
    pool = ThreadPoolExecutor(count)
    try:
        yield lambda task: pool.submit(contextvars.copy_context().run, single_threaded, task), lambda: count
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _dask(workers: int | None, scheduler: str | None) -> Engine:
    from distributed import KilledWorker

    most = 1

    def size() -> int:
        nonlocal most
        most = max(most, sum(client.nthreads().values()))
        return most

    with _dask_client(workers, scheduler) as client:
        try:
            yield client.get_executor(pure=False).submit, size
        except KilledWorker:
            raise InputError(
                "one chunk has killed several Dask workers, probably for memory. Lower `memory`."
            ) from None
        finally:
            if scheduler:
                with suppress(OSError):
                    client.run(forget_worker_noise, on_error="ignore")


@contextmanager
def _dask_client(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client of this scheduler, or of a local cluster that leaves nothing behind."""
    import dask
    from distributed import Client

    local = {"n_workers": workers or thread_count(), "threads_per_worker": 1, "host": "127.0.0.1"}
    quiet = {"dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    options = {} if scheduler else local | quiet
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        dask.config.set({"temporary-directory": dask.config.get("temporary-directory", None) or scratch}),
    ):
        try:
            with nullcontext() if scheduler else _ignoring_ctrl_c():
                client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False, **options)
        except (OSError, ValueError, RuntimeError) as error:
            if scheduler:
                raise InputError(f"no Dask scheduler answers at {scheduler} ({error}). Check it.") from None
            raise InputError(f"Dask cannot start here ({error}). Ask for fewer workers.") from None
        with client:
            yield client


@contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    """A process that is started in the block goes on ignoring Ctrl-C, and is stopped by its parent."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def join_mpi() -> bool:
    """Whether mpiexec started several ranks of this program. Only rank 0 returns; the others work for it."""
    if reason := missing_for("mpi"):
        raise InputError(f"executor mpi: {reason}")
    return mpi.join()
