"""The optical cycle: polarisation, the readout transient, and the contrast that follows from it."""

from typing import Any

import numpy as np

from qtwin_support.engine.jet import Batched, is_fixed_at
from qtwin_support.engine.segments import Segment
from qtwin_support.engine.solve import expect
from qtwin_support.engine.steady import steady_expect
from qtwin_support.sensors.declarations import Coefficients
from qtwin_support.sensors.members import Members, members
from qtwin_support.sensors.nv.coefficients import laboratory_frame, pumping
from qtwin_support.sensors.nv.operators import (
    BRIGHT,
    DARK,
    EXCITED,
    SIZE,
    projector,
    ten_level_model,
)
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.parts.common import OF_SPIN
from qtwin_support.sensors.nv.parts.measured import SATURATION


def lit_members(device: NVParts) -> Members:
    """The members that light tells apart."""
    return members(device, without=OF_SPIN)


def illuminated(device: NVParts, lumped: bool = False) -> Coefficients:
    """The coefficients with the laser on."""
    return laboratory_frame(device, lumped) | pumping(device.pump_power())


def pumped_populations(device: NVParts, initial: Any, times: Batched) -> np.ndarray:
    """The populations, shape ``(levels, *times)``, after the laser has been on for `times` seconds."""
    model, pulse = ten_level_model(device.excited_state), Segment(np.asarray(times), illuminated(device))
    return np.stack(
        np.broadcast_arrays(*expect(model, initial, [pulse], [projector(k) for k in range(SIZE)]))
    )


def fluorescence(device: NVParts, initial: Any, times: Batched) -> Batched:
    """The photons that one centre emits per second, `times` seconds after the laser comes on."""
    pulse = Segment(np.asarray(times), illuminated(device))
    return (
        device.rates.radiative * expect(ten_level_model(device.excited_state), initial, [pulse], [EXCITED])[0]
    )


def optical_contrast(device: NVParts) -> Batched:
    """1 - dark/bright: the photons in the readout window from m_s = +-1, against those from m_s = 0.

    The counts are summed over the ensemble before the ratio is taken.

    >>> from qtwin_support import load
    >>> round(float(optical_contrast(load("nv-paper", t1="inf"))), 4)
    0.5614
    """
    ensemble = lit_members(device)
    initial = np.array([BRIGHT, DARK]).reshape(2, *[1] * ensemble.device.batch_ndim, SIZE, SIZE)
    light = illuminated(ensemble.device, lumped=True) | {"photons": device.rates.radiative}
    window = Segment(device.readout_window, light)
    mean = ensemble.total(expect(ten_level_model(device.excited_state), initial, [window], ["photons"])[0])
    return 1 - mean[1] / mean[0]


def model_contrast(device: NVParts) -> Batched:
    """What `contrast: model` stands for. Without saturation, it is that of the faintest light measured."""
    saturated = optical_contrast(device)
    if not device.measured or is_fixed_at(device.get(SATURATION), 1):
        return saturated
    faint = optical_contrast(device.with_values({"intensity": device.measured_range()[0]}))
    return np.where(device.get(SATURATION) == 1, saturated, faint)


def ensemble_contrast(device: NVParts) -> Batched:
    """The contrast between a bright and a dark shot, diluted by the centres that are not driven."""
    return device.number("contrast") * _driven_fraction(device)


def _driven_fraction(device: NVParts) -> Batched:
    # A contrast that is given was measured over the background of the other orientations.
    return device.number("nv_minus_fraction") * (device.driven_share() if device.derives("contrast") else 1.0)


def dilution(device: NVParts) -> Batched:
    """The device's contrast against that of the NV- centres whose light is solved."""
    if device.derives("contrast") and not device.measured:
        return _driven_fraction(device)
    return ensemble_contrast(device) / optical_contrast(device)


def polarisation(device: NVParts) -> Batched:
    """The population of the ground m_s = 0 level once the laser has been on for long.

    In a Gaussian beam, each member counts by its light.
    """
    ensemble = lit_members(device)
    model, light = ten_level_model(device.excited_state), illuminated(ensemble.device)
    bright, excited = steady_expect(model, light, [BRIGHT, EXCITED])
    return ensemble.mean(bright, excited if device.is_gaussian else 1.0)
