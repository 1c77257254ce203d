"""The figure and the report of an ODMR spectrum."""

from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qtwin_support.display import palette
from qtwin_support.plot.pages import Page, Picture, Section
from qtwin_support.plot.style import literal, mark_synthetic, styled, subplots
from qtwin_support.results.odmr import ODMR
from qtwin_support.results.result import summary

_MARKERS = "osD^"


@styled
def figure(result: ODMR) -> Figure:
    figure, axes = subplots(figsize=(6.5, 3.8))
    _spectrum(axes, result)
    axes.set_title(literal(f"{result.device.name}: modelled ODMR spectrum"))
    if result.device.synthetic:
        mark_synthetic(axes)
    return figure


def page(result: ODMR) -> Page:
    picture = Picture(
        partial(_spectrum, result=result), "The fluorescence against frequency, with a dip at each line."
    )
    return Page(
        "ODMR spectrum", [Section("Lines", blocks=summary(result)), Section("Spectrum", pictures=[picture])]
    )


def _spectrum(axes: Axes, result: ODMR) -> None:
    data = result.data
    axes.plot(data.frequency / 1e6, 100 * data.fluorescence, color=palette.BLACK, linewidth=1)
    limits, depth = axes.get_xlim(), 100 * float(1 - data.fluorescence.min())
    seen = data.lines[data.dips > 0]
    for marker, name in zip(_MARKERS, dict.fromkeys(seen.orientation.values), strict=False):
        centres = seen[seen.orientation == name] / 1e6
        style = {"color": palette.BLACK, "markerfacecolor": "none", "label": f"[{name}]"}
        axes.plot(centres, [100 + 0.08 * depth] * len(centres), marker, **style)  # type: ignore[arg-type]
    axes.set(xlabel="microwave frequency (MHz)", ylabel="fluorescence (%)", xlim=limits)
    axes.set_ylim(top=100 + 0.35 * depth + 1e-9)
    if seen.size:
        axes.legend(ncols=4, loc="upper center", frameon=False, handletextpad=0, columnspacing=0.8)
