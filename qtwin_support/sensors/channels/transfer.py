"""How a shared noise reaches the estimates. Each gain is in what is sensed, per unit of the noise."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from qtwin_support.engine.jet import Batched, tangent, value, variable
from qtwin_support.errors import InputError
from qtwin_support.noise.folding import HARMONICS, folded_density, shot_variance
from qtwin_support.noise.profile import Profile, box, transform
from qtwin_support.noise.spectra import Line, Spectrum
from qtwin_support.sensors.channels.channel import Noise
from qtwin_support.sensors.declarations import Reading
from qtwin_support.sensors.device import Device

Parts = Sequence[Spectrum]


class Transfer(Protocol):
    """The linear response to one channel."""

    def gain(self, frequency: Any) -> np.ndarray:
        """The complex G(f)."""

    def density(self, parts: Parts, frequency: Any) -> np.ndarray:
        """The one-sided density of the estimates, without the lines."""

    def variance(self, parts: Parts) -> np.ndarray:
        """Of the estimate of one shot, with the lines."""

    def tones(self, line: Line) -> tuple[Any, Any]:
        """The frequency at which a line appears in the estimates, and its rms there."""


class Responses(NamedTuple):
    """A device's transfers, and the time (s) from one estimate to the next."""

    period: Batched
    transfers: Mapping[str, Transfer]
    time_constant: Batched = 0.0
    """Of a first-order filter on the output, which the transfers leave out."""
    folds: bool = True


@dataclass(frozen=True)
class Shots:
    """A sensitivity function that repeats with the `period`."""

    profile: Profile
    period: Any
    ceiling: Any = np.inf
    """Where (Hz) a spectrum is cut off if its variance has no bound, since impulses would feel all of it."""
    harmonics: int = HARMONICS

    def gain(self, frequency: Any) -> np.ndarray:
        return transform(self.profile, frequency)

    def density(self, parts: Parts, frequency: Any) -> np.ndarray:
        cut = _bounded(parts, self.ceiling)
        return folded_density(self.profile, cut, self.period, frequency, self.harmonics)

    def variance(self, parts: Parts) -> np.ndarray:
        return shot_variance(self.profile, _bounded(parts, self.ceiling)) + _of_lines(self, parts)

    def tones(self, line: Line) -> tuple[Any, Any]:
        return _aliased(self, line, self.period)


@dataclass(frozen=True)
class Pairs:
    """Two shots, half of the `period` apart, that make one estimate. They have the same pieces."""

    first: Profile
    second: Profile
    period: Any
    ceiling: Any = np.inf
    harmonics: int = HARMONICS

    def _joined(self, factor: Any) -> Profile:
        return [
            a._replace(moments=a.moments + b.times(factor).moments)
            for a, b in zip(self.first, self.second, strict=True)
        ]

    def gain(self, frequency: Any) -> np.ndarray:
        return transform(self._joined(np.exp(-1j * np.pi * frequency * self.period)), frequency)

    def density(self, parts: Parts, frequency: Any) -> np.ndarray:
        # The delay is the same at every even harmonic, and its negative at every odd one.
        delay, half = np.exp(-1j * np.pi * frequency * self.period), self.period / 2
        cut, odd = _bounded(parts, self.ceiling), frequency + 1 / self.period
        of_even = folded_density(self._joined(delay), cut, half, frequency, self.harmonics)
        return of_even + folded_density(self._joined(-delay), cut, half, odd, self.harmonics)

    def variance(self, parts: Parts) -> np.ndarray:
        """Twice that of a pair, since a reading's variance is that of one of its shots."""

        def of(sign: int) -> np.ndarray:
            def weight(frequency: np.ndarray, period: np.ndarray) -> np.ndarray:
                # Beats that are too fast for the grid average to nothing.
                turns = frequency * period
                return (1 + sign * np.cos(np.pi * turns) * np.exp(-((turns / 3) ** 4))) / 2

            return shot_variance(self._joined(sign), _bounded(parts, self.ceiling), weight, self.period)

        return 2 * (of(1) + of(-1) + _of_lines(self, parts))

    def tones(self, line: Line) -> tuple[Any, Any]:
        return _aliased(self, line, self.period)


def noise_variance(profile: Profile, noise: Noise, ceiling: Any = np.inf) -> Batched:
    """The variance of the integral of a channel's noise times this sensitivity function."""
    return noise.scale**2 * Shots(profile, 1.0, ceiling).variance(noise.parts)


def _bounded(parts: Parts, ceiling: Any) -> Parts:
    if np.isinf(ceiling).all():
        return parts

    def bounded(part: Spectrum) -> Spectrum:
        endless = np.isinf(part._bandwidth())
        cutoff: Any = np.where(endless, ceiling, part.cutoff)
        return replace(part, cutoff=cutoff) if endless.any() else part

    return [bounded(part) for part in parts]


def _aliased(transfer: Transfer, line: Line, period: Any) -> tuple[Any, Any]:
    folded = np.abs(line.frequency - np.round(line.frequency * period) / period)
    return folded, np.sqrt(line._variance()) * np.abs(transfer.gain(line.frequency))


def _of_lines(transfer: Transfer, parts: Parts) -> Any:
    return sum(transfer.tones(part)[1] ** 2 for part in parts if isinstance(part, Line))


def wandering(device: Device, names: Sequence[str]) -> dict[str, Batched]:
    """Each named parameter as a variable."""
    for name in names:
        if isinstance(keyword := device.get(name), str):
            raise InputError(f"noise.{name}: cannot wander while it is '{keyword}'. Give {name} a number.")
    return {name: variable(device.get(name), name, outer=True) for name in names}


def signal_tangents(
    device: Device, names: Sequence[str], signal: Callable[[dict[str, Batched]], Batched]
) -> dict[str, np.ndarray]:
    """The derivative in each named parameter of `signal`, which is given their new values."""
    steps = device.drift_steps()
    exact = wandering(device, names)
    stepped = {name: value(exact.pop(name)) for name in names if name in steps}
    found = signal(exact) if exact else 0.0
    slopes = {name: tangent(found, name, outer=True) for name in exact}
    for name, nominal in stepped.items():
        step = 1e-5 * np.where(np.isfinite(nominal) & (nominal != 0), np.abs(nominal), 1.0)
        slopes[name] = (signal({name: nominal + step}) - signal({name: nominal - step})) / (2 * step)
    # A parameter that its mechanism has made infinite has nothing left to wander.
    return {name: np.where(np.isinf(device.get(name)), 0.0, value(x)) for name, x in slopes.items()}


def per_slope(x: Any, slope: Any) -> np.ndarray:
    """x / slope. Without a slope the sensitivity is infinite anyway, and this is zero."""
    return x / np.where(slope == 0, np.inf, slope)


def static_gains(device: Device, reading: Reading, names: Sequence[str]) -> dict[str, np.ndarray]:
    """G(0) of each parameter. A name that is no parameter is `ambient`, whose gain is 1."""
    parameters = [name for name in names if name in device.quantities()]
    slopes = signal_tangents(device, parameters, lambda values: device.with_values(values).read().signal)
    return {name: per_slope(slopes[name], reading.slope) if name in slopes else np.ones(()) for name in names}


def slow_responses(device: Device, reading: Reading, names: Sequence[str]) -> Responses:
    """For any sensor: a shot feels the mean of each noise over its period, so G = G(0) sinc(f T)."""
    period, gains = reading.duration, static_gains(device, reading, names)
    return Responses(period, {name: Shots([box(0.0, period, x)], period) for name, x in gains.items()})
