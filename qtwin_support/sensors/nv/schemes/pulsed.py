"""Pulsed operation: light prepares the spin, a sequence turns the field into a phase, and light reads it."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qtwin_support.engine.jet import Batched, Jet, is_fixed_at, tangent, value, without_inner
from qtwin_support.errors import InputError
from qtwin_support.noise.spectra import Line
from qtwin_support.sensors.channels.noisy import analysis_frequency, shared_noise
from qtwin_support.sensors.channels.transfer import Responses
from qtwin_support.sensors.declarations import Caution, Output, Reading
from qtwin_support.sensors.members import Members, member_count
from qtwin_support.sensors.nv import constants as c
from qtwin_support.sensors.nv import sequences
from qtwin_support.sensors.nv.carbon import lattice_sites
from qtwin_support.sensors.nv.coefficients import largest_detuning
from qtwin_support.sensors.nv.optics import dilution, ensemble_contrast
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.parts.coherence import CARBON, DEPHASING
from qtwin_support.sensors.nv.parts.common import OF_SPIN, STRAINS
from qtwin_support.sensors.nv.parts.detector import early_gate
from qtwin_support.sensors.nv.schemes.line import steady_emission
from qtwin_support.sensors.nv.schemes.phase_variance import IN_PULSES, bath_loss, phase_variances
from qtwin_support.sensors.nv.schemes.program import Program, noise_requests, probes
from qtwin_support.sensors.nv.schemes.pulsed_response import pulsed_responses
from qtwin_support.sensors.nv.schemes.readout import (
    OpticalReadout,
    Read,
    Readout,
    laser_time,
    readout_of,
)
from qtwin_support.sensors.nv.schemes.scheme import (
    COUNT_RATE,
    OF_DRIVE,
    OF_POWER,
    OF_RABI,
    SPIN_OUTPUTS,
    NVScheme,
)
from qtwin_support.sensors.nv.schemes.timeline import (
    pulse_length,
    response,
    static_response,
    timeline,
    total_length,
)
from qtwin_support.sensors.nv.sequences import (
    DOUBLE_QUANTUM,
    RAMSEY,
    closes_with_pulse,
    has_two_tones,
    refocusing_pulses,
    steps_of,
)

# A slope below this part of the ideal one is what rounding leaves when a sequence cancels the field.
_CANCELLED = 1e-12
# A bath that takes less of the coherence than this was probably meant as noise in the room.
_IDLE_BATH = 0.01
# A wander is slow if its density has fallen to this part by the rate of the shots.
_FALLEN = 0.01
# The channel that follows fast noise in each of these parameters through a shot.
_CHANNEL_FOR = {
    "bias_field": "`ambient`, divided by any flux_gain",
    "detuning_error": "`phase`",
    **dict.fromkeys(OF_DRIVE, "`amplitude`"),
    **dict.fromkeys(OF_POWER, "`laser`"),
}
# These place the steps of the solver, which have no tangents.
_OF_TIMING = ("tau", *OF_RABI, "calibrated_rabi", "signal_frequency", "signal_phase", "time_step")
OF_ECHO = ("t2", "t2_stretch", "t2_scaling", "t2_limit")
# The light repolarises a centre in about this many excitations.
_REPOLARISING = 4

Cycle = tuple[list[Members], list[Program]]


class Pulsed(NVScheme):
    r"""The signal p is the probability of the bright state, as the count estimates it.

    A shot counts N (1/2 + c (p - 1/2)) photons, with N and c in `scale`. So one shot's variance is

    .. math:: \sigma^2 = \frac{1/2 + c\,(p - 1/2)}{N c^2} + \frac{p\,(1 - p)}{\text{centres}} .

    >>> from qtwin_support import load
    >>> Pulsed(load("nv-paper", sequence="rabi", rabi="5 MHz")).curve(np.array([0.0, 1e-7])).round(2)
    array([1.  , 0.38])
    """

    abscissa = "tau"
    uses = frozenset(
        {
            "tau",
            "dead_time",
            "settling_time",
            "leakage",
            "leakage_power",
            "start",
            "readout",
            "cycled_readout",
        }
        | {
            "statistics",
            "calibrated_rabi",
            "pulse_shape",
            "signal_phase",
            "stretch",
            "t2_star_double",
            *OF_ECHO,
        }
    )
    key_parameters = (
        *("sequence", "tau", "t2_star", "nitrogen", "t2", "laser_power", "beam_diameter", "dead_time"),
        *("leakage", "contrast", "photons", "count_rate", "collection", "bias_field", "temperature"),
    )

    def pulses(self) -> sequences.Sequence:
        return self.device.sequence

    @property
    def senses_static_field(self) -> bool:
        """Whether it is known to. Any other sequence is tried, since it may cancel the field."""
        return self.pulses() in (RAMSEY, DOUBLE_QUANTUM)

    @property
    def is_paired(self) -> bool:
        """Whether two shots take turns, and the second is subtracted."""
        return self.device.is_cycled

    def cycle(self, with_slope: bool = True) -> Cycle:
        """The one or two shots: the members that each is solved for, and its program."""
        ensemble, closings = self.readout.members(self.device), (False, True)[: 1 + self.is_paired]
        return [ensemble] * len(closings), [Program(ensemble.device, x, with_slope) for x in closings]

    @cached_property
    def readout(self) -> Readout:
        return readout_of(self.device)

    def effective_contrast(self) -> Batched:
        if isinstance(self.readout, OpticalReadout) and self.device.derives("contrast"):
            return self.readout.contrast * dilution(self.device)
        return ensemble_contrast(self.device)

    def counts(self) -> tuple[Batched, Batched]:
        return self._counts(self.effective_contrast())

    def _counts(self, contrast: Batched) -> tuple[Batched, Batched]:
        device, emission = self.device, self.readout.emission
        if device.is_optical:
            return device.counts(emission, 2 - contrast)
        # The paper takes a measured rate as that of bright and dark together.
        as_the_paper = device.derives("photons") and device.photons == "measured"
        return device.counts(emission, 1.0 if as_the_paper else 2 / (1 + contrast))

    @cached_property
    def scale(self) -> tuple[Batched, Batched]:
        """N and c: the photons of a bright and a dark shot together, and their difference over that."""
        contrast = self.effective_contrast()
        return self._counts(contrast)[1], contrast / (2 - contrast) if self.device.is_optical else contrast

    def read(self) -> Reading:
        return self._read([])[0]

    def mean_signal(self) -> Batched:
        return _combined([shot.signal for shot in self._measure(self.cycle(with_slope=False))])

    def outputs(self) -> Mapping[str, Output]:
        return SPIN_OUTPUTS | COUNT_RATE

    def signal(self) -> tuple[Reading, dict[str, Batched]]:
        reading, shots = self._read(probes(self.device))
        return reading, self._spin_outputs(shots)

    def _spin_outputs(self, shots: list[Read]) -> dict[str, Batched]:
        # Leaked light polarises a little further than the references are, which would pass 1.
        population = without_inner(_combined([shot.population for shot in shots]))
        return {
            "coherence": np.sqrt(sum(without_inner(x) ** 2 for x in shots[0].spin)),
            "population": np.minimum(np.maximum(population, 0.0), 1.0),
            "count_rate": self.count_rate(),
        }

    def count_rate(self) -> Batched:
        device = self.device
        if device.derives("collection") and device.derives("saturated_rate"):
            return self.counts()[0]
        return device.counts(lambda: steady_emission(device), 2.0)[0]

    def rough_width(self) -> Batched:
        rabi = self.device.number("rabi")
        return np.hypot(np.where(np.isfinite(rabi), rabi, 0.0), self.device.dephasing_rate() / np.pi)

    def curve(self, x: Batched) -> Batched:
        scheme = type(self)(self.device.with_values({self.abscissa: x}))
        return scheme.fluorescence(scheme.mean_signal())

    def fluorescence(self, signal: Batched) -> Batched:
        """The count of a shot with this signal, over that of a bright one."""
        _, contrast = self.scale
        return (1 + contrast * (2 * signal - 1)) / (1 + contrast)

    def _measure(self, cycle: Cycle, probed: Sequence[str] = ()) -> list[Read]:
        """What each shot of the cycle reads. Only the first is probed.

        Each number has the batch's shape. Under sampled noise its last axis holds the mean over the traces,
        and then the means with each group of them left out. The traces are averaged before the shots are
        joined, and the members are summed last.
        """
        device, readout, (ensembles, programs) = self.device, self.readout, cycle
        for name in (name for name in self.drift_steps() if isinstance(getattr(device, name), Jet)):
            raise InputError(f"{name}: this sequence is solved in steps, and has no tangent in it.")

        def solve(noise: Any) -> list[Batched]:
            first, *second = programs
            found = readout.measure(first.segments(noise, probe=bool(probed)), probed)
            return [*found, *(x for shot in second for x in readout.measure(shot.segments(noise), []))]

        averaged, size = list(device.averaged(solve, noise_requests(device))), readout.outputs + len(probed)
        return readout.in_turn([averaged[:size], averaged[size:]][: len(programs)], ensembles)

    def _read(self, probed: Sequence[str]) -> tuple[Reading, list[Read]]:
        device, cycle = self.device, self.cycle()
        shots = self._measure(cycle, probed)
        each = [shot.signal for shot in shots]
        bright, each = _combined(each), [without_inner(p) for p in each]
        photons, contrast = self.scale
        detected = 0.5 + contrast * (sum(each[1:], each[0]) / len(each) - 0.5)
        per_photon = detected if device.statistics == "poisson" else detected * (1 - detected)
        variance = np.divide(per_photon, photons * contrast * contrast / device.reference_cost)
        if not is_fixed_at(centres := device.number("centres"), np.inf):
            centres = centres * self.readout.participation()
            variance = variance + sum(np.maximum(p * (1 - p), 0.0) for p in each) / (len(each) * centres)
        length = total_length(cycle[1][0].intervals)
        return Reading(
            without_inner(bright), self._slope(bright, length), variance, length + device.dead_time
        ), shots

    def _slope(self, bright: Batched, length: Batched) -> Batched:
        device, slope = self.device, tangent(bright, "field")
        if device.derives("signal_phase") and not is_fixed_at(device.signal_frequency, 0):
            # The information in the two quadratures adds.
            slope = np.where(slope < 0, -1.0, 1.0) * np.hypot(slope, tangent(bright, "quadrature"))
        elif self.senses_static_field:
            return slope
        return np.where(np.abs(value(slope)) > _CANCELLED * c.GYROMAGNETIC_RATIO * value(length), slope, 0.0)

    def is_stepped(self) -> bool:
        device = self.device
        is_constant = device.pulse_shape == "square" and is_fixed_at(device.signal_frequency, 0)
        return not is_constant or bool(device.active_noise())

    def drift_steps(self) -> Mapping[str, float]:
        # Under noise a step must span several samples, or it would see their graininess.
        step = 0.01 if self.device.active_noise() else 1e-5
        return dict.fromkeys(_OF_TIMING if self.is_stepped() else ["signal_frequency"], step)

    def relative_cost(self) -> float:
        device = self.device
        solves = device.traces_at_once() * member_count(device, () if device.is_optical else STRAINS)
        # The sum over the sites of carbon-13 holds a few numbers for each.
        bath = len(lattice_sites()[0]) / 16 if np.any(device.get(CARBON)) else 0
        if device.excited_state == "secular":
            return bath + solves * ((8 if device.start == "steady" else 3) if device.is_optical else 1)
        return bath + 16.0 * max(member_count(device, OF_SPIN) if device.derives("contrast") else 1, solves)

    def unused(self) -> Mapping[str, str]:
        device = self.device
        found: dict[str, str] = {}
        steps = steps_of(self.pulses())
        if not refocusing_pulses(self.pulses()):
            found |= dict.fromkeys(OF_ECHO, "without pi pulses")
        elif device.has_t2:
            found |= dict.fromkeys(("t2_star", "stretch", "t2_star_double"), "where t2 replaces it")
        else:
            found["stretch"] = "with pi pulses"
        if sum(step.kind == "microwave" for step in steps) < 2:
            found["stretch"] = "without a wait between two pulses"
        if not has_two_tones(self.pulses()):
            found["t2_star_double"] = "without a double-quantum sequence"
        elif not device.derives("t2_star_double"):
            found.setdefault("t2_star", "where t2_star_double replaces it")
        if not any(step.taus for step in steps):
            found["tau"] = "in a sequence that does not name it"
        if is_fixed_at(device.signal_frequency, 0):
            found["signal_phase"] = "while signal_frequency is zero"
        if not device.is_optical:
            found |= dict.fromkeys(("settling_time", "start"), "without an optical readout")
        return found

    def responses(self, reading: Reading, names: Sequence[str]) -> Responses:
        return pulsed_responses(type(self)(self.device.as_baseline()), reading, names)

    def phase_variances(self) -> Mapping[str, Batched]:
        return phase_variances(self.device)

    def has_nulls(self) -> bool:
        """A difference of two readings is deaf at the middle of the fringe. So are many parameters."""
        device = self.device
        subtracts = self.is_paired or device.reference == "gate"
        return subtracts or any(name in device.quantities() for name in shared_noise(device))

    def noise_cautions(self) -> Iterator[Caution]:
        device = self.device
        yield from super().noise_cautions()
        yield from _wander_cautions(device)
        for name, noise in device.noise.items():
            if name in IN_PULSES and not is_fixed_at(noise.scale, 0):
                yield Caution(
                    np.any([np.isinf(part._bandwidth()).any() for part in noise.parts])
                    & np.isinf(device.number("rabi")),
                    f"instantaneous pulses feel {name} noise of every frequency, so the result depends on "
                    "time_step. Give the noise a cutoff, or set a finite rabi",
                )
        if "field" in device.active_noise():
            yield Caution(
                bool(np.all(bath_loss(device) < _IDLE_BATH)),
                "noise.field is each centre's own bath, and takes under 1 % of the coherence. If it is noise "
                "in the room, which moves all centres together, call the channel `ambient`",
            )

    def check_responds(self) -> None:
        device = self.device
        if np.any(device.tau == 0):
            raise InputError("tau: must be greater than zero for a budget.")
        if self.senses_static_field or not is_fixed_at(device.signal_frequency, 0):
            return
        ideal = {path: off for mechanism in device.known_mechanisms for path, off in mechanism.off.items()}
        ideal = {path: off for path, off in ideal.items() if path != "t2_star"} | {DEPHASING: 0.0}
        first = {name: np.ravel(x)[0] for name in device.quantities() if np.ndim(x := getattr(device, name))}
        perfect = device.with_values(first).as_baseline().with_values(ideal | {"field": 0.0, "contrast": 1.0})
        if not np.any(type(self)(perfect).read().slope):
            raise InputError(
                "signal_frequency: this sequence is blind to a static field, so its budget needs a signal "
                "frequency. Give one in Hz, or `matched`. For its coherence, use `qtwin signal`."
            )

    def faults(self) -> Iterator[Caution]:
        device = self.device
        yield Caution(
            device.is_cycled and not closes_with_pulse(self.pulses()),
            "readout: phase-cycled reverses the closing pulse, but this sequence has none. Choose another",
        )
        if device.is_optical and not device.derives("settling_time"):
            yield Caution(
                device.number("settling_time") + device.readout_window > device.dead_time * (1 + 1e-12),
                "settling_time: leaves too little of the dead time for the readout window. Shorten it",
            )
        steps = steps_of(self.pulses())
        if any(step.kind == "microwave" and step.angle is None for step in steps):
            yield Caution(
                np.isinf(device.number("rabi")),
                "rabi: a drive of a given length needs a finite Rabi frequency. Set one",
            )
        if count := sum(step.pi_pulses for step in steps):
            yield Caution(
                count * pulse_length(device, np.pi) > device.tau * (1 + 1e-12),
                f"tau: is too short to hold {count:g} pi pulses. Lengthen it, or raise rabi",
            )

    def cautions(self) -> Iterator[Caution]:
        device = self.device
        # Beside a bath that is given as noise, t2_star is by design what no echo undoes.
        if refocusing_pulses(self.pulses()) and not device.has_t2 and "field" not in device.noise:
            yield Caution(
                np.isfinite(device.number("t2_star")),
                "no t2 is given, so this echo decays as fast as a Ramsey fringe, and the result is too "
                "gloomy. Give t2, the coherence time of a Hahn echo",
            )
        if device.reference == "gate":
            yield early_gate(device, laser_time(device))
        if device.is_optical:
            yield Caution(
                laser_time(device) + device.number("settling_time") > device.dead_time * (1 + 1e-12),
                "the dead time is too short to hold the readout window, so the sensitivity is flattered. "
                "Lengthen it",
            )
            if device.start != "steady":
                yield Caution(
                    _excitations(device) < 1,
                    "the laser pulse excites a centre less than once, and the model carries no polarisation "
                    "from shot to shot, so the result is too gloomy. Set start: steady, raise the laser's "
                    "power, or lengthen dead_time",
                )
            elif not device.derives("contrast"):
                yield Caution(
                    _excitations(device) < 1,
                    "the laser pulse excites a centre less than once, but contrast is taken as it was given, "
                    "so the result is flattered. Raise the laser's power, or set contrast: model",
                )
        yield Caution(
            _largest_phase(device) >= 0.25 * (1 - 1e-6),
            "the phase is at or past the top of the fringe (a quarter turn), where the slope vanishes and "
            "the field is ambiguous. Shorten tau, or retune the carrier",
        )
        for name, noise in ({} if device.derives("time_step") else device.active_noise()).items():
            for part in noise.parts:
                yield Caution(
                    device.time_step > part._longest_step(),
                    f"time_step is too long to follow the jumps of the {name} noise. Shorten it",
                )

    def bias_cautions(self) -> Iterator[Caution]:
        device = self.device
        if device.is_optical and device.start == "steady" and device.derives("contrast"):
            yield Caution(
                (_excitations(device) < _REPOLARISING) & (device.calibration == "ideal"),
                "the laser pulse is too weak to repolarise the spin, so relaxation lowers the whole count, "
                "and an ideal calibration reads that as a field. Set calibration: device, or raise the "
                "laser's power",
            )
        if device.calibration == "ideal" and self.pulses() in (RAMSEY, DOUBLE_QUANTUM):
            wait = np.abs(response(timeline(device), 0.0)) * (2 if has_two_tones(self.pulses()) else 1)
            yield Caution(
                sum(np.cos(2 * np.pi * x * device.hyperfine_scale * wait) for x in device.hyperfine_offsets())
                < 0,
                "the hyperfine beats have turned the fringe over, so an ideal calibration reads a field "
                "with the wrong sign. Move tau to an upright revival, or set calibration: device",
            )


def _excitations(device: NVParts) -> Batched:
    """How often one laser pulse excites a centre that stays in its ground state."""
    return device.pump_rate() * laser_time(device)


def _combined(signals: Sequence[Batched]) -> Batched:
    """One shot's signal, or half of the difference of a pair, about one half."""
    return signals[0] if len(signals) == 1 else (1 + signals[0] - signals[1]) / 2


def _wander_cautions(device: NVParts) -> Iterator[Caution]:
    """A shot is taken to feel only the mean of a parameter over its period."""
    noise = shared_noise(device)
    for name in (name for name in noise if name in device.quantities()):
        rate, fast = 1 / (total_length(timeline(device)) + device.dead_time), np.False_
        for part in noise[name].parts:
            if isinstance(part, Line):
                fast = fast | (part.frequency > rate / 10)
            else:
                fast = fast | (part.density(rate) > _FALLEN * part.density(analysis_frequency(device)))
        remedy = f"Give it as {_CHANNEL_FOR[name]}" if name in _CHANNEL_FOR else "Give it a cutoff"
        yield Caution(
            fast,
            f"{name} noise is taken as a slow wander, but changes within a shot, so what the dead time would "
            f"fold down is left out. {remedy}",
        )
    yield Caution(
        "bias_field" in noise and bool(refocusing_pulses(device.pulses)),
        "bias_field noise is taken as steady during a shot, so the pi pulses cancel all of it, even near the "
        f"signal's frequency. Give it as {_CHANNEL_FOR['bias_field']}",
    )


def _largest_phase(device: NVParts) -> np.ndarray:
    """In turns, over the coalitions with and without the thermal shift."""
    intervals = timeline(device)
    static, signal = device, 0.0
    if not is_fixed_at(device.signal_frequency, 0):
        static = device.with_values({"field": 0.0})
        signal = device.hertz_per_tesla() * np.abs(
            device.sensed_field() * response(intervals, device.number("signal_frequency"))
        )
    if has_two_tones(device.pulses):
        return 2 * (
            device.hertz_per_tesla() * np.abs(static.sensed_field()) * static_response(intervals) + signal
        )
    return largest_detuning(static) * static_response(intervals) + signal
