"""The figure and the report of a record's noise, with the twin's budget under it if there is one."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qtwin_support.display import palette
from qtwin_support.lab.records.result import (
    RecordNoise,
    allan_blocks,
    band_table,
    best_time,
    heading,
    line_blocks,
    window_of,
)
from qtwin_support.plot.noise_panels import TOTAL, frame, log_axes, mark_best, name_lines, source_curves
from qtwin_support.plot.pages import Page, Picture, Section
from qtwin_support.plot.style import literal, mark_synthetic, styled, subplots

_MEASURED = palette.VIOLET


@styled
def figure(result: RecordNoise) -> Figure:
    data = result.data
    figure, (left, right) = subplots(1, 2, figsize=(6.5, 4), width_ratios=(3, 2))
    density_panel(left, data)
    allan_panel(right, data)
    if "twin_density" in data:
        figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    if data.attrs["synthetic"]:
        mark_synthetic(left)
    figure.suptitle(literal(data.attrs["record"]) + (" (see warnings)" if result.warnings else ""))
    return figure


def page(result: RecordNoise) -> Page:
    data = result.data
    density = Picture(partial(density_panel, data=data), "The measured noise density against frequency.")
    allan = Picture(partial(allan_panel, data=data), "The Allan deviation against the averaging time.")
    method = (
        f"The density is one-sided. It is the mean of {int(data.segments):,} overlapping segments, under a "
        f"{window_of(data)} window. Every error is one standard deviation."
    )
    sections = [
        Section("The record", heading(data), blocks=[data.attrs["read"]]),
        Section("Density", method, [density], [band_table(data)]),
        Section("Lines", blocks=line_blocks(data)),
        Section("Allan deviation", pictures=[allan], blocks=allan_blocks(data)),
    ]
    return Page(f"Noise of {data.attrs['record']}", sections)


def density_panel(axes: Axes, data: Any) -> None:
    factor, frequency = log_axes(axes, data.density), data.frequency.values
    density, error = data.density.values / factor, data.density_error.values / factor
    axes.fill_between(frequency, density - error, density + error, color="#DCCBF6", linewidth=0)
    axes.plot(frequency, density, color=_MEASURED, linewidth=0.8, label="Measured", zorder=3)
    if "twin_density" in data:
        twin = data.twin_density.values / factor
        axes.plot(frequency, twin, label="Twin, total", **TOTAL)
        source_curves(axes, data.source_density, factor)
        frame(axes, np.append(density, twin), below=10)
    else:
        frame(axes, density, below=2)
    near = np.abs(frequency[:, None] - data.line_frequency.values).argmin(axis=0)
    name_lines(axes, data.line_frequency.values, density[near], data.line_rms.values)


def allan_panel(axes: Axes, data: Any) -> None:
    factor, times = log_axes(axes, data.allan_deviation), data.averaging_time.values
    deviation, error = data.allan_deviation.values / factor, data.allan_deviation_error.values / factor
    axes.errorbar(times, deviation, error, fmt="o", color=_MEASURED, markersize=3.5, linewidth=1)
    axes.margins(x=0.06)
    if "twin_allan_deviation" in data:
        axes.plot(times, data.twin_allan_deviation.values / factor, **TOTAL)
    if best := best_time(data):
        mark_best(axes, best, deviation[np.searchsorted(times, best)])
