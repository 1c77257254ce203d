"""How continuous-wave operation answers to shared noise. There are no shots, so nothing folds down.

The lock-in takes half the difference of the two flanks. What moves them apart, as a field does, enters at
its own frequency. What moves them together, as the laser does, enters from around the modulation frequency.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from qtwin_support.engine.jet import Batched, value
from qtwin_support.engine.response import resolvent
from qtwin_support.noise.spectra import Line
from qtwin_support.sensors.channels.noisy import AMBIENT
from qtwin_support.sensors.channels.transfer import Parts, Responses, per_slope
from qtwin_support.sensors.declarations import Coefficients, Reading
from qtwin_support.sensors.members import Members, members
from qtwin_support.sensors.nv import coefficients as terms
from qtwin_support.sensors.nv.coefficients import detuned
from qtwin_support.sensors.nv.operators import EXCITED, ten_level_model
from qtwin_support.sensors.nv.optics import lit_members
from qtwin_support.sensors.nv.schemes.line import (
    best_phase,
    is_modulated,
    line_dilution,
    lock_in,
    modulated_members,
    periodic_solve,
    steady_terms,
    undriven_level,
)
from qtwin_support.sensors.nv.schemes.scheme import OF_POWER, as_laser_noise, held_tangents

Gain = Callable[[Any], np.ndarray]
Coupling = Callable[[Any], Coefficients]

# The table of a periodic state's gain, in Hz.
_LOWEST, _HIGHEST, _PER_DECADE = 1.0, 1e6, 6
_CHANNELS = (AMBIENT, "phase", "amplitude", "laser", "detector")
# A window's variance is integrated on these frequencies (Hz), with the gain solved at every few.
_STEP, _COARSE = 0.1, 8
_GRID = np.exp(_STEP * np.arange(-200, 241))


@dataclass(frozen=True)
class Demodulation:
    """The gains of what moves the flanks `apart`, and of what moves them `together`."""

    window: Any
    modulation: Any
    time_constant: Any
    apart: Gain
    together: Gain | None = None

    def gain(self, frequency: Any) -> np.ndarray:
        return self.apart(frequency)

    def density(self, parts: Parts, frequency: Any) -> np.ndarray:
        def passed(gain: Gain, f: Any) -> np.ndarray:
            return np.abs(gain(f)) ** 2 * sum(part.density(f) for part in parts)

        if self.together is None:
            return passed(self.apart, frequency)
        sides = (passed(self.together, np.abs(self.modulation + x)) for x in (frequency, -frequency))
        return passed(self.apart, frequency) + sum(sides) / 2

    def variance(self, parts: Parts) -> np.ndarray:
        """Of the mean over one window."""
        total = 0.0
        lead = (-1, *[1] * np.ndim(self.density(parts, 1.0) * self.window))
        f = _GRID.reshape(lead)
        turns = f * self.window
        kept = _STEP * f * np.where(turns < 2, np.sinc(turns) ** 2, 0.5 / (np.pi * turns) ** 2)
        places = np.arange(len(_GRID))
        hats = np.maximum(1 - np.abs(places - places[::_COARSE, None]) / _COARSE, 0)
        paths = [(self.apart, 0.0, 1.0)]
        paths += [(self.together, side * self.modulation, 0.5) for side in (1, -1) if self.together]
        for gain, shift, share in paths:
            at = np.abs(f + shift)
            bands = np.tensordot(hats, kept * sum(part._band_density(at, _STEP * f) for part in parts), 1)
            total = total + share * (bands * np.abs(gain(at[::_COARSE])) ** 2).sum(axis=0)
        tones = (tone for part in parts if isinstance(part, Line) for tone in self._tones(part))
        return np.asarray(total + sum((rms * np.sinc(at * self.window)) ** 2 for at, rms in tones))

    def tones(self, line: Line) -> tuple[Any, Any]:
        """Of the line itself and its lower image, the one that the lock-in's filter leaves the larger."""
        own, *images = self._tones(line)
        if not images:
            return own
        left = [rms / np.hypot(1, 2 * np.pi * at * self.time_constant) for at, rms in (own, images[0])]
        at, rms = (np.where(left[0] > left[1], *pair) for pair in zip(own, images[0], strict=True))
        return at, np.where(self.modulation > 0, rms, np.hypot(own[1], np.sqrt(2) * images[0][1]))

    def _tones(self, line: Line) -> list[tuple[Any, Any]]:
        """The frequency and the rms of the line, and then of its images below and above the modulation."""
        f, rms = line.frequency, np.sqrt(line._variance())
        own = (f, rms * np.abs(self.apart(f)))
        if self.together is None:
            return [own]
        image = rms * np.abs(self.together(f)) / np.sqrt(2)
        return [own, (np.abs(f - self.modulation), image), (f + self.modulation, image)]


def continuous_responses(device: Any, reading: Reading, names: Sequence[str]) -> Responses:
    gains = (_MeasuredLine if device.has_measured_line else _SolvedLine)(device, reading)
    parameters = [name for name in names if name not in (*_CHANNELS, *OF_POWER)]
    paths: dict[str, tuple[Gain, Gain | None]] = {**_wander(device, reading, parameters)}
    paths |= {name: getattr(gains, name)() for name in names if name in _CHANNELS}
    paths |= {n: _scaled(gains.laser(), as_laser_noise(device, n)) for n in names if n in OF_POWER}
    settings = (device.readout_window, device.modulation_frequency, device.time_constant)
    transfers = {name: Demodulation(*settings, *paths[name]) for name in names}
    return Responses(reading.duration, transfers, device.time_constant, folds=False)


def _wander(device: Any, reading: Reading, names: Sequence[str]) -> dict[str, tuple[Gain, Gain]]:
    """Both gains of each parameter, from the count itself, since the calibration does not follow."""
    if not names:
        return {}

    def difference(changed: Any) -> Batched:
        return changed.bright_rate() * line_dilution(changed) * lock_in(changed, with_slope=False)[0]

    def mean(changed: Any) -> Batched:
        return changed.bright_rate() * (
            1 - line_dilution(changed) * (1 - lock_in(changed, with_slope=False)[1])
        )

    slope = reading.slope * device.bright_rate() * line_dilution(device)
    apart, together = (held_tangents(device, names, count) for count in (difference, mean))
    return {n: (_flat(per_slope(apart[n], slope)), _flat(per_slope(together[n], slope))) for n in names}


def _scaled(gains: tuple[Gain, Gain], size: Any) -> tuple[Gain, Gain]:
    return lambda f: size * gains[0](f), lambda f: size * gains[1](f)


def _flat(size: Any) -> Gain:
    return lambda frequency: size * np.ones(np.shape(frequency))


class _MeasuredLine:
    """Each method gives a channel's two gains. A measured line has no spin, and follows within its width."""

    def __init__(self, device: Any, reading: Reading) -> None:
        self.device, self.per_signal, self.signal = device, per_slope(1.0, reading.slope), reading.signal
        self.dilution = line_dilution(device)
        self.laser_left = 1 / np.sqrt(device.rejection) if device.reference != "none" else 1.0

    def ambient(self) -> tuple[Gain, Gain | None]:
        return lambda f: 1 / (1 + 2j * f / self.device.linewidth), None

    def phase(self) -> tuple[Gain, Gain | None]:
        # A phase x is a detuning of i f x, which the lock-in cannot tell from a field.
        field, per_hertz = (
            self.ambient()[0],
            per_slope(1.0, self.device.hertz_per_tesla() * self.device.field_gain()),
        )
        return lambda f: 1j * f * per_hertz * field(f), None

    def amplitude(self) -> tuple[Gain, Gain | None]:
        return _flat(0.0), None

    def laser(self) -> tuple[Gain, Gain]:
        device, size = self.device, self.laser_left * self.per_signal
        level = lock_in(device, with_slope=False)[1]
        return _flat(size * self.signal), _flat(size * level)

    def detector(self) -> tuple[Gain, Gain | None]:
        swing = (
            self.device.bright_rate()
            * self.dilution
            / self.device.counts_per(self.device.noise["detector"].unit)
        )
        return _flat(0.0), _flat(per_slope(self.per_signal, swing))


class _SolvedLine(_MeasuredLine):
    """The spin's own response: that of the periodic state to a field, and otherwise that on each flank."""

    @cached_property
    def _depth(self) -> Batched:
        return self.device.number("modulation_depth")

    @cached_property
    def _flanks(self) -> list[Members]:
        return [members(detuned(self.device, side * self._depth)) for side in (1, -1)]

    @cached_property
    def _per_excited(self) -> Batched:
        return self.per_signal / value(undriven_level(self.device))

    def _gain(self, ensemble: Members, coupling: Coupling, driven: bool = True) -> Gain:
        member, model = ensemble.device, ten_level_model(self.device.excited_state)
        return _summed(ensemble, resolvent(model, steady_terms(member, driven), EXCITED, coupling(member))[0])

    def _on_flanks(self, coupling: Coupling) -> tuple[Gain, Gain]:
        (above, below), size = (self._gain(flank, coupling) for flank in self._flanks), self._per_excited / 2
        return lambda f: size * (above(f) - below(f)), lambda f: size * (above(f) + below(f))

    def _paths(self, coupling: Coupling) -> tuple[Gain, Gain]:
        apart, together = self._on_flanks(coupling)
        if self.device.waveform == "hop" and self.device.derives("slope"):
            return apart, together
        # A real lock-in keeps only a part of what a hop would see, of this as of a field.
        kept = per_slope(1.0, self._on_flanks(_field)[0](0.0).real)
        return lambda f: kept * apart(f), together

    def ambient(self) -> tuple[Gain, Gain | None]:
        if not is_modulated(self.device):
            return self._paths(_field)[0], None
        ensemble = modulated_members(self.device, self._depth)
        sidebands = periodic_solve(ensemble.device).response(_field(ensemble.device))
        both = _summed(ensemble, sidebands, trailing=1)
        slope = both(0.0)[..., 1]
        phase = best_phase(slope)
        weights = (
            np.stack([phase, phase.conj()], axis=-1) * per_slope(0.5, (slope * phase.conj()).real)[..., None]
        )

        return _tabulated(lambda f: (weights * both(f)).sum(axis=-1), np.ndim(slope)), None

    def amplitude(self) -> tuple[Gain, Gain | None]:
        return self._paths(
            lambda member: {name: x for name, x in steady_terms(member).items() if "drive" in name}
        )

    def laser(self) -> tuple[Gain, Gain]:
        (apart, together), left = self._paths(_light), self.laser_left
        undriven = self._gain(lit_members(self.device), _light, driven=False)
        # The centres that the microwaves miss shine too.
        others = (per_slope(1.0, self.dilution) - 1) * self._per_excited
        return lambda f: left * apart(f), lambda f: left * (together(f) + others * undriven(f))


def _tabulated(gain: Gain, ndim: int) -> Gain:
    """Each frequency takes a periodic solve of every member, so many are read off a table by cubics."""
    at = cache(lambda k: gain(_LOWEST * 10 ** (k / _PER_DECADE)))

    def looked_up(frequency: Any) -> np.ndarray:
        if np.ndim(frequency) <= ndim:
            return gain(frequency)
        if np.size(frequency) == 1:
            return np.array(gain(np.ravel(frequency)[0]), ndmin=np.ndim(frequency))
        size = np.abs(frequency)
        place = _PER_DECADE * np.log10(np.clip(size, _LOWEST, _HIGHEST) / _LOWEST)
        found: Any = 0.0
        for k in range(int(place.min()) - 1, int(place.max()) + 3):
            x = np.abs(place - k)
            found = found + at(k) * np.select(
                [x < 1, x < 2], [(x * x - 1) * (x - 2) / 2, (1 - x) * (x - 2) * (x - 3) / 6]
            )
        # Below the table the gain tends to 1, and above it falls as 1/f.
        found = 1 + (found - 1) * np.minimum(size / _LOWEST, 1)
        return np.where(frequency < 0, found.conj(), found) * _HIGHEST / np.maximum(size, _HIGHEST)

    return looked_up


def _field(member: Any) -> Coefficients:
    return member.zeeman(member.field_gain())


def _light(member: Any) -> Coefficients:
    return terms.pumping(member.pump_power())


def _summed(ensemble: Members, gain: Gain, trailing: int = 0) -> Gain:
    """The members' axes go between the frequencies' own and those of the batch."""
    if not ensemble.weights:
        return gain
    axes = tuple(range(-ensemble.batch_ndim - len(ensemble.weights), -ensemble.batch_ndim))
    return lambda f: ensemble.total(
        gain(np.expand_dims(np.array(f, ndmin=ensemble.batch_ndim), axes)), trailing
    )
