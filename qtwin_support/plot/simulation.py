"""The figure and the report of a synthetic record."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qtwin_support.display import palette
from qtwin_support.display.text_tables import with_unit
from qtwin_support.plot.pages import Page, Picture, Section
from qtwin_support.plot.style import literal, mark_synthetic, styled, subplots
from qtwin_support.results.result import summary
from qtwin_support.results.simulation import Simulation
from qtwin_support.units import prefixed_unit
from qtwin_support.units.points import time_text

_COLUMNS = 1000


@styled
def figure(result: Simulation) -> Figure:
    figure, axes = subplots(figsize=(6.5, 3.4))
    _trace(axes, result)
    mark_synthetic(axes)
    figure.suptitle(literal(result.device.name))
    return figure


def page(result: Simulation) -> Page:
    trace = Picture(partial(_trace, result=result), "The error of each synthetic estimate, against time.")
    lead = "This record was drawn from the model. Nothing in it was measured."
    return Page("Synthetic record", [Section("The record", lead, [trace], summary(result))])


def _trace(axes: Axes, result: Simulation) -> None:
    """Every sample or, of a long record, the range and the mean of each of a thousand parts."""
    data = result.data
    error, time = data.estimate.values - float(data.true_value), data.time.values
    factor, unit = prefixed_unit(np.abs(error).max(), data.estimate.units)
    second, time_unit = prefixed_unit(min(time[-1], 1), "s")
    if len(time) <= 4 * _COLUMNS:
        axes.plot(time / second, error / factor, color=palette.VIOLET, linewidth=0.7)
    else:
        starts = np.linspace(0, len(time), _COLUMNS + 1).astype(int)
        low, high, total = (x.reduceat(error, starts[:-1]) / factor for x in (np.minimum, np.maximum, np.add))
        across, label = time[starts[:-1]] / second, f"mean over {time_text(time[1] * len(time) / _COLUMNS)}"
        axes.fill_between(across, low, high, color="#DCCBF6", linewidth=0, label="range")
        axes.plot(across, total / np.diff(starts), color=palette.VIOLET, linewidth=0.8, label=label)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    axes.set(xlabel=f"time ({time_unit})", ylabel=with_unit("estimate less true value", literal(unit)))
    axes.margins(x=0)
