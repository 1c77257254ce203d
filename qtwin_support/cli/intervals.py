"""The intervals of `qtwin budget`, as text and as JSON."""

from typing import Any, NamedTuple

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
        found = {str(name): float(number) for name, number in sampled_robustness(device).items()}
        text = f"{number_text(found['robustness'], '1')} ± {found['robustness_error']:.1g}"
        reports["sampled_robustness"] = Report(f"Robustness by Monte Carlo: {text}\n", found)
    if ranges:
        intervals = parametric_intervals(device, {name: text.split(":") for name, text in ranges.items()})
        reports["parametric_intervals"] = _shares(f"over the range of {', '.join(ranges)}", intervals)
    return reports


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
