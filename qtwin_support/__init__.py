"""A digital twin of quantum sensors.

>>> import qtwin_support as qtwin
>>> result = qtwin.budget(qtwin.load("nv-paper", t2_star="2.4 us"))
>>> str(result.limiters().sensitivity.values)
'dephasing'
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qtwin_support.errors import InputError, InputWarning, PhysicsWarning
from qtwin_support.version import __version__

if TYPE_CHECKING:
    from qtwin_support.batch.running import RunOptions
    from qtwin_support.results.budget import Budget
    from qtwin_support.results.result import Result
    from qtwin_support.sensors.custom.declaration import Parameter
    from qtwin_support.sensors.custom.sensor import Sensor
    from qtwin_support.sensors.custom.shot import Shot
    from qtwin_support.sensors.device import Device
    from qtwin_support.sensors.loading.build import load
    from qtwin_support.studies.budget import budget
    from qtwin_support.studies.comparison import compare_noise
    from qtwin_support.studies.contrast import contrast
    from qtwin_support.studies.design import Design, design
    from qtwin_support.studies.locus import iso_sensitivity
    from qtwin_support.studies.maps import budget_map
    from qtwin_support.studies.odmr import odmr
    from qtwin_support.studies.saved import load_result
    from qtwin_support.studies.signal import dynamic_range, signal
    from qtwin_support.studies.simulation import simulate
    from qtwin_support.studies.spectrum import spectrum
    from qtwin_support.studies.uncertainty import (
        parametric_intervals,
        resampled_intervals,
        sampled_robustness,
    )

__all__ = [
    "Budget",
    "Design",
    "Device",
    "InputError",
    "InputWarning",
    "Parameter",
    "PhysicsWarning",
    "Result",
    "RunOptions",
    "Sensor",
    "Shot",
    "__version__",
    "budget",
    "budget_map",
    "compare_noise",
    "contrast",
    "design",
    "dynamic_range",
    "iso_sensitivity",
    "load",
    "load_result",
    "odmr",
    "parametric_intervals",
    "resampled_intervals",
    "sampled_robustness",
    "signal",
    "simulate",
    "spectrum",
]

# Imported on first use, so that `qtwin --help` answers at once.
_HOMES = {
    "Budget": "results.budget",
    "Design": "studies.design",
    "Device": "sensors.device",
    "Parameter": "sensors.custom.declaration",
    "Result": "results.result",
    "RunOptions": "batch.running",
    "Sensor": "sensors.custom.sensor",
    "Shot": "sensors.custom.shot",
    "budget": "studies.budget",
    "budget_map": "studies.maps",
    "compare_noise": "studies.comparison",
    "contrast": "studies.contrast",
    "design": "studies.design",
    "dynamic_range": "studies.signal",
    "simulate": "studies.simulation",
    "spectrum": "studies.spectrum",
    "iso_sensitivity": "studies.locus",
    "load": "sensors.loading.build",
    "load_result": "studies.saved",
    "odmr": "studies.odmr",
    "parametric_intervals": "studies.uncertainty",
    "resampled_intervals": "studies.uncertainty",
    "sampled_robustness": "studies.uncertainty",
    "signal": "studies.signal",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
