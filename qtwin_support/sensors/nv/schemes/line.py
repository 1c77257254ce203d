"""The ODMR line under steady light and microwaves: measured, or solved in the steady state."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.engine.jet import Batched, tangent, value, without_inner
from qtwin_support.engine.periodic import COSINE, PeriodicState
from qtwin_support.engine.steady import steady_expect
from qtwin_support.errors import InputError
from qtwin_support.sensors.channels.transfer import per_slope
from qtwin_support.sensors.declarations import Coefficients
from qtwin_support.sensors.members import Members, members, spreads
from qtwin_support.sensors.nv import coefficients as terms
from qtwin_support.sensors.nv.coefficients import detuned, with_field_tangent
from qtwin_support.sensors.nv.constants import CONTRAST_WINDOW, ELEMENTARY_CHARGE
from qtwin_support.sensors.nv.operators import EXCITED, ten_level_model
from qtwin_support.sensors.nv.optics import dilution, lit_members
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.parts.common import NUCLEUS
from qtwin_support.sensors.nv.parts.lock_in import LAG, SWING

_WAVEFORMS = {"sine": COSINE, "square": np.roll(np.repeat([1.0, -1.0], 24), -12)}
# A measured line follows at once, so its period can be cut finely.
_FINE_COSINE = np.cos(2 * np.pi * np.arange(64) / 64)
# The rms of a square wave's first harmonic.
_SQUARE_RMS = np.sqrt(8) / np.pi
# The rounds in which the half depth of a sum of Lorentzians is sought.
_ROUNDS = 3
_PROFILE_WIDTHS = 2.0 ** np.arange(-1, 4.1, 0.5)


class SingleLine(NamedTuple):
    """One line: its full width at half depth (Hz), and its depth as a part of the bright level."""

    width: Batched
    dip: Batched


def lock_in(device: NVParts, with_slope: bool = True) -> tuple[Batched, Batched]:
    """The lock-in's output, and the mean light, as parts of the undriven level of the solved centres.

    A hop gives half of the difference between the two flanks. A square or a sine gives the rms of the
    light's first harmonic, at the phase where its slope is greatest. The output is zero on resonance, rises
    with the sensed field, and has a tangent in it if `with_slope`.
    """
    output, mean = _demodulated(device, with_slope)
    if device.derives("slope"):
        return output, mean
    # The measured slope is that of the whole device on resonance. Drifts and coalitions move it from there.
    whole = detuned(device.baseline, terms.detuning(device.baseline))
    per_hertz = per_slope(
        tangent(_demodulated(whole, True)[0], "field"), whole.hertz_per_tesla() * whole.field_gain()
    )
    amperes = ELEMENTARY_CHARGE * whole.bright_rate() * line_dilution(whole) * np.abs(per_hertz)
    return output * per_slope(device.slope, amperes), mean


def _demodulated(device: NVParts, with_slope: bool) -> tuple[Batched, Batched]:
    depth, is_periodic = device.number("modulation_depth"), is_modulated(device)
    if with_slope or is_periodic:
        device = with_field_tangent(device)
    if is_periodic:
        ensemble = modulated_members(device, depth)
        light = periodic_solve(ensemble.device).harmonics()[0]
        mean, first = (ensemble.total(light[n]) / undriven_level(device) for n in (0, 1))
        output = np.sqrt(2) * np.real(first * np.conjugate(best_phase(tangent(first, "field"))))
        return output if with_slope else without_inner(output), np.real(mean)
    wave = _FINE_COSINE if device.waveform == "sine" else np.array([1.0, -1.0])
    wave = wave.reshape(-1, *[1] * device.batch_ndim)
    light = relative_light(device, wave * depth)
    gain = {"hop": 1.0, "square": _SQUARE_RMS, "sine": np.sqrt(2)}[device.waveform]
    return gain * np.mean(wave * light, axis=0), np.mean(light, axis=0)


def is_modulated(device: NVParts) -> bool:
    """Whether the lock-in is solved through its period, with a spin that may lag."""
    return device.waveform != "hop" and not device.has_measured_line


def modulated_members(device: NVParts, depth: Batched) -> Members:
    return members(device.with_values({SWING: depth}))


def periodic_solve(member: NVParts) -> PeriodicState:
    """The excited population while the carrier moves. It takes one of `modulated_members`."""
    depth = dict.fromkeys(("minus", "plus"), -member.get(SWING))
    frequency, model = member.modulation_frequency * member.get(LAG), ten_level_model(member.excited_state)
    with _resolved():
        return PeriodicState(
            model, steady_terms(member), [EXCITED], frequency, depth, _WAVEFORMS[member.waveform]
        )


def best_phase(slope: Batched) -> Batched:
    """exp(i phase) of a first harmonic's slope. The light lags the carrier, and never leads it."""
    turned = np.where(np.real(slope * np.exp(0.25j * np.pi)) < 0, -slope, slope)
    return np.where(slope == 0, 1.0, turned / np.where(slope == 0, 1.0, np.abs(slope)))


def relative_light(device: NVParts, offset: Batched = 0.0) -> Batched:
    """The light of the solved centres with the carrier raised by `offset` Hz, over that with no drive."""
    moved = detuned(device, offset)
    if device.has_measured_line:
        return 1 - device.dip / (1 + np.square(2 * terms.detuning(moved) / device.linewidth))
    return steady_totals(members(moved), [EXCITED])[0] / undriven_level(device)


def fluorescence(device: NVParts, offset: Batched = 0.0) -> Batched:
    """The same for the whole device, with the centres that are not driven."""
    return 1 - (1 - relative_light(device, offset)) * line_dilution(device)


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
    if np.any(np.isinf(device.number("rabi"))):
        raise InputError("rabi: a line needs a finite Rabi frequency. Set one, or give linewidth and dip.")
    width, dip = solved_line(device)
    return SingleLine(width, dip * line_dilution(device) * _lines_driven(device))


def _lines_driven(device: NVParts) -> float:
    """The part of the nuclear states whose line lies on a tone."""
    return float(np.mean(device.hyperfine_offsets() * np.any(value(device.hyperfine_scale)) == 0))


def solved_line(device: NVParts) -> SingleLine:
    """The line of one state of the nucleus.

    Two points give the width of a Lorentzian. For a sum of several, the second is moved to half depth.
    """
    centred, undriven = detuned(device, terms.detuning(device)), undriven_level(device)

    deepest, half = _depth(centred, undriven, 0.0), rough_half_width(device)
    for _ in range(_ROUNDS if spreads(device, [NUCLEUS]) else 1):
        excess = deepest / _depth(centred, undriven, half) - 1
        # Without a dip there is no width, and any depth gives the same empty signal.
        usable = np.isfinite(value(excess)) & (value(excess) > 0)
        # The edge of a Gaussian is steeper than a Lorentzian's, and a full step would overshoot.
        half = half / np.where(usable, excess, 1.0) ** (
            0.5 / device.stretch**0.5 if device.is_static else 0.5
        )
    return SingleLine(2 * half, deepest / undriven)


def line_profile(device: NVParts, width: Batched) -> tuple[np.ndarray, Batched]:
    """One device's line as a sum of Lorentzians: their widths and their depths, as parts of its own."""
    if not (device.derives("linewidth") and spreads(device, [NUCLEUS])):
        return np.ones(1), np.ones(1)
    places = np.tan(np.linspace(0, 1.53, 24))
    depths = _depth(detuned(device, terms.detuning(device)), undriven_level(device), places * width / 2)
    # The centre counts most, and the wings by their relative error.
    emphasis = np.where(places == 0, 1e6, np.hypot(1, places))[:, None]
    fit = np.linalg.pinv(emphasis / (1 + (places[:, None] / _PROFILE_WIDTHS) ** 2)) * emphasis.T
    return _PROFILE_WIDTHS, np.sum(fit * depths, axis=-1) / np.where(depths[0] == 0, 1.0, depths[0])


def _depth(centred: NVParts, undriven: Batched, offset: Batched) -> Batched:
    return undriven - steady_totals(members(detuned(centred, offset), without=[NUCLEUS]), [EXCITED])[0]


def undriven_level(device: NVParts) -> Batched:
    """The excited population with no microwaves."""
    return steady_totals(lit_members(device), [EXCITED], driven=False)[0]


def steady_emission(device: NVParts) -> Batched:
    """The photons that a centre emits each second under steady light, with no microwaves."""
    return device.rates.radiative * undriven_level(device)


def steady_terms(device: NVParts, driven: bool = True) -> Coefficients:
    """The coefficients with the light on, and the microwaves too if it is `driven`."""
    coefficients = terms.with_nucleus(terms.driven_frame(device, lumped=True), device)
    coefficients |= terms.pumping(device.pump_power())
    if driven:
        coefficients["drive_x"] = device.number("rabi") * device.drive_factor()
        if device.drive == "linear":
            coefficients["upper_drive_x"] = coefficients["drive_x"]
    return coefficients


def steady_totals(ensemble: Members, observables: list[Any], driven: bool = True) -> list[Batched]:
    """Each observable in the steady state, summed over the members."""
    model = ten_level_model(ensemble.device.excited_state)
    with _resolved():
        found = steady_expect(model, steady_terms(ensemble.device, driven), observables)
    return list(map(ensemble.total, found))


@contextmanager
def _resolved() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if "steady state" not in str(error):
            raise
        raise InputError(
            "sequence: steady light has no steady state that can be resolved, since the rates differ too "
            "widely. Check that laser_power, rabi and t1 are of a usual size."
        ) from error


def repolarising_rate(device: NVParts) -> Batched:
    """About how fast (1/s) the populations follow the drive. The light takes four excitations."""
    return device.pump_rate() / 4 + 1 / (2 * device.t1)


def homogeneous_half_width(device: NVParts) -> Batched:
    """Of one centre's line, in Hz, with no solve: G sqrt(1 + s) / (2 pi), with s = (2 pi rabi)^2 / (2 G W).

    G is the rate at which the coherence decays, and W the `repolarising_rate`.
    """
    decay = device.homogeneous_rate() + device.pump_rate() + 1 / (2 * device.t1)
    drive = device.number("rabi") * device.drive_factor()
    return np.sqrt(np.square(decay / (2 * np.pi)) + drive * drive * decay / (2 * repolarising_rate(device)))


def rough_half_width(device: NVParts) -> Batched:
    """In Hz, with no solve."""
    if device.has_measured_line:
        return device.number("linewidth") / 2
    return homogeneous_half_width(device) + (device.dephasing_rate() - device.homogeneous_rate()) / (
        2 * np.pi
    )
