"""What the schemes of an NV device have in common."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator
from typing import Any, ClassVar

import numpy as np

from qtwin_support.display import palette
from qtwin_support.engine.jet import Batched, parts_of, tangent, value
from qtwin_support.sensors.channels.noisy import AMBIENT, shared_noise
from qtwin_support.sensors.channels.transfer import signal_tangents, wandering
from qtwin_support.sensors.declarations import Caution, Mechanism, Output, Spread
from qtwin_support.sensors.device import hooks
from qtwin_support.sensors.nv.broadening import spread_members
from qtwin_support.sensors.nv.coefficients import detuning
from qtwin_support.sensors.nv.optics import ensemble_contrast
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.parts.coherence import OWN_DETUNING
from qtwin_support.sensors.nv.parts.common import FREQUENCY
from qtwin_support.sensors.nv.parts.diamond import HYPERFINE_SHIFT
from qtwin_support.sensors.nv.sequences import CONTINUOUS, Sequence, has_two_tones
from qtwin_support.sensors.scheme import Scheme

OF_POWER = ("laser_power", "intensity")
OF_RABI = ("rabi", "microwave_power", "rabi_efficiency")
OF_DRIVE = (*OF_RABI, "amplitude_error")
SPIN_OUTPUTS = {"coherence": Output("", "coherence"), "population": Output("", "population of m_s = 0")}
COUNT_RATE = {"count_rate": Output("1/s", "count rate with no microwaves")}

# The calibration was made at `temperature`, so what wanders is the offset from it.
_STANDS_FOR = {"temperature": "temperature_offset"}
# Keywords that are worked out once, and do not follow the wander of a parameter.
_SETTINGS = ("signal_frequency", "modulation_depth")
_DRIVE_ERRORS = Mechanism(
    "pulses", "Drive errors", palette.GREEN, {"amplitude_error": 0.0, "detuning_error": 0.0}, optional=True
)


class NVScheme(Scheme):
    """Its `curve` is the fluorescence, as a part of the bright level."""

    device: NVParts
    locks_to_line: ClassVar[bool] = False
    """Whether the carrier sits on one hyperfine line, and not at the middle of them all."""

    @abstractmethod
    def counts(self) -> tuple[Batched, Batched]:
        """The bright level (counts a second), and the photons of a bright and a dark shot together."""

    @abstractmethod
    def rough_width(self) -> Batched:
        """The full width (Hz) of the driven line, with no solve. Only warnings read it."""

    def spread_grid(self, member: NVParts) -> tuple[int, Batched]:
        """With `broadening: static`: how many detunings resolve a member's line, and its half width (Hz)."""
        raise NotImplementedError

    def spreads(self) -> Iterator[Spread]:
        if not self.device.is_static:
            return

        count = self.spread_grid(self.device)[0]

        def detunings(member: NVParts, k: np.ndarray) -> tuple[dict[str, Batched], Batched]:
            scale = self.spread_grid(member)[1]
            centre, frozen = detuning(member) - member.nuclear_shift(), member.dephasing_rate()
            at, weights = spread_members(
                k, count, scale, centre, frozen - member.homogeneous_rate(), member.stretch
            )
            return {OWN_DETUNING: at, HYPERFINE_SHIFT: 0.0}, weights

        yield Spread(FREQUENCY, count, detunings)

    def count_rate(self) -> Batched:
        """The counts a second under steady light, with no microwaves."""
        return self.counts()[0]

    def pulses(self) -> Sequence:
        """The microwave pulses of one shot."""
        return ()

    def is_stepped(self) -> bool:
        """Whether a shot goes through the step loop, which is slow and has no tangent in the timing."""
        return False

    def steepest(self) -> Batched:
        """How far (Hz) from its centre the line is steepest, in a scheme that hops between its flanks."""
        return 0.0

    def effective_contrast(self) -> Batched:
        return ensemble_contrast(self.device)

    def under_steady_light(self) -> NVParts:
        """The device with its laser and its microwaves left on, as for an ODMR spectrum."""
        return self.device.model_copy(update={"sequence": CONTINUOUS})

    def noise_cautions(self) -> Iterator[Caution]:
        device = self.device
        yield Caution(
            (not shared_noise(device).keys().isdisjoint(("laser", *OF_POWER)) and device.reference == "beam")
            & np.isinf(device.rejection),
            "the reference beam is taken as perfect, so laser noise adds nothing. Give its `rejection`, such "
            "as 40 dB, or set reference: none",
        )


def with_drive_kept(device: NVParts, mechanisms: list[Mechanism]) -> list[Mechanism]:
    """In ODMR the drive's strength makes the line, so only its errors can be switched off."""
    imperfect = any(np.any(value(device.get(path))) for path in _DRIVE_ERRORS.off)
    return [_DRIVE_ERRORS if m.name == "pulses" else m for m in mechanisms if imperfect or m.name != "pulses"]


def hertz_per_unit(device: NVParts) -> dict[str, Batched]:
    """For each shared noise that moves the sensed line, how far it does: the tangent of the parts' shifts.

    Two tones sense half of the distance between m_s = +1 and -1, which only a field changes.

    >>> from qtwin_support import load
    >>> pressed = load("nv-lab", noise={"stress": {"kind": "white", "asd": "1 kPa/sqrt(Hz)"}})
    >>> round(float(hertz_per_unit(pressed)["stress"]), 5)
    0.01458
    """
    noise, channels = shared_noise(device), hooks(device).channels
    found = {AMBIENT: device.hertz_per_tesla() * device.field_gain()} if AMBIENT in noise else {}
    moving = {name: _STANDS_FOR.get(name, name) for name in noise if name not in channels}
    if not moving:
        return found
    moved = device.as_baseline().with_values(wandering(device, list(dict.fromkeys(moving.values()))))
    line = moved.half_splitting(moved.axial_zeeman()) if has_two_tones(device.pulses) else detuning(moved)
    shifting = {name: path for name, path in moving.items() if ("", path) in parts_of(line)}
    return found | {name: np.abs(tangent(line, path, outer=True)) for name, path in shifting.items()}


def as_laser_noise(device: NVParts, name: str) -> Batched:
    """The relative change of the light for each unit of a parameter in `OF_POWER`. Only one of them acts."""
    return ((name == "intensity") == device.uses_intensity) / value(wandering(device, [name])[name])


def held_tangents(
    device: NVParts, names: Collection[str], output: Callable[[Any], Batched]
) -> dict[str, Any]:
    """The derivative of `output` in each parameter, with the carrier, the pulses and the calibration held."""
    if not names:
        return {}
    settings = {name: value(device.number(name)) for name in _SETTINGS if device.derives(name)}
    drifts = any(name in OF_RABI for name in names)
    if drifts and device.derives("calibrated_rabi") and np.isfinite(device.baseline.number("rabi")).all():
        settings["calibrated_rabi"] = device.baseline.number("rabi")
    held = device.with_values(settings)

    def moved(values: dict[str, Batched]) -> Batched:
        changed = held.with_values(values)
        if "temperature_offset" in values:
            # Switching `thermal` off lets the carrier follow the offset, but not its noise.
            followed = device.thermal_tracking - device.baseline.thermal_tracking
            shift = followed * (changed.thermal_shift() - held.thermal_shift())
            changed = changed.with_values({"detuning_error": changed.detuning_error - shift})
        return output(changed)

    found = signal_tangents(held, list(dict.fromkeys(_STANDS_FOR.get(name, name) for name in names)), moved)
    return {name: found[_STANDS_FOR.get(name, name)] for name in names}


def unused_without_spread(device: NVParts) -> dict[str, str]:
    """What an ODMR line needs only under a frozen spread of frequencies."""
    return {} if device.is_static else dict.fromkeys(("t2", "stretch"), "with broadening: rate")
