"""Real workers, some of which die."""

import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest
import xarray as xr

import qtwin_support as qtwin
from qtwin_support.batch import evaluate, pieces
from qtwin_support.batch.executors import completed, local_rank, worker_count

TOOLS = Path(sys.executable).parent
NOISY = (
    "noise: {field: {kind: ou, rms: 2 uT, corner: 50 kHz}}\nrealisations: 16400\ntime_step: 50 ns\ndrift: {}"
)
SWEEP = {"tau": "0.1us:3us:12", "leakage": "1e-6:1e-4:5:log"}
SMALL = {"sweep": SWEEP, "memory": "100 kB"}


def assert_same(found, expected):
    # One rounding of the signal is 2e-21 T, and the jackknife magnifies it eightfold.
    xr.testing.assert_allclose(found.data, expected.data, rtol=1e-9, atol=1e-19)


@pytest.fixture(scope="module")
def cluster():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    ) as made:
        yield made.scheduler_address


def test_a_dask_scheduler_gives_the_same_numbers(cluster):
    assert_same(qtwin.budget("nv-paper", scheduler=cluster, **SMALL), qtwin.budget("nv-paper", sweep=SWEEP))


def test_dask_workers_that_are_started_by_hand_take_a_gpu_each():
    from distributed import Client, LocalCluster, Worker

    async def start(address, name):
        return await Worker(address, name=name, nthreads=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=0, **options) as made, Client(made) as client:

        def place(worker):
            return client.submit(local_rank, workers=[worker.address], pure=False).result()

        workers = [made.sync(start, made.scheduler_address, name) for name in ("a", "b", None)]
        assert worker_count("dask", None, made.scheduler_address) == 3
        assert [place(worker) for worker in workers * 2] == [0, 1, 2] * 2
        made.sync(workers[1].close)
        workers[1] = made.sync(start, made.scheduler_address, "its successor")
        assert place(workers[1]) == 1
        for worker in workers:
            made.sync(worker.close)


def test_a_killed_dask_worker_loses_nothing(tmp_path):
    def square(k):
        if k == 3 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return k * k

    found = dict(completed(((k, partial(square, k)) for k in range(9)), "dask", 2, None))
    assert found == {k: k * k for k in range(9)}
    assert (tmp_path / "died").exists()


@pytest.mark.parametrize("executor", ["local", "dask"])
def test_a_failing_task_raises_its_own_error(executor, cluster):
    with pytest.raises(ValueError, match="seven"):
        list(completed([(0, int), (1, partial(int, "seven"))], executor, 2, cluster))


def test_a_killed_run_goes_on_from_its_checkpoint(tmp_path, monkeypatch):
    folder, sweep = tmp_path / "kept", {"tau": "0.1us:3us:60"}
    command = [
        TOOLS / "qtwin",
        "budget",
        "nv-paper",
        "--sweep",
        "tau=0.1us:3us:60",
        "--memory",
        "1kB",
        "--checkpoint",
        folder,
    ]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as run:
        while len(list(folder.glob("*.npz"))) < 5 and run.poll() is None:
            time.sleep(0.005)
        run.kill()
    kept = sorted(folder.glob("*.npz"))
    assert 5 <= len(kept) < 60
    kept[0].write_bytes(kept[0].read_bytes()[:200])

    expected, solved, solve = qtwin.budget("nv-paper", sweep=sweep), [], pieces.ChunkTask.solve
    monkeypatch.setattr(pieces.ChunkTask, "solve", lambda piece: solved.append(1) or solve(piece))
    assert_same(qtwin.budget("nv-paper", sweep=sweep, checkpoint=folder), expected)
    assert len(solved) == 60 - len(kept) + 1


def test_shares_of_the_realisations_are_checkpointed_and_add_up(device_file, tmp_path, monkeypatch):
    device = qtwin.load(device_file(NOISY), realisations=100, drift={"t2_star": "2 %"})
    whole = qtwin.budget(device)
    monkeypatch.setattr(evaluate, "SHARE_SAMPLES", 30)
    for _ in range(2):
        assert_same(qtwin.budget(device, checkpoint=tmp_path / "kept"), whole)
    assert len(list(tmp_path.glob("kept/*.npz"))) == 4


@pytest.mark.parametrize(
    "study, settings, tau, cause",
    [
        (qtwin.budget, {"seed": 1}, 1e-6, "device"),
        (qtwin.budget, {}, 2e-6, "sweep"),
        (qtwin.signal, {}, 1e-6, "study"),
    ],
)
def test_the_checkpoint_of_another_job_is_refused(tmp_path, study, settings, tau, cause):
    qtwin.budget("nv-paper", sweep={"tau": [1e-6]}, checkpoint=tmp_path)
    with pytest.raises(qtwin.InputError, match=f"another job, with a different {cause}"):
        study(qtwin.load("nv-paper", **settings), sweep={"tau": [tau]}, checkpoint=tmp_path)


def test_a_checkpoint_of_format_1_is_still_read(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parents[1] / "samples/checkpoint-format-1", tmp_path / "kept")
    sweep = {"tau": [5e-7, 1e-6]}
    expected = qtwin.budget("nv-paper", sweep=sweep)
    monkeypatch.delattr(pieces.ChunkTask, "solve")
    assert_same(qtwin.budget("nv-paper", sweep=sweep, checkpoint=tmp_path / "kept"), expected)


def test_a_dry_run_gives_the_size_and_computes_nothing(command):
    sweeps = ["--sweep", "tau=1us:2us:10000", "--sweep", "t1=1ms:2ms:10000"]
    arguments = [
        "budget",
        "nv-paper",
        *sweeps,
        "--dry-run",
        "--checkpoint",
        "kept",
        "--out",
        "a.nc",
        "--memory",
        "2GB",
    ]
    plan = command.json(*arguments)
    assert (plan["cells"], plan["result_bytes"]) == (10**8, 10**8 * 64 * 8)
    assert 0.5e9 < plan["chunk_bytes"] <= 2e9
    assert "51.2 GB for the result" in command.text(*arguments)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    "options, message",
    [
        ({"executor": "slurm"}, "unknown executor"),
        ({"backend": "cupi"}, "Did you mean 'cupy'"),
        ({"bakend": "cpu"}, "Did you mean 'backend'"),
        ({"workers": 0}, "workers"),
        ({"memory": "2"}, "memory: '2' has no unit"),
        ({"executor": "local", "scheduler": "tcp://127.0.0.1:1"}, "belongs to Dask"),
        ({"checkpoint": Path(__file__).parent}, "not a checkpoint"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(qtwin.InputError, match=message):
        qtwin.budget("nv-paper", **options)
