"""How far each noise turns the spin in one shot, judged from ideal pulses and with no solve."""

from typing import Any

import numpy as np

from qtwin_support.engine.jet import Batched
from qtwin_support.noise.profile import Piece, box
from qtwin_support.sensors.channels.floor import WEAK_VARIANCE
from qtwin_support.sensors.channels.noisy import shared_noise
from qtwin_support.sensors.channels.traces import rounded_step
from qtwin_support.sensors.channels.transfer import noise_variance
from qtwin_support.sensors.nv import constants as c
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.schemes.program import trace_grid
from qtwin_support.sensors.nv.schemes.scheme import hertz_per_unit
from qtwin_support.sensors.nv.schemes.timeline import Interval, timeline, total_length
from qtwin_support.sensors.nv.sequences import closes_with_pulse, has_two_tones

IN_PULSES = frozenset({"phase", "amplitude"})
_SAMPLED = 2 * WEAK_VARIANCE


def ceiling(device: NVParts) -> Any:
    """The frequency (Hz) at which traces end, and so where instantaneous pulses stop feeling a noise."""
    whole = device.baseline
    if np.isfinite(whole.number("rabi")).all():
        return np.inf
    step: Any = whole.time_step
    if whole.derives("time_step"):
        step = rounded_step(trace_grid(whole)[1])
    return np.where(np.isinf(whole.number("rabi")), 0.5 / step, np.inf)


def phase_variances(device: NVParts) -> dict[str, Batched]:
    """In rad^2, for each shared channel of which traces could be drawn, and each wander of the line."""
    noise, intervals, top = shared_noise(device), timeline(device), ceiling(device)
    profiles = {name: of(device, intervals) for name, of in _PROFILES.items() if name in noise} | {
        name: _of_field(device, intervals, hertz / c.GYROMAGNETIC_RATIO)
        for name, hertz in hertz_per_unit(device).items()
    }
    found = {
        name: noise_variance(profiles[name], x, top if name in IN_PULSES else np.inf)
        for name, x in noise.items()
        if name in profiles
    }
    # A flickering laser may be worth sampling, but it turns no phase to warn of.
    return {name: np.minimum(x, _SAMPLED) if name == "laser" else x for name, x in found.items()}


def bath_loss(device: NVParts) -> Batched:
    """About how much of the coherence `noise.field` takes."""
    return noise_variance(_of_field(device, timeline(device), 1.0), device.noise["field"]) / 2


def _of_field(device: NVParts, intervals: list[Interval], gain: Batched) -> list[Piece]:
    rate, pieces = 2 * np.pi * c.GYROMAGNETIC_RATIO * gain * (2 if has_two_tones(device.pulses) else 1), []
    for step, start, duration in intervals:
        # A pulse of pi about one of two tones refocuses too, unless it opens or closes the sequence.
        inside = step is not intervals[0].step and step is not intervals[-1].step
        if closes_with_pulse(device.pulses) and (step.flips or (step.two_tone and inside)):
            rate = -rate
        elif np.any(duration):
            pieces.append(box(start, duration, rate * duration))
    return pieces


def _of_phase(device: NVParts, intervals: list[Interval]) -> list[Piece]:
    driven = [interval for interval in intervals if interval.step.kind == "microwave"]
    if has_two_tones(device.pulses) or not driven:
        # Both tones wander together, and their difference does not.
        return []
    if len(driven) == 1:
        _, start, duration = driven[0]
        return [box(start, duration / 2, 1.0), box(start + duration / 2, duration / 2, -1.0)]
    sign, pieces = 1.0, [box(*driven[0][1:], 1.0)]
    for step, start, duration in driven[1:-1]:
        if step.flips:
            sign = -sign
            pieces.append(box(start, duration, 2 * sign))
    return [*pieces, box(*driven[-1][1:], -sign)]


def _of_amplitude(device: NVParts, intervals: list[Interval]) -> list[Piece]:
    """The errors of the pulses are added in quadrature, since a sequence keeps them from piling up."""
    driven = [interval for interval in intervals if interval.step.kind == "microwave"]
    if not driven:
        return []
    angles = (i.step.angle or 2 * np.pi * device.number("rabi") * i.duration for i in driven)
    return [box(0.0, sum(i.duration for i in driven) / len(driven), np.sqrt(sum(x * x for x in angles)))]


def _of_laser(device: NVParts, intervals: list[Interval]) -> list[Piece]:
    """No phase, but the relative change in how often the sequence's light excites a centre."""
    pumped, leaked = device.pump_power(), device.leaked_power()
    dose = sum((pumped if i.step.kind == "laser" else leaked) * i.duration for i in intervals)
    length = np.maximum(total_length(intervals), 1e-12)
    return [box(0.0, length, np.minimum(c.PUMP_RATE_PER_WATT * dose, 1.0))]


_PROFILES = {"phase": _of_phase, "amplitude": _of_amplitude, "laser": _of_laser}
