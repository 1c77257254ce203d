"""Every metric of a sensor. Budgets, designs, intervals and adaptation all take theirs from here.

Below, p is the signal of one shot, sigma^2 its variance, t its duration, and b what is sensed.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from qtwin_support.attribution.robustness import Robustness, linear_robustness
from qtwin_support.engine.jet import VALUE, Batched, Jet, parts_of, tangent, value, variable
from qtwin_support.errors import InputError
from qtwin_support.sensors.channels.floor import responses
from qtwin_support.sensors.channels.noisy import analysis_frequency, shared_noise
from qtwin_support.sensors.declarations import Mechanism, Reading
from qtwin_support.sensors.device import Device, switched_on
from qtwin_support.sensors.drift import correlation_matrix

# The step of a finite difference, as a part of the drift.
_DRIFT_STEP = 1e-4
# In plain Ramsey readings.
_COSTLY_CELL = 200


def metric_units(device: Device) -> dict[str, str]:
    """Every metric, with its unit."""
    unit = device.quantity(device.sensed).unit or "1"
    errors = {"shot_noise": unit, "rmse": unit, "nrmse": "1"}
    return {
        "sensitivity": f"{unit}/sqrt(Hz)",
        "bias": unit,
        "bias_under_drift": unit,
        "robustness": "1",
    } | errors


class Observation(NamedTuple):
    """A `Reading`, and what shared noise adds to the estimates of what is sensed."""

    signal: Batched
    slope: Batched
    variance: Batched
    duration: Batched
    density: Batched = 0.0
    """One-sided, at the analysis frequency."""
    scatter: Batched = 0.0
    """The variance that it gives to one shot."""
    period: Batched = 0.0
    """The time from one estimate to the next, if they fold noise down."""


AnyReading = Reading | Observation


def observe(device: Device, reading: AnyReading | None = None, *, scatter: bool = True) -> Observation:
    """The device's reading, with its shared noise. That carries no derivatives."""
    found = Observation(*(device.read() if reading is None else reading[:4]))
    if not (noise := shared_noise(device)):
        return found
    answers = responses(device, Reading(*found[:4]), list(noise))
    channels = [(x.scale**2, x.parts, answers.transfers[name]) for name, x in noise.items()]
    frequency = analysis_frequency(device)
    return found._replace(
        density=sum(power * transfer.density(parts, frequency) for power, parts, transfer in channels),
        scatter=sum(power * transfer.variance(parts) for power, parts, transfer in channels if scatter),
        period=answers.period if answers.folds else 0.0,
    )


def _with_shared(deviation: Batched, variance: Batched) -> Batched:
    return np.hypot(deviation, np.sqrt(variance)) if np.any(variance) else deviation


def scatter_of(outcome: Observation, slope: Batched) -> Batched:
    """The deviation of one shot's estimate, if that is made with `slope`."""
    shared = outcome.scatter * (value(outcome.slope) / value(slope)) ** 2 if np.any(outcome.scatter) else 0.0
    return _with_shared(np.sqrt(outcome.variance) / np.abs(slope), shared)


def sensitivity_of(reading: AnyReading) -> Batched:
    """The root of sigma^2 t / (dp/db)^2, plus half of the shared density. Infinite without a slope.

    For white noise it is the b that equals the noise of one second.
    """
    counting = np.sqrt(reading.duration * reading.variance) / np.abs(reading.slope)
    return np.where(reading.slope == 0, np.inf, _with_shared(counting, Observation(*reading).density / 2))


def shot_noise_of(outcome: Observation) -> Batched:
    """The deviation of one shot. Without shared noise it is eta / sqrt(t), the Cramér-Rao bound."""
    counting = sensitivity_of(Reading(*outcome[:4])) / np.sqrt(outcome.duration)
    return _with_shared(counting, outcome.scatter)


def sensitivity(device: Device) -> Batched:
    with np.errstate(all="ignore"):
        return sensitivity_of(observe(device, scatter=False))


def bias_of(reading: AnyReading, reference: AnyReading) -> Batched:
    """(p - p_cal) / (dp_cal/db), the error of what the calibration `reference` infers from `reading`."""
    bias = (reading.signal - reference.signal) / reference.slope
    # A calibration without a slope cannot be inverted.
    return np.where(reference.slope == 0, np.inf, bias)


def errors_of(device: Device, bias: Batched, shot_noise: Batched) -> dict[str, Batched]:
    """The `bias`, the `rmse`, which adds the shot noise in quadrature, and the `nrmse`, its relative size."""
    rmse = np.hypot(bias, shot_noise)
    return {"bias": bias, "rmse": rmse, "nrmse": rmse / device.error_scale()}


def calibration_reading(device: Device, mechanisms: Sequence[Mechanism]) -> Reading:
    """The reading against which the whole device's bias is taken."""
    if device.calibration == "device":
        return device.at_calibration().read()
    return device.with_values({path: x for m in mechanisms for path, x in m.off.items()}).read()


def evaluate_coalitions(
    device: Device,
    mechanisms: Sequence[Mechanism],
    ndim: int,
    metrics: Callable[[Observation, Observation], Sequence[Batched]],
) -> list[np.ndarray]:
    """The `metrics` of a reading and its calibration in every coalition, each of shape (2^M, *batch).

    While it is solved, each mechanism is an axis of length 2 in front of the `ndim` batch axes. No solve
    depends on the axis of a weak shared noise, which only scales a density. Coalition k has mechanism j
    on if bit j of k is set, counting from the most significant, so the last is the whole device.

    >>> from qtwin_support import load
    >>> device = load("nv-paper")
    >>> (eta,) = evaluate_coalitions(device, device.mechanisms(), 0, lambda found, _: [sensitivity_of(found)])
    >>> eta.shape, round(float(eta[-1]) * 1e12, 2)
    ((16,), 25.98)
    """
    axes, apart = len(mechanisms) + ndim, _solved_apart(device, mechanisms)

    def coalitions(device: Device, read: Callable[[Device], AnyReading], k: int = 0) -> Observation:
        if k == len(mechanisms):
            return Observation(*(np.array(x, ndmin=axes, copy=None) for x in Observation(*read(device))))
        off = mechanisms[k].off
        if apart[k]:
            halves = (coalitions(half, read, k + 1) for half in (device.with_values(off), device))
            return Observation(
                *(np.concatenate(np.broadcast_arrays(*x), k) for x in zip(*halves, strict=True))
            )
        on = np.array([False, True]).reshape(2, *[1] * (axes - 1 - k))
        values = {path: np.where(on, switched_on(device, path), x) for path, x in off.items()}
        return coalitions(device.with_values(values), read, k + 1)

    def as_game(metric: np.ndarray) -> np.ndarray:
        shape = np.broadcast_shapes(np.shape(metric), (2,) * len(mechanisms) + (1,) * ndim)
        return np.broadcast_to(metric, shape).reshape(2 ** len(mechanisms), *shape[len(mechanisms) :])

    with np.errstate(all="ignore"):
        reading = coalitions(device.as_baseline(), observe)
        if device.calibration == "ideal":
            reference = Observation(*(x[(0,) * len(mechanisms)] for x in reading))
        else:
            reference = coalitions(device.as_baseline(), lambda switched: switched.at_calibration().read())
        return [as_game(metric) for metric in metrics(reading, reference)]


def _solved_apart(device: Device, mechanisms: Sequence[Mechanism]) -> list[bool]:
    """Switching a mechanism off also removes the axis along which it is swept. For costly cells that pays."""
    swept = {name for name, x in vars(device).items() if isinstance(x, np.ndarray) and x.size > 1}
    if not swept or device.relative_cost() < _COSTLY_CELL:
        return [mechanism.costly for mechanism in mechanisms]
    # A switch stands for the parameters whose drifts have its colour.
    removed = (m.off if m.off.keys() <= device.quantities().keys() else m.drifts for m in mechanisms)
    return [m.costly or not swept.isdisjoint(names) for m, names in zip(mechanisms, removed, strict=True)]


def drift_sizes(device: Device) -> dict[str, Batched]:
    """The rms drift of each drifting parameter, in the parameter's unit."""
    for name in device.drift:
        if isinstance(keyword := device.get(name), str):
            raise InputError(f"drift.{name}: cannot drift while it is '{keyword}'. Give {name} a number.")
    return {name: drift.rms(device.get(name)) for name, drift in device.drift.items()}


def drift_responses(device: Device, ndim: int) -> np.ndarray:
    """The relative change of the sensitivity under one rms of each drift, from exact tangents.

    The shape is (drifts, *batch). It is not finite where the sensitivity is not.
    """
    device = device.as_baseline()
    return _responses(
        device, ndim, partial(_drifting_sensitivity, nominal_device=device, ndim=ndim), relative=True
    )


def _drifting_sensitivity(device: Device, nominal_device: Device, ndim: int) -> Batched:
    """The sensitivity, with a tangent in each parameter that is a variable.

    With eta^2 = eta_counting^2 + S/2, the first term's tangents are exact, and those of the shared density
    are dS/dp = (S(p + h) - S(p)) / h. The nominal device and all the steps are one batch, of shape
    (1 + drifts, *batch). Their readings are the exact one moved along its tangents, and take no solve.
    """
    reading = device.read()
    moving = [name for name in device.drift if isinstance(device.get(name), Jet)]
    if not (moving and shared_noise(device)):
        return sensitivity_of(observe(device, reading, scatter=False))
    sizes, known = drift_sizes(device.baseline), device.quantities()
    moved_at = np.arange(-1, len(moving)).reshape(-1, *[1] * ndim)
    steps = {}
    for k, name in enumerate(moving):
        nominal = value(device.get(name))
        step = np.where(np.isfinite(nominal), _DRIFT_STEP * sizes[name], 0.0)
        steps[name] = np.where(nominal + step > known[name].high, -step, step) * (moved_at == k)

    def moved(x: Batched) -> np.ndarray:
        slopes = {name: parts_of(x)["", name] for name in moving if ("", name) in parts_of(x)}
        return value(x) + sum(np.where(steps[name] != 0, x * steps[name], 0.0) for name, x in slopes.items())

    stepped = nominal_device.with_values({name: nominal_device.get(name) + x for name, x in steps.items()})
    density = observe(stepped, Reading(*map(moved, reading)), scatter=False).density * np.ones(moved_at.shape)
    parts = {VALUE: density[0]}
    for k, (name, step) in enumerate(steps.items(), start=1):
        parts["", name] = (density[k] - density[0]) / np.where(step[k] != 0, step[k], np.inf)
    counting = sensitivity_of(reading)
    return np.sqrt(counting * counting + Jet(parts) / 2)


def bias_responses(device: Device, ndim: int) -> np.ndarray:
    """The change of the bias under one rms of each drift, of shape (drifts, *batch).

    The calibration was made before the drift, so it follows what is sensed and no other parameter.
    """
    device, mechanisms = device.as_baseline(), device.mechanisms()

    def bias(drifted: Device) -> Batched:
        calibrated = device.with_values({device.sensed: drifted.get(device.sensed)})
        return bias_of(drifted.read(), calibration_reading(calibrated, mechanisms))

    return _responses(device, ndim, bias, relative=False)


def drift_correlations(device: Device) -> np.ndarray:
    return correlation_matrix(device.drift_correlation, list(device.drift))


def drift_variance(device: Device, responses: np.ndarray) -> np.ndarray:
    """The variance that the drifts cause together, given the response to one rms of each."""
    return np.maximum(np.einsum("i...,ij,j...->...", responses, drift_correlations(device), responses), 0)


def robustness_of(device: Device, responses: np.ndarray) -> Robustness:
    """R and its shares, from `drift_responses`. R^2 - 1 is their `drift_variance`."""
    return linear_robustness(responses, drift_correlations(device))


def bias_under_drift(device: Device, bias: Batched, responses: np.ndarray) -> np.ndarray:
    """The rms of the bias while the device drifts, from `bias_responses`."""
    return np.hypot(bias, np.sqrt(drift_variance(device, responses)))


def _responses(device: Device, ndim: int, metric: Callable[[Device], Batched], relative: bool) -> np.ndarray:
    sizes = drift_sizes(device)
    if not sizes:
        return np.zeros((0, *[1] * ndim))
    steps = device.drift_steps()
    exact = {name: variable(device.get(name), name, outer=True) for name in sizes if name not in steps}

    def slope(name: str) -> np.ndarray:
        if name in exact:
            return tangent(found, name, outer=True)
        nominal = device.get(name)
        step = steps[name] * np.where(np.isfinite(nominal) & (nominal != 0), np.abs(nominal), 1.0)
        low, high = (metric(device.with_values({name: nominal + x})) for x in (-step, step))
        return (high - low) / (2 * step)

    with np.errstate(all="ignore"):
        found = metric(device.with_values(exact))
        scale = value(found) if relative else 1.0
        responses = [slope(name) / scale * size for name, size in sizes.items()]
    return np.array(np.broadcast_arrays(*responses, np.empty([1] * ndim))[:-1])
