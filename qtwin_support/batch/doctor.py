"""What this installation can do: versions, devices, and the parity of each back end."""

import platform
from importlib import metadata
from typing import Any

import numpy as np

from qtwin_support.batch import backends, executors, mpi
from qtwin_support.engine import Model, Segment, evolve, integrate, tangent, value, variable
from qtwin_support.engine.kernels.threads import thread_count
from qtwin_support.errors import InputError
from qtwin_support.memory import memory_size
from qtwin_support.version import __version__

_PACKAGES = (
    "numpy", "scipy", "numba", "xarray", "mpi4py", "distributed", "papermill",
    "cupy-cuda12x", "cupy-cuda13x", "cuquantum-python-cu12", "cuquantum-python-cu13",
)  # fmt: skip


def diagnose() -> dict[str, Any]:
    installed = {dist.name.lower().replace("_", "-"): dist.version for dist in metadata.distributions()}
    versions = {name: installed[name] for name in _PACKAGES if name in installed}
    return {
        "versions": {"qtwin": __version__, "python": platform.python_version(), **versions},
        "threads": thread_count(),
        "memory": memory_size(),
        "gpus": _gpus(),
        "backends": {name: _backend(name) for name in backends.BACKENDS},
        "executors": {name: _executor(name) for name in executors.EXECUTORS},
    }


def _executor(name: str) -> dict[str, Any]:
    reason = executors.missing_for(name)
    available, reason = mpi.library() if name == "mpi" and not reason else (not reason, reason)
    return {"available": available, "reason": reason}


def _gpus() -> list[dict[str, Any]]:
    if backends.missing_for("cupy"):
        return []
    import cupy

    found = map(cupy.cuda.runtime.getDeviceProperties, range(backends.gpu_count()))
    return [{"name": gpu["name"].decode(), "memory": gpu["totalGlobalMem"]} for gpu in found]


def _backend(name: str) -> dict[str, Any]:
    if reason := backends.missing_for(name):
        return {"available": False, "reason": reason, "parity": None}
    try:
        error = _cpu_parity() if name == "cpu" else backends.parity(name)
    except InputError as failure:
        return {"available": False, "reason": str(failure), "parity": None}
    agrees, judge = error <= backends.PARITY, "the dense integrator" if name == "cpu" else "the CPU"
    reason = f"{'agrees with' if agrees else 'differs from'} {judge}"
    return {"available": agrees, "reason": reason, "parity": error if np.isfinite(error) else None}


def _cpu_parity() -> float:
    """The compiled propagator against the adaptive integrator, on a driven, decaying two-level system."""
    model = Model({"drive": [[0, 0.5], [0.5, 0]], "detuning": np.diag([0, 1])}, {"decay": [[0, 1], [0, 0]]})
    segments = [
        Segment(1.0, {"drive": 0.8, "detuning": variable(np.linspace(0.1, 1, 256), "x"), "decay": 0.5})
    ]
    difference = evolve(model, [1, 0], segments) - integrate(model, [1, 0], segments, "adaptive")
    return float(max(np.abs(value(difference)).max(), np.abs(tangent(difference, "x")).max()))
