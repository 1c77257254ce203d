"""The intervals of `qtwin budget`, as text and as JSON."""

from typing import Any, NamedTuple

from qtwin_support.errors import InputError
from qtwin_support.sensors.device import Device
from qtwin_support.studies.result import json_values
from qtwin_support.studies.tables import number_text, table_text
from qtwin_support.studies.uncertainty import parametric_intervals, resampled_intervals, sampled_robustness
from qtwin_support.units import prefixed_unit


class Report(NamedTuple):
    text: str
    data: dict[str, Any]


def interval_reports(device: Device, sampled: bool, ranges: dict[str, str]) -> dict[str, Report]:
    reports = {}
    if sampled:
        reports["resampled_intervals"] = _shares("under the noise of one shot", resampled_intervals(device))
        reports["sampled_robustness"] = _robustness(device)
    errors = [name for name in device.uncertainty if name not in ranges] + ["the tables"] * bool(
        device.deviates()
    )
    if ranges or (sampled and errors):
        intervals = parametric_intervals(device, {name: text.split(":") for name, text in ranges.items()})
        causes = {"over the range of": list(ranges), "within the errors of": errors}
        condition = " and ".join(f"{cause} {', '.join(names)}" for cause, names in causes.items() if names)
        reports["parametric_intervals"] = _shares(condition, intervals)
    return reports


def _robustness(device: Device) -> Report:
    # A costly device gets fewer draws; the standard error says what that leaves.
    draws = int(min(max(1e6 / device.relative_cost(), 200), 20_000))
    try:
        found = {str(name): float(number) for name, number in sampled_robustness(device, draws=draws).items()}
    except InputError as error:
        # Near the end of a table the drift leaves it. The other intervals still stand.
        if not str(error).startswith("intensity: lies outside"):
            raise
        reason = "the drift of intensity leaves the measured range"
        return Report(f"Robustness by Monte Carlo: not computed, as {reason}\n", {"not_computed": reason})
    text = f"{number_text(found['robustness'], '1')} ± {found['robustness_error']:.1g}"
    return Report(f"Robustness by Monte Carlo: {text}\n", found)


def _shares(condition: str, intervals: Any) -> Report:
    tables = []
    data: dict[str, Any] = {}
    for name in (name for name in intervals if name.endswith("_share")):
        metric, shares = name.removesuffix("_share"), intervals[name]
        players = zip(
            shares[shares.dims[1]].values, shares.values.T, intervals[f"{metric}_leads"].values, strict=True
        )
        factor, unit = (
            (0.01, "%")
            if shares.units == "1"
            else prefixed_unit(abs(shares.values).max(initial=0), shares.units)
        )
        rows, data[name] = [], {}
        for player, bounds, leads in players:
            data[name][str(player)] = dict(
                zip(intervals.bound.values, json_values(bounds), strict=True), leads=leads
            )
            rows.append([f"  {player}", *(f"{x / factor:.3f}" for x in bounds[::2]), f"{100 * leads:.0f} %"])
        title = f"{metric.capitalize()} shares ({unit}) {condition}"
        tables.append(table_text([title, "2.5 %", "97.5 %", "limiter in"], rows))
    return Report("\n\n".join(tables) + "\n", data)
