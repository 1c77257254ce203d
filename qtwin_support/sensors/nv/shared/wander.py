"""The wander of a parameter, with the carrier, the pulse lengths and the calibration held."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qtwin_support.engine.jet import Batched, value
from qtwin_support.sensors.channels.transfer import signal_tangents, wandering
from qtwin_support.sensors.nv.sequences import CONTINUOUS

# The calibration was made at `temperature`, so what wanders is the offset from it.
_STANDS_FOR = {"temperature": "temperature_offset"}
OF_POWER = ("laser_power", "intensity")


def as_laser_noise(device: Any, name: str) -> Batched:
    """The relative change of the light for each unit of a parameter in `OF_POWER`. Only one of them acts."""
    return ((name == "intensity") == device.uses_intensity) / value(wandering(device, [name])[name])


def held_tangents(device: Any, names: Sequence[str], output: Callable[[Any], Batched]) -> dict[str, Any]:
    """The derivative of a device's `output` in each named parameter."""
    if not names:
        return {}
    held = device.with_values(_settings(device, names))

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


def _settings(device: Any, names: Sequence[str]) -> dict[str, Batched]:
    """The numbers behind the keywords that would otherwise follow a parameter."""
    keywords = ["signal_frequency", *(["modulation_depth"] if device.sequence == CONTINUOUS else [])]
    settings = {name: value(device.number(name)) for name in keywords if device.derives(name)}
    if "rabi" in names and device.derives("calibrated_rabi") and np.isfinite(device.baseline.rabi).all():
        settings["calibrated_rabi"] = device.baseline.rabi
    return settings
