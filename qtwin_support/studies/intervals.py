"""The intervals of `qtwin budget` and of a report, as tables and as JSON."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.display.text_tables import Block, TextTable, Title, common_unit, number_text, with_unit
from qtwin_support.errors import InputError
from qtwin_support.results.base import json_values
from qtwin_support.results.budget import Budget, one_device
from qtwin_support.sensors.channels.floor import without_noise
from qtwin_support.sensors.device import Device, hooks
from qtwin_support.sensors.metrics import drift_sizes
from qtwin_support.studies.uncertainty import parametric_intervals, resampled_intervals, sampled_robustness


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
        players = zip(
            shares[shares.dims[1]].values, shares.values.T, intervals[f"{metric}_leads"].values, strict=True
        )
        factor, unit = (0.01, "%") if metric == "robustness" else common_unit(shares.values, shares.units)
        rows, data[name] = [], {}
        for player, bounds, leads in players:
            data[name][str(player)] = dict(
                zip(intervals.bound.values, json_values(bounds), strict=True), leads=leads
            )
            rows.append([f"  {player}", *(f"{x / factor:.3f}" for x in bounds[::2]), f"{100 * leads:.0f} %"])
        if rows:
            title = with_unit(f"{metric.capitalize()} shares", unit)
            blocks.append(TextTable([title, "2.5 %", "97.5 %", "limiter in"], rows))
    return Intervals(blocks, data)
