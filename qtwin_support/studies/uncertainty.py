"""How far a budget can be trusted: intervals on its shares, their tables, and robustness past first order."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qtwin_support.attribution.shapley import shapley_values
from qtwin_support.batch.evaluate import sensitivities
from qtwin_support.batch.sweep import Sweep, Variable, make_sweep
from qtwin_support.display.text_tables import Block, TextTable, Title, common_unit, number_text, with_unit
from qtwin_support.engine.jet import Batched
from qtwin_support.errors import InputError, whole_number
from qtwin_support.noise.cache import noise_cache
from qtwin_support.results.base import json_values
from qtwin_support.results.budget import METRICS, Budget, one_device
from qtwin_support.results.limiters import largest, leader
from qtwin_support.results.result import contents
from qtwin_support.sensors import metrics
from qtwin_support.sensors.channels.floor import linearised, without_noise
from qtwin_support.sensors.device import Device, hooks
from qtwin_support.sensors.loading.build import DeviceSource, load
from qtwin_support.sensors.metrics import drift_sizes
from qtwin_support.studies.budget import budget

if TYPE_CHECKING:
    import xarray as xr

MAX_DRAWS = 1_000_000
_BOUNDS = {"low": 0.025, "median": 0.5, "high": 0.975}


def resampled_intervals(device: DeviceSource, *, draws: int = 500, shots: int = 1) -> "xr.Dataset":
    """95 % intervals on the bias shares, if each coalition were measured with `shots` noisy shots.

    The noise of each coalition is drawn afresh, from a normal distribution with the variance of the
    calibrated estimate. The result holds `bias_share` (bound, mechanism), with bounds `low`, `median`
    and `high`, and `bias_leads`: the fraction of draws in which each mechanism is the limiter.
    The shares have the unit of what is sensed (T for a magnetometer). Shared noise averages down no faster
    than white noise of its density at `analysis_frequency` would.

    >>> float(resampled_intervals("nv-paper").bias_leads.sel(mechanism="thermal"))
    1.0
    """
    import xarray as xr

    device = load(device)
    draws = whole_number("draws", draws, 10, MAX_DRAWS)
    if not shots >= 1:
        raise InputError(f"shots must be at least 1, but is {shots}.")
    device.check_responds()

    def of_coalition(reading: metrics.Observation, reference: metrics.Observation) -> tuple[Batched, Batched]:
        # A slow wander is the same in many shots, and they do not average it away.
        shared = np.clip(reading.density / (2 * reading.duration), reading.scatter, shots * reading.scatter)
        scatter = metrics.scatter_of(reading._replace(scatter=shared), reference.slope)
        return metrics.bias_of(reading, reference), scatter

    with noise_cache():
        device = linearised(device)
        mechanisms = device.mechanisms()
        bias, scatter = metrics.evaluate_coalitions(device, mechanisms, 1, of_coalition)
    _check_finite(scatter)
    noise = np.random.default_rng(device.seed).standard_normal((len(bias), draws))
    shares = xr.DataArray(
        shapley_values(bias[:, :1] + scatter[:, :1] / np.sqrt(shots) * noise),
        {"mechanism": [mechanism.name for mechanism in mechanisms]},
        ("mechanism", "draw"),
        attrs={"units": device.quantity(device.sensed).unit},
    )
    return _summarise({"bias": shares}, {"bias": largest(np.abs(shares.values))})


def parametric_intervals(
    device: DeviceSource, ranges: Mapping[str, Any] | None = None, *, draws: int = 500
) -> "xr.Dataset":
    """95 % intervals on every share, from what is not known exactly about the device.

    `ranges` maps a parameter, or a drift such as "drift.leakage", to (low, high). Each is drawn uniformly
    and independently. So are the device's own errors: the rows of its measured tables, and each other
    parameter under `uncertainty`, which is normal or, if it cannot be negative, log-normal.
    The result holds `*_share` and `*_leads` as in `resampled_intervals`, in the units of a budget.

    >>> intervals = parametric_intervals("nv-paper", {"t2_star": ("1 us", "2 us")})
    >>> float(intervals.sensitivity_leads.sel(mechanism="dephasing"))
    1.0
    """
    import xarray as xr

    draws = whole_number("draws", draws, 10, MAX_DRAWS)
    ends = make_sweep(load(device), ranges)
    device = ends.device
    bounded = all(v.values.shape == (2,) and np.isfinite(v.values).all() for v in ends.parameters.values())
    if not bounded or not (ends.parameters or device.uncertainty or device.deviates()):
        raise InputError("give each uncertain parameter two finite values, the low and the high.")
    generator = np.random.default_rng(device.seed)
    drawn = {
        path: generator.uniform(v.values.min(), v.values.max(), draws)
        for path, v in sorted(ends.parameters.items())
    }
    for path, values in _within_errors(device, generator, draws).items():
        drawn.setdefault(path, values)
    sweep = {path: xr.DataArray(values, dims="draw") for path, values in drawn.items()}
    result = budget(device, sweep=sweep)
    data, variables = result.data.reset_coords(drop=True), contents(result).variables
    leaders = {metric: leader(variables, metric) for metric in METRICS}
    return _summarise({metric: data[f"{metric}_share"] for metric in METRICS}, leaders)


def sampled_robustness(device: DeviceSource, *, draws: int = 20_000) -> "xr.Dataset":
    r"""Robustness by Monte Carlo: :math:`R = \sqrt{\langle\eta^2\rangle}/\eta_0` over the device's drifts.

    Unlike the linear index, it feels the curvature of the sensitivity. Drifts are normal; a parameter
    that cannot be negative drifts log-normally, with the same mean and rms, and any draw still out
    of range is moved to the nearest allowed value. The result holds `robustness`, its standard error
    `robustness_error`, and `spread`, the relative rms of the sensitivity, whose small-drift limit is
    :math:`\sqrt{R_\mathrm{lin}^2 - 1}`. All three are pure numbers.

    >>> round(float(sampled_robustness("nv-paper").spread), 2)
    0.05
    """
    import xarray as xr

    device = load(device)
    draws = whole_number("draws", draws, 10, MAX_DRAWS)
    with noise_cache():
        device = linearised(device)
        nominal = sensitivities(Sweep(device))
        _check_finite(nominal)
        pairs = (draws + 1) // 2
        # What was tuned stays as it was. Sampled noise cannot, since its traces must span each drawn shot.
        held = device if device.sample_count() else device.as_baseline()
        eta = sensitivities(Sweep(held, _drifted(device, pairs)))
    ratio = np.broadcast_to(eta / nominal, (2, pairs))
    _check_finite(ratio)
    squares = (ratio**2).mean(axis=0)
    robustness = np.sqrt(squares.mean())
    error = squares.std(ddof=1) / np.sqrt(pairs) / (2 * robustness)
    found = {"robustness": robustness, "robustness_error": error, "spread": ratio.std()}
    return xr.Dataset({name: ((), number, {"units": "1"}) for name, number in found.items()})


def _within_errors(device: Device, generator: np.random.Generator, draws: int) -> dict[str, np.ndarray]:
    drawn = {path: generator.standard_normal(draws) for path in device.deviates()}
    for name, error in device.uncertainty.items():
        if isinstance(nominal := device.get(name), str):
            raise InputError(f"uncertainty.{name}: has no use while {name} is '{nominal}'. Remove it.")
        normal = generator.standard_normal(draws)
        drawn[name] = displaced(device, name, float(error.rms(nominal)), normal)
    return drawn


def _drifted(device: Device, pairs: int) -> dict[str, Variable]:
    """Draws of the drifting parameters, in opposite pairs, which cancels the noise of the linear term."""
    sizes = metrics.drift_sizes(device)
    if not sizes:
        return {}
    generator, correlation = np.random.default_rng(device.seed), metrics.drift_correlations(device)
    normal = generator.multivariate_normal(np.zeros(len(sizes)), correlation, pairs, method="eigh")
    return {
        name: Variable(("sign", "draw"), displaced(device, name, float(size), np.array([z, -z])), {})
        for (name, size), z in zip(sizes.items(), normal.T, strict=True)
    }


def displaced(device: Device, name: str, size: float, normal: Batched, keep_mean: bool = True) -> Batched:
    """A parameter with a spread of `size`, at the standard normal deviates `normal`, within its range.

    One that cannot be negative is log-normal. The device's value is then its mean, or else its median.
    """
    nominal, quantity = device.get(name), device.quantity(name)
    if (quantity.positive or quantity.low >= 0) and nominal > 0:
        width = np.sqrt(np.log1p((size / nominal) ** 2))
        drawn = nominal * np.exp(width * normal - (width**2 / 2 if keep_mean else 0.0))
    else:
        drawn = nominal + size * normal
    return np.minimum(np.maximum(drawn, quantity.low), quantity.high)


def _summarise(shares: Mapping[str, "xr.DataArray"], leaders: Mapping[str, np.ndarray]) -> "xr.Dataset":
    import xarray as xr

    summary = xr.Dataset(coords={"bound": list(_BOUNDS)})
    for metric, draws in shares.items():
        axis = draws.dims[0]
        bounds = np.quantile(draws.values, list(_BOUNDS.values()), axis=1, method="nearest")
        leads = leaders[metric] == 1 + np.arange(len(draws))[:, None]
        summary.coords[axis] = draws[axis].values
        summary[f"{metric}_share"] = ("bound", axis), bounds, {"units": draws.attrs["units"]}
        summary[f"{metric}_leads"] = axis, leads.mean(axis=1), {"units": "1"}
    return summary


def _check_finite(values: Any) -> None:
    if not np.isfinite(values).all():
        raise InputError(
            "this device can lose its signal, so the spread has no bound. Look at its budget first."
        )


class Intervals(NamedTuple):
    blocks: list[Block]
    data: dict[str, Any]


def find_intervals(budget: Budget, sampled: bool, ranges: Mapping[str, Any]) -> Intervals:
    """With `sampled`, the intervals that need no input. `ranges` is as for `parametric_intervals`."""
    if not (sampled or ranges):
        return Intervals([], {})
    if not (one := one_device(budget)):
        raise InputError("intervals describe one device. Leave out the sweep.")
    device, parts = one.device, {}
    if sampled:
        parts["resampled_intervals"] = _shares("under the noise of one shot", resampled_intervals(device))
        # One shot seldom resolves a bias, so a second of them says more.
        if (shots := _shots_in_a_second(device)) > 1:
            averaged = resampled_intervals(device, shots=shots)
            parts["averaged_intervals"] = _shares(f"after 1 s, or {shots:,} shots", averaged)
        parts["sampled_robustness"] = _robustness(device)
    errors = [name for name in device.uncertainty if name not in ranges]
    if device.deviates():
        errors.append("the tables")
    if ranges or (sampled and errors):
        causes = {"over the range of": list(ranges), "within the errors of": errors}
        condition = " and ".join(f"{cause} {', '.join(names)}" for cause, names in causes.items() if names)
        parts["parametric_intervals"] = _shares(condition, parametric_intervals(device, ranges))
    return Intervals(
        [block for part in parts.values() for block in part.blocks],
        {name: part.data for name, part in parts.items()},
    )


def _shots_in_a_second(device: Device) -> int:
    with np.errstate(all="ignore"):
        return round(1 / float(np.ravel(without_noise(device).read().duration)[0]))


def _robustness(device: Device) -> Intervals:
    # A costly device gets fewer draws; the standard error says what that leaves.
    draws = int(min(max(1e6 / device.relative_cost(), 200), 20_000))
    try:
        found = {str(name): float(number) for name, number in sampled_robustness(device, draws=draws).items()}
    except InputError:
        # Near the end of a table the drift leaves it. The other intervals still stand.
        if not (tuned := _drifts_out_of_range(device)):
            raise
        reason = f"the drift of {tuned} leaves the measured range"
        return Intervals([f"Robustness by Monte Carlo: not computed, as {reason}"], {"not_computed": reason})
    text = f"{number_text(found['robustness'], '1')} ± {found['robustness_error']:.1g}"
    return Intervals([f"Robustness by Monte Carlo: {text}"], found)


def _drifts_out_of_range(device: Device) -> str | None:
    """The sensor's tuned parameter, if six rms of its drift, which no draw exceeds, make a faulty device."""
    tuned, sizes = hooks(device).tuned, drift_sizes(device)
    if tuned is None or tuned not in sizes:
        return None
    faults = device.with_values({tuned: device.get(tuned) + np.array([-6, 6]) * sizes[tuned]}).faults()
    return tuned if any(np.any(fault.applies) for fault in faults) else None


def _shares(condition: str, intervals: Any) -> Intervals:
    blocks: list[Block] = [Title(f"95 % intervals {condition}")]
    data: dict[str, Any] = {}
    for name in (name for name in intervals if name.endswith("_share")):
        metric, shares = name.removesuffix("_share"), intervals[name]
        contributors = zip(
            shares[shares.dims[1]].values, shares.values.T, intervals[f"{metric}_leads"].values, strict=True
        )
        factor, unit = (0.01, "%") if metric == "robustness" else common_unit(shares.values, shares.units)
        rows, data[name] = [], {}
        for contributor, bounds, leads in contributors:
            data[name][str(contributor)] = dict(
                zip(intervals.bound.values, json_values(bounds), strict=True), leads=leads
            )
            rows.append(
                [f"  {contributor}", *(f"{x / factor:.3f}" for x in bounds[::2]), f"{100 * leads:.0f} %"]
            )
        if rows:
            title = with_unit(f"{metric.capitalize()} shares", unit)
            blocks.append(TextTable([title, "2.5 %", "97.5 %", "limiter in"], rows))
    return Intervals(blocks, data)
