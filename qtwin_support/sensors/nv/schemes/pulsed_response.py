"""How pulsed operation answers to shared noise: the spin's part, then the light's and the detector's."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qtwin_support.engine.jet import Batched, is_fixed_at, value
from qtwin_support.errors import InputError
from qtwin_support.noise.folding import HARMONICS
from qtwin_support.noise.profile import Piece, area, box, scaled, transform
from qtwin_support.sensors.channels.noisy import AMBIENT, sampled_noise
from qtwin_support.sensors.channels.transfer import Pairs, Responses, Shots, Transfer, per_slope
from qtwin_support.sensors.declarations import Reading
from qtwin_support.sensors.nv.schemes.phase_variance import IN_PULSES, ceiling
from qtwin_support.sensors.nv.schemes.profiles import ShotProfiles, cycle_profiles
from qtwin_support.sensors.nv.schemes.readout import OpticalReadout, laser_time
from qtwin_support.sensors.nv.schemes.scheme import OF_POWER, as_laser_noise, held_tangents
from qtwin_support.sensors.nv.schemes.timeline import sensing_start, timeline, total_length

_OF_SPIN = (AMBIENT, "phase", "amplitude")
_MAX_HARMONICS = 20_000

Cycle = list[list[Piece]]
"""A sensitivity function for each shot."""


def pulsed_responses(scheme: Any, reading: Reading, names: Sequence[str]) -> Responses:
    """Of a `Pulsed` scheme, whose device is its own baseline or has one."""
    if np.any(reading.duration == 0):
        raise InputError("dead_time: shared noise needs a shot that takes some time. Raise it, or tau.")
    response = _Response(scheme, reading, names)
    return Responses(response.period, {name: response.transfer(name) for name in names})


class _Response:
    """What is shared between the channels of one batch of devices."""

    def __init__(self, scheme: Any, reading: Reading, names: Sequence[str]) -> None:
        self.scheme, self.device, self.reading, self.names = scheme, scheme.device, reading, names
        self.intervals, self.weights = timeline(self.device), [0.5, -0.5] if scheme.is_paired else [1.0]
        self.period = len(self.weights) * reading.duration

    @cached_property
    def shots(self) -> list[ShotProfiles]:
        lit = any(name in self.names for name in ("laser", *OF_POWER))
        channels = [AMBIENT, *(IN_PULSES & set(self.names)), *(["laser"] if lit else [])]
        ensembles, programs = self.scheme.cycle(with_slope=False)
        return cycle_profiles(ensembles, programs, self.scheme.readout, channels)

    @cached_property
    def own_slope(self) -> np.ndarray:
        """The slope of the solve that gave the profiles, which has no traces.

        A bath lowers the slope and the spin's response to a noise alike, so their ratio is that without it.
        """
        device, profile = self.device, [x for shot in self._weighted(self._of(AMBIENT)) for x in shot]
        slope = area(profile)
        if not is_fixed_at(device.signal_frequency, 0):
            frequency = device.number("signal_frequency")
            tone = transform(profile, frequency) * np.exp(
                2j * np.pi * frequency * sensing_start(self.intervals)
            )
            is_best = device.derives("signal_phase")
            slope = np.abs(tone) if is_best else (tone * np.exp(-1j * device.signal_phase)).real
        blind = self.reading.slope == 0
        return np.where(blind, 0.0, slope) if np.any(blind) else slope

    def transfer(self, name: str) -> Transfer:
        if name in _OF_SPIN:
            top = ceiling(self.device) if name in IN_PULSES else np.inf
            return self._repeated(self._of(name), self.own_slope, ceiling=top)
        if name in ("laser", "detector"):
            cycle = self._laser if name == "laser" else self._detector()
            return self._repeated(cycle, self.reading.slope, harmonics=self._harmonics())
        if name in OF_POWER:
            relative = sum(map(area, self._weighted(self._laser)))
            gain = per_slope(relative * as_laser_noise(self.device, name), self.reading.slope)
        else:
            gain = self._wander[name]
        return Shots([box(0.0, self.period, gain)], self.period)

    def _of(self, name: str) -> Cycle:
        return [shot.profiles[name] for shot in self.shots]

    def _weighted(self, cycle: Cycle, factor: Any = 1.0) -> Cycle:
        return [scaled(shot, weight * factor) for shot, weight in zip(cycle, self.weights, strict=True)]

    def _repeated(self, cycle: Cycle, slope: Any, **options: Any) -> Transfer:
        first, *second = self._weighted(cycle, per_slope(1.0, slope))
        return (
            Pairs(first, second[0], self.period, **options)
            if second
            else Shots(first, self.period, **options)
        )

    def _window(self, size: Any, gate: bool = False) -> Piece:
        """The count's window, or the reference's at the end of the same laser pulse."""
        window = self.device.readout_window
        delay = np.maximum(laser_time(self.device) - window, window) if gate else 0.0
        return box(total_length(self.intervals) + delay, window, size)

    def _harmonics(self) -> int:
        """A gate ends just before the next shot's window, and the sum must resolve that gap."""
        if self.device.reference != "gate":
            return HARMONICS
        gap = total_length(self.intervals) + self.device.number("settling_time") + self.device.readout_window
        return int(np.clip(8 * np.max(self.reading.duration / gap), HARMONICS, _MAX_HARMONICS))

    @cached_property
    def _laser(self) -> Cycle:
        device, (_, contrast), cycle = self.device, self.scheme.scale, []
        left = 1 / np.sqrt(device.rejection)
        for shot in self.shots:
            pieces = list(shot.profiles["laser"])
            if isinstance(self.scheme.readout, OpticalReadout):
                # The solved centre's own light is in the profile. The background follows the power.
                background = per_slope(0.5, contrast) - (1 / self.scheme.readout.contrast - 0.5)
                pieces[-1] = _with_level(pieces[-1], background)
            else:
                pieces.append(self._window(per_slope(0.5, contrast) + shot.signal - 0.5))
            if device.reference == "gate":
                pieces.append(self._window(-(1 - left) * area(pieces), gate=True))
            cycle.append(scaled(pieces, left) if device.reference == "beam" else pieces)
        return cycle

    def _detector(self) -> Cycle:
        (photons, contrast), device = self.scheme.scale, self.device
        size = per_slope(
            device.readout_window * device.counts_per(device.noise["detector"].unit), photons * contrast
        )
        gate = [self._window(-size, gate=True)] if device.reference == "gate" else []
        return [[self._window(size), *gate]] * len(self.weights)

    @cached_property
    def _wander(self) -> dict[str, np.ndarray]:
        """G(0) of each parameter, from the count itself, since the calibration does not follow."""
        device, (photons, contrast), slope = self.device, self.scheme.scale, self.reading.slope
        of_spin = np.sign(slope) * np.abs(self.own_slope) if sampled_noise(device.baseline) else slope

        def estimate(changed: Any) -> Batched:
            scheme = changed.scheme
            p, (now, swing) = scheme.mean_signal(), scheme.scale
            # A gate is divided out, and a pair subtracts the mean level.
            gain = 1.0 if device.reference == "gate" else now / photons
            level = gain * (swing * (p - 0.5) + (0.5 if len(self.weights) == 1 else 0.0))
            return per_slope(p, of_spin) + per_slope(per_slope(level, contrast) - p, slope)

        others = (*_OF_SPIN, *OF_POWER, "laser", "detector")
        return held_tangents(device, [name for name in self.names if name not in others], estimate)


def _with_level(piece: Piece, size: Any) -> Piece:
    """The piece, and a constant of this area over it."""
    constant = np.diff(piece.edges)[:, None] * (np.arange(piece.moments.shape[-1]) == 0)
    return piece._replace(moments=piece.moments + np.asarray(value(size))[..., None, None] * constant)
