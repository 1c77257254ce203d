"""Ranks as workers: those that a launcher started, or ones that are spawned for a job."""

import atexit
import filecmp
import os
import shutil
import subprocess
import sys
import sysconfig
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

from qtwin_support.engine.kernels.threads import thread_count
from qtwin_support.errors import InputError
from qtwin_support.noise.cache import forget_worker_noise

Submit = Callable[[Callable[[], Any]], Future[Any]]

# How many ranks were started, by Open MPI's launcher, by MPICH's, and by srun.
_LAUNCHED = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_OPEN_MPI = "libmpi.40.dylib" if sys.platform == "darwin" else "libmpi.so.40"
_NO_LIBRARY = "mpi4py finds no MPI library. Load your site's, or install qtwin with the extra `mpi`."
_ASK_LIBRARY = (
    "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI; print(MPI.Get_library_version())"
)

_place = 0


def place() -> int:
    """This rank's number on its own machine."""
    return _place


def library() -> tuple[bool, str]:
    """Whether an MPI library loads, and its name or the remedy. Another process asks, so none starts here."""
    asked = subprocess.run([sys.executable, "-c", _ASK_LIBRARY], capture_output=True, check=False)
    if asked.returncode:
        return False, _NO_LIBRARY
    first_line = asked.stdout.decode(errors="replace").split("\n")[0]
    return True, " ".join(first_line.split(",")[0].replace("Version:", "").split())


@cache
def started() -> Any:
    """mpi4py's `MPI`, on the library that belongs to this process's launcher."""
    if _LAUNCHED[0] in os.environ:
        # mpi4py would take this environment's own MPICH first, which aborts under Open MPI's launcher.
        tool = shutil.which("ompi_info")
        beside = [str(Path(tool).resolve().parents[1] / "lib" / _OPEN_MPI)] if tool else []
        os.environ.setdefault("MPI4PY_LIBMPI", os.pathsep.join([*beside, _OPEN_MPI]))
    else:
        # Open MPI 4 and 5 count the process that spawns as a core, though it only waits.
        os.environ.setdefault("OMPI_MCA_rmaps_base_oversubscribe", "1")
        os.environ.setdefault("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        raise InputError(f"executor mpi: {_NO_LIBRARY}") from None
    count = next((os.environ[name] for name in _LAUNCHED if name in os.environ), "1")
    if MPI.COMM_WORLD.size == 1 and count.isdecimal() and int(count) > 1:
        raise InputError(
            f"executor mpi: {count} ranks were started, but {MPI.get_vendor()[0]} does not know their "
            "launcher, so each would do the whole job. Use the mpiexec of that library."
        )
    return MPI


@cache
def join() -> bool:
    """Whether mpiexec started several ranks of this program. Only rank 0 returns; the others work for it."""
    world = started().COMM_WORLD
    from mpi4py.futures import MPICommExecutor

    # Under `python -m mpi4py.futures`, the other ranks already serve its pool.
    if world.size == 1 or "mpi4py.futures" in sys.orig_argv:
        return False
    _settle(works=world.rank > 0)
    if world.rank == 0:
        atexit.register(_call_ranks, False)
        return True
    while _call_ranks(None):
        with MPICommExecutor(world):
            pass
        forget_worker_noise()
    sys.exit(0)


@contextmanager
def pool(workers: int | None) -> Iterator[tuple[Submit, Callable[[], int]]]:
    launched, world = join(), started().COMM_WORLD
    from mpi4py.futures import MPICommExecutor, MPIPoolExecutor

    if launched:
        _call_ranks(True)
        with MPICommExecutor(world) as ranks:
            yield partial(_submit, ranks), lambda: world.size - 1
        return
    # The ranks do not run the user's script again, but find the modules that it found.
    options: Any = {"initializer": _settle, "main": False, "path": sys.path}
    with MPIPoolExecutor(workers or thread_count(), **options) as spawned:
        with _launcher_on_path():
            spawned.bootup(wait=True)
        yield partial(_submit, spawned), lambda: spawned.num_workers


def _submit(ranks: Any, task: Callable[[], Any]) -> Future[Any]:
    """cloudpickle sends a class of the user's script or notebook whole, where pickle sends its name."""
    import cloudpickle

    return ranks.submit(_run, cloudpickle.dumps(task))


def _run(packed: bytes) -> Any:
    import cloudpickle

    return cloudpickle.loads(packed)()


@contextmanager
def _launcher_on_path() -> Iterator[None]:
    """MPICH spawns through the first mpiexec on PATH, and waits for ever if that is not its own."""
    if started().get_vendor()[0] != "MPICH" or any(name in os.environ for name in _LAUNCHED[:2]):
        yield
        return
    before = os.environ.get("PATH", os.defpath)
    hydra = shutil.which("mpiexec.hydra", path=os.pathsep.join([sysconfig.get_path("scripts"), before]))
    plain = Path(hydra).with_name("mpiexec") if hydra else None
    if not (hydra and plain and plain.exists() and filecmp.cmp(hydra, plain, shallow=False)):
        raise InputError(
            "executor mpi: MPICH cannot spawn ranks, since its own mpiexec is not on PATH. "
            "Add its folder, or start qtwin under a launcher."
        )
    os.environ["PATH"] = os.pathsep.join([str(plain.parent), before])
    try:
        yield
    finally:
        os.environ["PATH"] = before


def _call_ranks(more: bool | None) -> bool:
    """Rank 0 tells the others whether there is more work. They wait asleep, where a broadcast would spin."""
    world = started().COMM_WORLD
    arrival = world.Ibarrier()
    while not arrival.Test():
        time.sleep(0.005)
    return world.bcast(more)


def _settle(works: bool = True) -> None:
    """Learn this rank's place on its machine, and take only its share of the cores."""
    from mpi4py import MPI

    global _place
    if "mpi4py.futures" in sys.orig_argv:
        _place = MPI.COMM_WORLD.rank
        return
    machine = MPI.COMM_WORLD.Split_type(MPI.COMM_TYPE_SHARED)
    _place = machine.rank
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    everyone = machine.allgather(cores if works else set())
    os.environ.setdefault("OMP_NUM_THREADS", str(share_of_cores(cores, everyone)))


def share_of_cores(own: set[int], everyone: Sequence[set[int]]) -> int:
    """A rank's threads. It shares its cores only with the ranks that may run on them too.

    >>> share_of_cores({0, 1}, [{0, 1}, {2, 3}]), share_of_cores({0, 1}, [{0, 1}, {0, 1}])
    (2, 1)
    """
    return max(len(own) // max(sum(bool(own & cores) for cores in everyone), 1), 1)
