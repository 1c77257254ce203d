"""How a shot begins and ends: with ideal states, or with the laser pulses that make and read them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qtwin_support.engine.jet import Batched, stack, value
from qtwin_support.engine.segments import Segment
from qtwin_support.engine.solve import expect
from qtwin_support.sensors.members import Members, members
from qtwin_support.sensors.nv import coefficients as terms
from qtwin_support.sensors.nv.constants import RADIATIVE_RATE
from qtwin_support.sensors.nv.operators import (
    BRIGHT,
    MINUS,
    POPULATIONS,
    SPINS,
    ZERO,
    projector,
    ten_level_model,
)
from qtwin_support.sensors.nv.optics import illuminated, lit_members
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.parts.coherence import DEPHASING
from qtwin_support.sensors.nv.parts.common import STRAINS

# Six lifetimes of the singlet at room temperature.
SETTLING_TIME = 1e-6

_UNPOLARISED = projector(*SPINS) / 3
_SAMPLE = Segment.kick({"probe_z": 1.0})
# The microwave phase is not locked to the laser pulse, so no coherence of the spin reaches the count.
_RANDOM_PHASE = Segment(0.0, {}, areas={"dephasing": 100.0})
# What one shot hands to the next, and their order after a perfect pi pulse.
_POPULATIONS = list(POPULATIONS.values())
_FLIPPED = np.array([{ZERO: MINUS, MINUS: ZERO}.get(k, k) for k in range(len(_POPULATIONS))])
_FILLED = np.array([level / level.trace() for level in _POPULATIONS])

Measured = list[Batched]


def automatic_settling(device: NVParts) -> Batched:
    """The wait between the laser and the first pulse, in which the singlet empties."""
    spare = np.maximum(device.dead_time - device.readout_window, 0.0)
    return np.minimum(np.minimum(device.dead_time / 2, SETTLING_TIME), spare)


def laser_time(device: NVParts) -> Batched:
    """The laser pulse. Its head is the readout window of one shot, and all of it prepares the next."""
    return np.maximum(device.dead_time - device.number("settling_time"), device.readout_window)


class FringeReadout:
    """The spin starts in m_s = 0, and all that ends elsewhere counts as dark.

    A readout works in two steps, between which noise is averaged. `measure` solves one shot for each of
    the `members`. `in_turn` joins the shots of a cycle, and sums over the members.
    """

    outputs = 1
    """How many things `measure` gives before the probes."""

    def __init__(self, device: NVParts) -> None:
        self._device, self._model = device, ten_level_model(device.excited_state)

    @cached_property
    def members(self) -> Members:
        return members(self._device, without=STRAINS)

    def measure(self, sequence: Sequence[Segment], probes: Sequence[str]) -> Measured:
        """The probability of the bright state, and then each probe."""
        return expect(self._model, BRIGHT, sequence, [BRIGHT, *probes])

    def in_turn(self, shots: list[Measured]) -> list[Measured]:
        """For each shot: its signal, 0 if dark and 1 if bright, and then each probe, as 1 at the start."""
        return [list(map(self.members.total, shot)) for shot in shots]

    def emission(self) -> Batched:
        """The photons that a bright centre emits each second, over the readout window."""
        ensemble = lit_members(self._device.with_values({"field": 0.0}))
        (count,) = expect(self._model, BRIGHT, _laser_pulses(ensemble.device)[1], ["photons"])
        return ensemble.total(count) / self._device.readout_window


class OpticalReadout:
    """The laser polarises an unpolarised spin, and the photons of the next laser pulse are counted.

    Counts are scaled between two reference shots, with no pulse and with a perfect pi pulse. These have
    no leakage and no relaxation, so that the scale is the same in every coalition.
    """

    outputs = 1
    initial: Any = _UNPOLARISED
    """The state that the laser pulse finds."""

    def __init__(self, device: NVParts) -> None:
        self.members, self._model = members(device), ten_level_model(device.excited_state)
        # The sensed field is far too small to change the optical cycle.
        self._device = self.members.device.with_values({"field": 0.0})
        self.before, self.after = _laser_pulses(self._device)
        clean = self._device.with_values({"leakage": 0.0, "t1": np.inf, DEPHASING: 0.0})
        references = self._references(*_laser_pulses(clean))
        self._bright, self.dark, self._polarisation = map(self.members.total, references)
        self.contrast = 1 - self.dark / self._bright
        self.swing = self._bright - self.dark

    def _references(self, before: list[Segment], after: list[Segment]) -> Measured:
        """The bright count, the dark count, and the polarisation before the sequence."""
        ndim = self._device.batch_ndim
        # The pi pulse is off and on along an axis of its own, so the two shots share their laser pulses.
        flip = Segment.kick({"drive_x": np.reshape([0.0, 0.5], (2, *[1] * ndim))})
        shots = [*before, _SAMPLE, flip, *after]
        counts, polarisation = expect(self._model, _UNPOLARISED, shots, ["photons", "probe_z"])
        return [counts[0], counts[1], polarisation[0] if np.ndim(polarisation) > ndim else polarisation]

    def measure(self, sequence: Sequence[Segment], probes: Sequence[str]) -> Measured:
        """The count, and then each probe."""
        return expect(self._model, _UNPOLARISED, [*self.before, *sequence, *self.after], ["photons", *probes])

    def in_turn(self, shots: list[Measured]) -> list[Measured]:
        totals = (map(self.members.total, shot) for shot in shots)
        return [
            [(count - self.dark) / self.swing, *(x / self._polarisation for x in spin)]
            for count, *spin in totals
        ]

    def emission(self) -> Batched:
        return self._bright / self._device.readout_window


class SteadyReadout(OpticalReadout):
    """The laser finds the populations that the last shot left: the fixed point of the map over one period.

    The reference shots start from the state of a sequence that runs at the middle of its fringe.
    """

    outputs = len(_POPULATIONS)

    def _references(self, before: list[Segment], after: list[Segment]) -> Measured:
        lit = stack(self._from_each(before, _POPULATIONS))
        flipped = lit[_FLIPPED]
        start = _fixed_point((lit + flipped) / 2)
        self.initial = np.tensordot(value(start), _FILLED, (0, 0))
        (counts,) = self._from_each(after, ["photons"])
        bright = _moved(lit, start)
        return [_mixed(counts, bright), _mixed(counts, bright[_FLIPPED]), bright[ZERO] - bright[MINUS]]

    def measure(self, sequence: Sequence[Segment], probes: Sequence[str]) -> Measured:
        """Each population and each probe after the sequence, with a first axis for the state before."""
        return self._from_each([*self.before, *sequence], [*_POPULATIONS, *probes])

    def in_turn(self, shots: list[Measured]) -> list[Measured]:
        maps = [stack(shot[: self.outputs]) for shot in shots]
        cycle = maps[0]
        for later in maps[1:]:
            cycle = np.sum(later[:, :, None] * cycle[None], axis=1)
        (counts,) = self._from_each(self.after, ["photons"])
        state, read = _fixed_point(cycle), []
        for shot, matrix in zip(shots, maps, strict=True):
            spin = [_mixed(x, state) for x in shot[self.outputs :]]
            if len(maps) > 1:
                state = _moved(matrix, state)
            read.append([_mixed(counts, state), *spin])
        return super().in_turn(read)

    def _from_each(self, segments: Sequence[Segment], observables: Sequence[Any]) -> Measured:
        # Realisations of noise take the last axis, also where nothing is swept.
        ndim = max(self._device.batch_ndim, int(bool(self._device.sample_count())))
        initial = _FILLED.reshape(-1, *[1] * ndim, *_FILLED.shape[1:])
        found = expect(self._model, initial, segments, observables)
        return [x + np.zeros(initial.shape[:-2]) if np.ndim(x) <= ndim else x for x in found]


Readout = FringeReadout | OpticalReadout


def readout_of(device: NVParts) -> Readout:
    if not device.is_optical:
        return FringeReadout(device)
    return SteadyReadout(device) if device.start == "steady" else OpticalReadout(device)


def _fixed_point(matrix: Batched) -> Batched:
    """The populations (n, *batch) that a map (after, before, *batch) leaves as they are.

    The levels are eliminated one by one, as in Gauss's method. The loss from a level is the sum of what
    goes elsewhere, so nothing is subtracted, and the faintest light keeps its digits.
    """
    filled = []
    for n in reversed(range(1, len(_POPULATIONS))):
        leaving = matrix[:n, n]
        filled.append(matrix[n, :n] / np.sum(leaving, axis=0))
        matrix = matrix[:n, :n] + leaving[:, None] * filled[-1][None]
    populations = [np.ones(np.shape(matrix)[2:])]
    for from_lower in reversed(filled):
        populations.append(_mixed(from_lower, stack(populations)))
    return stack(populations) / sum(populations)


def _moved(matrix: Batched, populations: Batched) -> Batched:
    return np.sum(matrix * populations[None], axis=1)


def _mixed(from_each: Batched, populations: Batched) -> Batched:
    return np.sum(from_each * populations, axis=0)


def _laser_pulses(device: NVParts) -> tuple[list[Segment], list[Segment]]:
    """The segments before the sequence, and those after it."""
    bright = illuminated(device, lumped=True)
    dark = bright | terms.pumping(device.leaked_power())
    # Secular rates make no coherence and see none.
    averaged = [_RANDOM_PHASE] if device.excited_state == "full" else []
    before = [Segment(laser_time(device), bright), Segment(device.number("settling_time"), dark), *averaged]
    return before, [*averaged, Segment(device.readout_window, bright | {"photons": RADIATIVE_RATE})]
