"""A study draws each table of traces once, and holds none of them when it has returned."""

import gc
import weakref

import pytest

import qtwin_support as qtwin
from qtwin_support.noise import cache
from qtwin_support.sensors.channels import traces
from qtwin_support.studies import timing

BATH = {"field": {"kind": "ou", "rms": "3 uT", "corner": "100 kHz"}}
SETTINGS = {"noise": BATH, "realisations": 16, "time_step": "50 ns"}
SWEEP = {"t2_star": "1us:3us:6"}


@pytest.fixture
def drawn(monkeypatch):
    """A weak reference to each table that is drawn."""
    tables, synthesise = [], traces.synthesise

    def watched(*arguments):
        tables.append(weakref.ref(table := synthesise(*arguments)))
        return table

    monkeypatch.setattr(traces, "synthesise", watched)
    return tables


@pytest.fixture
def device():
    return qtwin.load("nv-paper", **SETTINGS)


def held(tables):
    gc.collect()
    return sum(table() is not None for table in tables)


@pytest.mark.parametrize("workers", [1, 2])
def test_coalitions_drifts_and_chunks_share_traces_that_are_then_freed(device, drawn, workers):
    result = qtwin.budget(device, sweep=SWEEP, workers=workers, memory="1 kB")
    # Two threads may both ask before either has drawn.
    assert result.device.drift and 1 <= len(drawn) <= workers
    assert held(drawn) == 0


@pytest.mark.filterwarnings("ignore::qtwin_support.PhysicsWarning")
@pytest.mark.parametrize(
    "study",
    [
        qtwin.signal,
        qtwin.spectrum,
        qtwin.resampled_intervals,
        lambda device: qtwin.sampled_robustness(device, draws=20),
        lambda device: qtwin.design(device, vary={"t2_star": "1us:3us"}),
    ],
)
def test_a_study_of_many_solves_draws_once(device, drawn, study):
    result = study(device)
    assert result is not None and len(drawn) == 1 and held(drawn) == 0


def test_a_reading_outside_a_study_keeps_nothing(device, drawn):
    device.read()
    assert drawn and held(drawn) == 0


def test_a_lasting_worker_shares_traces_within_a_study_alone(device, drawn):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50, "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        qtwin.signal(device, sweep=SWEEP, scheduler=cluster.scheduler_address, memory="1 kB")
        assert len(drawn) == 1
        assert held(drawn) == cache._worker_caches.cache_info().currsize == 0


def test_the_benchmark_times_a_run_that_draws_its_own_noise(drawn, monkeypatch):
    monkeypatch.setattr(timing, "JOBS", {"noisy": timing.Job(qtwin.signal, "nv-paper", SETTINGS, SWEEP)})
    list(timing.timings(["cpu"]))
    assert len(drawn) == 2
