"""Devices with noise channels, and the average of a shot over realisations of the noise."""

import re
import zlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_serializer, field_validator

from qtwin_support.engine.jet import Batched, is_fixed_at, linear
from qtwin_support.engine.modulation import Trace
from qtwin_support.errors import InputError, naming, unknown_name
from qtwin_support.sensors.channels.channel import Noise
from qtwin_support.sensors.channels.partial_sums import summed
from qtwin_support.sensors.channels.traces import NoiseRequest, TraceSource
from qtwin_support.sensors.declarations import Channel, Mechanism
from qtwin_support.sensors.device import Device, as_mapping, hooks
from qtwin_support.units import Quantity, carried_unit

MAX_REALISATIONS = 2**24
# Each channel doubles the coalitions that a budget holds.
MAX_CHANNELS = 12
AMBIENT, AMBIENT_COLOUR = "ambient", "#117733"
_WANDER = ("#CC6677", "#AA4499", "#6699CC", "#DDCC77", "#661100", "#997700", "#004488")
# Realisations solved at once, at most.
_BLOCK = 4096


class WithNoisePaths(Device):
    """A device whose spectra, if it has any, are mechanisms and have paths like 'noise.field.rms'.

    It adds no name, so users' sensors can inherit from it.
    """

    def mechanisms(self) -> list[Mechanism]:
        present = super().mechanisms()
        if not (noise := noise_of(self)):
            return present
        sampled = sampled_noise(self)
        of_noise = [
            replace(channel_named(self, name).mechanism, costly=name in sampled)
            for name, channel in noise.items()
            if np.any(channel.scale != 0)
        ]
        others = [m for m in present if not any(path.startswith("noise.") for path in m.off)]
        return sorted([*others, *of_noise], key=lambda mechanism: mechanism.name)

    def numeric_fields(self) -> dict[str, Quantity]:
        return super().numeric_fields() | {
            f"noise.{name}.{path}": _as_wander(quantity) if _is_size_of_wander(self, name, path) else quantity
            for name, channel in noise_of(self).items()
            for path, quantity in channel.quantities().items()
        }

    def get(self, path: str) -> Batched:
        if not path.startswith("noise."):
            return super().get(path)
        _, name, parameter = path.split(".", 2)
        # A channel that is absent has a scale of zero.
        noise = noise_of(self)
        return noise[name].values()[parameter] if name in noise else 0.0

    def with_values(self, values: Mapping[str, Batched]) -> Self:
        device = super().with_values(values)
        if not any(path.startswith("noise.") for path in values):
            return device
        noise = dict(noise_of(self))
        for name, channel in noise.items():
            prefix = f"noise.{name}."
            if own := {path.removeprefix(prefix): x for path, x in values.items() if path.startswith(prefix)}:
                noise[name] = channel.with_values(own)
        return device.model_copy(update={"noise": noise})


def parse_noise(kind: type[Device], written: Any) -> dict[str, Noise]:
    """The spectra of a device file, each in the unit of its channel."""
    channels = {}
    for name, spectrum in as_mapping(written, "{ambient: {kind: white, asd: 1 nT/sqrt(Hz)}}").items():
        channel = channel_named(kind, name)
        if spectrum not in (None, "none"):
            with naming(name):
                if _is_wander(kind, name):
                    _refuse_per_cent(spectrum)
                channels[name] = _in_either_unit(spectrum, channel)
    if len(channels) > MAX_CHANNELS:
        raise InputError(f"may have {MAX_CHANNELS} channels, but has {len(channels)}. Keep the largest.")
    taken = {m.name for m in kind.known_mechanisms} - {f"{name}_noise" for name in hooks(kind).channels}
    for name in (name for name in channels if f"{name}_noise" in taken):
        raise InputError(f"{name}: would be the mechanism {name}_noise, but the sensor has one. Rename that.")
    return dict(sorted(channels.items()))


def write_noise(noise: dict[str, Noise]) -> dict[str, Any]:
    return {name: channel.settings() for name, channel in noise.items()}


class _WanderSize(Quantity):
    """The size of a parameter's noise. Sweeps, ranges and maps all read their values through this."""

    def parse(self, value: Any) -> Any:
        _refuse_per_cent(value)
        return super().parse(value)

    def read(self, given: Any) -> Any:
        _refuse_per_cent(given)
        return super().read(given)


@cache
def _as_wander(quantity: Quantity) -> Quantity:
    return _WanderSize(**vars(quantity))


def _is_wander(device: Device | type[Device], name: str) -> bool:
    return name in device.quantities() and name not in hooks(device).channels


def _is_size_of_wander(device: Device, name: str, path: str) -> bool:
    return path.endswith(("rms", "asd")) and _is_wander(device, name)


def _refuse_per_cent(written: Any) -> None:
    if _in_per_cent(written):
        raise InputError(
            "per cent could mean a part of the parameter's value, or of 1. Give the size of the "
            "noise as the parameter itself is given, without the per cent sign."
        )


def _in_per_cent(written: Any) -> bool:
    if isinstance(written, Mapping):
        return any(_in_per_cent(written.get(key)) for key in ("rms", "asd", "psd", "unit", "parts"))
    if isinstance(written, list | tuple):
        return any(map(_in_per_cent, written))
    return bool(re.search("%|percent", written if isinstance(written, str) else carried_unit(written) or ""))


def _in_either_unit(spectrum: Any, channel: Channel) -> Noise:
    try:
        return Noise.parse(spectrum, channel.unit)
    except InputError as error:
        for unit in channel.other_units:
            with suppress(InputError):
                return Noise.parse(_without_counts(spectrum), unit)
        raise error from None


def _without_counts(written: Any) -> Any:
    """A spectrum whose units say 1/s where they said counts/s or cps."""
    if isinstance(written, Mapping):
        return {key: x if key in ("file", "density") else _without_counts(x) for key, x in written.items()}
    if isinstance(written, list | tuple):
        return [_without_counts(x) for x in written]
    return re.sub(r"\bcounts?/s\b|\bcps\b", "1/s", written) if isinstance(written, str) else written


def channel_named(device: Device | type[Device], name: str) -> Channel:
    """A channel that the sensor declares, the noise in what it senses, or the wander of a parameter."""
    declared, numeric = hooks(device).channels, device.quantities()
    if name in declared:
        return declared[name]
    if name in numeric:
        return Channel(name, numeric[name].unit, _WANDER[zlib.crc32(name.encode()) % len(_WANDER)])
    if name == AMBIENT:
        return Channel(name, numeric[device.sensed].unit, AMBIENT_COLOUR)
    raise unknown_name("channel", name, dict.fromkeys([*declared, AMBIENT, *numeric]))


class _Spectra:
    """Marks the parameter that holds the spectra, since a user's sensor may have a `noise` of its own."""


SPECTRA = _Spectra()
NOISE_HELP = "A spectrum for each channel or parameter, as in {ambient: {kind: white, asd: 1 pT/sqrt(Hz)}}."
AnalysisFrequency = Annotated[float, Quantity("Hz", positive=True, high=1e12), SPECTRA]
ANALYSIS_HELP = "The frequency at which the density of the estimates gives the sensitivity."


def is_for_noise(device: Device, name: str) -> bool:
    """Whether `noise` or `analysis_frequency` has the package's meaning in this device."""
    declared = type(device).__pydantic_fields__.get(name)
    return declared is not None and any(isinstance(item, _Spectra) for item in declared.metadata)


def noise_of(device: Any) -> dict[str, Noise]:
    return device.noise if is_for_noise(device, "noise") else {}


def every_mechanism(device: Device) -> list[Mechanism]:
    """Those that the sensor knows, and one for each of the device's spectra, whether on or off."""
    return [*device.known_mechanisms, *(channel_named(device, name).mechanism for name in noise_of(device))]


def analysis_frequency(device: Any) -> Batched:
    return device.analysis_frequency if is_for_noise(device, "analysis_frequency") else 1.0


def shared_noise(device: Device) -> dict[str, Noise]:
    """The channels that are on and that move the whole signal."""
    baths = [name for name, channel in hooks(device).channels.items() if channel.is_bath]
    return {n: x for n, x in noise_of(device).items() if n not in baths and not is_fixed_at(x.scale, 0)}


def sampled_noise(device: Device) -> dict[str, Noise]:
    """The channels of which traces are drawn, because they may lower the mean signal."""
    on = {name: x for name, x in noise_of(device).items() if not (x.weak or is_fixed_at(x.scale, 0))}
    return {name: x for name, x in on.items() if channel_named(device, name).couples}


class WithChannels(WithNoisePaths):
    """A device that takes a spectrum for each of its channels and numeric parameters."""

    noise: Annotated[dict[str, Noise], SPECTRA] = Field({}, description=NOISE_HELP)
    analysis_frequency: AnalysisFrequency = Field(1.0, description=ANALYSIS_HELP)

    @field_validator("noise", mode="plain")
    @classmethod
    def _parse_noise(cls, written: Any) -> dict[str, Noise]:
        return parse_noise(cls, written)

    @field_serializer("noise")
    def _write_noise(self, noise: dict[str, Noise]) -> dict[str, Any]:
        return write_noise(noise)


class NoisyDevice(WithChannels):
    """A device whose shots are averaged over realisations of its noise."""

    realisations: Annotated[int, Field(ge=4, le=MAX_REALISATIONS)] = Field(
        1024, description="How many noise traces are averaged, in mirrored pairs."
    )
    time_step: Annotated[float | str, Quantity("s", positive=True, keywords=("auto",))] = Field(
        "auto", description="The spacing of noise samples and of the solver's steps."
    )

    def active_noise(self) -> dict[str, Noise]:
        """The channels of which traces are drawn."""
        return sampled_noise(self)

    @property
    def pairs(self) -> int:
        return (self.realisations + 1) // 2

    def replicates(self) -> int:
        """How many groups the jackknife divides the realisations into."""
        return min(self.pairs, max(8, min(64, self.pairs // 4))) if self.active_noise() else 0

    def sample_count(self) -> int:
        return 2 * self.pairs if self.active_noise() else 0

    def traces_at_once(self) -> int:
        return min(self.realisations, _BLOCK) if self.active_noise() else 1

    def averaged(
        self, shot: Callable[[Mapping[str, Trace]], Sequence[Batched]], requests: Mapping[str, NoiseRequest]
    ) -> Sequence[Batched]:
        """The mean of what `shot` returns for the traces of each channel, with the replicates last.

        The noise is drawn a block of realisations at a time, so memory does not grow with their number.
        Each trace is followed by its negative. That cancels the odd part of the response exactly, which
        would otherwise pass for a bias of rms/sqrt(realisations).
        """
        if not requests:
            return shot({})
        source, groups = TraceSource(requests, self.seed), self.replicates()
        size = min(source.pairs_that_fit(), _BLOCK // 2)

        def add_up(pairs: range) -> list[Batched]:
            sums: list[Batched] = []
            for block in (pairs[start : start + size] for start in range(0, len(pairs), size)):
                members = (np.tile(block, 2)[:, None] % groups == np.arange(groups)) * 1.0
                found = [_group_sums(x, members) for x in shot(source.draw(block))]
                sums = [a + b for a, b in zip(sums, found, strict=True)] if sums else found
            return sums

        # Column 0 averages every group, and column k leaves group k out.
        kept = 1 - np.eye(groups, groups + 1, 1)
        counts = 2 * np.bincount(np.arange(self.pairs) % groups) @ kept
        return [linear(lambda part: part @ (kept / counts), x) for x in summed(add_up, self.pairs)]

    @field_validator("realisations", mode="before")
    @classmethod
    def _whole_number(cls, written: Any) -> Any:
        return Quantity().parse(written) if isinstance(written, str) else written


def _group_sums(x: Batched, members: np.ndarray) -> Batched:
    def sums(part: np.ndarray) -> np.ndarray:
        return part @ members if part.shape[-1:] == members.shape[:1] else part * members.sum(axis=0)

    return linear(sums, x)
