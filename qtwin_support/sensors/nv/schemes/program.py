"""One shot of an NV device as segments for the engine: pulses, light, the signal and the noise."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qtwin_support.engine.jet import Batched, is_fixed_at, value, variable
from qtwin_support.engine.modulation import Modulation, Trace
from qtwin_support.engine.segments import Segment
from qtwin_support.sensors.channels.traces import NoiseRequest, rounded_step
from qtwin_support.sensors.declarations import Coefficients
from qtwin_support.sensors.device import hooks
from qtwin_support.sensors.nv import coefficients as terms
from qtwin_support.sensors.nv.carbon import bath_exponent
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.parts.coherence import CARBON
from qtwin_support.sensors.nv.parts.common import Stretch
from qtwin_support.sensors.nv.schemes.timeline import (
    Interval,
    envelope,
    free_time,
    pulse_length,
    response,
    sensing_start,
    timeline,
    total_length,
    waits_between_flips,
)
from qtwin_support.sensors.nv.sequences import (
    Step,
    closes_with_pulse,
    has_two_tones,
    refocusing_pulses,
)

# What `time_step: auto` provides, at least. The step loop's error falls as the square of these.
SAMPLES_PER_SHOT, SAMPLES_PER_STEP = 512, 64
STEPS_PER_SEGMENT, STEPS_PER_SHAPE, STEPS_PER_CYCLE = 16, 128, 64


class Program:
    """The segments of a device's sequence, with a tangent in the sensed `field` if it is `with_slope`.

    An oscillating field whose phase is `best` has a second tangent, in its `quadrature`. `opposite` gives
    the second shot of a phase cycle.
    """

    def __init__(self, device: NVParts, opposite: bool = False, with_slope: bool = True) -> None:
        self.device, self.intervals = device, timeline(device)
        if opposite:
            self.intervals[-1] = self.intervals[-1]._replace(step=self.intervals[-1].step.opposite())
        amplitude = variable(device.field, "field") if with_slope else device.field
        self._tones: list[tuple[Batched, Any]] = []
        if not is_fixed_at(device.signal_frequency, 0):
            self._frequency = value(device.number("signal_frequency"))
            self._tones = [(amplitude, device.signal_phase)]
            if device.derives("signal_phase"):
                best = -np.angle(response(self.intervals, self._frequency))
                quadrature = [(variable(0.0, "quadrature"), best + np.pi / 2)] if with_slope else []
                self._tones = [(amplitude, best), *quadrature]
        self._static = device.with_values({"field": 0.0 if self._tones else amplitude})
        self._dephasing = 2 * _decay_rate(device, self.intervals)
        self._constant = {
            i.step: self._constant_segment(i) for i in {i.step: i for i in self.intervals}.values()
        }
        self._steps: dict[Step, Any] = {}
        self._signal_areas: dict[Step, list[Coefficients]] = {}

    def segments(self, noise: Mapping[str, Trace], probe: bool = False) -> list[Segment]:
        """With `probe`, the model's probes sample the spin where its coherence is defined."""
        groups = [self._framed(interval, self._modulated(interval, noise)) for interval in self.intervals]
        if probe:
            place = len(groups) - closes_with_pulse(self.device.pulses)
            groups.insert(place, [Segment.kick(dict.fromkeys(probes(self.device), 1.0))])
        return [segment for group in groups for segment in group]

    def _in_laboratory_frame(self, step: Step) -> bool:
        device = self.device
        return device.excited_state == "full" and device.frame == "laboratory" and step.kind != "microwave"

    def _constant_segment(self, interval: Interval) -> Segment:
        device, step = self._static, interval.step
        drive = self._drive(interval)
        if is_fixed_at(interval.duration, 0):
            return Segment.kick(drive)
        frame = terms.laboratory_frame if self._in_laboratory_frame(step) else terms.driven_frame
        coefficients = terms.with_nucleus(frame(device, lumped=True), device) | self._light(step)
        if step.two_tone:
            coefficients = terms.shifted(coefficients, -self._upper_tone(), 0.0)
        coefficients["dephasing"] = self._dephasing
        return Segment(interval.duration, coefficients, areas={} if self._is_shaped(interval) else drive)

    def _framed(self, interval: Interval, segment: Segment) -> list[Segment]:
        """The segment between the turns that enter and leave its own frame, if it has one."""
        if interval.step.two_tone:
            turning = {"plus": -self._upper_tone()}
        elif self._in_laboratory_frame(interval.step):
            # Light takes the spin through the excited state, which is at rest in this frame only.
            turning = self.device.splitting(terms.carrier(self.device))
        else:
            return [segment]
        times = (interval.start, -(interval.start + interval.duration))
        first, last = (Segment.kick({level: x * time for level, x in turning.items()}) for time in times)
        return [first, segment, last]

    def _upper_tone(self) -> Batched:
        """How far (Hz) the second tone of a double-quantum pulse lies above the carrier."""
        return 2 * self.device.tuned_splitting()

    def _light(self, step: Step) -> Coefficients:
        return terms.pumping(self.device.pump_power() if step.kind == "laser" else self.device.leaked_power())

    def _is_shaped(self, interval: Interval) -> bool:
        shaped = interval.step.angle is not None and self.device.pulse_shape != "square"
        return shaped and not is_fixed_at(interval.duration, 0)

    def _turns(self, interval: Interval) -> Batched:
        """How far a microwave step turns the spin on resonance."""
        device, step = self.device, interval.step
        instantaneous = np.isinf(device.number("rabi"))
        if step.angle is None:
            # A drive of a given length keeps its strength when pulse errors are switched off.
            turns = (
                np.where(instantaneous, device.baseline.number("rabi"), device.number("rabi"))
                * interval.duration
            )
        elif device.derives("calibrated_rabi"):
            turns = step.angle / (2 * np.pi)
        else:
            strength = (
                np.where(instantaneous, device.calibrated_rabi, device.number("rabi"))
                / device.calibrated_rabi
            )
            turns = step.angle / (2 * np.pi) * strength
        return turns * device.drive_factor()

    def _drive(self, interval: Interval) -> Coefficients:
        if interval.step.kind != "microwave":
            return {}
        parts = {"drive_x": np.cos(interval.step.phase), "drive_y": np.sin(interval.step.phase)}
        if interval.step.two_tone:
            # The tones share the power, so that `rabi` is the frequency of the transition that they drive.
            upper = {"upper_drive_x": parts["drive_x"], "upper_drive_y": -parts["drive_y"]}
            parts = {name: part / np.sqrt(2) for name, part in (parts | upper).items()}
        drive = {name: part * self._turns(interval) for name, part in parts.items() if abs(part) > 1e-15}
        if is_fixed_at(upper := self.device.upper_drive(), 0):
            return drive
        return drive | {f"upper_{name}": upper * area for name, area in drive.items()}

    def _modulated(self, interval: Interval, noise: Mapping[str, Trace]) -> Segment:
        device, segment = self.device, self._constant[interval.step]
        shape = envelope(device.pulse_shape).integral if self._is_shaped(interval) else None
        modulations = [] if shape is None else [Modulation(self._drive(interval), envelope=shape)]
        if self._tones and not is_fixed_at(interval.duration, 0):
            modulations += self._signal(interval)
        for name, trace in noise.items():
            channel = hooks(device).channels[name]
            stretch = Stretch(interval.duration, self._drive(interval), self._light(interval.step))
            acts = channel.in_drive or not is_fixed_at(interval.duration, 0)
            if acts and channel.couples and (areas := channel.couples(device, stretch)):
                scaled = {term: area * device.noise[name].scale for term, area in areas.items()}
                own_shape = shape if channel.in_drive else None
                modulations.append(Modulation(scaled, envelope=own_shape, noise=trace, start=interval.start))
        if not modulations:
            return segment
        if interval.step not in self._steps:
            self._steps[interval.step] = self._step_count(interval, noise)
        return replace(segment, modulations=modulations, steps=self._steps[interval.step])

    def _signal(self, interval: Interval) -> list[Modulation]:
        """The oscillating field. Where a step comes again, only its phase is new."""
        if interval.step not in self._signal_areas:
            exposure = self.device.field_gain() * interval.duration
            self._signal_areas[interval.step] = [self.device.zeeman(x * exposure) for x, _ in self._tones]
        elapsed = 2 * np.pi * self._frequency * (interval.start - sensing_start(self.intervals))
        return [
            Modulation(areas, self._frequency * interval.duration, elapsed + phase)
            for areas, (_, phase) in zip(self._signal_areas[interval.step], self._tones, strict=True)
        ]

    def _step_count(self, interval: Interval, noise: Mapping[str, Trace]) -> np.ndarray:
        duration = value(interval.duration)
        needs = [STEPS_PER_SHAPE if self._is_shaped(interval) else 1]
        if self._tones:
            needs.append(STEPS_PER_CYCLE * self._frequency * duration)
        if not self.device.derives("time_step"):
            needs.append(duration / value(self.device.time_step))
        else:
            needs += [STEPS_PER_SEGMENT, *(duration / trace.step for trace in noise.values())]
        if interval.step.kind == "microwave" and interval.step.angle is None:
            needs.append(STEPS_PER_CYCLE * value(self._turns(interval)))
        if interval.step.kind == "microwave" and self.device.drive == "linear":
            needs.append(STEPS_PER_CYCLE * np.abs(value(self._upper_tone())) * duration)
        # The margin keeps a count that is whole up to rounding from gaining a step.
        return np.ceil(np.max(np.broadcast_arrays(*needs), axis=0) * (1 - 1e-9))


def _decay_rate(device: NVParts, intervals: list[Interval]) -> Batched:
    """The rate that gives the sequence's own decay. A drive with no free precession feels plain 1/T2*."""
    if sum(interval.step.kind == "microwave" for interval in intervals) < 2:
        return device.homogeneous_rate()
    sequence = device.pulses
    time, two_tones = free_time(intervals), has_two_tones(sequence)
    rate = device.decay_rate(time, refocusing_pulses(sequence), two_tones)
    if is_fixed_at(collapses := device.get(CARBON), 0):
        return rate
    field = np.abs(device.number("bias_field")) / device.bias_alignment().along
    exponent = bath_exponent(*waits_between_flips(intervals), field, device.carbon13, (int(two_tones), -1))
    return rate + collapses * exponent / np.where(time > 0, (4 if two_tones else 1) * time, 1.0)


def probes(device: NVParts) -> list[str]:
    """The counters that hold the components of the spin whose length is the coherence."""
    if has_two_tones(device.pulses):
        return ["double_probe_x", "double_probe_y"]
    return ["probe_x", "probe_y"] if closes_with_pulse(device.pulses) else ["probe_x", "probe_y", "probe_z"]


def trace_grid(device: NVParts) -> tuple[Batched, Batched]:
    """The length (s) of a noise trace, and the widest spacing that `time_step: auto` gives its samples."""
    intervals = timeline(device)
    # The margin leaves room for the differences that give drifts of the timing.
    duration = 1.02 * np.maximum(total_length(intervals), 1e-12)
    return duration, duration / max(SAMPLES_PER_SHOT, SAMPLES_PER_STEP * len(intervals))


def noise_requests(device: NVParts) -> dict[str, NoiseRequest]:
    """The grid of each active channel. It is that of the whole device, so all coalitions share the noise."""
    whole = device.baseline
    requests = {}
    for name, noise in device.active_noise().items():
        channel, (duration, spacing) = hooks(device).channels[name], trace_grid(whole)
        step: Any = whole.time_step
        if whole.derives("time_step"):
            longest = [spacing]
            for part in noise.parts:
                longest.append(part._longest_step())
                if channel.in_pulses:
                    resolved = np.maximum(1 / (8 * part._bandwidth()), pulse_length(whole, np.pi / 2) / 16)
                    longest.append(np.where(resolved > 0, resolved, np.inf))
            step = rounded_step(np.min(np.broadcast_arrays(*longest), axis=0))
        requests[name] = NoiseRequest(noise, duration, step, channel.is_integral)
    return requests
