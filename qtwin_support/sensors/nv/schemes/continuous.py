"""Continuous-wave ODMR: laser and microwaves on together, solved in the steady state."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from qtwin_support.engine.jet import Batched, tangent, value, variable, without_inner
from qtwin_support.engine.steady import steady_expect
from qtwin_support.errors import InputError
from qtwin_support.sensors.declarations import Caution, Coefficients, Mechanism, Output, Reading
from qtwin_support.sensors.nv import coefficients as terms
from qtwin_support.sensors.nv.constants import CONTRAST_WINDOW, RADIATIVE_RATE
from qtwin_support.sensors.nv.operators import EXCITED, ten_level_model
from qtwin_support.sensors.nv.optics import BRIGHT, dilution
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.schemes.scheme import Scheme, detuned, largest_detuning, with_drive_kept

_PULSED_ONLY = ("tau", "dead_time", "settling_time", "leakage", "leakage_power", "calibrated_rabi")
# A measured line holds all that these do.
_IN_THE_LINE = ("t2_star", "t1", "contrast", "nv_minus_fraction", "amplitude_error", "hyperfine_scale")
_SOLVED_MECHANISMS = ("dephasing", "relaxation", "leakage", "hyperfine")


class Line(NamedTuple):
    """One Lorentzian line: its full width at half depth (Hz), and its depth as a part of the bright level."""

    width: Batched
    dip: Batched


class Continuous(Scheme):
    """The carrier hops between the flanks of a line, and the signal is a lock-in's output."""

    signal_outputs: ClassVar[Mapping[str, Output]] = {
        **Scheme.signal_outputs,
        "fluorescence": Output("", "relative fluorescence"),
    }
    runs_on_gpu = False
    key_parameters = (
        *("sequence", "linewidth", "dip", "rabi", "modulation_frequency", "time_constant", "photocurrent"),
        *("count_rate", "reference", "bias_field", "orientations", "temperature", "temperature_offset"),
    )

    def read(self) -> Reading:
        device, diluted = self.device, line_dilution(self.device)
        difference, mean = lock_in(device)
        undriven = self.counts()[0] * device.readout_window
        detected = device.reference_cost * (1 - diluted * (1 - without_inner(mean)))
        variance = np.divide(detected, undriven * diluted * diluted)
        return Reading(
            without_inner(difference), tangent(difference, "field"), variance, device.readout_window
        )

    def counts(self) -> tuple[Batched, Batched]:
        return self.device.counts(lambda: RADIATIVE_RATE * _undriven(self.device), 2.0)

    def signal(self) -> tuple[Reading, dict[str, Batched]]:
        """With the carrier held still: the fluorescence against that with no microwaves, and the spin."""
        device, counters = self.device, ten_level_model(self.device.excited_state).counters
        if device.has_measured_line:
            return self.read(), {"fluorescence": _lorentzian(device)}
        excited, bright, x, y = _over_lines(
            device, [EXCITED, BRIGHT, counters["probe_x"], counters["probe_y"]]
        )
        dip = (1 - excited / _undriven(device)) * line_dilution(device)
        return self.read(), {"fluorescence": 1 - dip, "population": bright, "coherence": np.hypot(x, y)}

    def steepest(self) -> Batched:
        device = self.device
        width = device.number("linewidth") if device.has_measured_line else _solved_line(device).width
        return width / (2 * np.sqrt(3))

    def outputs(self) -> Mapping[str, Output]:
        """A measured line tells nothing of the spin."""
        known = self.signal_outputs
        return {"fluorescence": known["fluorescence"]} if self.device.has_measured_line else known

    def players(self, mechanisms: list[Mechanism]) -> list[Mechanism]:
        held = _SOLVED_MECHANISMS if self.device.has_measured_line else ()
        return with_drive_kept(self.device, [m for m in mechanisms if m.name not in held])

    def faults(self) -> Iterator[Caution]:
        device = self.device
        yield Caution(
            np.isinf(device.rabi) & (not device.has_measured_line),
            "rabi: cw needs a finite Rabi frequency. Set one, such as 200 kHz, or give linewidth and dip",
        )
        yield Caution(
            "field" in device.active_noise(),
            "noise.field: cw is solved in the steady state, with no bath. Use t2_star, or noise.ambient",
        )
        yield Caution(
            device.signal_frequency != 0,
            "signal_frequency: cw is solved in the steady state, for a static field. Set it to 0 Hz",
        )

    def cautions(self) -> Iterator[Caution]:
        yield from (self.device.idle(name, "with sequence: cw") for name in _PULSED_ONLY)
        yield _off_line(self.device.with_values({"detuning_error": 0.0}))
        yield from _lock_in_cautions(self.device)
        if self.device.has_measured_line:
            yield from _measured_line_cautions(self.device)

    def bias_cautions(self) -> Iterator[Caution]:
        # A spectrum sweeps the carrier off the line on purpose, so only a budget minds that.
        yield _off_line(self.device)

    def relative_cost(self, samples: float) -> float:
        # A steady state holds a whole matrix for each cell, where a shot holds a few numbers.
        if self.device.has_measured_line and self.device.derives("collection"):
            return 1.0
        return 16.0 if self.device.excited_state == "secular" else 1024.0


def lock_in(device: NVParts) -> tuple[Batched, Batched]:
    """Half the difference, and the mean, of the relative fluorescence with the carrier to either side.

    The difference is zero on resonance, rises with the sensed field, and carries a tangent in it.
    """
    depth = device.number("modulation_depth")
    sensing = device.with_values({"field": variable(device.field, "field")})
    sides = [detuned(sensing, side * depth) for side in (1, -1)]
    if device.has_measured_line:
        above, below = map(_lorentzian, sides)
        return (above - below) / 2, (above + below) / 2
    (above,), (below,) = (_over_lines(side, [EXCITED]) for side in sides)
    total = 2 * _undriven(device)
    return (above - below) / total, (above + below) / total


def line_dilution(device: NVParts) -> Batched:
    """The device's dip against that of the line in `lock_in`."""
    if device.has_measured_line:
        return 1.0
    # A given contrast is that of a pulsed readout, however long the lock-in counts.
    pulsed = {} if device.derives("contrast") else {"readout_window": CONTRAST_WINDOW}
    return dilution(device.with_values(pulsed) if pulsed else device)


def line(device: NVParts) -> Line:
    """One hyperfine line, as it was measured, or else as the device's light and drive would make it."""
    if not (device.derives("linewidth") or device.derives("dip")):
        return Line(device.linewidth, device.dip)
    if np.any(np.isinf(device.rabi)):
        raise InputError("rabi: a line needs a finite Rabi frequency. Set one, or give linewidth and dip.")
    width, dip = _solved_line(device)
    return Line(width, dip * line_dilution(device) * _lines_driven(device))


def _lines_driven(device: NVParts) -> float:
    """The part of the nuclear states whose line lies on a tone."""
    shifts = device.hyperfine_shifts(locked=True)
    return float(np.mean([not np.any(value(shift)) for shift in shifts]))


def _solved_line(device: NVParts) -> Line:
    """The line of one centre. It is Lorentzian, so two points give its width."""
    centred = detuned(device, terms.detuning(device))
    trial = np.hypot(
        device.rabi, device.dephasing_rate() / (2 * np.pi) + terms.pumping(device.pump_power())["pump"]
    )
    undriven = _undriven(device)
    deepest, flank = (undriven - _steady(detuned(centred, x), [EXCITED])[0] for x in (0.0, trial))
    excess = deepest / flank - 1
    # Without a dip there is no width, and any depth gives the same empty signal.
    usable = np.isfinite(value(excess)) & (value(excess) > 0)
    return Line(2 * trial / np.sqrt(np.where(usable, excess, 1.0)), deepest / undriven)


def _lorentzian(device: NVParts) -> Batched:
    """The relative fluorescence on the measured line."""
    return 1 - device.dip / (1 + np.square(2 * terms.detuning(device) / device.linewidth))


def _over_lines(device: NVParts, observables: list[Any]) -> list[Batched]:
    lines = [_steady(device, observables, shift) for shift in device.hyperfine_shifts(locked=True)]
    return [sum(x) / len(lines) for x in zip(*lines, strict=True)]


def _undriven(device: NVParts) -> Batched:
    return _steady(device, [EXCITED], driven=False)[0]


def steady_terms(device: NVParts, hyperfine_shift: Batched = 0.0, driven: bool = True) -> Coefficients:
    """The coefficients with the light on, and the microwaves too if it is `driven`."""
    coefficients = terms.shifted(terms.driven_frame(device), hyperfine_shift, -hyperfine_shift)
    coefficients |= terms.pumping(device.pump_power())
    if driven:
        coefficients["drive_x"] = device.rabi * (1 + device.amplitude_error)
        if device.drive == "linear":
            coefficients["upper_drive_x"] = coefficients["drive_x"]
    return coefficients


def _steady(
    device: NVParts, observables: list[Any], hyperfine_shift: Batched = 0.0, driven: bool = True
) -> list[Batched]:
    coefficients = steady_terms(device, hyperfine_shift, driven)
    try:
        return steady_expect(ten_level_model(device.excited_state), coefficients, observables)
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


def _off_line(device: NVParts) -> Caution:
    return Caution(
        largest_detuning(device) > rough_half_width(device),
        "the transition has moved off the carrier by about a line width, where the lock-in signal is no "
        "longer linear. Retune the carrier, or widen the line",
    )


def _lock_in_cautions(device: NVParts) -> Iterator[Caution]:
    hops = device.modulation_frequency
    cycles = hops * device.time_constant
    yield Caution(
        (cycles > 0) & (cycles < 1 - 1e-9),
        "time_constant is shorter than one period of modulation_frequency, which would pass the lock-in's "
        "filter. Lengthen it, or modulate faster",
    )
    if not np.any(hops):
        return
    # The light repolarises the spin in about three excitations, and the line is no faster than it is wide.
    pumping = 2 * terms.pumping(device.pump_power())["pump"] / 3 + 1 / device.t1
    yield Caution(
        hops > (device.number("linewidth") / 10 if device.has_measured_line else pumping / (2 * np.pi)),
        "the spin cannot follow modulation_frequency, but each hop is taken to reach its steady state, so "
        "the slope is flattered. Modulate more slowly",
    )


def _measured_line_cautions(device: NVParts) -> Iterator[Caution]:
    light = ("laser_power", "beam_diameter", "saturation_power")
    idle = (*_IN_THE_LINE, *(light if device.derives("collection") else ()))
    yield from (device.idle(name, "where linewidth and dip are measured") for name in idle)
    if not device.derives("collection"):
        yield Caution(
            any(np.ndim(getattr(device, name)) for name in light),
            "the photons follow the light, but a measured linewidth and dip do not. Give rabi instead",
        )
