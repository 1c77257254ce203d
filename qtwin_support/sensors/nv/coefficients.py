"""The coefficients of the ten-level model in each frame, from the terms of the device's parts.

With `lumped`, they serve only what does not tell the two orbitals apart. The secular model's hopping,
which takes an integral for each cell, then cancels and is left out.
"""

import numpy as np

from qtwin_support.engine.jet import Batched, is_fixed_at, variable
from qtwin_support.sensors.declarations import Coefficients
from qtwin_support.sensors.nv import constants as c
from qtwin_support.sensors.nv import rates
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.parts.coherence import OWN_DETUNING
from qtwin_support.sensors.nv.parts.common import NVPart
from qtwin_support.sensors.nv.parts.diamond import STRAIN_MIXING, secular_hopping


def pumping(power: Batched) -> Coefficients:
    """Light of `power` watts, which excites into both orbitals alike."""
    return {"pump": c.PUMP_RATE_PER_WATT / 2 * power}


def carrier(device: NVParts) -> Batched:
    """The microwave frequency (Hz): the 0 to -1 transition at calibration, plus any tracking and error."""
    transition = rates.zero_field_splitting(device.temperature) - device.tuned_splitting()
    return transition + device.carrier_offset()


def splitting_shift(device: NVParts) -> Batched:
    """How far (Hz) all the parts have raised the zero-field splitting since the calibration."""
    return sum(
        part.shift(device) for part in type(device)._hooks.parts if isinstance(part, NVPart) and part.shift
    )


def detuning(device: NVParts) -> Batched:
    """How far (Hz) the 0 to -1 transition lies above the carrier."""
    bias, tuned, field = device.number("bias_field"), device.tuned_bias(), device.sensed_field()
    zeeman = c.GYROMAGNETIC_RATIO * (field if bias is tuned else bias - tuned + field)
    if not is_fixed_at(strain := device.ground_strain, 0):
        # The difference of two roots, by that of their squares, so that a picotesla keeps its digits.
        both = device.half_splitting(device.axial_zeeman()) + device.tuned_splitting()
        squares = zeeman * (2 * c.GYROMAGNETIC_RATIO * tuned + zeeman)
        squares = squares + (strain**2 - device.baseline.ground_strain**2) * device.get(STRAIN_MIXING)
        zeeman = np.where(both == 0, zeeman, squares / np.where(both == 0, 1.0, both))
    return splitting_shift(device) - device.carrier_offset() - zeeman


def with_field_tangent(device: NVParts) -> NVParts:
    """The device whose results carry their slope in the sensed field."""
    return device.with_values({"field": variable(device.field, "field")})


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
    shift = device.nuclear_shift()
    return shifted(terms, shift, -shift)


def rotating_frame(device: NVParts, lumped: bool = False) -> Coefficients:
    """Every term but the light, with the ground m_s = +-1 levels turning at the carrier."""
    minus = detuning(device) if (own := device.get(OWN_DETUNING)) is None else own
    zeeman = device.half_splitting(device.axial_zeeman())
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
