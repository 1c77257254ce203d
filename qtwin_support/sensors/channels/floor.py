"""The noise floor of a running device: the density of its estimates, source by source."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from qtwin_support.engine.backend import using
from qtwin_support.engine.jet import Batched, is_fixed_at
from qtwin_support.noise.spectra import Line
from qtwin_support.sensors.channels.channel import Noise
from qtwin_support.sensors.channels.gaps import MATTERS, gaps
from qtwin_support.sensors.channels.noisy import (
    AMBIENT,
    analysis_frequency,
    noise_of,
    sampled_noise,
    shared_noise,
)
from qtwin_support.sensors.channels.transfer import Responses
from qtwin_support.sensors.declarations import Caution, Reading
from qtwin_support.sensors.device import Device
from qtwin_support.sensors.scheme import scheme_of
from qtwin_support.units import format_quantity

WEAK_VARIANCE = 4e-3
"""In rad^2. A channel that gives a shot less lowers the fringe by under 0.2 %, and is not sampled."""
LINEAR_PHASE = 0.3
"""The rms phase (rad) beyond which first order fails."""
# A phase variance (rad^2) that takes 1 % of the coherence.
_FELT_VARIANCE = 0.02
# The cells of a sweep in which the gaps of the spectra are tried, besides the extremes of each parameter.
_CELLS_TRIED = 256

D = TypeVar("D", bound=Device)


class FoldedLine(NamedTuple):
    """A line in the estimates: its source, the frequency (Hz) to which it is folded, and its rms."""

    source: str
    frequency: float
    rms: float


def responses(device: Device, reading: Reading, names: Sequence[str]) -> Responses:
    """The transfers of the named channels. They are solved on the CPU, and draw no traces."""
    with using(None), np.errstate(all="ignore"):
        return scheme_of(without_noise(device)).responses(reading, names)


def without_noise(device: D) -> D:
    """The device with no traces to draw. Its spectra stay, for their units."""
    return with_weak(device, list(noise_of(device)))


def with_weak(device: D, names: Sequence[str]) -> D:
    if not names:
        return device
    noise = {name: replace(x, weak=True) if name in names else x for name, x in noise_of(device).items()}
    return device.model_copy(update={"noise": noise})


def phase_variances(device: Device) -> dict[str, Batched]:
    return dict(scheme_of(device).phase_variances()) if shared_noise(device) else {}


def weak_channels(variances: dict[str, Batched]) -> list[str]:
    """The shared channels that leave the mean signal as it is, in every cell of a batch."""
    return [name for name, x in variances.items() if not np.any(x > WEAK_VARIANCE)]


def linearised(device: D) -> D:
    """The device with its weak shared channels marked, so that a reading draws no traces of them."""
    return with_weak(device, weak_channels(phase_variances(device))) if sampled_noise(device) else device


def floor_cautions(device: Device, variances: dict[str, Batched] | None = None) -> Iterator[Caution]:
    """Where the noise of a budget or of a signal is outside its range."""
    yield from _linearity_cautions(device, variances)
    if gaps(_switched_on(device)):
        cells, shape = _some_cells(device)
        with using(None), np.errstate(all="ignore"):
            reading = without_noise(cells).read()
            found = [*_sensitivity_gaps(cells, reading), *_phase_gaps(cells, reading)]
        for applies, message, _ in found:
            yield Caution(np.any(applies) if shape is None else np.resize(applies, shape), message)


def _switched_on(device: Device) -> dict[str, Noise]:
    return {name: x for name, x in noise_of(device).items() if not is_fixed_at(x.scale, 0)}


def _some_cells(device: D) -> tuple[D, tuple[int, ...] | None]:
    """The cells of a batch along one axis, and the batch's shape. Of a large one, a sample and None."""
    held = {
        path: device.get(path) if "." in path else getattr(device, path) for path in device.numeric_fields()
    }
    swept = {path: x for path, x in held.items() if np.ndim(x)}
    shape = np.broadcast_shapes(*map(np.shape, swept.values()))
    size, grids = math.prod(shape), {path: np.broadcast_to(x, shape) for path, x in swept.items()}
    chosen = np.arange(min(size, _CELLS_TRIED))
    if size > _CELLS_TRIED:
        # Steps of the golden ratio fall into line with no axis.
        spread = (chosen * (math.sqrt(5) - 1) / 2 % 1 * size).astype(int)
        extremes = [
            np.ravel_multi_index(np.unravel_index(find(x), np.array(x, ndmin=len(shape)).shape), shape)
            for x in swept.values()
            for find in (np.argmin, np.argmax)
        ]
        chosen = np.unique([*spread, *extremes, size - 1])
    cells = device.with_values({path: x.flat[chosen] for path, x in grids.items()})
    return cells, shape if size <= _CELLS_TRIED else None


def _sensitivity_gaps(device: Device, reading: Reading) -> Iterator[Caution]:
    noise, at = shared_noise(device), analysis_frequency(device)
    if not (missing := gaps(noise)):
        return
    whole, photons = device.as_baseline(), 2 * reading.duration * reading.variance / np.square(reading.slope)
    transfers = responses(whole, reading, list({gap.channel: None for gap in missing})).transfers

    @cache
    def total() -> Batched:
        every = responses(whole, reading, list(noise)).transfers
        return photons + sum(x.scale**2 * every[name].density(x.parts, at) for name, x in noise.items())

    for gap in missing:
        more = noise[gap.channel].scale ** 2 * transfers[gap.channel].density([gap.filled()], at)
        # The total is costly, and most gaps are small beside the photons alone.
        if np.any(more > MATTERS * photons):
            yield gap.caution(
                more > MATTERS * total(), "the sensitivity, which depends on that range, is too good"
            )


def _phase_gaps(device: Device, reading: Reading) -> Iterator[Caution]:
    """The gaps that would lower the mean fringe."""
    noise, shared = _switched_on(device), shared_noise(device)

    def variance(name: str, channel: Noise) -> Batched:
        # A bath turns each spin about as far as the same noise in what is sensed would.
        name = name if name in shared else AMBIENT
        return phase_variances(device.model_copy(update={"noise": {name: channel}})).get(name, 0.0)

    for gap in gaps(noise):
        channel, filled = noise[gap.channel], gap.filled_for_a_shot(np.maximum(reading.duration, 1e-12))
        more = variance(gap.channel, replace(channel, parts=(filled,)))
        if np.any(felt := more > _FELT_VARIANCE):
            matters = felt & (more > MATTERS * variance(gap.channel, channel))
            yield gap.caution(matters, "the coherence, which depends on that range, is too high")


def _linearity_cautions(device: Device, variances: dict[str, Batched] | None = None) -> Iterator[Caution]:
    """Where the linear response to shared noise does not hold."""
    for name, x in (phase_variances(device) if variances is None else variances).items():
        yield Caution(
            x > LINEAR_PHASE**2,
            f"{name} noise moves the phase of a shot by over {LINEAR_PHASE} rad rms, where its scatter is no "
            "longer linear, so the sensitivity is only a guide. Shorten the shot, or lower the noise",
        )
    for name, noise in shared_noise(device).items():
        for part in noise.parts:
            rises = (getattr(part, "rising", 0) > 0) | (getattr(part, "exponent", 0) <= -1)
            yield Caution(
                rises & np.isinf(part.cutoff),
                f"{name} noise rises with the frequency so fast that the sum of what folds down diverges, "
                "and the sensitivity means nothing. Give the noise a cutoff",
            )
    if noise_of(device):
        yield from scheme_of(device).noise_cautions()


def analysis_cautions(device: Device, period: Batched | None) -> Iterator[Caution]:
    """What a sensitivity, being a density at one frequency, leaves out."""
    noise = shared_noise(device)
    for name, channel in noise.items():
        yield Caution(
            any(isinstance(part, Line) for part in channel.parts),
            f"a line of {name} noise has no density, so it adds to shot_noise and the RMSE but not to the "
            "sensitivity. `qtwin spectrum` shows where it falls",
        )
    if noise and period is not None:
        yield Caution(
            2 * analysis_frequency(device) * period > 1 + 1e-9,
            "analysis_frequency is above half of the rate of the estimates, so the sensitivity is that at "
            "its alias. Lower it",
        )


class NoiseFloor:
    """The estimates of one device, with nothing swept. Frequencies are in Hz, and may have any shape."""

    def __init__(self, device: Device) -> None:
        self.device = linearised(device).as_baseline()
        self._noise = shared_noise(self.device)
        with np.errstate(all="ignore"):
            # A sampled reading ends in its replicates, of which the first is the mean.
            self.reading = Reading(*(np.ravel(x)[0] for x in self.device.read()))
        self._responses = responses(self.device, self.reading, list(self._noise))

    @property
    def period(self) -> float:
        """The time (s) from one estimate to the next: a shot, a pair of shots, or a counting window."""
        return float(self._responses.period)

    @property
    def folds(self) -> bool:
        """Whether it takes shots. Continuous operation folds nothing down."""
        return self._responses.folds

    def densities(self, frequency: Any) -> dict[str, np.ndarray]:
        """The one-sided power density of the estimates from `photons` and from each `NAME_noise`."""
        f = np.asarray(frequency, dtype=float)
        _, slope, variance, duration = self.reading
        found = {"photons": np.full(f.shape, 2 * duration * variance / slope**2 if slope else np.inf)}
        for name, noise in self._noise.items():
            found[f"{name}_noise"] = noise.scale**2 * self._responses.transfers[name].density(noise.parts, f)
        return {name: x * np.abs(self._filter(f)) ** 2 for name, x in found.items()}

    def lines(self) -> list[FoldedLine]:
        """The lines, which are no part of `densities`."""
        found = []
        for name, noise in self._noise.items():
            for line in (part for part in noise.parts if isinstance(part, Line)):
                frequency, rms = self._responses.transfers[name].tones(line)
                size = noise.scale * rms * np.abs(self._filter(frequency))
                found.append(FoldedLine(f"{name}_noise", float(frequency), float(size)))
        return found

    def response(self, frequency: Any) -> np.ndarray:
        """The size of the estimate of a signal at `frequency`, over the size of that signal.

        It is |G(f)/G(0)| or, for a device that is tuned to a `signal_frequency`, G against its value there.
        """
        f = np.asarray(frequency, dtype=float)
        return np.abs(self._sensed.gain(f) * self._filter(f))

    def cautions(self, frequency: Any = ()) -> Iterator[Caution]:
        """Those of the device, and the gaps in its spectra that the densities at `frequency` depend on."""
        yield from _linearity_cautions(self.device)
        with np.errstate(all="ignore"):
            found = [
                *self._density_gaps(np.asarray(frequency, float)),
                *_phase_gaps(self.device, self.reading),
            ]
        yield from found

    def _density_gaps(self, frequency: np.ndarray) -> Iterator[Caution]:
        if not (frequency.size and (missing := gaps(self._noise))):
            return
        total = sum(self.densities(frequency).values()) / np.abs(self._filter(frequency)) ** 2
        for gap in missing:
            more = self._responses.transfers[gap.channel].density([gap.filled()], frequency)
            if (low := frequency[self._noise[gap.channel].scale ** 2 * more > MATTERS * total]).size:
                first, last = (format_quantity(x, "Hz", 3) for x in (low.min(), low.max()))
                where = f"at {first}" if first == last else f"between {first} and {last}"
                yield gap.caution(True, f"the density of the estimates is too low {where}")

    @cached_property
    def _sensed(self) -> Any:
        name = self.device.sensed if AMBIENT in self.device.quantities() else AMBIENT
        return responses(self.device, self.reading, [name]).transfers[name]

    def _filter(self, frequency: Any) -> np.ndarray:
        return 1 / (1 + 2j * np.pi * frequency * self._responses.time_constant)
