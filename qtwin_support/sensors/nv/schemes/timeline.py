"""When each step of a device's sequence happens, and how the sequence answers to a field."""

from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.engine.jet import Batched, value
from qtwin_support.noise.filters import filter_function
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.sequences import Step, steps_of

# A Gaussian pulse is cut off at this many standard deviations, and lowered to end at zero.
_GAUSSIAN_WIDTHS = 3


class Interval(NamedTuple):
    step: Step
    start: Batched
    duration: Batched


class Envelope(NamedTuple):
    mean: float
    """Of the amplitude, as a part of the peak."""
    integral: np.ndarray | None
    """Running from 0 to 1; None for a square pulse."""


@cache
def envelope(shape: str) -> Envelope:
    if shape == "square":
        return Envelope(1.0, None)
    u = (np.arange(4096) + 0.5) / 4096
    if shape == "hann":
        amplitude = np.sin(np.pi * u) ** 2
    else:
        edge = np.exp(-(_GAUSSIAN_WIDTHS**2) / 2)
        amplitude = (edge ** ((2 * u - 1) ** 2) - edge) / (1 - edge)
    return Envelope(float(amplitude.mean()), np.append(0, np.cumsum(amplitude)) / amplitude.sum())


def pulse_length(device: NVParts, angle: float) -> Batched:
    """The time (s) that the microwave source stays on for a turn by `angle`; 0 if `rabi` is infinite."""
    length = angle / (2 * np.pi * envelope(device.pulse_shape).mean) / device.number("calibrated_rabi")
    return np.where(np.isinf(device.number("rabi")), 0.0, length)


def timeline(device: NVParts) -> list[Interval]:
    """The steps in order, on a clock that starts with the first. Equal steps share one duration."""
    steps = steps_of(device.pulses)
    durations = {step: _duration(device, step) for step in set(steps)}
    intervals, clock = [], 0.0
    for step in steps:
        intervals.append(Interval(step, clock, durations[step]))
        clock = clock + durations[step]
    return intervals


def _duration(device: NVParts, step: Step) -> Batched:
    if step.angle is not None:
        return pulse_length(device, step.angle)
    length = step.seconds + step.taus * device.tau if step.taus else step.seconds
    # Pulses that just fill tau would otherwise leave a wait that rounding makes negative.
    return (
        np.maximum(length - step.pi_pulses * pulse_length(device, np.pi), 0.0) if step.pi_pulses else length
    )


def total_length(intervals: list[Interval]) -> Batched:
    return intervals[-1].start + intervals[-1].duration


def sensing_start(intervals: list[Interval]) -> Any:
    """The end of the first pulse of a given angle. The signal's phase is counted from there."""
    return next((value(i.start + i.duration) for i in intervals if i.step.angle is not None), 0.0)


def free_time(intervals: list[Interval]) -> Batched:
    """From the start of the first microwave step to the end of the last: how long the spin has a phase."""
    driven = [interval for interval in intervals if interval.step.kind == "microwave"]
    return driven[-1].start + driven[-1].duration - driven[0].start if driven else 0.0


def waits_between_flips(intervals: list[Interval]) -> tuple[list[int], dict[int, Batched]]:
    """The waits between the middles of the pi pulses, by number, and the length that each number has."""
    places = [k for k, interval in enumerate(intervals) if interval.step.angle is not None]
    cuts = [places[0], *(k for k in places[1:-1] if intervals[k].step.flips), places[-1]]
    numbers: dict[Any, int] = {}
    waits, lengths = [], {}
    for a, b in pairwise(cuts):
        ends = [intervals[k] for k in (a, b) if k not in (places[0], places[-1])]
        key = (tuple(x.step for x in intervals[a + 1 : b]), tuple(x.step.angle for x in ends))
        waits.append(numbers.setdefault(key, len(numbers)))
        if waits[-1] not in lengths:
            lengths[waits[-1]] = (
                sum(x.duration for x in intervals[a + 1 : b]) + sum(x.duration for x in ends) / 2
            )
    return waits, lengths


def static_response(intervals: list[Interval]) -> np.ndarray:
    """The time (s) for which a detuning turns the phase. The outer pulses count for 2/pi of their length."""
    pulses = [interval for interval in intervals if interval.step.angle is not None]
    if len(pulses) < 2:
        return np.zeros(())
    sign = (-1) ** sum(pulse.step.flips for pulse in pulses[1:-1])
    in_pulses = 2 / np.pi * value(pulses[0].duration + sign * pulses[-1].duration)
    return np.abs(response(intervals, 0.0) + in_pulses)


def response(intervals: list[Interval], frequency: Any) -> np.ndarray:
    """The filter function (s) between the first and the last pulse, were all pulses instantaneous."""
    pulses = [interval for interval in intervals if interval.step.angle is not None]
    if len(pulses) < 2:
        return np.zeros(np.shape(frequency))
    origin = sensing_start(intervals)
    flips = [value(pulse.start + pulse.duration / 2) - origin for pulse in pulses[1:-1] if pulse.step.flips]
    return filter_function(frequency, value(pulses[-1].start) - origin, flips)


def matched_frequency(device: NVParts) -> Batched:
    """In Hz. It puts one half period between neighbouring pi pulses, or one period in an echo."""
    flips = sum(step.flips for step in steps_of(device.pulses))
    return (2 if flips == 1 else flips) / (2 * np.where(device.tau > 0, device.tau, np.inf))
