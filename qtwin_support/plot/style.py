"""One look for every figure, and the helpers that all of them use."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from itertools import cycle
from pathlib import Path
from typing import Any, ParamSpec

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, LogLocator, MaxNLocator, NullLocator

from qtwin_support.display import palette, progress
from qtwin_support.display.text_tables import typical_size, with_unit
from qtwin_support.sensors.channels.noisy import every_mechanism
from qtwin_support.sensors.device import Device
from qtwin_support.units import prefixed_unit

P = ParamSpec("P")
STYLE = Path(__file__).with_name("qtwin.mplstyle")
SYNTHETIC = "synthetic data"

_SYMBOLS = {
    "tau": r"$\tau$",
    "t2_star": r"$T_2^*$",
    "t2": r"$T_2$",
    "t1": r"$T_1$",
    "robustness": "robustness $R$",
    "nonlinear_zeeman": "nonlinear Zeeman",
}
_HALO = [patheffects.withStroke(linewidth=2.2, foreground=palette.BLACK)]
HALOED: dict[str, Any] = {"color": "white", "size": 10, "va": "center", "path_effects": _HALO}
"""Text that can be read on any colour of a map."""
_SPARE_COLOURS = (*palette.SERIES[1:], palette.BLACK)
_FOR_A_FILE = ContextVar("for_a_file", default=False)


@contextmanager
def for_a_file() -> Iterator[None]:
    """Keep the figures of this block from pyplot, whose back end may need a window, or be missing."""
    token = _FOR_A_FILE.set(True)
    try:
        yield
    finally:
        _FOR_A_FILE.reset(token)


def new_figure(width: float, height: float) -> Figure:
    """An empty figure of this size in inches. Every result's figure starts here."""
    if not _FOR_A_FILE.get():
        return plt.figure(figsize=(width, height))
    figure = Figure(figsize=(width, height))
    FigureCanvasAgg(figure)
    return figure


def subplots(*shape: int, figsize: tuple[float, float], **options: Any) -> tuple[Figure, Any]:
    """As pyplot's, on a `new_figure`."""
    figure = new_figure(*figsize)
    return figure, figure.subplots(*shape, **options)


def subplot_mosaic(layout: Any, *, figsize: tuple[float, float], **options: Any) -> tuple[Figure, Any]:
    """As pyplot's, on a `new_figure`."""
    figure = new_figure(*figsize)
    return figure, figure.subplot_mosaic(layout, **options)


def styled(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    """Draw a figure in the project's style, and leave the user's own settings alone."""

    @wraps(draw)
    def wrapped(*arguments: P.args, **options: P.kwargs) -> Figure:
        # A notebook shows a returned figure even if that has been saved too.
        shown = progress._kernel() is not None or not _FOR_A_FILE.get()
        if shown:
            # Load the back end first, or the context would undo the setting that shows a notebook's figures.
            plt.draw_if_interactive()
        with plt.style.context(STYLE):
            figure = draw(*arguments, **options)
            _thin_log_ticks(figure)
            figure.draw_without_rendering()
        # A notebook shows the returned figure, and would show an open one a second time.
        if shown and "inline" in matplotlib.get_backend():
            plt.close(figure)
            # It has just been laid out, and will be shown at that size.
            figure.set_layout_engine("none")
        return figure

    return wrapped


def _thin_log_ticks(figure: Figure) -> None:
    """Minor ticks are most of a wide axis's drawing time, and their labels collide on a narrow one."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if axis.get_scale() != "log":
            continue
        low, high = sorted(axis.get_view_interval())
        if high >= 100 * low:
            axis.set_minor_locator(NullLocator())
        elif isinstance(axis.get_major_formatter(), LogFormatter):
            ticks = LogLocator(subs=(1, 3)) if high > 10 * low else MaxNLocator(5, steps=[1, 2, 5, 10])
            axis.set(major_locator=ticks, major_formatter="{x:g}", minor_locator=NullLocator())


def literal(text: str) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def display_name(name: str) -> str:
    """The label of a parameter, a mechanism or a metric."""
    return _SYMBOLS.get(name) or literal(name.replace("drift.", "drift of ").replace("_", " "))


def scaled(array: Any, name: str | None = None, size: float | None = None) -> tuple[np.ndarray, str]:
    """The values of a DataArray in a unit that suits them, and the axis label that says so."""
    factor, unit = prefixed_unit(
        typical_size(array.values) if size is None else size, array.attrs.get("units", "")
    )
    own = _SYMBOLS.get(array.name) or display_name(array.attrs.get("long_name", str(array.name)))
    return array.values / factor, with_unit(name or own, literal(unit))


def is_logarithmic(values: np.ndarray) -> bool:
    """Whether swept values are spaced more evenly in their logarithm than in themselves."""
    if len(values) < 3 or not (np.isfinite(values).all() and (values > 0).all()) or np.ptp(values) == 0:
        return False
    steps, ratios = np.abs(np.diff(values)), np.abs(np.diff(np.log(values)))
    return bool(ratios.std() / ratios.mean() < steps.std() / steps.mean())


def spans_decades(values: np.ndarray) -> bool:
    """Whether a metric is positive and wide enough for a logarithmic scale."""
    finite = values[np.isfinite(values)]
    return bool(finite.size and finite.min() > 0 and finite.max() > 20 * finite.min())


def colours(device: Device) -> dict[str, str]:
    """The colour of each mechanism and drift. It does not depend on which of them leads."""
    known = {name: m.colour for m in every_mechanism(device) for name in (m.name, *m.drifts)}
    spare = dict(zip((name for name in device.drift if name not in known), cycle(_SPARE_COLOURS)))
    return {"none": "#DDDDDD", "shot_noise": palette.BLACK, **spare, **known}


def mark_synthetic(axes: Axes, note: str = SYNTHETIC) -> None:
    """Say on a panel that its data, or an input to it, is a stand-in."""
    box = {"facecolor": "white", "edgecolor": palette.GREY, "boxstyle": "round,pad=0.25", "alpha": 0.9}
    axes.text(
        0.98, 0.03, note, transform=axes.transAxes, ha="right", va="bottom", size=9, style="italic", bbox=box
    )
