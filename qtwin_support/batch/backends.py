"""Choosing a back end, and proving it against the CPU before it is trusted."""

import importlib.util
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np

from qtwin_support.batch.executors import local_rank
from qtwin_support.engine.backend import Backend, using
from qtwin_support.errors import InputError, unknown_name
from qtwin_support.noise.spectra import White
from qtwin_support.noise.synthesis import SampleGrid, synthesise
from qtwin_support.sensors.loading.build import load
from qtwin_support.sensors.metrics import drift_responses

BACKENDS = ("cpu", "cupy", "cudensitymat")
PARITY = 1e-6
_FFT_POINTS = (2**12, 2**14, 2**17)
_PACKAGES = {"cpu": (), "cupy": ("cupy",), "cudensitymat": ("cupy", "cuquantum")}


@cache
def missing_for(name: str) -> str:
    """Why a back end cannot be used here, or '' if it can."""
    for package in _PACKAGES[name]:
        if importlib.util.find_spec(package) is None:
            return f"{package} is not installed. Install qtwin with the extra `cuda12` or `cuda13`."
    if name == "cpu":
        return ""
    try:
        # CuPy imports without a driver, and complains then of libraries that would not be used.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import cupy
        if cupy.is_available():
            return ""
        return "CuPy finds no GPU. Check `nvidia-smi` and CUDA_VISIBLE_DEVICES."
    except (ImportError, OSError, RuntimeError) as error:
        return f"CuPy does not start ({str(error).strip()[:200]}). Check the driver and the CUDA version."


def choose(name: str, here: bool = True) -> str:
    """The back end that `name` stands for. `here` says whether this machine is the one that will run it."""
    if str(name).lower() in ("gpu", "cuda"):
        raise InputError(f"unknown back end '{name}'. For a GPU, choose cupy or cudensitymat.")
    if name not in BACKENDS:
        raise unknown_name("back end", name, ("auto", *BACKENDS))
    if here and (reason := missing_for(name)):
        raise InputError(f"the {name} back end is not available: {reason}")
    return name


def gpu_count() -> int:
    import cupy

    return cupy.cuda.runtime.getDeviceCount()


@contextmanager
def running_on(name: str) -> Iterator[None]:
    """Send the engine's solves to a back end, on this worker's own GPU."""
    if name != "cpu" and (reason := failure(name)):
        raise InputError(f"{reason}. Use the cpu back end, and report the output of `qtwin doctor`.")
    with _unchecked(name):
        yield


def failure(name: str) -> str:
    """How a GPU back end fails its check in this process, or '' if it passes."""
    try:
        error = parity(choose(name))
    except InputError as refusal:
        return str(refusal).rstrip(".")
    differs = f"the {name} back end differs from the CPU by {error:.1e} on a small test"
    return "" if error <= PARITY else f"{differs}, where {PARITY:.0e} is allowed"


@contextmanager
def _unchecked(name: str) -> Iterator[None]:
    if name == "cpu":
        with using(None):
            yield
        return
    import cupy

    from qtwin_support.engine.gpu.cudensitymat_backend import CuDensityMatBackend
    from qtwin_support.engine.gpu.cupy_backend import CupyBackend

    # Leaving a `with Device` would select GPU 0 again, and so start a context on another worker's GPU.
    cupy.cuda.Device(local_rank() % gpu_count()).use()
    backend: Backend = CupyBackend() if name == "cupy" else CuDensityMatBackend()
    with using(backend):
        yield


@cache
def parity(name: str) -> float:
    """The largest relative difference from the CPU, in each kind of work that takes its own path.

    Those are a noisy shot's signal, slope and mixed tangent; a batch of one; and noise of real lengths.
    """
    spectra = [{"kind": "ou", "rms": 2e-5, "corner": 1e5}, {"kind": "power", "asd": 1e-6, "low": 1.0}]
    # cuDensityMat steps through finite pulses in another way, which agrees only to the step's own error.
    pulses = {"rabi": 5e7, "pulse_shape": "hann"} if name == "cupy" else {}
    settings = {"tau": 4e-9, "time_step": 1e-9, "field": 2e-4, "leakage": 1e-3, "realisations": 4, **pulses}
    lone = load("nv-paper", drift={}, **settings)
    device = load(lone, noise={"field": spectra}, drift={"leakage": 1e-4})

    def solved(backend: str) -> np.ndarray:
        with _unchecked(backend):
            found = [*device.read()[:2], drift_responses(device, ndim=1)[0], *lone.read()[:2]]
            return np.concatenate([*map(np.ravel, found), _long_noise(backend) if name == "cupy" else []])

    expected = solved("cpu")
    try:
        return float(np.abs(solved(name) / expected - 1).max())
    except InputError:
        raise
    except Exception as error:  # The CUDA libraries share no base class for their errors.
        raise InputError(
            f"the {name} back end failed on a small test ({type(error).__name__}: {str(error)[:300]})."
        ) from error


def _long_noise(backend: str) -> np.ndarray:
    """Traces in units of their rms, lifted clear of zero. cuFFT picks its method by the size."""
    xp = np if backend == "cpu" else importlib.import_module("cupy")
    found = []
    for points in _FFT_POINTS:
        grid = SampleGrid(1e-9, points // 4, 64)
        x = synthesise([White(1.0, cutoff=0.49999 / grid.step)], grid, range(2), 0, "", xp)
        found.append(np.ravel(x if xp is np else xp.asnumpy(x)))
    return 10 + np.concatenate(found) * math.sqrt(2 * grid.step)
