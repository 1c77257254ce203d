"""Where and in what pieces a study runs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, Self, TypedDict

import numpy as np

from qtwin_support.batch import backends
from qtwin_support.batch.checkpoint import Checkpoint, stored_backend
from qtwin_support.batch.executors import EXECUTORS, completed, join_mpi
from qtwin_support.batch.sweep import Sweep
from qtwin_support.batch.workload import suits_a_gpu
from qtwin_support.errors import InputError, naming, unknown_name, whole_number
from qtwin_support.sensors.channels.noisy import shared_noise
from qtwin_support.sensors.custom.sensor import Sensor
from qtwin_support.sensors.declarations import Caution
from qtwin_support.units import Quantity, format_quantity

MAX_WORKERS = 4096
# The working memory of one chunk, by default. A GPU needs large chunks to keep it busy.
CPU_MEMORY, GPU_MEMORY = 2**28, 2**32


class RunOptions(TypedDict, total=False):
    """The keyword arguments of every large study. They change its numbers by rounding alone.

    >>> import qtwin_support as qtwin
    >>> options = RunOptions(backend="cpu", workers=2, memory="50 MB")
    >>> qtwin.budget("nv-paper", sweep={"tau": "0.5us:2us:4"}, **options).data.sensitivity.shape
    (4,)
    """

    backend: str
    """auto (a GPU for a job that can gain from one), cpu, cupy or cudensitymat."""
    executor: str
    """local (threads), mpi or dask."""
    workers: int | None
    """How many workers to start. By default, one for each core or GPU. Threads stop at four to a core."""
    scheduler: str | None
    """The address of a running Dask scheduler, to be used in place of a local cluster."""
    memory: float | str | None
    """The working memory of each worker, in bytes or as in "2 GB". The result itself comes on top."""
    checkpoint: str | PathLike[str] | None
    """A folder that keeps finished chunks. The same call goes on from where it was stopped."""


@dataclass(frozen=True)
class Run:
    """Checked `RunOptions`."""

    backend: str = "cpu"
    executor: str = "local"
    workers: int | None = None
    scheduler: str | None = None
    memory: float = CPU_MEMORY
    checkpoint: Path | None = None
    dry_run: bool = False
    gpu_failure: str = ""
    """Why `auto` has left a GPU that the job could have gained from."""

    @classmethod
    def of(cls, options: Mapping[str, Any], sweep: Sweep, coalitions: bool = False) -> Self:
        """`coalitions` says that the study reads every coalition of the mechanisms, as a budget does."""
        given = {name: x for name, x in options.items() if x is not None}
        if unknown := given.keys() - {*RunOptions.__annotations__, "dry_run"}:
            raise unknown_name("argument", min(unknown), RunOptions.__annotations__)
        executor = given.setdefault("executor", "dask" if "scheduler" in given else "local")
        if executor not in EXECUTORS:
            raise unknown_name("executor", executor, EXECUTORS)
        if "scheduler" in given and executor != "dask":
            raise InputError(f"a scheduler belongs to Dask, but the executor is {executor}. Leave one out.")
        if "workers" in given:
            given["workers"] = whole_number("workers", given["workers"], 1, MAX_WORKERS)
        if executor == "mpi":
            join_mpi()
        backend, here = given.get("backend", "auto"), "scheduler" not in given
        if not sweep.device.runs_on_gpu():
            if backend not in ("auto", "cpu"):
                raise InputError(f"this device runs on the CPU alone, and not on {backend}.")
            backend = "cpu"
        if backend == "auto":
            backend, given["gpu_failure"] = _automatic(sweep, coalitions, given)
        given["backend"] = backend = backends.choose(backend, here)
        if backend != "cpu" and here:
            given.setdefault("workers", 1 if executor == "local" else backends.gpu_count())
        memory = given.get("memory", CPU_MEMORY if backend == "cpu" else GPU_MEMORY)
        with naming("memory"):
            given["memory"] = Quantity("B", low=1e3).parse(memory)
        if "checkpoint" in given:
            given["checkpoint"] = Path(given["checkpoint"])
        return cls(**given)

    def cautions(self, sweep: Sweep) -> Iterator[Caution]:
        """The part of a result that its back end did not compute."""
        yield Caution(
            bool(self.gpu_failure), f"the job ran on the CPU, because {self.gpu_failure}. See `qtwin doctor`"
        )
        yield Caution(
            self.backend != "cpu" and bool(shared_noise(sweep.batch())),
            f"the response to shared noise was solved on the CPU, and the readings on {self.backend}",
        )

    def open_checkpoint(self, study: str, sweep: Sweep, layout: dict[str, int]) -> Checkpoint | None:
        if self.checkpoint is None:
            return None
        job: dict[str, Any] = {"study": study, "device": sweep.device.settings()}
        job |= {"back end": self.backend}
        if isinstance(sweep.device, Sensor):
            job["shot"] = _end_readings(sweep)
        return Checkpoint(self.checkpoint, job, sweep.parameters, layout, sweep.batch())


def _automatic(sweep: Sweep, coalitions: bool, given: Mapping[str, Any]) -> tuple[str, str]:
    """What `auto` stands for, and how the GPU failed its check, if it did.

    It counts work and times nothing, so one job always gets one answer.
    """
    if backends.missing_for("cupy"):
        return "cpu", ""
    if "checkpoint" in given and (begun := stored_backend(Path(given["checkpoint"]))) in ("cpu", "cupy"):
        return str(begun), ""
    if not suits_a_gpu(sweep, coalitions):
        return "cpu", ""
    if given.get("dry_run") and given["executor"] != "local":
        return "cupy", ""
    # A worker makes the check, since the process that hands out the chunks has no GPU of its own.
    check = [("check", partial(backends.failure, "cupy"))]
    ((_, failure),) = completed(check, given["executor"], 1, given.get("scheduler"))
    return "cpu" if failure else "cupy", failure


def _end_readings(sweep: Sweep) -> list[str]:
    """The first and the last cell's readings, which stand in for a user's code.

    They are rounded, and the signal is lifted clear of zero, so that another processor finds the same.
    """
    numbers = []
    for chunk in ([slice(0, 1) for _ in sweep.shape], [slice(n - 1, n) for n in sweep.shape]):
        signal, slope, variance, duration = sweep.batch(tuple(chunk)).read()
        numbers += [signal + np.sqrt(variance), slope, variance, duration]
    return [f"{np.asarray(x).item():.9e}" for x in numbers]


class Plan(NamedTuple):
    """The size of a job."""

    cells: int
    realisations: int
    chunks: int
    finished_chunks: int
    result_bytes: int
    chunk_bytes: int
    backend: str
    executor: str

    def __str__(self) -> str:
        result, chunk = (format_quantity(x, "B", 3) for x in (self.result_bytes, self.chunk_bytes))
        noise = f" x {self.realisations:,} realisations" if self.realisations else ""
        return (
            f"{self.cells:,} cells{noise}, in {self.chunks:,} chunks ({self.finished_chunks:,} finished)\n"
            f"Memory: {result} for the result, and about {chunk} for each worker\n"
            f"Back end {self.backend}, executor {self.executor}"
        )


class DryRun(Exception):
    """Stops a study once its size is known."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
