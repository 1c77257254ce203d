"""The panels that measured and computed noise share: a density, and an Allan deviation."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qtwin_support.display import palette
from qtwin_support.display.text_tables import number_text, typical_size
from qtwin_support.plot.pages import Picture
from qtwin_support.plot.style import literal, scaled

TOTAL: dict[str, Any] = {"color": palette.BLACK, "linewidth": 2.8}
_LINES_NAMED = 4


def log_axes(axes: Axes, array: Any) -> float:
    """Set up logarithmic axes for a DataArray over frequency or time, and return the size of its unit."""
    size = typical_size(array.values) or 1.0
    across = array[array.dims[-1]]
    in_unit, label = scaled(array.copy(data=np.full(array.shape, size)), size=size)
    axes.set(xscale="log", yscale="log", xlabel=f"{across.long_name} ({across.units})", ylabel=label)
    axes.grid(color="#E8E8E8", linewidth=0.6)
    axes.margins(x=0.02)
    return size / in_unit.flat[0]


def source_curves(axes: Axes, sources: Any, factor: float) -> None:
    """One thin curve for each source, in its mechanism's colour."""
    across = sources[sources.dims[-1]].values
    for one in sources:
        if (one.values > 0).any():
            values = np.where(one.values > 0, one.values / factor, np.nan)
            style: dict[str, Any] = {
                "color": str(one.source_colour.values),
                "label": literal(str(one.source_label.values)),
            }
            style["linestyle"] = "--" if one.source == "photons" else "-"
            axes.plot(across, values, linewidth=1.3, marker="." if len(across) == 1 else "", **style)


def frame(axes: Axes, values: np.ndarray, below: float) -> None:
    """Show all of `values` and a factor `below` under them, so that a negligible source sets no scale."""
    if (shown := values[np.isfinite(values) & (values > 0)]).size:
        axes.set_ylim(max(shown.min(), 1e-6 * np.median(shown)) / below, shown.max() * 2.5)


def name_lines(axes: Axes, frequency: np.ndarray, height: np.ndarray, rms: np.ndarray) -> None:
    """Mark each line, and name the strongest that have room."""
    named: list[float] = []
    room = np.ptp(np.log(axes.get_xlim())) / 7
    for k in np.argsort(-rms):
        if len(named) < _LINES_NAMED and all(abs(np.log(frequency[k] / other)) > room for other in named):
            named.append(frequency[k])
            place = (frequency[k], height[k])
            text = number_text(frequency[k], "Hz")
            axes.annotate(text, place, (0, 3), textcoords="offset points", ha="center", size=9.5)


def mark_best(axes: Axes, time: float, deviation: float) -> None:
    axes.plot(time, deviation, "o", markersize=10, markerfacecolor="none", color=palette.BLACK)
    axes.annotate("best", (time, deviation), (0, 9), textcoords="offset points", ha="center", size=9.5)


def legend_below(draw: Callable[[Axes], None], alt: str, data: Any) -> Picture:
    """A panel of a report, with its legend under it, where it hides no curve."""

    def with_legend(axes: Axes) -> None:
        draw(axes)
        axes.legend(loc="upper center", bbox_to_anchor=(0.42, -0.22), ncols=2, fontsize=9)

    return Picture(with_legend, alt, 3.5 + 0.1 * data.sizes["source"])
