"""How much a GPU could gain at most. No GPU takes part, and nothing here is a speed-up that was reached.

Each job runs through the cupy back end on the tests' stand-in, whose clock says how long the device's
work took. The rest is the host's, and would remain if the device and the driver took no time at all.
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

from qtwin_support.batch.backends import missing_for
from qtwin_support.engine.kernels.threads import single_threaded
from qtwin_support.studies.timing import JOBS, Job

REPEATS = 2


def host_seconds(job: Job, backend: str, clock: Any) -> float:
    """The least CPU time of a job on one core, without what the clock counts."""
    times = []
    for _ in range(1 + REPEATS):
        start = time.process_time() - clock.seconds
        single_threaded(lambda: job.run(backend=backend, workers=1))
        times.append(time.process_time() - clock.seconds - start)
    return min(times)


@contextmanager
def standing_in(cupy: Any) -> Iterator[None]:
    sys.modules["cupy"] = cupy
    missing_for.cache_clear()
    try:
        # One thread's scratch space is contiguous, which a CPU's cache needs.
        with patch.multiple("qtwin_support.engine.gpu.launch", BLOCK=1, _MOST_THREADS=1):
            yield
    finally:
        del sys.modules["cupy"]
        missing_for.cache_clear()


def rows() -> Iterator[tuple[str, ...]]:
    # It looks for CuPy as it is imported, and must not find the stand-in.
    import xarray  # noqa: F401

    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    import host_gpu

    with tempfile.TemporaryDirectory() as folder, standing_in(host_gpu.host_cupy(Path(folder))):
        for name, job in JOBS.items():
            cpu, host = (host_seconds(job, backend, host_gpu.Clock) for backend in ("cpu", "cupy"))
            auto = job.automatic()
            bound = f"at most {cpu / host:.1f}x"
            yield (
                name,
                f"{host * 1e3:.0f} ms of host",
                f"{cpu * 1e3:.0f} ms on a core",
                bound,
                f"auto: {auto}",
            )
