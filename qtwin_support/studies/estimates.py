"""The estimates of a running device, as spectra, simulated records and comparisons all need them."""

from collections.abc import Iterator
from functools import cached_property
from itertools import cycle
from typing import Any

import numpy as np

from qtwin_support.batch.sweep import Variable
from qtwin_support.display import palette
from qtwin_support.errors import InputError
from qtwin_support.noise.spectra import Oscillator, PowerLaw, Tabulated
from qtwin_support.noise.stream import Stream, folded, ladder, tabulate
from qtwin_support.sensors.channels.floor import FoldedLine, NoiseFloor
from qtwin_support.sensors.channels.noisy import shared_noise
from qtwin_support.sensors.declarations import Caution
from qtwin_support.sensors.device import Device

_HALF_POWER = 0.5**0.5
_MOST_FEATURES, _MOST_TRIED = 1000, 1000
_ENDING = (Oscillator, PowerLaw, Tabulated)
# The first two of the series are those of the total and of a measurement.
_UNFIT_COLOURS = palette.SERIES[:2]
_SPARE_COLOURS = (*palette.SERIES[2:], *reversed(palette.OWN_SENSOR))


class Estimates:
    """A device's noise floor, with its sources named and its band found."""

    def __init__(self, device: Device) -> None:
        self.device, self.floor = device, NoiseFloor(device)
        _, slope, variance, _ = self.floor.reading
        if not (slope and np.isfinite(variance / slope / slope)):
            raise InputError(
                "the signal does not respond to what is sensed, so the device makes no estimates: there is "
                "no contrast or no coherence, or the sequence is blind to this signal. See `qtwin signal`."
            )
        self.unit = device.quantity(device.sensed).unit or "1"
        self.period = self.floor.period if self.floor.folds else 0.0
        """The time (s) between shots, or zero for continuous operation."""
        self.sources = list(self.floor.densities(np.ones(1)))
        self.lines = [tone for tone in self.floor.lines() if tone.rms]

    def densities(self, frequency: np.ndarray) -> np.ndarray:
        """Power densities, (sources, frequencies)."""
        return np.maximum(np.array(np.broadcast_arrays(*self.floor.densities(frequency).values())), 0)

    def stream(self, shortest: float, longest: float) -> Stream:
        """The densities over all the frequencies that matter to times in this range."""
        features = folded(self._features(), self.period)
        low = min(1e-4 / max(longest, self.period), 0.5 * features[features > 1e-15].min(initial=np.inf))
        top = 0.5 / self.period if self.period else 1e4 / shortest
        return tabulate(self.densities, low, top, features, self.period)

    def recorded(self, step: float, longest: float) -> tuple[Stream, list[FoldedLine]]:
        """The densities and the lines of a record that has a sample about every `step`.

        A sample is the mean of a whole number of shots. A continuous output is averaged over the step
        too, unless its own filter is the slower: then it is read at an instant, as a digitiser would.
        """
        whole, averaged = self.stream(step, longest), True
        if self.period:
            step = max(round(step / self.period), 1) * self.period
        else:
            near, far = whole.density(np.array([0.5, 2.5]) / step)[0]
            averaged = far > 0.1 * near
        lines = [
            FoldedLine(
                source,
                float(folded(f, step)),
                rms * abs(float(whole.mean_gain(f, step))) if averaged else rms,
            )
            for source, f, rms in self.lines
        ]
        return whole.slowed(step, averaged), lines

    def allan_variance(self, stream: Stream, lines: list[FoldedLine], times: np.ndarray) -> np.ndarray:
        """(sources, times). It is interpolated between whole numbers of shots, and is NaN under one."""

        def exact(times: np.ndarray) -> np.ndarray:
            found = stream.allan_variance(times)
            for source, frequency, rms in lines:
                swing = rms * np.sin(np.pi * frequency * times) * stream.mean_gain(frequency, times)
                found[self.sources.index(source)] += 2 * swing**2
            return found

        if not stream.period:
            return exact(times)
        shots = times / stream.period
        fewer = np.maximum(np.floor(shots), 1)
        # White noise keeps the product of the variance and the time.
        low, high = (exact(n * stream.period) * n for n in (fewer, fewer + 1))
        return np.where(shots > 1 - 1e-3, (low + (high - low) * np.maximum(shots - fewer, 0)) / shots, np.nan)

    def known_down_to(self) -> float:
        """The frequency (Hz) under which a spectrum that matters is not given, and so is zero. 0 if none."""
        parts = (part for noise in shared_noise(self.device).values() for part in noise.parts)
        ends = np.array([part._features()[0] for part in parts if isinstance(part, _ENDING)], dtype=float)
        if not (ends := ends[2 * ends * self.period < 1]).size:
            return 0.0
        below, above = (self.densities(ends * side).sum(axis=0) for side in (0.999, 1.001))
        return float(ends[above > 1.2 * below].max(initial=0))

    @cached_property
    def passband(self) -> tuple[float, float]:
        """The frequencies between which the response keeps half of its power. The first may be zero."""
        response, scale = self.floor.response, 1 / self.floor.period
        centre = 0.0
        if response(0.0) < _HALF_POWER:
            grid = ladder(1e-3 * scale, 1e7 * scale, 400)
            for _ in range(3):
                k = int(response(grid).argmax())
                centre, grid = grid[k], np.linspace(grid[max(k - 2, 0)], grid[min(k + 2, len(grid) - 1)], 201)
        level = _HALF_POWER * float(response(centre))

        def edge(outwards: np.ndarray, none: float) -> float:
            for _ in range(4):
                if not (below := response(outwards) < level).any():
                    return none
                outwards = np.linspace(outwards[below.argmax() - 1], outwards[below.argmax()], 101)
            return float(outwards[50])

        away = np.append(0, ladder(1e-12 * scale, 1e8 * scale, 20))
        return edge(np.maximum(centre - away, 0), 0.0), edge(centre + away, np.inf)

    def source_coords(self) -> dict[str, Variable]:
        """The name, the label and the colour of each source. No two share a colour."""
        known = {mechanism.name: mechanism for mechanism in self.device.mechanisms()}
        labels, colours = ["Photons" if "photons" in self.device.quantities() else "Readout"], [palette.BLACK]
        own = {known[name].colour for name in self.sources[1:] if name in known}
        spare = cycle([colour for colour in _SPARE_COLOURS if colour not in own] or _SPARE_COLOURS)
        for name in self.sources[1:]:
            labels.append(known[name].label if name in known else name.replace("_", " ").capitalize())
            taken = name not in known or known[name].colour in (*colours, *_UNFIT_COLOURS)
            colours.append(next(spare) if taken else known[name].colour)
        columns = {"source": self.sources, "source_label": labels, "source_colour": colours}
        return {name: Variable(("source",), np.array(x), {}) for name, x in columns.items()}

    def cautions(self, frequency: Any = ()) -> Iterator[Caution]:
        """Those of the device, for a result that covers these frequencies (Hz)."""
        if np.size(frequency) > _MOST_TRIED:
            frequency = ladder(np.min(frequency), np.max(frequency), 30)
        yield from self.device.cautions()
        yield from self.floor.cautions(frequency)

    def record_cautions(self, step: float, duration: float) -> Iterator[Caution]:
        """The same for a record, which covers all from one cycle in its `duration` to half of its rate."""
        top = 0.5 / max(step, self.period)
        return self.cautions(ladder(min(1 / duration, top), top, 30))

    def _features(self) -> np.ndarray:
        """Where the spectra bend. Of a long table, these are the points at which it changes most."""
        found = [np.zeros(0)]
        for part in (part for noise in shared_noise(self.device).values() for part in noise.parts):
            own = np.array([*part._features(), part.cutoff], dtype=float)
            own = own[np.isfinite(own)]
            if len(own) > _MOST_FEATURES:
                change = np.abs(np.diff(np.log(part.density(own) + 1e-300), prepend=np.inf, append=np.inf))
                own = own[np.argsort(-np.maximum(change[1:], change[:-1]))[:_MOST_FEATURES]]
            found.append(own)
        return np.concatenate(found)


def described(dims: str, values: object, unit: str, long_name: str) -> Variable:
    """A variable over the axes that `dims` names, with spaces between them."""
    return Variable(tuple(dims.split()), np.asarray(values), {"units": unit, "long_name": long_name})
