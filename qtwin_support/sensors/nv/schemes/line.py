"""The ODMR line under steady light and microwaves: measured, or solved in the steady state."""

from typing import Any, NamedTuple

import numpy as np

from qtwin_support.engine.jet import Batched, value, variable
from qtwin_support.engine.steady import steady_expect
from qtwin_support.errors import InputError
from qtwin_support.sensors.declarations import Coefficients
from qtwin_support.sensors.members import Members, members
from qtwin_support.sensors.nv import coefficients as terms
from qtwin_support.sensors.nv.coefficients import detuned
from qtwin_support.sensors.nv.constants import CONTRAST_WINDOW
from qtwin_support.sensors.nv.operators import EXCITED, ten_level_model
from qtwin_support.sensors.nv.optics import dilution, lit_members
from qtwin_support.sensors.nv.parts import NVParts


class SingleLine(NamedTuple):
    """One Lorentzian line: its full width at half depth (Hz), and its depth as a part of the bright level."""

    width: Batched
    dip: Batched


def lock_in(device: NVParts, with_slope: bool = True) -> tuple[Batched, Batched]:
    """Half the difference, and the mean, of the relative fluorescence with the carrier to either side.

    The difference is zero on resonance, rises with the sensed field, and has a tangent in it if `with_slope`.
    """
    depth = device.number("modulation_depth")
    sensing = device.with_values({"field": variable(device.field, "field")}) if with_slope else device
    sides = [detuned(sensing, side * depth) for side in (1, -1)]
    if device.has_measured_line:
        above, below = map(lorentzian, sides)
        return (above - below) / 2, (above + below) / 2
    (above,), (below,) = (steady_totals(members(side), [EXCITED]) for side in sides)
    total = 2 * undriven_level(device)
    return (above - below) / total, (above + below) / total


def line_dilution(device: NVParts) -> Batched:
    """The device's dip against that of the line in `lock_in`."""
    if device.has_measured_line:
        return 1.0
    # A given contrast is that of a pulsed readout, however long the lock-in counts.
    pulsed = {} if device.derives("contrast") else {"readout_window": CONTRAST_WINDOW}
    return dilution(device.with_values(pulsed) if pulsed else device)


def line(device: NVParts) -> SingleLine:
    """One hyperfine line, as it was measured, or else as the device's light and drive would make it."""
    if not (device.derives("linewidth") or device.derives("dip")):
        return SingleLine(device.linewidth, device.dip)
    if np.any(np.isinf(device.rabi)):
        raise InputError("rabi: a line needs a finite Rabi frequency. Set one, or give linewidth and dip.")
    width, dip = solved_line(device)
    return SingleLine(width, dip * line_dilution(device) * _lines_driven(device))


def _lines_driven(device: NVParts) -> float:
    """The part of the nuclear states whose line lies on a tone."""
    return float(np.mean(device.hyperfine_offsets() * np.any(value(device.hyperfine_scale)) == 0))


def solved_line(device: NVParts) -> SingleLine:
    """The line of one state of the nucleus. It is Lorentzian, so two points give its width."""
    centred = detuned(device, terms.detuning(device))
    trial = np.hypot(
        device.rabi, device.dephasing_rate() / (2 * np.pi) + terms.pumping(device.pump_power())["pump"]
    )
    undriven = undriven_level(device)
    deepest, flank = (
        undriven - steady_totals(lit_members(detuned(centred, x)), [EXCITED])[0] for x in (0.0, trial)
    )
    excess = deepest / flank - 1
    # Without a dip there is no width, and any depth gives the same empty signal.
    usable = np.isfinite(value(excess)) & (value(excess) > 0)
    return SingleLine(2 * trial / np.sqrt(np.where(usable, excess, 1.0)), deepest / undriven)


def lorentzian(device: NVParts) -> Batched:
    """The relative fluorescence on the measured line."""
    return 1 - device.dip / (1 + np.square(2 * terms.detuning(device) / device.linewidth))


def undriven_level(device: NVParts) -> Batched:
    """The excited population with no microwaves."""
    return steady_totals(lit_members(device), [EXCITED], driven=False)[0]


def steady_terms(device: NVParts, driven: bool = True) -> Coefficients:
    """The coefficients with the light on, and the microwaves too if it is `driven`."""
    coefficients = terms.with_nucleus(terms.driven_frame(device), device)
    coefficients |= terms.pumping(device.pump_power())
    if driven:
        coefficients["drive_x"] = device.rabi * (1 + device.amplitude_error)
        if device.drive == "linear":
            coefficients["upper_drive_x"] = coefficients["drive_x"]
    return coefficients


def steady_totals(ensemble: Members, observables: list[Any], driven: bool = True) -> list[Batched]:
    """Each observable in the steady state, summed over the members."""
    model, coefficients = (
        ten_level_model(ensemble.device.excited_state),
        steady_terms(ensemble.device, driven),
    )
    try:
        return list(map(ensemble.total, steady_expect(model, coefficients, observables)))
    except InputError as error:
        raise InputError(
            "sequence: cw has no steady state that can be resolved, since its rates differ too widely. "
            "Check that laser_power, rabi and t1 are of a usual size."
        ) from error


def rough_half_width(device: NVParts) -> Batched:
    """In Hz, with no solve: the natural width, or the power broadening of a line that light alone damps."""
    if device.has_measured_line:
        return device.number("linewidth") / 2
    return np.hypot(device.dephasing_rate() / (2 * np.pi), device.rabi)
