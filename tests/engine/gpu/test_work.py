"""What the GPU back ends ask of the host, which jobs they take, and what a result says of them."""

import re
from pathlib import Path

import numpy as np
import pytest
from host_cudensitymat import calls
from numpy.testing import assert_allclose
from systems import modulated_segment, random_model

import qtwin_support as qtwin
from qtwin_support.batch import backends, running, workload
from qtwin_support.engine import Segment, evolve, value, variable
from qtwin_support.engine.backend import using
from qtwin_support.engine.gpu import cudensitymat_backend
from qtwin_support.studies import timing

GUIDE = Path(__file__).parents[3] / "book/guide/clusters.md"
BATH = {"field": {"kind": "ou", "rms": "1 uT", "corner": "50 kHz"}}


@pytest.mark.parametrize(
    "misuse",
    [
        np.asarray,
        np.concatenate,
        lambda x: x + np.ones(2),
        lambda x: np.ones(2) * x,
        lambda x: x * [1, 2],
        lambda x: x.__setitem__(..., np.ones(2)),
        lambda x: np.zeros(2).__setitem__(..., x),
        lambda x: np.zeros(2)[x],
    ],
)
def test_the_stand_in_refuses_what_cupy_refuses(cupy, misuse):
    with pytest.raises(TypeError):
        misuse(cupy.zeros(2, dtype=np.int64))


def test_parity_reaches_one_cell_and_the_transforms_of_real_runs(cupy):
    assert backends.parity("cupy") < 1e-9
    assert {4096, 2**17} <= set(cupy.transforms)
    assert (1, 2, 1) in cupy.downloads


def test_constants_go_to_the_device_once_and_a_batch_at_its_own_size(cupy):
    device = qtwin.load("nv-paper", sequence="cpmg-8", rabi=1e8, noise=BATH, realisations=6)
    with backends._unchecked("cupy"):
        device.read()
        cupy.uploads.clear()
        device.read()
        assert cupy.uploads == []
        axes = {
            "t2_star": np.linspace(1e-6, 2e-6, 5)[:, None, None],
            "t1": np.linspace(1e-3, 2e-3, 7)[:, None],
        }
        device.with_values(axes).read()
    assert cupy.uploads
    assert not [shape for shape in cupy.uploads if shape[-3:] == (5, 7, 6)]


@pytest.mark.parametrize("backend", ["cudensitymat on the host"], indirect=True)
@pytest.mark.parametrize("batch", [(), (3,)])
def test_only_a_modulated_weight_has_a_callback(backend, batch):
    generator = np.random.default_rng(0)
    model = random_model(generator, 3, 0.5)
    constant = [Segment(0.01, {"h0": variable(np.full(batch, 0.7), "x"), "h1": 0.2})]
    for segments in (constant, [modulated_segment(generator, steps=2)]):
        calls.clear()
        with backends._unchecked(backend):
            found = evolve(model, [1, 0, 0], segments)
        assert calls["compute"] and bool(calls["callback"]) == (segments is not constant)
        pieces = [piece for segment in segments for piece in segment.constant_pieces()]
        assert_allclose(value(found), value(evolve(model, [1, 0, 0], pieces)), atol=1e-6)


def test_cudensitymat_is_planned_for_whole_density_matrices(command, monkeypatch):
    monkeypatch.setattr(backends, "missing_for", lambda name: "")
    monkeypatch.setattr(backends, "gpu_count", lambda: 1)
    sweeps = ["--sweep", "tau=1us:2us:512", "--sweep", "t1=1ms:2ms:512"]
    plan = command.json("budget", "nv-paper", *sweeps, "--backend", "cudensitymat", "--dry-run")
    # 16 coalitions, a state and a tangent of 100 complex numbers, and seven copies.
    assert plan["chunks"] * plan["chunk_bytes"] >= 512**2 * 16 * 2 * 1600 * 7
    assert plan["chunk_bytes"] <= running.GPU_MEMORY


class Steps(workload.Workload):
    """Refuses what cudensitymat refuses, and solves the rest on the CPU."""

    def propagate(self, model, initial, segments, rows):
        reduction, _ = workload.solve.prepare(model, initial, segments, rows)
        cudensitymat_backend.plan_stages(model, reduction, segments)
        return super().propagate(model, initial, segments, rows)


def test_the_guide_says_which_presets_cudensitymat_refuses():
    refused = set()
    for path in Path(qtwin.__file__).parent.rglob("presets/nv-*.yaml"):
        device = qtwin.load(path.stem)
        try:
            with using(Steps() if device.runs_on_gpu() else None):
                device.read()
        except qtwin.InputError:
            refused.add(path.stem)
    (sentence,) = re.findall(r"It refuses the presets? (.*?) as too stiff", GUIDE.read_text(), re.S)
    assert set(re.findall("`(.*?)`", sentence)) == refused


def test_auto_takes_a_gpu_for_much_stepping_alone(cupy):
    assert {name for name, job in timing.JOBS.items() if job.automatic() == "cupy"} == {"stepped map"}


@pytest.mark.parametrize("begun", ["cpu", "cupy"])
def test_auto_goes_on_with_the_back_end_of_its_checkpoint(cupy, tmp_path, begun):
    qtwin.signal("nv-paper", backend=begun, checkpoint=tmp_path / "kept")
    assert qtwin.signal("nv-paper", checkpoint=tmp_path / "kept").backend == begun


@pytest.mark.parametrize("study", [qtwin.budget, qtwin.signal])
def test_a_result_says_that_its_noise_response_is_the_cpus(cupy, study):
    device = qtwin.load("nv-paper", drift={}, noise={"ambient": {"kind": "white", "asd": "10 pT/sqrt(Hz)"}})
    with pytest.warns(qtwin.PhysicsWarning, match="response to shared noise was solved on the CPU"):
        found = study(device, backend="cupy")
    assert "solved on the CPU" in found.data.attrs["warnings"]
    assert_allclose(found.data.sensitivity, study(device, backend="cpu").data.sensitivity, rtol=1e-9, atol=0)


def test_the_doctor_times_each_back_end(cupy, command, monkeypatch):
    monkeypatch.setattr(backends, "BACKENDS", ("cpu", "cupy"))
    monkeypatch.setattr(
        timing, "JOBS", {"few": timing.Job(qtwin.signal, "nv-paper", {}, {"tau": "1us:2us:3"})}
    )
    cpu, gpu = command.json("doctor", "--benchmark")["benchmark"]
    assert (cpu["backend"], cpu["chosen_by_auto"], gpu["backend"]) == ("cpu", True, "cupy")
    assert gpu["seconds"] > 0 and gpu["difference"] < 1e-9
    assert re.search(r"few +cupy +[\d.e-]+ s", command.text("doctor", "--benchmark"))


def test_a_worker_starts_a_context_on_its_own_gpu_alone(cupy, monkeypatch):
    monkeypatch.setattr(cupy.cuda.runtime, "getDeviceCount", lambda: 8)
    monkeypatch.setattr(backends, "local_rank", lambda: 3)
    qtwin.signal("nv-paper", backend="cupy")
    assert cupy.contexts == {3}


@pytest.mark.parametrize("fault", ["does not compile", "differs"])
def test_auto_leaves_a_gpu_that_fails_its_check(cupy, monkeypatch, fault):
    def refuse(**_):
        raise RuntimeError("nvrtc: invalid value for --gpu-architecture")

    monkeypatch.setattr(running, "suits_a_gpu", lambda *_: True)
    if fault == "differs":
        monkeypatch.setattr(backends, "PARITY", -1.0)
    else:
        monkeypatch.setattr(cupy, "RawModule", refuse)
    with pytest.warns(qtwin.PhysicsWarning, match="ran on the CPU, because the cupy back end"):
        found = qtwin.signal("nv-paper")
    assert found.backend == "cpu" and ("nvrtc" in found.warnings[0]) == (fault != "differs")
    with pytest.raises(qtwin.InputError, match="Use the cpu back end"):
        qtwin.signal("nv-paper", backend="cupy")
