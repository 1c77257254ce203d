import tracemalloc

import pytest
import xarray as xr

import qtwin_support as qtwin
from qtwin_support.batch import layout
from qtwin_support.batch.running import GPU_MEMORY, DryRun, Run
from qtwin_support.chunks import split_grid

BUDGET_CELL = 12400


def pieces(shape, samples=0, **run):
    found = layout.spread(shape[0] * shape[1], BUDGET_CELL, samples, 1, Run(**run))
    return len(split_grid(shape, found["cells"])) * found["shares"]


@pytest.mark.parametrize("shape", [(3, 3), (37, 11), (64, 64), (512, 512)])
@pytest.mark.parametrize("workers", [3, 8])
def test_every_gpu_has_work(shape, workers):
    count = pieces(shape, backend="cupy", memory=GPU_MEMORY, executor="dask", workers=workers)
    assert (4 * workers if shape == (512, 512) else workers) <= count <= 8 * workers


def test_one_noisy_cell_is_shared_by_its_realisations():
    assert [pieces((1, 1), n, executor="dask", workers=8) for n in (0, 64, 4096)] == [1, 1, 8]


def test_threads_share_only_what_is_worth_it():
    assert [pieces((n, n), workers=2) for n in (10, 128)] == [1, 2]


@pytest.mark.parametrize("checkpoint", [None, "kept"])
def test_one_thread_has_only_the_chunks_that_memory_asks_for(checkpoint):
    assert [pieces((n, n), workers=1, checkpoint=checkpoint) for n in (128, 256)] == [1, 4]


def test_a_checkpoint_of_one_gpu_keeps_something():
    assert pieces((512, 512), backend="cupy", memory=GPU_MEMORY, workers=1, checkpoint="kept") == 4


def test_a_checkpoint_goes_on_with_other_workers_and_gives_the_same_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "WORTH_A_CHUNK", 1)
    sweep = {"tau": "0.1us:3us:8"}
    whole = qtwin.budget("nv-paper", sweep=sweep, workers=1)
    for workers in (2, 1):
        cut = qtwin.budget("nv-paper", sweep=sweep, workers=workers, checkpoint=tmp_path)
        xr.testing.assert_allclose(cut.data, whole.data, rtol=1e-9, atol=1e-24)
        kept = list(tmp_path.glob("*.npz"))
        assert len(kept) == 8
        kept[0].unlink()


def plan_of(device, sweep, memory):
    with pytest.raises(DryRun) as stopped:
        qtwin.budget(device, sweep=sweep, workers=1, memory=memory, dry_run=True)
    return stopped.value.plan


def test_chunks_grow_only_where_no_large_matrix_spans_the_grid():
    sweep = {"t2_star": "0.1us:10us:256", "leakage": "1e-5:1e-3:256"}
    instantaneous, finite = (plan_of(qtwin.load("nv-lab", rabi=x), sweep, 2**28) for x in ("inf", "10 MHz"))
    assert 4 * instantaneous.chunks <= finite.chunks


@pytest.mark.filterwarnings("ignore::qtwin_support.errors.PhysicsWarning")
@pytest.mark.parametrize(
    "settings", [{}, {"start": "steady"}, {"start": "steady", "contrast": 0.2, "hyperfine": "14N"}]
)
@pytest.mark.parametrize("first", [{"t2_star": "0.1us:10us:40"}, {"temperature": "295K:320K:40"}])
def test_chunks_that_a_trial_has_sized_fit_in_their_memory(first, settings, monkeypatch):
    monkeypatch.setattr(layout, "WORTH_A_CHUNK", 1)
    device, sweep = qtwin.load("nv-lab", **settings), first | {"laser_power": "0.1mW:10mW:40"}
    qtwin.budget(device, sweep=first | {"laser_power": "1mW:2mW:5"})
    tracemalloc.start()
    qtwin.budget(device, sweep=sweep, workers=1, memory="30 MB")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6 + plan_of(device, sweep, "30 MB").result_bytes
