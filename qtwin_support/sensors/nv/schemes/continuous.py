"""Continuous-wave ODMR: laser and microwaves on together, solved in the steady state."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from qtwin_support.engine.jet import Batched, tangent, without_inner
from qtwin_support.noise.profile import box
from qtwin_support.sensors.channels.noisy import analysis_frequency, shared_noise
from qtwin_support.sensors.channels.transfer import Responses, noise_variance
from qtwin_support.sensors.declarations import Caution, Mechanism, Output, Reading
from qtwin_support.sensors.device import hooks
from qtwin_support.sensors.members import member_count, members
from qtwin_support.sensors.nv import coefficients as terms
from qtwin_support.sensors.nv.coefficients import largest_detuning
from qtwin_support.sensors.nv.constants import RADIATIVE_RATE
from qtwin_support.sensors.nv.operators import BRIGHT, EXCITED, ten_level_model
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.schemes.line import (
    line_dilution,
    lock_in,
    lorentzian,
    rough_half_width,
    solved_line,
    steady_totals,
    undriven_level,
)
from qtwin_support.sensors.nv.schemes.continuous_response import continuous_responses
from qtwin_support.sensors.nv.schemes.scheme import (
    OF_DRIVE,
    SPIN_OUTPUTS,
    NVScheme,
    hertz_per_unit,
    with_drive_kept,
)

# A Lorentzian that moves by this part of its half width costs a lock-in a tenth of its slope.
_LINEAR_SHIFT = 0.2
_LIGHT = ("laser_power", "beam_diameter", "saturation_power")
_FLUORESCENCE = {"fluorescence": Output("", "relative fluorescence")}
# A measured line holds all that these do.
_IN_THE_LINE = ("t2_star", "t1", "contrast", "nv_minus_fraction", "amplitude_error", "hyperfine_scale")
_SOLVED_MECHANISMS = ("dephasing", "relaxation", "leakage", "hyperfine")


class Continuous(NVScheme):
    """The carrier hops between the flanks of a line, and the signal is a lock-in's output."""

    abscissa = "detuning_error"
    uses = frozenset({"linewidth", "dip", "modulation_depth", "modulation_frequency", "time_constant"})
    settings = (*NVScheme.settings, "modulation_depth")
    locks_to_line = True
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

    def mean_signal(self) -> Batched:
        return lock_in(self.device, with_slope=False)[0]

    def under_steady_light(self) -> NVParts:
        return self.device

    def counts(self) -> tuple[Batched, Batched]:
        return self.device.counts(lambda: RADIATIVE_RATE * undriven_level(self.device), 2.0)

    def signal(self) -> tuple[Reading, dict[str, Batched]]:
        """With the carrier held still: the fluorescence against that with no microwaves, and the spin."""
        device, counters = self.device, ten_level_model(self.device.excited_state).counters
        if device.has_measured_line:
            return self.read(), {"fluorescence": lorentzian(device)}
        observables = [EXCITED, BRIGHT, counters["probe_x"], counters["probe_y"]]
        excited, bright, x, y = steady_totals(members(device), observables)
        spin = {"population": bright, "coherence": np.hypot(x, y)}
        return self.read(), {"fluorescence": _fluorescence(device, excited), **spin}

    def curve(self, x: Batched) -> Batched:
        device = self.device.with_values({self.abscissa: x})
        if device.has_measured_line:
            return lorentzian(device)
        return _fluorescence(self.device, *steady_totals(members(device), [EXCITED]))

    def steepest(self) -> Batched:
        device = self.device
        width = device.number("linewidth") if device.has_measured_line else solved_line(device).width
        return width / (2 * np.sqrt(3))

    def outputs(self) -> Mapping[str, Output]:
        """A measured line tells nothing of the spin."""
        return _FLUORESCENCE if self.device.has_measured_line else SPIN_OUTPUTS | _FLUORESCENCE

    def mechanisms(self, of_parts: list[Mechanism]) -> list[Mechanism]:
        held = _SOLVED_MECHANISMS if self.device.has_measured_line else ()
        return with_drive_kept(self.device, [m for m in of_parts if m.name not in held])

    def unused(self) -> Mapping[str, str]:
        if not self.device.has_measured_line:
            return {}
        light = _LIGHT if self.device.derives("collection") else ()
        return dict.fromkeys((*_IN_THE_LINE, *light), "where linewidth and dip are measured")

    def responses(self, reading: Reading, names: Sequence[str]) -> Responses:
        return continuous_responses(self.device.as_baseline(), reading, names)

    def phase_variances(self) -> Mapping[str, Batched]:
        """There are no shots, so no noise is sampled."""
        return dict.fromkeys(shared_noise(self.device).keys() & hooks(self.device).channels, 0.0)

    def noise_cautions(self) -> Iterator[Caution]:
        device, noise = self.device, shared_noise(self.device)
        yield from super().noise_cautions()
        yield Caution(
            not noise.keys().isdisjoint(("amplitude", *OF_DRIVE)) and device.has_measured_line,
            "a measured line does not say how it follows the drive, so amplitude noise adds nothing. Give "
            "rabi in place of linewidth and dip, or give dip a noise of its own",
        )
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

    def faults(self) -> Iterator[Caution]:
        device = self.device
        for name, other in (("linewidth", "dip"), ("dip", "linewidth")):
            lacks = device.derives(other) and not device.derives(name)
            yield Caution(lacks, f"{name}: a measured line needs its {other} too. Give both")
        yield Caution(
            device.reference == "gate",
            "reference: a gate is the end of a laser pulse, and steady light has none. Choose beam or none",
        )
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
        yield _off_line(self.device.with_values({"detuning_error": 0.0}))
        yield from _lock_in_cautions(self.device)
        if self.device.has_measured_line and not self.device.derives("collection"):
            yield Caution(
                any(np.ndim(getattr(self.device, name)) for name in _LIGHT),
                "the photons follow the light, but a measured linewidth and dip do not. Give rabi instead",
            )

    def bias_cautions(self) -> Iterator[Caution]:
        # A spectrum sweeps the carrier off the line on purpose, so only a budget minds that.
        yield _off_line(self.device)

    def relative_cost(self) -> float:
        # A steady state holds a whole matrix for each cell, where a shot holds a few numbers.
        if self.device.has_measured_line and self.device.derives("collection"):
            return 1.0
        return member_count(self.device) * (16.0 if self.device.excited_state == "secular" else 1024.0)


def _fluorescence(device: NVParts, excited: Batched) -> Batched:
    return 1 - (1 - excited / undriven_level(device)) * line_dilution(device)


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
