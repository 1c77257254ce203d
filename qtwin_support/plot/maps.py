"""The panels of a per-pixel budget."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from qtwin_support.plot.panels import cell_edges, metric_map, sweep_axis
from qtwin_support.plot.style import colours, display_name, literal, styled
from qtwin_support.studies.maps import BudgetMap


@styled
def map_figure(result: BudgetMap) -> Figure:
    figure, panels = plt.subplots(3, 3, figsize=(9.5, 8), sharex=True, sharey=True)
    for axes, name in zip(panels[:2].flat, ["sensitivity", "rmse", "robustness"], strict=False):
        metric_map(axes, result, name)
    for axes, name in zip(panels[1], ["sensitivity", "rmse", "robustness"], strict=True):
        limiter_map(axes, result, name)
    for axes, name in zip(panels[2], ["strain_bias", "control_bias", "shot_noise"], strict=True):
        metric_map(axes, result, name)
    for axes in panels.flat:
        axes.label_outer()
        axes.set_aspect("equal")
    figure.suptitle(literal(result.device.name))
    return figure


def limiter_map(axes: Axes, result: BudgetMap, metric: str) -> None:
    """The limiter of each pixel in its colour. Masked pixels are left white."""
    flags = result.data[f"{metric}_limiter"]
    names, known = flags.flag_meanings.split(), colours(result.device)
    shown = np.ma.masked_where(result.data.valid.values == 0, flags.values)
    (x, x_label, _), (y, y_label, _) = sweep_axis(result, "x"), sweep_axis(result, "y")
    fills = ListedColormap([known[name] for name in names])
    axes.pcolormesh(
        cell_edges(x), cell_edges(y), shown, cmap=fills, vmin=-0.5, vmax=len(names) - 0.5, rasterized=True
    )
    patches = [
        Patch(color=known[names[k]], label=display_name(names[k])) for k in np.unique(shown.compressed())
    ]
    axes.legend(
        handles=patches, title="limited by", frameon=True, fontsize=8, title_fontsize=8, loc="lower left"
    )
    axes.set(xlabel=x_label, ylabel=y_label)
