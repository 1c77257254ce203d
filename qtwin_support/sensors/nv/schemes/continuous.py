"""Continuous-wave ODMR: laser and microwaves on together, solved in the steady state."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from qtwin_support.engine.jet import Batched, tangent, value, without_inner
from qtwin_support.engine.steady import steady_expect
from qtwin_support.noise.profile import box
from qtwin_support.sensors.channels.noisy import analysis_frequency, shared_noise
from qtwin_support.sensors.channels.transfer import Responses, noise_variance
from qtwin_support.sensors.declarations import Caution, Mechanism, Output, Reading
from qtwin_support.sensors.device import hooks
from qtwin_support.sensors.members import member_count, members
from qtwin_support.sensors.nv.coefficients import largest_detuning
from qtwin_support.sensors.nv.operators import BRIGHT, ten_level_model
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.parts.lock_in import SWING
from qtwin_support.sensors.nv.schemes.continuous_response import continuous_responses
from qtwin_support.sensors.nv.schemes.line import (
    fluorescence,
    homogeneous_half_width,
    is_modulated,
    line_dilution,
    lock_in,
    rough_half_width,
    solved_line,
    steady_emission,
    steady_terms,
)
from qtwin_support.sensors.nv.schemes.scheme import (
    COUNT_RATE,
    OF_DRIVE,
    SPIN_OUTPUTS,
    NVScheme,
    hertz_per_unit,
    unused_without_spread,
    with_drive_kept,
)

# A Lorentzian that moves by this part of its half width costs a lock-in a tenth of its slope.
_LINEAR_SHIFT = 0.2
# A depth of over this many half widths outruns the times at which a period is solved.
_DEEP = 3
# How many detunings resolve a centre's line under a frozen spread. More are needed while the carrier moves,
# if the line is a small part of the range that it then covers.
_DETUNINGS = 17
_MODULATED_DETUNINGS = {0.55: _DETUNINGS, 0.3: 33, 0.0: 65}
_FLUORESCENCE = {"fluorescence": Output("", "relative fluorescence")}
_LIGHT = (
    *("laser_power", "intensity", "beam_diameter", "beam_profile", "saturation_power", "cross_section"),
    *("optical_rates", "t1", "nv_minus_fraction", "excited_state"),
)
# A measured line holds all that these do. Those of `_LIGHT` may still set the bright level.
_IN_THE_LINE = (
    *("t2_star", "t2", "stretch", "broadening", "contrast", "amplitude_error", "rabi_spread", "drive"),
    *("hyperfine_scale", "tones"),
)
_SOLVED_MECHANISMS = ("dephasing", "relaxation", "leakage", "hyperfine", "beam", "absorption", "drive_spread")


class SteadyLight(NVScheme):
    """What the schemes have in common in which the laser and the microwaves stay on."""

    abscissa = "detuning_error"
    uses = frozenset({"linewidth", "dip", "broadening", "t2", "stretch"})
    locks_to_line = True
    runs_on_gpu = False
    key_parameters: ClassVar[tuple[str, ...]] = (
        *("sequence", "linewidth", "dip", "rabi", "modulation_frequency", "time_constant", "photocurrent"),
        *("count_rate", "reference", "bias_field", "orientations", "temperature", "temperature_offset"),
    )

    def under_steady_light(self) -> NVParts:
        return self.device

    def counts(self) -> tuple[Batched, Batched]:
        return self.device.counts(lambda: steady_emission(self.device), 2.0)

    def outputs(self) -> Mapping[str, Output]:
        """A measured line tells nothing of the spin."""
        return ({} if self.device.has_measured_line else SPIN_OUTPUTS) | _FLUORESCENCE | COUNT_RATE

    def signal(self) -> tuple[Reading, dict[str, Batched]]:
        """With the carrier held still: the fluorescence against that with no microwaves, and the spin."""
        device, model = self.device, ten_level_model(self.device.excited_state)
        found = {"fluorescence": fluorescence(device), "count_rate": self.count_rate()}
        if not device.has_measured_line:
            ensemble, observables = members(device), [BRIGHT, *(model.counters[f"probe_{x}"] for x in "xy")]
            spin = steady_expect(model, steady_terms(ensemble.device), observables)
            # In an uneven beam, each member counts by how much it is lit.
            bright, x, y = (ensemble.mean(each, ensemble.device.pump_rate()) for each in spin)
            found |= {"population": bright, "coherence": np.hypot(x, y)}
        return self.read(), found

    def curve(self, x: Batched) -> Batched:
        return fluorescence(self.device, x - self.device.detuning_error)

    def rough_width(self) -> Batched:
        return 2 * rough_half_width(self.device)

    def spread_grid(self, member: NVParts) -> tuple[int, Batched]:
        return _DETUNINGS, homogeneous_half_width(member)

    def mechanisms(self, of_parts: list[Mechanism]) -> list[Mechanism]:
        held = _SOLVED_MECHANISMS if self.device.has_measured_line else ()
        return with_drive_kept(self.device, [m for m in of_parts if m.name not in held])

    def unused(self) -> Mapping[str, str]:
        device, found = self.device, {}
        # One centre lies on the axis of a Gaussian beam, and several do not.
        if device.derives("collection") and not (device.is_gaussian and np.any(device.centres == 1)):
            found["centres"] = "under steady light, without collection"
        if device.has_measured_line:
            light = () if device.level_follows_light else _LIGHT
            return found | dict.fromkeys((*_IN_THE_LINE, *light), "where linewidth and dip are measured")
        return found | unused_without_spread(device)

    def phase_variances(self) -> Mapping[str, Batched]:
        """There are no shots, so no noise is sampled."""
        return dict.fromkeys(shared_noise(self.device).keys() & hooks(self.device).channels, 0.0)

    def noise_cautions(self) -> Iterator[Caution]:
        yield from super().noise_cautions()
        yield Caution(
            self.device.has_measured_line
            and not shared_noise(self.device).keys().isdisjoint(("amplitude", *OF_DRIVE)),
            "a measured line does not say how it follows the drive, so amplitude noise adds nothing. Give "
            "rabi in place of linewidth and dip, or give dip a noise of its own",
        )

    def faults(self) -> Iterator[Caution]:
        device = self.device
        yield Caution(
            device.reference == "gate",
            "reference: a gate is the end of a laser pulse, and steady light has none. Choose beam or none",
        )
        yield Caution(
            np.isinf(device.number("rabi")) & (not device.has_measured_line),
            "rabi: a solved line needs a finite Rabi frequency. Set one, such as 200 kHz, or give linewidth "
            "and dip",
        )
        yield Caution(
            "field" in device.active_noise(),
            "noise.field: the steady state is solved with no bath. Use t2_star, or noise.ambient",
        )
        yield Caution(
            device.signal_frequency != 0,
            "signal_frequency: the steady state is solved for a static field. Set it to 0 Hz",
        )

    def cautions(self) -> Iterator[Caution]:
        device = self.device
        yield Caution(
            device.has_measured_line
            and device.level_follows_light
            and any(np.ndim(getattr(device, name)) for name in _LIGHT),
            "the photons follow the light, but a measured linewidth and dip do not. Give rabi instead",
        )

    def relative_cost(self) -> float:
        # A steady state holds a whole matrix for each cell, where a shot holds a few numbers.
        if self.device.has_measured_line and not self.device.level_follows_light:
            return 1.0
        return member_count(self.device) * (16.0 if self.device.excited_state == "secular" else 1024.0)


class Continuous(SteadyLight):
    """The carrier moves to and fro about one line, and the signal is a lock-in's output."""

    uses = SteadyLight.uses | {
        "modulation",
        "modulation_depth",
        "modulation_frequency",
        "time_constant",
        "slope",
    }

    def read(self) -> Reading:
        device, diluted = self.device, line_dilution(self.device)
        difference, mean = lock_in(device)
        undriven = self.counts()[0] * device.readout_window
        detected = device.reference_cost * (1 - diluted * (1 - without_inner(mean)))
        variance = np.divide(detected, undriven * diluted * diluted)
        return Reading(
            without_inner(difference), tangent(difference, "field"), variance, device.readout_window
        )

    def mean_signal(self) -> Batched:
        return lock_in(self.device, with_slope=False)[0]

    def steepest(self) -> Batched:
        device = self.device
        width = device.number("linewidth") if device.has_measured_line else solved_line(device).width
        return width / np.sqrt(8 if device.waveform == "sine" else 12)

    def spread_grid(self, member: NVParts) -> tuple[int, Batched]:
        count, width = super().spread_grid(member)
        if (depth := member.get(SWING)) is None:
            return count, width
        scale = np.hypot(width, depth)
        part = np.min(value(width / scale))
        return next((n for least, n in _MODULATED_DETUNINGS.items() if part >= least), count), scale

    def mechanisms(self, of_parts: list[Mechanism]) -> list[Mechanism]:
        """An even beam has few members, and a periodic solve of each is worth sparing."""
        found, costly = super().mechanisms(of_parts), is_modulated(self.device)
        return [replace(m, costly=costly) if m.name == "beam" else m for m in found]

    def relative_cost(self) -> float:
        points = {"hop": 2, "square": 2, "sine": 64}[self.device.waveform]
        return super().relative_cost() * (48 if is_modulated(self.device) else points)

    def output_slope(self, unit: str) -> float | None:
        device = self.device
        if (
            device.derives("slope")
            or unit not in ("A", "V")
            or (unit == "V" and device.derives("detector_gain"))
        ):
            return None
        per_hertz = device.slope * device.counts_per("A") / device.counts_per(unit)
        return float(per_hertz * device.hertz_per_tesla() * device.field_gain())

    def responses(self, reading: Reading, names: Sequence[str]) -> Responses:
        return continuous_responses(self.device.as_baseline(), reading, names)

    def noise_cautions(self) -> Iterator[Caution]:
        device, noise = self.device, shared_noise(self.device)
        yield from super().noise_cautions()
        yield Caution(
            bool(noise) & (2 * np.pi * analysis_frequency(device) * device.time_constant > 0.2),
            "the lock-in's filter lowers signal and noise alike at analysis_frequency, and the sensitivity "
            "is that before the filter. Shorten time_constant, or lower analysis_frequency",
        )
        width = rough_half_width(device)
        for name, hertz in hertz_per_unit(device).items():
            # The line follows a noise within its own width.
            yield Caution(
                noise_variance([box(0.0, 1 / (2 * width), hertz / width)], noise[name]) > _LINEAR_SHIFT**2,
                f"{name} noise moves the line by over a tenth of its width, where the lock-in is no longer "
                "linear, so the sensitivity is only a guide. Widen the line, or lower the noise",
            )

    def cautions(self) -> Iterator[Caution]:
        yield _off_line(self.device.with_values({"detuning_error": 0.0}))
        yield from _lock_in_cautions(self.device)
        yield from super().cautions()

    def bias_cautions(self) -> Iterator[Caution]:
        # A spectrum sweeps the carrier off the line on purpose, so only a budget minds that.
        yield _off_line(self.device)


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
    if not device.derives("slope"):
        shaping = ("linewidth", "dip", "rabi", "microwave_power", "laser_power", "photocurrent", "count_rate")
        swept = [
            name
            for name in (*shaping, "modulation_depth", "modulation_frequency")
            if np.ndim(getattr(device, name))
        ]
        yield Caution(
            bool(swept),
            f"slope is taken as it was measured, and does not follow {', '.join(swept)}. Set slope: none",
        )
        return
    if device.has_measured_line:
        yield Caution(
            (hops > device.number("linewidth") / 10) | ((hops > 0) & (device.waveform != "hop")),
            "a measured line does not say how well the spin follows modulation_frequency, so the sensitivity "
            "is a bound that the instrument may not reach. Give the measured slope, or rabi",
        )
    elif device.waveform == "hop":
        # Past this frequency, a lag costs a lock-in about a third of its slope.
        yield Caution(
            hops > (device.pump_rate() / 3 + 1 / device.t1) / (2 * np.pi),
            "the spin cannot follow modulation_frequency, but each hop is taken to reach its steady state, "
            "so the slope is flattered. Set modulation: square or sine, or modulate more slowly",
        )
    elif not device.derives("modulation_depth"):
        yield Caution(
            device.modulation_depth > _DEEP * rough_half_width(device),
            "modulation_depth is well over the width of the line, whose passage the periodic state does not "
            "resolve. Lower it",
        )
