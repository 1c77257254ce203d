"""The metrics of a device, and their gradients, over the unit cube of its varied parameters."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from qtwin_support.batch.evaluate import Study, evaluate
from qtwin_support.batch.sweep import Sweep, Variable
from qtwin_support.engine.jet import Batched, tangent, value, variable
from qtwin_support.errors import InputError
from qtwin_support.sensors import metrics
from qtwin_support.sensors.channels.floor import phase_variances, weak_channels, with_weak
from qtwin_support.sensors.channels.noisy import shared_noise
from qtwin_support.sensors.declarations import Output
from qtwin_support.sensors.device import Device
from qtwin_support.sensors.dynamic_range import reach_of
from qtwin_support.sensors.loading.build import load
from qtwin_support.studies.design.edges import Edges, possible_points
from qtwin_support.studies.design.ranges import Range
from qtwin_support.studies.design.sobol import sobol_points
from qtwin_support.units.quantity import LARGEST

# Two hold a derivative in each drift already, and a jet has no room for one more. The third is a root.
_WITHOUT_TANGENT = ("robustness", "bias_under_drift", "dynamic_range")
OF_BIAS = ("bias", "bias_under_drift", "rmse", "nrmse")
# Half the width of a central difference, as a part of the range.
_STEP = 1e-5
# The most readings, in units of a plain one, that a first sample may take; and what counts as a costly one.
_SAMPLE_COST, _COSTLY = 2**14, 64
NUDGE = 1e-3 * np.sqrt(2)
"""Takes a position off the round values at which alone a caution may vanish, such as an offset of zero."""


class Heights(NamedTuple):
    """Each metric's excess over its floor, (points, cases), and its gradient, (points, cases, parameters).

    A point that is no working sensor holds NaN.
    """

    values: dict[str, np.ndarray]
    gradients: dict[str, np.ndarray]


class Landscape:
    """A device with a range for some parameters. A point holds one position from 0 to 1 for each."""

    def __init__(self, device: Device, ranges: Sequence[Range]) -> None:
        self.device, self.ranges = device, list(ranges)
        given = [(r, device.get(r.path)) for r in ranges]
        self.home = np.array([0.5 if isinstance(x, str) else r.position(x) for r, x in given])
        """The device's own settings, or the nearest to them."""
        trials = self.sample(256)
        faults = self.sweep(trials).batch().faults()
        self.faults = list(dict.fromkeys(fault.message for fault in faults if np.any(fault.applies)))
        """Why some points are no device at all."""
        possible = trials[possible_points(self.sweep(trials))]
        if not len(possible):
            raise InputError(f"{self.faults[0]} (throughout these ranges).")
        # Loading can change more than the parameter that is set, such as which drifts apply.
        self.device = self.device_at(possible[-1])
        self.device.check_responds()
        # Which noise is weak is settled once, so that the metrics do not jump during the search.
        variances = phase_variances(self.sweep(possible).batch())
        self.device = with_weak(self.device, weak_channels(variances))
        whole = self.sweep(possible).batch()
        self.random = whole.sample_count() > 0
        self.costly = whole.relative_cost() >= _COSTLY
        least = (8 if self.random else 16) * 2 ** int(np.ceil(np.log2(len(ranges))))
        affordable = 2 ** int(np.log2(_SAMPLE_COST / whole.relative_cost()))
        self.sample_size = int(np.clip(affordable, least, 16 * least))
        trials = self.sample(64 if self.costly else 256)
        nudged = trials + np.where(trials < 0.5, NUDGE, -NUDGE)
        self.edges = Edges(self.sweep, self._works, nudged, whole.relative_cost(), self.costly)
        self._steps = whole.drift_steps()
        self._exact = [r.path for r in ranges if r.path in whole.quantities() and r.path not in self._steps]
        if shared_noise(whole):
            # Its folded density carries no tangents.
            self._exact = []

    def sample(self, count: int) -> np.ndarray:
        """The device's own point, the far corner, and `count` Sobol points, of which the first is 0."""
        return np.vstack([self.home, np.ones_like(self.home), sobol_points(count, len(self.ranges))])

    def settings(self, point: np.ndarray) -> dict[str, float]:
        return {r.path: float(r.at(x)) for r, x in zip(self.ranges, point, strict=True)}

    def device_at(self, point: np.ndarray) -> Device:
        return load(self.device.with_values(self.settings(point)))

    def sweep(self, points: np.ndarray) -> Sweep:
        parameters = {
            r.path: Variable(("point",), r.at(x), {"units": self.device.quantity(r.path).unit or "1"})
            for r, x in zip(self.ranges, points.T, strict=True)
        }
        return Sweep(self.device, parameters)

    def measure(self, points: np.ndarray, names: Sequence[str], gradients: bool = False) -> Heights:
        """One batched solve of the metrics `names`, with one case for each point.

        The message of an edge that is held names a metric too, which is that edge's load.
        """
        points, inverse = np.unique(points, axis=0, return_inverse=True)
        values: dict[str, np.ndarray] = {}
        slopes: dict[str, np.ndarray] = {}
        if solved := [name for name in names if name not in self.edges.held]:
            values, slopes = (
                self._with_slopes(points, solved) if gradients else (self._solve(points, solved), {})
            )
        for name in (name for name in names if name in self.edges.held):
            values[name], normal = self.edges.load(name, points, gradients)
            slopes |= {name: normal} if gradients else {}
        rows = inverse.reshape(-1, 1)
        return Heights(
            {name: values[name][rows] for name in names}, {name: x[rows] for name, x in slopes.items()}
        )

    def _works(self, points: np.ndarray) -> np.ndarray:
        return np.isfinite(self._solve(points, ["sensitivity"])["sensitivity"])

    def _solve(
        self, points: np.ndarray, names: Sequence[str], exact: Sequence[str] = ()
    ) -> dict[str, np.ndarray]:
        """Each metric, and under 'metric/path' its tangent in each of `exact`."""
        tangents = [f"{name}/{path}" for name in names if name not in _WITHOUT_TANGENT for path in exact]
        keys = list(dict.fromkeys(["sensitivity", *names, *tangents]))
        found = {key: np.full(len(points), np.nan) for key in keys}
        if (possible := possible_points(self.sweep(points))).any():
            outputs = dict.fromkeys(keys, Output("", ""))
            compute = partial(_excesses, names=names, exact=exact)
            study = Study(compute, outputs, {}, readings=2 + 3 * (len(exact) + len(self.device.drift)))
            solved = evaluate(study, self.sweep(points[possible]))[0]
            # Past this size a slope has all but underflowed, and the sensor is blind.
            works = np.all([np.abs(solved[name].values) < 1e100 for name in ("sensitivity", *names)], axis=0)
            for key in keys:
                found[key][possible] = np.where(works, solved[key].values, np.nan)
        return found

    def _with_slopes(self, points: np.ndarray, names: Sequence[str]) -> tuple[dict[str, np.ndarray], ...]:
        exact = self._exact if set(names) - set(_WITHOUT_TANGENT) else []
        try:
            found = self._solve(points, names, exact)
        except TypeError:
            # A user's sensor may pass a parameter that never drifts through a function that takes no jet.
            self._exact = []
            found = self._solve(points, names)
        slopes = {name: np.zeros(points.shape) for name in names}
        missing: dict[tuple[str, ...], list[int]] = {}
        for k, r in enumerate(self.ranges):
            lacking = []
            for name in names:
                known = found.get(f"{name}/{r.path}")
                if known is not None and (np.isfinite(known) | np.isnan(found[name])).all():
                    slopes[name][:, k] = known * r.stretch(points[:, k])
                elif name in _WITHOUT_TANGENT or not r.path.startswith("drift."):
                    lacking.append(name)
            if lacking:
                missing.setdefault(tuple(lacking), []).append(k)
        for group, parameters in missing.items():
            for name, differences in self._differences(points, found, group, parameters).items():
                slopes[name][:, parameters] = differences
        return found, slopes

    def _differences(
        self,
        points: np.ndarray,
        centre: Mapping[str, np.ndarray],
        names: Sequence[str],
        parameters: list[int],
    ) -> dict[str, np.ndarray]:
        """Central differences, (points, parameters). They are one-sided where a range or the device ends."""
        stencil = np.tile(points[:, None], (2, 1, len(parameters), 1))
        for j, k in enumerate(parameters):
            r, x = self.ranges[k], points[:, k]
            step = np.maximum(np.abs(self._steps.get(r.path, 0) * r.at(x) / r.stretch(x)), _STEP)
            stencil[:, :, j, k] = np.clip([x - step, x + step], 0, 1)
        offsets = (stencil - points[:, None]).sum(axis=-1)
        solved, differences = self._solve(stencil[offsets != 0], names), {}
        for name in names:
            rises = np.zeros(offsets.shape)
            rises[offsets != 0] = solved[name]
            rises = np.where(offsets != 0, rises - centre[name][:, None], np.nan)
            width = (np.abs(offsets) * np.isfinite(rises)).sum(axis=0)
            rise = np.nansum(np.sign(offsets) * rises, axis=0)
            differences[name] = rise / np.where(width > 0, width, np.inf)
        return differences


def _excesses(device: Device, ndim: int, names: Sequence[str], exact: Sequence[str]) -> dict[str, Batched]:
    mechanisms, plain = device.mechanisms(), device.as_baseline()
    varied = plain.with_values({path: variable(plain.get(path), path, outer=True) for path in exact})
    with np.errstate(all="ignore"):
        reading = metrics.observe(varied)
        found = {"sensitivity": metrics.sensitivity_of(reading)}
        found["shot_noise"] = metrics.shot_noise_of(reading)
        if set(names) & set(OF_BIAS):
            bias = metrics.bias_of(reading, metrics.calibration_reading(varied, mechanisms))
            found |= metrics.errors_of(varied, bias, found["shot_noise"])
        if "robustness" in names:
            responses = metrics.drift_responses(plain, ndim)
            # R - 1 as (R^2 - 1) / (R + 1), without the rounding of a subtraction.
            robustness = metrics.robustness_of(plain, responses).total
            found["robustness"] = metrics.drift_variance(plain, responses) / (robustness + 1)
        if "bias_under_drift" in names:
            responses = metrics.bias_responses(plain, ndim)
            found["bias_under_drift"] = metrics.bias_under_drift(plain, value(bias), responses)
    if "dynamic_range" in names:
        # The search takes an infinite metric for a blind sensor.
        found["dynamic_range"] = np.minimum(reach_of(plain, ndim).distance, LARGEST)
    tangents = {f"{name}/{path}": tangent(x, path, outer=True) for name, x in found.items() for path in exact}
    return {name: np.asarray(value(x)) for name, x in found.items()} | tangents
