"""What the schemes of an NV device have in common."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator
from typing import Any, ClassVar

import numpy as np

from qtwin_support.display import palette
from qtwin_support.engine.jet import Batched, parts_of, tangent, value
from qtwin_support.sensors.channels.noisy import AMBIENT, shared_noise
from qtwin_support.sensors.channels.transfer import signal_tangents, wandering
from qtwin_support.sensors.declarations import Caution, Mechanism, Output
from qtwin_support.sensors.device import hooks
from qtwin_support.sensors.nv.coefficients import detuning
from qtwin_support.sensors.nv.constants import GYROMAGNETIC_RATIO
from qtwin_support.sensors.nv.optics import ensemble_contrast
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.sequences import CONTINUOUS, Sequence, has_two_tones
from qtwin_support.sensors.scheme import Scheme

OF_POWER = ("laser_power", "intensity")
OF_DRIVE = ("rabi", "amplitude_error")
SPIN_OUTPUTS = {"coherence": Output("", "coherence"), "population": Output("", "population of m_s = 0")}

# The calibration was made at `temperature`, so what wanders is the offset from it.
_STANDS_FOR = {"temperature": "temperature_offset"}
_DRIVE_ERRORS = Mechanism(
    "pulses", "Drive errors", palette.GREEN, {"amplitude_error": 0.0, "detuning_error": 0.0}, optional=True
)


class NVScheme(Scheme):
    """Its `curve` is the fluorescence, as a part of the bright level."""

    device: NVParts
    locks_to_line: ClassVar[bool] = False
    """Whether the carrier sits on one hyperfine line, and not at the middle of them all."""
    settings: ClassVar[tuple[str, ...]] = ("signal_frequency",)
    """Keywords that are worked out once, and do not follow the wander of a parameter."""

    @abstractmethod
    def counts(self) -> tuple[Batched, Batched]:
        """The bright level (counts a second), and the photons of a bright and a dark shot together."""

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
    found = {AMBIENT: GYROMAGNETIC_RATIO * device.field_gain()} if AMBIENT in noise else {}
    moving = {name: _STANDS_FOR.get(name, name) for name in noise if name not in channels}
    if not moving:
        return found
    moved = device.as_baseline().with_values(wandering(device, list(dict.fromkeys(moving.values()))))
    if has_two_tones(device.pulses):
        line = GYROMAGNETIC_RATIO * (moved.number("bias_field") + moved.sensed_field())
    else:
        line = detuning(moved)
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
    settings = {name: value(device.number(name)) for name in device.scheme.settings if device.derives(name)}
    if "rabi" in names and device.derives("calibrated_rabi") and np.isfinite(device.baseline.rabi).all():
        settings["calibrated_rabi"] = device.baseline.rabi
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
