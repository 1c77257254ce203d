"""A device's noise against frequency and averaging time, as it is printed and saved."""

from os import PathLike
from typing import Any

import numpy as np

from qtwin_support.batch.sweep import Variable
from qtwin_support.display.text_tables import Block, TextTable, number_text
from qtwin_support.results.base import json_values, write_columns
from qtwin_support.results.result import Result, contents
from qtwin_support.units import format_quantity
from qtwin_support.units.points import time_text

_ROWS = 12


class NoiseSpectrum(Result):
    """The result of `spectrum`."""

    _kind = "spectrum"

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints, in SI. `lines` is a list, and `limiter` has a source for each frequency."""
        found, held = super().to_dict(), _held(self)
        axes = {name: x for name, x in self._coords.items() if x.unit}
        lines = zip(
            held["line_source"].tolist(), found.pop("line_frequency"), found.pop("line_rms"), strict=True
        )
        found["lines"] = [dict(zip(("source", "frequency", "rms"), line, strict=True)) for line in lines]
        found["limiter"] = held["source"][held["source_density"].argmax(axis=0)].tolist()
        found["units"] |= {name: x.unit for name, x in axes.items()}
        return {name: json_values(x.values) for name, x in axes.items()} | found

    def save_csv(self, path: str | PathLike[str]) -> None:
        """Write the densities and the response, and beside them the Allan deviations and lines, in SI."""
        write_columns(path, self.data, ("frequency", "averaging_time", "line"), self.device.synthetic)

    def _nested(self, variable: Variable) -> Any:
        return super()._nested(variable) if variable.dims[:1] == ("source",) else json_values(variable.values)

    def _summary(self) -> list[Block]:
        return [*density_blocks(self), *line_blocks(self), response_text(self), *allan_blocks(self)]


def _held(result: Result) -> dict[str, np.ndarray]:
    variables, coords, *_ = contents(result)
    return {name: x.values for name, x in (variables | coords).items()}


def _by_source(result: Result, name: str, title: str, axis: str, text: Any) -> TextTable:
    """A variable and its largest sources, at the points that are nearest to powers of ten."""
    held, unit = _held(result), contents(result).variables[name].unit
    points, total, sources = held[axis], held[name], held[f"source_{name}"]
    shown = np.flatnonzero(np.isfinite(total))
    if len(shown) > _ROWS:
        powers = np.log10(points[shown])
        decades = np.arange(np.floor(powers[0]), powers[-1] + 1)
        shown = np.unique(shown[np.abs(powers[:, None] - decades).argmin(axis=0)])
    rows = []
    for k in shown:
        parts = (sources[:, k] / total[k]) ** 2
        leading = [n for n in np.argsort(-parts)[:3] if parts[n] >= 0.01]
        named = ", ".join(f"{held['source_label'][n]} {100 * parts[n]:.0f} %" for n in leading)
        rows.append([text(points[k]), number_text(total[k], unit), named])
    return TextTable(
        [axis.replace("_", " ").capitalize(), title, "limited by (part of the power)"], rows, "lrl"
    )


def _hertz(frequency: Any) -> str:
    return format_quantity(float(frequency), "Hz")


def density_blocks(result: Result) -> list[Block]:
    held, unit = _held(result), contents(result).variables["density"].unit
    sensitivity = (
        f"The density is one-sided. At {_hertz(held['analysis_frequency'])}, the sensitivity is "
        f"{number_text(float(held['sensitivity']), unit)}, which is the density over √2"
        f"{'' if held['period'] else ' before the filter'}."
    )
    return [_by_source(result, "density", "density", "frequency", _hertz), sensitivity]


def line_blocks(result: Result) -> list[Block]:
    held, unit = _held(result), contents(result).variables["line_rms"].unit
    labels = dict(zip(held["source"], held["source_label"], strict=True))
    lines = zip(held["line_frequency"], held["line_rms"], held["line_source"], strict=True)
    rows = [[_hertz(frequency), number_text(rms, unit), labels[source]] for frequency, rms, source in lines]
    return [TextTable(["Line in the estimates", "rms", "from"], rows, "lrl")] if rows else []


def response_text(result: Result) -> str:
    start, width, period = (float(_held(result)[name]) for name in ("passband_start", "bandwidth", "period"))
    text = f"The bandwidth (-3 dB) is {_hertz(width)}"
    text += f", from {_hertz(start)} to {_hertz(start + width)}." if start else "."
    if 2 * (start + width) * period > 1:
        text += (
            f" Estimates come every {time_text(period)}, so a signal above {_hertz(0.5 / period)} is aliased."
        )
    return text


def allan_blocks(result: Result) -> list[Block]:
    held, unit = _held(result), contents(result).variables["allan_deviation"].unit
    table = _by_source(result, "allan_deviation", "Allan deviation", "averaging_time", time_text)
    if np.isnan(best := float(held["best_averaging_time"])):
        return [
            table,
            f"No averaging time is better than the longest, {time_text(held['averaging_time'][-1])}.",
        ]
    least = number_text(float(held["best_allan_deviation"]), unit)
    apart = ", apart from the lines" if len(held["line_rms"]) else ""
    return [
        table,
        f"The best averaging time is {time_text(float(f'{best:.2g}'))}, which gives {least}{apart}.",
    ]
