"""How a shot begins and ends: with ideal states, or with the laser pulses that make and read them."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.engine.jet import Batched, stack, value
from qtwin_support.engine.propagate.footprint import note_held
from qtwin_support.engine.segments import Segment
from qtwin_support.engine.solve import expect
from qtwin_support.sensors.members import Members, members, spreads
from qtwin_support.sensors.nv import coefficients as terms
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
from qtwin_support.sensors.nv.parts.coherence import DEPHASING, OWN_DETUNING
from qtwin_support.sensors.nv.parts.common import BEAM, STRAINS

# Six lifetimes of the singlet at room temperature.
SETTLING_TIME = 1e-6

_UNPOLARISED = projector(*SPINS) / 3
# The sensed field and the spread of frequencies are far too small to change the optical cycle.
_UNSHIFTED = {"field": 0.0, OWN_DETUNING: None}
_SAMPLE = Segment.kick({"probe_z": 1.0})
# The microwave phase is not locked to the laser pulse, so no coherence of the spin reaches the count.
_RANDOM_PHASE = Segment(0.0, {}, areas={"dephasing": 100.0})
# What one shot hands to the next, and their order after a perfect pi pulse.
_POPULATIONS = list(POPULATIONS.values())
_DECAYS = [manifold in ("excited", "singlet") for manifold, _ in POPULATIONS]
_FLIPPED = np.array([{ZERO: MINUS, MINUS: ZERO}.get(k, k) for k in range(len(_POPULATIONS))])
_FILLED = np.array([level / level.trace() for level in _POPULATIONS])
# How many more arrays as large as a shot's map of populations it takes to follow them.
_MAPS_ON_THE_WAY = 3

Measured = list[Batched]


class Read(NamedTuple):
    """What one shot of a cycle reads, for the whole ensemble."""

    signal: Batched
    """The count, as 0 for the dark reference and 1 for the bright."""
    population: Batched
    """The same against a bright and a dark shot from the state that this one started in. It may be None
    unless the shot was probed."""
    spin: Measured
    """Each probe, as 1 at the start."""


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
    the members. `in_turn` joins the shots of a cycle, and sums over the members.
    """

    outputs = 1
    """How many things `measure` gives before the probes."""

    def __init__(self, device: NVParts) -> None:
        self._device, self._model = device, ten_level_model(device.excited_state)

    def members(self, device: NVParts) -> Members:
        """Of the device as it stands for one shot. In an uneven beam, each counts by its light."""
        ensemble, names = members(device, STRAINS), [spread.name for spread in spreads(device, STRAINS)]
        if BEAM not in names:
            return ensemble
        weights, beam = list(ensemble.weights), names.index(BEAM)
        lit = weights[beam] * self._counts(ensemble.device)
        weights[beam] = lit / np.sum(lit, axis=beam - len(names) - ensemble.batch_ndim, keepdims=True)
        return ensemble._replace(weights=tuple(weights))

    def participation(self) -> Batched:
        """How many equally bright centres would have the same projection noise, for each nominal one."""
        if not self._device.is_gaussian:
            return 1.0
        ensemble = lit_members(self._device)
        return _participation(ensemble, self._counts(ensemble.device))

    def measure(self, sequence: Sequence[Segment], probes: Sequence[str]) -> Measured:
        """The probability of the bright state, and then each probe."""
        return expect(self._model, BRIGHT, sequence, [BRIGHT, *probes])

    def in_turn(self, shots: list[Measured], ensembles: Sequence[Members]) -> list[Read]:
        totals = (map(ensemble.total, shot) for shot, ensemble in zip(shots, ensembles, strict=True))
        return [Read(bright, bright, spin) for bright, *spin in totals]

    def emission(self) -> Batched:
        """The photons that a bright centre emits each second, over the readout window."""
        ensemble = lit_members(self._device)
        return ensemble.total(self._counts(ensemble.device)) / self._device.readout_window

    def _counts(self, device: NVParts) -> Batched:
        _, after = _laser_pulses(device.with_values(_UNSHIFTED))
        return expect(self._model, BRIGHT, after, ["photons"])[0]


class OpticalReadout:
    """The laser polarises an unpolarised spin, and the photons of the next laser pulse are counted.

    Counts are scaled between two reference shots, with no pulse and with a perfect pi pulse. These have
    no leakage and no relaxation, so that the scale is the same in every coalition.
    """

    outputs = 1
    initial: Any = _UNPOLARISED
    """The state that the laser pulse finds."""

    def __init__(self, device: NVParts) -> None:
        self._members, self._model = members(device), ten_level_model(device.excited_state)
        self._nominal, self._device = device, self._members.device.with_values(_UNSHIFTED)
        # Realisations of noise take the last axis, also where nothing is swept.
        self._ndim = len(self._members.weights) + max(device.batch_ndim, int(bool(device.sample_count())))
        self.before, self.after = _laser_pulses(self._device)
        clean = self._device.with_values({"leakage": 0.0, "t1": np.inf, DEPHASING: 0.0})
        self._each = self._references(*_laser_pulses(clean))
        self._bright, self.dark, self._polarisation = map(self._members.total, self._each)
        self.contrast = 1 - self.dark / self._bright
        self.swing = self._bright - self.dark

    def members(self, device: NVParts) -> Members:
        return self._members if device is self._nominal else members(device)

    def participation(self) -> Batched:
        return _participation(self._members, self._each[0] - self._each[1])

    def _references(self, before: list[Segment], after: list[Segment]) -> Measured:
        """The bright count, the dark count, and the polarisation before the sequence."""
        ndim = self._ndim
        # The pi pulse is off and on along an axis of its own, so the two shots share their laser pulses.
        flip = Segment.kick({"drive_x": np.reshape([0.0, 0.5], (2, *[1] * ndim))})
        shots = [*before, _SAMPLE, flip, *after]
        counts, polarisation = expect(self._model, _UNPOLARISED, shots, ["photons", "probe_z"])
        return [counts[0], counts[1], polarisation[0] if np.ndim(polarisation) > ndim else polarisation]

    def measure(self, sequence: Sequence[Segment], probes: Sequence[str]) -> Measured:
        """The count, and then each probe."""
        return expect(self._model, _UNPOLARISED, [*self.before, *sequence, *self.after], ["photons", *probes])

    def in_turn(self, shots: list[Measured], ensembles: Sequence[Members]) -> list[Read]:
        read = []
        for shot, ensemble in zip(shots, ensembles, strict=True):
            count, *spin = map(ensemble.total, shot)
            signal = (count - self.dark) / self.swing
            read.append(Read(signal, signal, [x / self._polarisation for x in spin]))
        return read

    def emission(self) -> Batched:
        return self._bright / self._device.readout_window


class SteadyReadout(OpticalReadout):
    """The laser finds the populations that the last shot left: the fixed point of the map over one period.

    The reference shots start from the state of a sequence that runs at the middle of its fringe. In
    weak light the count remembers many shots, and may lie far outside them. A contrast that was given holds
    that gain already, so the signal is then the `population`, which is taken shot by shot.
    """

    outputs = len(_POPULATIONS)

    def _references(self, before: list[Segment], after: list[Segment]) -> Measured:
        lit = stack(self._from_each(before, _POPULATIONS))
        flipped = lit[_FLIPPED]
        halfway = (lit + flipped) / 2
        start = _populations(_fixed_point([halfway[k] for k in range(self.outputs)]), self._ndim)
        self.initial = np.tensordot(value(start), _FILLED, (0, 0))
        (counts,) = self._from_each(after, ["photons"])
        return _levels(counts, _moved(lit, start))

    def measure(self, sequence: Sequence[Segment], probes: Sequence[str]) -> Measured:
        """Each population and each probe after the sequence, with a first axis for the state before."""
        return self._from_each([*self.before, *sequence], [*_POPULATIONS, *probes])

    def in_turn(self, shots: list[Measured], ensembles: Sequence[Members]) -> list[Read]:
        (counts,) = self._from_each(self.after, ["photons"])
        is_given, cycle = not self._nominal.derives("contrast"), shots[0][: self.outputs]
        is_probed = len(shots[0]) > self.outputs
        if len(shots) == 1 and not (is_given or is_probed):
            return [
                Read((ensembles[0].total(_fixed_point(cycle)(counts)) - self.dark) / self.swing, None, [])
            ]
        maps = [stack(shot[: self.outputs]) for shot in shots]
        note_held(len(maps) + _MAPS_ON_THE_WAY, maps[0])
        for later in shots[1:]:
            cycle = [np.sum(row[:, None] * maps[0], axis=0) for row in later]
        state, read = _populations(_fixed_point(cycle), self._ndim), []
        for shot, matrix, ensemble in zip(shots, maps, ensembles, strict=True):
            before, state = state, _moved(matrix, state) if len(maps) > 1 else state
            count = ensemble.total(_mixed(counts, state))
            signal = (count - self.dark) / self.swing
            bright, dark, polarisation = map(ensemble.total, _levels(counts, _moved(self._lit, before)))
            population = (count - dark) / (bright - dark)
            spin = [ensemble.total(_mixed(x, before)) / polarisation for x in shot[self.outputs :]]
            read.append(Read(population if is_given else signal, population, spin))
        return read

    @cached_property
    def _lit(self) -> Batched:
        return stack(self._from_each(self.before, _POPULATIONS))

    def _from_each(self, segments: Sequence[Segment], observables: Sequence[Any]) -> Measured:
        ndim = self._ndim
        initial = _FILLED.reshape(-1, *[1] * ndim, *_FILLED.shape[1:])
        found = expect(self._model, initial, segments, observables)
        return [x + np.zeros(initial.shape[:-2]) if np.ndim(x) <= ndim else x for x in found]


Readout = FringeReadout | OpticalReadout


def readout_of(device: NVParts) -> Readout:
    if not device.is_optical:
        return FringeReadout(device)
    return SteadyReadout(device) if device.start == "steady" else OpticalReadout(device)


def _levels(counts: Batched, prepared: Batched) -> Measured:
    """The bright count, the dark count and the polarisation, from the populations that the laser left."""
    return [_mixed(counts, prepared), _mixed(counts, prepared[_FLIPPED]), prepared[ZERO] - prepared[MINUS]]


def _participation(ensemble: Members, swing: Batched) -> Batched:
    return ensemble.total(swing) ** 2 / ensemble.total(swing * swing) if ensemble.weights else 1.0


def _fixed_point(rows: Sequence[Batched]) -> Callable[[Batched], Batched]:
    """The mean of any quantity, (before, *batch), over the populations that a map leaves as they are.

    The map has a row (before, *batch) for each level. The levels are eliminated one by one, as in Gauss's
    method, and each row keeps to the batch axes that it has. The loss from a level that lasts is the sum of
    what goes elsewhere, so nothing is subtracted, and the faintest light keeps its digits.
    """
    filled = []
    for n in reversed(range(1, len(rows))):
        lost = 1 - rows[n][n] if _DECAYS[n] else sum(row[n] for row in rows[:n])
        filled.append(rows[n][:n] / lost)
        rows = [row[:n] + row[n] * filled[-1] for row in rows[:n]] if n > 1 else []

    def total(quantity: Batched) -> Batched:
        for from_lower in filled:
            n = np.shape(from_lower)[0]
            quantity = quantity[:n] + quantity[n] * from_lower
        return quantity[0]

    whole = total(np.ones((len(_POPULATIONS), *[1] * (np.ndim(filled[0]) - 1))))
    return lambda quantity: total(quantity) / whole


def _populations(mean: Callable[[Batched], Batched], ndim: int) -> Batched:
    return stack([mean(level.reshape(-1, *[1] * ndim)) for level in np.eye(len(_POPULATIONS))])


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
    return before, [*averaged, Segment(device.readout_window, bright | {"photons": device.rates.radiative})]
