"""A million pixels, and two workers against one, at a thread each."""

import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Row, run_process, run_script, seconds

LAYERS = """
import numpy as np
def layers(side):
    u = np.random.default_rng(0).random((3, side, side))
    return dict(t2_star=(1 + 4 * u[0]) * 1e-6, t1=(1 + 4 * u[1]) * 1e-3, stress=1e6 * u[2])
qtwin.budget_map("nv-paper", layers(30))
"""
# The workers are started and warmed first, so that the job alone is timed.
SHARED = """
import time
import qtwin_support as qtwin
if __name__ == "__main__":
    run = {}
    noise = dict(field=dict(kind="ou", rms="1 uT", corner="50 kHz"))
    device = qtwin.load("nv-paper", rabi="10 MHz", realisations=512, noise=noise)
    qtwin.budget(device, sweep=dict(tau="1us:1.9us:48"), **run)
    start = time.perf_counter()
    qtwin.budget(device, sweep=dict(tau="1us:1.9us:384"), **run)
    print(time.perf_counter() - start)
"""
_DASK = (
    "dict(scheduler=(cluster := __import__('distributed').LocalCluster(n_workers={}, threads_per_worker=1, "
    "host='127.0.0.1', dashboard_address=None, silence_logs=50)).scheduler_address)"
)


def shared_job(executor: str, workers: int) -> float:
    options = (
        _DASK.format(workers) if executor == "dask" else f"dict(executor='{executor}', workers={workers})"
    )
    launcher = (
        [str(Path(sys.executable).with_name("mpiexec")), "-n", str(workers + 1)] if executor == "mpi" else []
    )
    command = [*launcher, sys.executable, "-c", SHARED.format(options)]
    return float(run_process(command, OMP_NUM_THREADS="1").output)


def rows() -> Iterator[Row]:
    million = run_script(f"{LAYERS}\nmaps = layers(1000)", "qtwin.budget_map('nv-paper', maps).data")
    yield Row(
        "a million pixels, 32 coalitions",
        seconds(million.seconds),
        remark=f"peak memory {million.peak_bytes / 1e9:.2f} GB",
    )
    for executor in ("local", "mpi", "dask"):
        one, two = (shared_job(executor, workers) for workers in (1, 2))
        yield Row(f"two {executor} workers", seconds(two), f"one: {seconds(one)}", f"{one / two:.2f}x")
