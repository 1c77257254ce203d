"""The budget of an NV device against its wait, its coherence, its leakage and its temperature."""

import math
from collections.abc import Mapping
from typing import Any

from qtwin_support.plot.explorers.bars import bars_html
from qtwin_support.plot.explorers.explorer import COARSE, Control, Explorer, load_nv, round_values, slider
from qtwin_support.plot.explorers.frames import frames_html
from qtwin_support.sensors.loading.build import DeviceSource, load
from qtwin_support.sensors.nv.device import NVDevice
from qtwin_support.studies.budget import budget

_SLIDERS = {
    "tau": ("Wait τ", "s"),
    "t2_star": ("T₂*", "s"),
    "leakage": ("Leakage", "dB"),
    "temperature_offset": ("Warming", "K"),
    "temperature": ("Temperature", "K"),
}


def explore_budget(device: DeviceSource) -> Explorer:
    """The three budgets of an NV device, with sliders for tau, T2*, leakage, warming and temperature.

    The sliders start at the device's own values. One with measured tables also gets a slider for the
    intensity. Without a kernel, the first four sliders pick among budgets that were solved beforehand,
    unless the device is slow to solve (noise, shaped pulses, an oscillating field, the full excited state).

    >>> explore_budget("nv-paper")
    The budget of nv-paper: an explorer, which shows in a notebook
    """
    start = load_nv(device)
    start.check_responds()
    intensities = start.default_sweep()
    extra = [slider(name, "Intensity", "W/m^2", x, float(x[len(x) // 2])) for name, x in intensities.items()]
    quick = start.excited_state == "secular" and not start.scheme.is_stepped()

    def draw(settings: Mapping[str, Any]) -> str:
        return bars_html(budget(load(start, **settings)))

    def frames() -> str | None:
        return frames_html(start, _controls(start, _few_stops(start))) if quick and not extra else None

    controls = [*_controls(start, _many_stops(start)), *extra]
    return Explorer(f"The budget of {start.name or 'a device'}", controls, draw, quick=quick, frames=frames)


def _controls(device: NVDevice, stops: Mapping[str, list[float]]) -> list[Control]:
    return [slider(name, *_SLIDERS[name], values, device.number(name)) for name, values in stops.items()]


def _coherence_scale(device: NVDevice) -> float:
    t2_star = float(device.number("t2_star"))
    return t2_star if math.isfinite(t2_star) else device.tau


def _many_stops(device: NVDevice) -> dict[str, list[float]]:
    t2_star, warming = _coherence_scale(device), round_values(1e-3, 2, COARSE)
    return {
        "tau": round_values(device.tau / 20, device.tau * 20),
        "t2_star": [*round_values(t2_star / 20, t2_star * 20), math.inf],
        "leakage": [0, *(10 ** (-decibels / 10) for decibels in range(20, 81))],
        "temperature_offset": [0, *warming, *(-x for x in warming)],
        "temperature": [float(x) for x in range(200, 501, 10)],
    }


def _few_stops(device: NVDevice) -> dict[str, list[float]]:
    return {
        "tau": [device.tau * x for x in (0.1, 0.25, 0.5, 1, 1.5, 2, 3, 5)],
        "t2_star": [_coherence_scale(device) * x for x in (0.1, 0.3, 1, 3, 10)],
        "leakage": [0, 1e-6, 1e-5, 1e-4, 1e-3],
        "temperature_offset": [-0.1, 0, 0.02, 0.1, 0.5, 2],
    }
