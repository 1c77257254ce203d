"""The intervals of `qtwin budget`, as text and as JSON."""

from typing import Any, NamedTuple

from qtwin_support.sensors.device import Device
from qtwin_support.studies.result import json_values
from qtwin_support.studies.tables import number_text, table_text
from qtwin_support.studies.uncertainty import parametric_intervals, resampled_intervals, sampled_robustness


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
        rows, data[name] = [], {}
        for player, bounds, leads in players:
            data[name][str(player)] = dict(
                zip(("low", "median", "high"), json_values(bounds), strict=True), leads=leads
            )
            rows.append(
                [f"  {player}", *(number_text(x, shares.units) for x in bounds[::2]), f"{100 * leads:.0f} %"]
            )
        tables.append(
            table_text([f"{metric.capitalize()} shares {condition}", "2.5 %", "97.5 %", "limiter in"], rows)
        )
    return Report("\n\n".join(tables) + "\n", data)
