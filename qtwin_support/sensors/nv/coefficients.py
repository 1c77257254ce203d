"""The coefficients of the ten-level model in each frame, from the terms of the device's parts.

With `lumped`, they serve only what does not tell the two orbitals apart. The secular model's hopping,
which takes an integral for each cell, then cancels and is left out.
"""

import numpy as np

from qtwin_support.engine.jet import Batched, is_fixed_at
from qtwin_support.sensors.declarations import Coefficients
from qtwin_support.sensors.nv import constants as c
from qtwin_support.sensors.nv import rates
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.parts.common import NVPart
from qtwin_support.sensors.nv.parts.diamond import HYPERFINE_SHIFT, secular_hopping


def pumping(power: Batched) -> Coefficients:
    """Light of `power` watts, which excites into both orbitals alike."""
    return {"pump": c.PUMP_RATE_PER_WATT / 2 * power}


def carrier(device: NVParts) -> Batched:
    """The microwave frequency (Hz): the 0 to -1 transition at calibration, plus any tracking and error."""
    transition = rates.zero_field_splitting(device.temperature) - c.GYROMAGNETIC_RATIO * device.tuned_bias()
    return transition + device.carrier_offset()


def splitting_shift(device: NVParts) -> Batched:
    """How far (Hz) all the parts have raised the zero-field splitting since the calibration."""
    return sum(
        part.shift(device) for part in type(device)._hooks.parts if isinstance(part, NVPart) and part.shift
    )


def detuning(device: NVParts) -> Batched:
    """How far (Hz) the 0 to -1 transition lies above the carrier."""
    bias, tuned, field = device.number("bias_field"), device.tuned_bias(), device.sensed_field()
    along_axis = field if bias is tuned else bias - tuned + field
    return splitting_shift(device) - device.carrier_offset() - c.GYROMAGNETIC_RATIO * along_axis


def detuned(device: NVParts, offset: Batched) -> NVParts:
    """The device with its carrier raised by `offset` Hz."""
    return device.with_values({"detuning_error": device.detuning_error + offset})


def largest_detuning(device: NVParts) -> np.ndarray:
    """In Hz, over the coalitions with and without the thermal shift."""
    tracked = device.with_values({"thermal_tracking": 1.0})
    return np.maximum(np.abs(detuning(device)), np.abs(detuning(tracked)))


def shifted(terms: Coefficients, plus: Batched, minus: Batched) -> Coefficients:
    """`terms` with the ground m_s = +1 and -1 levels raised by so much."""
    shifts = {"plus": plus, "minus": minus}
    return terms | {level: terms[level] + x for level, x in shifts.items() if not is_fixed_at(x, 0)}


def with_nucleus(terms: Coefficients, device: NVParts) -> Coefficients:
    shift = device.get(HYPERFINE_SHIFT)
    return shifted(terms, shift, -shift)


def rotating_frame(device: NVParts, lumped: bool = False) -> Coefficients:
    """Every term but the light, with the ground m_s = +-1 levels turning at the carrier."""
    minus = detuning(device)
    zeeman = c.GYROMAGNETIC_RATIO * (device.number("bias_field") + device.sensed_field())
    hopping = {} if lumped or device.excited_state != "secular" else secular_hopping(device)
    return {"minus": minus, "plus": minus + 2 * zeeman, **device.terms(), **hopping}


def laboratory_frame(device: NVParts, lumped: bool = False) -> Coefficients:
    """Every term but the light, in the laboratory frame."""
    frequency = carrier(device)
    return shifted(rotating_frame(device, lumped), frequency, frequency)


def driven_frame(device: NVParts, lumped: bool = False) -> Coefficients:
    """Every term but the light, in the frame in which the microwaves stand still.

    There the excited state's mixing of m_s = 0 with +-1 oscillates at the carrier, and is dropped.
    """
    terms = rotating_frame(device, lumped)
    if device.excited_state == "secular" or device.frame == "mixed":
        return terms
    del terms["spin_mixing"]
    return terms | {"excited_splitting": -carrier(device)}
