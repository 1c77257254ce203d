"""The knobs of the loop, and their objective, with its gradient, curvature and Shapley shares."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.attribution.shapley import shapley_values
from qtwin_support.engine.jet import Batched, tangent, value, variable
from qtwin_support.errors import InputError, quoted, unknown_name
from qtwin_support.sensors.declarations import Mechanism, Reading
from qtwin_support.sensors.metrics import AnyReading, bias_of, evaluate_coalitions, sensitivity_of
from qtwin_support.sensors.nv.device import NVDevice
from qtwin_support.studies.adaptation.family import Family, in_chunks

ALL = "all"
"""The block of every knob."""
_NUDGE = 1e-3


class Knob(NamedTuple):
    """A pure number, which is zero at the device's own setting. It is named after its parameter."""

    block: str
    """The mechanism on which it acts."""
    reach: float
    """How far it turns, either way."""
    turn: Callable[[NVDevice, Batched], dict[str, Batched]]
    meaning: str


def _carrier(device: NVDevice, phase: Batched) -> dict[str, Batched]:
    return {"detuning_error": device.detuning_error + phase / (2 * np.pi * device.baseline.tau)}


def _wait(device: NVDevice, logarithm: Batched) -> dict[str, Batched]:
    return {"tau": device.tau * np.exp(logarithm)}


def _amplitude(device: NVDevice, logarithm: Batched) -> dict[str, Batched]:
    return {"amplitude_error": (1 + device.amplitude_error) * np.exp(logarithm) - 1}


def _laser(device: NVDevice, logarithm: Batched) -> dict[str, Batched]:
    """The counts and the leaked light follow the laser in proportion, as they do below saturation."""
    names = ("laser_power", "leakage_power", "photons", "count_rate", "photocurrent")
    lit = {name: getattr(device, name) for name in names}
    return {name: x * np.exp(logarithm) for name, x in lit.items() if not isinstance(x, str)}


KNOBS: Mapping[str, Knob] = {
    "detuning_error": Knob("thermal", math.pi, _carrier, "the carrier's shift times 2 pi nominal tau"),
    "tau": Knob("dephasing", math.log(3), _wait, "ln(tau / nominal)"),
    "amplitude_error": Knob("pulses", math.log(1.5), _amplitude, "ln(microwave amplitude / nominal)"),
    "laser_power": Knob("leakage", math.log(2), _laser, "ln(laser power / nominal)"),
}


def choose_knobs(device: NVDevice, mechanisms: Sequence[str], wanted: Sequence[str] | None) -> list[str]:
    """The knobs that were asked for, or all that this device has."""
    absent = {}
    if "pulses" not in mechanisms:
        absent["amplitude_error"] = "the pulses are perfect. Give a finite rabi or a drift of amplitude_error"
    if device.measured or not isinstance(device.intensity, str):
        absent["laser_power"] = "intensity replaces it in this device. Leave this knob out"
    if wanted is None:
        return [name for name in KNOBS if name not in absent]
    names = [wanted] if isinstance(wanted, str) else wanted
    if not isinstance(names, list | tuple) or not names:
        raise InputError(f"knobs: needs a list of some of {', '.join(KNOBS)}, but is {quoted(wanted)}.")
    for name in names:
        if not isinstance(name, str) or name not in KNOBS:
            raise unknown_name("knob", name, KNOBS)
        if name in absent:
            raise InputError(f"knobs: {name} would do nothing, because {absent[name]}.")
    return [name for name in KNOBS if name in names]


class Point(NamedTuple):
    """The landscape around a setting, for each of n devices and P knobs."""

    loss: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray
    """(n, P, P): a Gauss-Newton estimate of the Hessian, which is never singular."""

    def rows(self, index: Any) -> "Point":
        return Point(*(part[index] for part in self))


class LossSurface:
    """L = (bias / gain)^2 + sensitivity^2 / averaging: the mean square error of a reported field.

    The gain is the device's slope over the ideal one. Without it, a long tau would shrink the bias
    merely by losing the signal.

    Methods take `deviates` (n, parameters) and `settings` (n, knobs), or one row of settings for all.
    """

    def __init__(self, family: Family, averaging: float, knobs: Sequence[str] | None = None) -> None:
        device = family.device
        if device.pulses != "ramsey":
            raise InputError("sequence: the loop tunes a Ramsey magnetometer. Set sequence: ramsey.")
        self.family, self.averaging = family, averaging
        self.mechanisms = _mechanisms(family.members(np.ones((1, len(family.parameters)))))
        self.names = [mechanism.name for mechanism in self.mechanisms]
        self.knobs = choose_knobs(device, self.names, knobs)
        self.reach = np.array([KNOBS[name].reach for name in self.knobs])
        self.blocks = [*(KNOBS[name].block for name in self.knobs), ALL]
        self.masks = np.vstack([np.eye(len(self.knobs), dtype=bool), np.ones(len(self.knobs), bool)])
        self._off = {path: x for mechanism in self.mechanisms for path, x in mechanism.off.items()}
        self._readings = device.relative_cost()

    def device(self, deviates: np.ndarray, settings: Any) -> NVDevice:
        """The twin of each device. `settings` holds one array or jet for each knob."""
        count = len(self.family.parameters)
        device = self.family.device.as_baseline().with_values(self.family.values(deviates.T[:count]))
        for mechanism, on in zip(self.mechanisms, deviates.T[count:], strict=False):
            device = device.with_values({k: np.where(on, device.get(k), x) for k, x in mechanism.off.items()})
        turns = (KNOBS[name].turn(device, u) for name, u in zip(self.knobs, settings, strict=True))
        return device.with_values({path: x for turn in turns for path, x in turn.items()})

    def coalitions(self, deviates: np.ndarray) -> np.ndarray:
        """Every device in every coalition, in a game's order: deviates, then a switch for each mechanism."""
        switches = np.array(list(itertools.product((0.0, 1.0), repeat=len(self.mechanisms))))
        return np.hstack([np.tile(deviates, (len(switches), 1)), switches.repeat(len(deviates), axis=0)])

    def loss(self, deviates: np.ndarray, settings: np.ndarray) -> np.ndarray:
        def compute(z: np.ndarray, u: np.ndarray) -> list[np.ndarray]:
            bias, noise = self._errors(*self._read(self.device(z, u.T)))
            return [bias * bias + noise]

        return in_chunks(compute, self._readings, deviates, self.spread(settings, len(deviates)))[0]

    def at(self, deviates: np.ndarray, settings: np.ndarray) -> Point:
        bias, bias_slope, noise, noise_slope = self._tangents(deviates, settings)
        curvature = 2 * bias_slope[:, :, None] * bias_slope[:, None, :]
        curvature += noise[:, None, None] * np.diag(self._noise_curvature)
        return Point(bias * bias + noise, 2 * bias[:, None] * bias_slope + noise_slope, curvature)

    def shares(self, deviates: np.ndarray, settings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Shapley shares of L, (n, mechanisms), and the L of the ideal device, to which they add."""

        def compute(z: np.ndarray, u: np.ndarray) -> list[np.ndarray]:
            bias, noise = evaluate_coalitions(self.device(z, u.T), self.mechanisms, 1, self._errors)
            game = bias * bias + noise
            return [shapley_values(game).T, game[0]]

        readings = self._readings * 2 ** len(self.mechanisms)
        shares, ideal = in_chunks(compute, readings, deviates, self.spread(settings, len(deviates)))
        return shares, ideal

    def spread(self, settings: np.ndarray, count: int) -> np.ndarray:
        """A row of settings for each of `count` devices, as a copy."""
        return np.array(np.broadcast_to(settings, (count, len(self.knobs))))

    def _read(self, device: NVDevice) -> tuple[Reading, Reading]:
        """The reading of a device, and that of an ideal one."""
        with np.errstate(all="ignore"):
            return device.read(), device.with_values(self._off | {"contrast": 1.0}).read()

    @np.errstate(all="ignore")
    def _errors(self, reading: AnyReading, ideal: AnyReading) -> tuple[Batched, Batched]:
        """The bias over the gain, and the variance that is left after averaging."""
        bias = bias_of(reading, ideal._replace(slope=reading.slope))
        return bias, sensitivity_of(reading) ** 2 / self.averaging

    def _tangents(self, deviates: np.ndarray, settings: np.ndarray) -> list[np.ndarray]:
        def compute(z: np.ndarray, u: np.ndarray) -> list[np.ndarray]:
            jets = [variable(x, name, outer=True) for name, x in zip(self.knobs, u.T, strict=True)]
            found = []
            for error in self._errors(*self._read(self.device(z, jets))):
                slopes = [tangent(error, name, outer=True) for name in self.knobs]
                found += [value(error), np.stack(slopes, 1)]
            return found

        return in_chunks(compute, 2 * self._readings, deviates, self.spread(settings, len(deviates)))

    @cached_property
    def _noise_curvature(self) -> np.ndarray:
        """The noise's second derivative in each knob, over the noise, for the nominal device."""
        count = len(self.knobs)
        nudges = _NUDGE * np.eye(count + 1, count, -1)
        _, _, noise, slope = self._tangents(np.zeros((count + 1, len(self.family.parameters))), nudges)
        if not (np.isfinite(noise).all() and np.isfinite(slope).all()):
            raise InputError(
                "the device does not respond to the field, so there is nothing to tune. "
                "Check contrast, and that tau is not far longer than t2_star."
            )
        # The floor keeps a step finite where the noise happens to be straight.
        return np.maximum(np.diag(slope[1:] - slope[0]) / (_NUDGE * noise[0]), 1.0)


def _mechanisms(device: NVDevice) -> list[Mechanism]:
    """A budget's mechanisms, but the carrier belongs to `thermal`, whose shift it is there to undo."""
    mechanisms = []
    for mechanism in device.mechanisms():
        off = {path: x for path, x in mechanism.off.items() if path != "detuning_error"}
        carrier = {"detuning_error": 0.0} if mechanism.name == "thermal" else {}
        mechanisms.append(replace(mechanism, off=off | carrier))
    return mechanisms
