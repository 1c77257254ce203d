"""Pulsed operation: light prepares the spin, a sequence turns the field into a phase, and light reads it."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qtwin_support.engine.jet import Batched, Jet, is_fixed_at, tangent, value, without_inner
from qtwin_support.errors import InputError
from qtwin_support.sensors.channels.noisy import shared_noise
from qtwin_support.sensors.channels.transfer import Responses
from qtwin_support.sensors.declarations import Caution, Output, Reading
from qtwin_support.sensors.members import Members, member_count
from qtwin_support.sensors.nv import constants as c
from qtwin_support.sensors.nv import sequences
from qtwin_support.sensors.nv.carbon import lattice_sites
from qtwin_support.sensors.nv.optics import dilution, ensemble_contrast
from qtwin_support.sensors.nv.parts.coherence import CARBON, DEPHASING
from qtwin_support.sensors.nv.parts.common import OF_SPIN, STRAINS
from qtwin_support.sensors.nv.schemes import pulsed_range
from qtwin_support.sensors.nv.schemes.line import steady_emission
from qtwin_support.sensors.nv.schemes.phase_variance import phase_variances
from qtwin_support.sensors.nv.schemes.program import Program, noise_requests, probes
from qtwin_support.sensors.nv.schemes.pulsed_response import pulsed_responses
from qtwin_support.sensors.nv.schemes.readout import (
    OpticalReadout,
    Read,
    Readout,
    readout_of,
)
from qtwin_support.sensors.nv.schemes.scheme import (
    COUNT_RATE,
    OF_RABI,
    SPIN_OUTPUTS,
    NVScheme,
)
from qtwin_support.sensors.nv.schemes.timeline import (
    total_length,
)
from qtwin_support.sensors.nv.sequences import (
    DOUBLE_QUANTUM,
    RAMSEY,
    has_two_tones,
    refocusing_pulses,
    steps_of,
)

# A slope below this part of the ideal one is what rounding leaves when a sequence cancels the field.
_CANCELLED = 1e-12
# These place the steps of the solver, which have no tangents.
_OF_TIMING = ("tau", *OF_RABI, "calibrated_rabi", "signal_frequency", "signal_phase", "time_step")
OF_ECHO = ("t2", "t2_stretch", "t2_scaling", "t2_limit")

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
        if refocusing_pulses(self.pulses()) == 1:
            found["t2_scaling"] = "with one pi pulse"
        if all(step.angle is None for step in steps):
            found |= dict.fromkeys(("pulse_shape", "calibrated_rabi"), "without a pulse of a given angle")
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
            # The settling time also places a reference gate.
            idle = ("start",) if device.reference == "gate" else ("settling_time", "start")
            found |= dict.fromkeys(idle, "without an optical readout")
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
        yield from super().noise_cautions()
        yield from pulsed_range.noise_cautions(self.device)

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
        return pulsed_range.faults(self.device)

    def cautions(self) -> Iterator[Caution]:
        return pulsed_range.cautions(self.device)

    def bias_cautions(self) -> Iterator[Caution]:
        return pulsed_range.bias_cautions(self.device)


def _combined(signals: Sequence[Batched]) -> Batched:
    """One shot's signal, or half of the difference of a pair, about one half."""
    return signals[0] if len(signals) == 1 else (1 + signals[0] - signals[1]) / 2
