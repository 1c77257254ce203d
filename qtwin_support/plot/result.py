"""The figure and the report of a plain result: bars, curves or maps, according to its sweep."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qtwin_support.display.text_tables import number_text
from qtwin_support.plot.pages import Page, Picture, Section, drawable, extent
from qtwin_support.plot.panels import metric_curve, metric_map
from qtwin_support.plot.style import literal, mark_synthetic, new_figure, styled
from qtwin_support.results.result import Result, contents, summary
from qtwin_support.results.summary import without_errors

# The outputs of a signal that lie between 0 and 1.
_LABELS = {"coherence": "coherence", "population": "population of $m_s = 0$"}


@styled
def figure(result: Result) -> Figure:
    dims = contents(result).sweep.dims
    names = list(without_errors(contents(result).variables))
    columns = min(len(names), 2)
    rows = -(-len(names) // columns)
    figure = new_figure(3.2 + 1.8 * columns, 0.4 + rows * (2.7 if dims else 1.1))
    for k, name in enumerate(names):
        _panel(figure.add_subplot(rows, columns, k + 1), result, name)
    if result.device.synthetic:
        mark_synthetic(figure.axes[0])
    figure.suptitle(literal(result.device.name))
    return figure


def page(result: Result) -> Page:
    plane, held = drawable(result)
    variables, _, sweep, _ = contents(plane)
    pictures = [
        Picture(partial(_panel, result=plane, name=name), extent(plane, name))
        for name, variable in without_errors(variables).items()
        if sweep.dims and variable.dims == sweep.dims
    ]
    first = Section("Summary", blocks=summary(result))
    return Page("Result", [first, Section("Figures", held, pictures)] if pictures else [first])


def _panel(axes: Axes, result: Result, name: str) -> None:
    """One variable of a plain result, as a bar, a curve or a map."""
    array, label = result.data[name], _LABELS.get(name)
    if array.ndim == 1:
        metric_curve(axes, result, name)
        _frame_curve(axes, name)
    elif array.ndim:
        metric_map(axes, result, name)
        if label:
            axes.figure.axes[-1].set_ylabel(label)
    else:
        axes.barh(0, float(array) if np.isfinite(array) else 0)
        number = literal(number_text(float(array), array.units))
        axes.set(title=f"{label or literal(array.long_name)}: {number}", yticks=[])


def _frame_curve(axes: Axes, name: str) -> None:
    """Keep an error band, which can dwarf its curve or cross zero, from setting the scale."""
    if name in _LABELS:
        axes.set(ylabel=_LABELS[name], yscale="linear", ylim=(-0.03, 1.03))
    elif axes.collections:
        y = np.asarray(axes.lines[0].get_ydata())
        if (y := y[np.isfinite(y) & (y > 0)]).size:
            low, high = axes.get_ylim()
            axes.set_ylim(max(low, y.min() / 2), min(high, y.max() * 2))
