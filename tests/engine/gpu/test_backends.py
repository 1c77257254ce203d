"""Each GPU back end against the CPU: on the host always, and on a GPU where there is one."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from host_cudensitymat import superoperator
from host_gpu import KERNEL, real
from numpy.testing import assert_allclose
from systems import QUBIT, SYSTEMS, modulated_segment, random_model

import qtwin_support as qtwin
from qtwin_support import noise
from qtwin_support.batch import backends
from qtwin_support.engine import Segment, evolve, expect, tangent, value
from qtwin_support.engine.gpu import cudensitymat_backend, cupy_backend, launch
from qtwin_support.engine.jet import parts_of
from qtwin_support.engine.propagate.basis import basis_matrices, to_coordinates
from qtwin_support.noise.spectra import Line
from qtwin_support.noise.synthesis import SampleGrid, synthesise
from qtwin_support.sensors.nv.operators import ten_level_model

SOURCES = sorted(Path(qtwin.__file__).parent.rglob("*.cu"))
OU = noise.OrnsteinUhlenbeck(5e-6, 5e4)


def assert_same_budget(device, backend, tolerance, sweep=None):
    found, expected = (qtwin.budget(device, sweep=sweep, backend=name).data for name in (backend, "cpu"))
    assert found.backend == backend
    for name in (name for name in expected if not name.endswith("_error")):
        assert_allclose(
            found[name],
            expected[name],
            atol=tolerance * np.abs(expected[name].values).max(initial=0),
            rtol=0,
            err_msg=name,
        )


@pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.name)
@pytest.mark.parametrize("compiler", ["nvcc", "nvrtc"])
def test_the_cuda_source_compiles_to_a_cubin(source, compiler, tmp_path):
    if compiler == "nvcc":
        nvcc = shutil.which("nvcc") or pytest.skip("nvcc is not installed")
        subprocess.run(
            [nvcc, "-arch=sm_80", "-cubin", "-Werror=all-warnings", "-o", tmp_path / "a", source], check=True
        )
        cubin = (tmp_path / "a").read_bytes()
    else:
        core = real("cuda.core") or pytest.skip("NVRTC is not installed; `make test-cuda` installs it")
        cubin = (
            core.Program(source.read_text(), "c++", core.ProgramOptions(arch="sm_90", std="c++14"))
            .compile("cubin")
            .code
        )
    assert cubin.startswith(b"\x7fELF")
    assert all(name.encode() in cubin for name, _ in KERNEL.findall(source.read_text()))


@pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)
def test_closed_forms(backend, system):
    with backends._unchecked(backend):
        (found,) = expect(QUBIT, system.initial, system.varied(), [system.observable])
    tolerance = 1e-13 if backend == "cupy" else 1e-6
    assert_allclose([value(found), tangent(found, "x")], [system.expectation, system.slope], rtol=tolerance)


def test_a_budget_with_a_computed_contrast(backend):
    device = qtwin.load(
        "nv-lab", tau=5e-9, readout_window=5e-9, readout="fringe", leakage=0.1, field=1e-4, drift={}
    )
    device = qtwin.load(device, drift={"laser_power": "1 %"})
    assert_same_budget(device, backend, 1e-6, sweep={"t2_star": [1e-7]})


def test_an_optical_shot(backend):
    # Very short, since RK4 on the host must follow the excited state's precession under the laser.
    times = {"tau": 2e-10, "readout_window": 2e-10, "dead_time": 4e-10, "settling_time": 2e-10}
    device = qtwin.load("nv-lab", laser_power="250 mW", field=1e-4, **times)
    expected = device.read()
    with backends._unchecked(backend):
        assert_allclose(device.read(), expected, rtol=1e-6, atol=0)


def test_first_use_is_proved_against_the_cpu(backend):
    assert backends.parity(backend) < 1e-6


@pytest.mark.filterwarnings("ignore:.*(solved on the CPU|no longer linear)")
@pytest.mark.parametrize("backend", ["cupy on the host", "cupy"], indirect=True)
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"excited_state": "full", "frame": "laboratory", "drift": {}},
        {"readout": "optical", "contrast": "model", "dead_time": "4 us"},
        {"noise": {"field": OU, "amplitude": noise.OrnsteinUhlenbeck(0.05, 1e4)}},
        {
            "sequence": "echo",
            "signal_frequency": "matched",
            "rabi": 2e7,
            "t2": "1.5 us",
            "noise": {"phase": noise.PowerLaw(0.1, 1.0)},
        },
    ],
    ids=["paper", "stiff", "optical", "commuting noise", "stepped noise"],
)
def test_nv_budgets_in_the_cuda_kernels(backend, settings):
    assert_same_budget(qtwin.load("nv-paper", realisations=6, **settings), backend, 1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_random_modulated_models_with_more_tasks_than_threads(cupy, monkeypatch, seed):
    monkeypatch.setattr(launch, "_MOST_THREADS", 3)
    monkeypatch.setattr(launch, "BLOCK", 1)
    generator = np.random.default_rng(seed)
    model = random_model(generator, 3, 0.5)
    segments = [Segment.kick({"h0": np.arange(5.0)[:, None, None]}), modulated_segment(generator, steps=7)]
    expected = evolve(model, [1, 0, 0], segments)
    with backends._unchecked("cupy"):
        difference = evolve(model, [1, 0, 0], segments) - expected
    assert max(np.abs(part).max() for part in parts_of(difference).values()) < 1e-12


@pytest.mark.parametrize(
    "spectrum", [OU, noise.White(1.0), noise.Telegraph(1.0, 1e7), noise.PowerLaw(1.0, 1.0), Line(1.0, 1e6)]
)
def test_the_device_makes_the_same_noise(cupy, spectrum):
    host, device = (
        synthesise([spectrum], SampleGrid(1e-8, 64, 33), range(5, 12), 2**40 + 3, "x", xp)
        for xp in (np, cupy)
    )
    assert_allclose(cupy.asnumpy(device), host, atol=1e-13 * np.abs(host).max())


def test_only_the_readout_leaves_the_device(cupy):
    device = qtwin.load("nv-paper", sequence="cpmg-8", rabi=1e8, noise={"field": OU}, realisations=6)
    with backends._unchecked("cupy"):
        device.read()
    assert cupy.downloads == [(1,), (1, 2, 6)]
    assert {"normals", "exponentiate", "advance"} < set(cupy.launches)


def test_the_doctor_reports_a_gpu(cupy, command, monkeypatch):
    monkeypatch.setattr(backends, "BACKENDS", ("cpu", "cupy"))
    report = command.json("doctor")
    assert report["gpus"][0]["name"] == "the host"
    assert report["backends"]["cupy"]["parity"] < 1e-9


@pytest.mark.filterwarnings("ignore::qtwin_support.PhysicsWarning")
def test_a_sensor_without_a_gpu_path_says_so(cupy, command):
    assert command.json("signal", "cs-paper")["backend"] == "cpu"
    assert "runs on the CPU alone" in command.refusal("signal", "cs-paper", "--backend", "cupy")


def test_a_gpu_that_computes_wrongly_is_refused(cupy, command, monkeypatch):
    monkeypatch.setattr(backends, "BACKENDS", ("cpu", "cupy"))
    monkeypatch.setattr(cupy_backend, "TAYLOR", cupy_backend.TAYLOR * 1.001)
    assert "differs from the CPU" in command.refusal("budget", "nv-paper", "--backend", "cupy")
    assert not command.json("doctor")["backends"]["cupy"]["available"]


@pytest.mark.parametrize("name", ["cupy", "cudensitymat"])
def test_a_missing_gpu_is_an_error_and_no_silent_cpu_run(command, name):
    if not backends.missing_for(name):
        pytest.skip("this machine has a GPU")
    assert f"the {name} back end is not available" in command.refusal("budget", "nv-paper", "--backend", name)
    assert command.json("doctor")["backends"][name] == {
        "available": False,
        "reason": backends.missing_for(name),
        "parity": None,
    }
    assert "agrees with the dense integrator" in command.text("doctor")


@pytest.mark.parametrize("excited_state", ["secular", "full"])
def test_real_operator_terms_are_our_lindbladian(cuquantum, excited_state):
    model = ten_level_model(excited_state)
    for name in (*model.hamiltonians, *model.jumps):
        tensor = superoperator(cudensitymat_backend.operator_term(model, name), 10)
        found, expected = (
            to_coordinates(np.einsum("ijkl,nkl->nij", tensor, basis_matrices(10))).T,
            model.generators[name],
        )
        assert_allclose(found, expected[:100, :100], atol=1e-14 * np.abs(expected).max(), err_msg=name)


@pytest.mark.parametrize("backend", ["cudensitymat on the host", "cudensitymat"], indirect=True)
def test_a_stiff_model_is_refused_by_the_name_of_its_rate(backend):
    with backends._unchecked(backend), pytest.raises(qtwin.InputError, match=r"stiff.*The rate 'hop_"):
        qtwin.load("nv-paper", excited_state="full").read()
