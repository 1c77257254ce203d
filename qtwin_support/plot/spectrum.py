"""The figure and the report of a device's spectrum: one curve for each source, under the total."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qtwin_support.display import palette
from qtwin_support.display.text_tables import number_text
from qtwin_support.plot.noise_panels import TOTAL, frame, legend_below, log_axes, mark_best, source_curves
from qtwin_support.plot.pages import Page, Picture, Section
from qtwin_support.plot.style import literal, mark_synthetic, styled, subplot_mosaic
from qtwin_support.results.spectrum import (
    NoiseSpectrum,
    allan_blocks,
    density_blocks,
    line_blocks,
    response_text,
)


@styled
def figure(result: NoiseSpectrum) -> Figure:
    layout: Any = [["density", "allan"], ["density", "response"]]
    figure, panels = subplot_mosaic(layout, figsize=(6.5, 5.2), width_ratios=(4, 3), height_ratios=(5, 3))
    _density(panels["density"], result.data)
    _allan(panels["allan"], result.data)
    _response(panels["response"], result.data)
    # A source that is only a line has no curve in the density.
    curves = {x.get_label(): x for axes in panels.values() for x in axes.get_legend_handles_labels()[0]}
    figure.legend(handles=list(curves.values()), loc="outside lower center", ncols=3)
    if result.device.synthetic:
        mark_synthetic(panels["density"])
    figure.suptitle(literal(result.device.name))
    return figure


def page(result: NoiseSpectrum) -> Page:
    data = result.data
    density = legend_below(
        partial(_density, data=data), "The noise density against frequency, by source.", data
    )
    allan = legend_below(partial(_allan, data=data), "The Allan deviation against time, by source.", data)
    response = Picture(partial(_response, data=data), "The response against the signal's frequency.", 2.4)
    sections = [
        Section("Density", pictures=[density], blocks=[*density_blocks(result), *line_blocks(result)]),
        Section("Response", response_text(result), [response]),
        Section("Allan deviation", pictures=[allan], blocks=allan_blocks(result)),
    ]
    return Page("Noise spectrum", sections)


def _under_total(axes: Axes, total: Any, sources: Any, below: float) -> float:
    factor, across = log_axes(axes, total), total[total.dims[0]].values
    axes.plot(across, total.values / factor, label="Total", marker="o" if len(across) == 1 else "", **TOTAL)
    source_curves(axes, sources, factor)
    frame(axes, total.values / factor, below)
    return factor


def _density(axes: Axes, data: Any) -> None:
    _under_total(axes, data.density, data.source_density, below=50)
    low, high = data.frequency.values[[0, -1]]
    colours = dict(zip(data.source.values, data.source_colour.values, strict=True))
    for k in np.argsort(-data.line_rms.values)[:6]:
        # A line has an rms and no density, so its height would mean nothing.
        if low <= (frequency := float(data.line_frequency[k])) <= high:
            axes.axvline(frequency, color=colours[data.line_source.values[k]], linewidth=1, linestyle=":")
            text = literal(f"{number_text(float(data.line_rms[k]), data.line_rms.units)} rms")
            place: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "ha": "right", "va": "top"}
            axes.text(frequency, 0.99, text, rotation=90, size=9.5, **place)


def _allan(axes: Axes, data: Any) -> None:
    factor = _under_total(axes, data.allan_deviation, data.source_allan_deviation, below=4)
    if np.isfinite(best := float(data.best_averaging_time)):
        mark_best(axes, best, float(data.best_allan_deviation) / factor)


def _response(axes: Axes, data: Any) -> None:
    signals, start, period = data.signal_frequency.values, float(data.passband_start), float(data.period)
    axes.plot(signals, data.signal_response.values, color=palette.BLACK, linewidth=1.3)
    axes.axvspan(
        max(start, signals[0]), min(start + float(data.bandwidth), signals[-1]), color="#EEEEEE", zorder=0
    )
    axes.set(xscale="log", xlabel="signal frequency (Hz)", ylabel="response", ylim=(0, None))
    axes.set_title(f"bandwidth {number_text(float(data.bandwidth), 'Hz')}", size=10)
    axes.margins(x=0)
    if period and signals[0] < 0.5 / period < signals[-1]:
        axes.axvline(0.5 / period, color=palette.GREY, linewidth=1, linestyle="--")
        place: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "ha": "left", "va": "bottom"}
        axes.text(0.55 / period, 0.04, "half the\nshot rate", size=9.5, **place)
