"""The figure and the report of a per-pixel budget."""

from itertools import zip_longest
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from qtwin_support.plot import budget
from qtwin_support.plot.pages import Page, Picture, extent
from qtwin_support.plot.panels import cell_edges, metric_map, sweep_axis
from qtwin_support.plot.style import colours, display_name, literal, mark_synthetic, styled, subplots
from qtwin_support.results.map import LIMITED, BudgetMap, flagged
from qtwin_support.results.summary import limiter_counts
from qtwin_support.sensors.device import hooks


@styled
def figure(result: BudgetMap) -> Figure:
    rows, columns = result.data.valid.shape
    height = 1.25 * float(np.clip(rows / columns, 0.6, 1.4)) + 0.9
    figure, panels = subplots(3, 3, figsize=(6.5, 3 * height + 0.7), sharex=True, sharey=True)
    figure.set_layout_engine("compressed")
    biases = [name for name in hooks(result.device).bias_maps if name in result.data]
    parts = [*(biases or ["bias"]), "shot_noise"]
    for axes, name in zip_longest(panels[:2].flat, [*LIMITED, *parts]):
        if name:
            pixel_map(axes, result, name)
        else:
            axes.set_visible(False)
    for axes, name in zip(panels[2], LIMITED, strict=True):
        limiter_map(axes, result, name)
    for axes in panels.flat:
        axes.label_outer()
    if result.device.synthetic:
        mark_synthetic(panels[0, 0])
    figure.suptitle(literal(result.device.name))
    return figure


def page(result: BudgetMap) -> Page:
    return budget.page(result, _pictures)


def _pictures(result: BudgetMap, metric: str) -> list[Picture]:
    total = budget.TOTALS[metric]
    counts = limiter_counts(flagged(result, total)[result.data.valid.values == 1])
    return [
        Picture(lambda axes: pixel_map(axes, result, total), extent(result, total), 3.6),
        Picture(lambda axes: limiter_map(axes, result, total), f"Each pixel's limiter: {counts}.", 3.6),
    ]


def pixel_map(axes: Axes, result: BudgetMap, name: str) -> None:
    """A variable or a layer, named in the title. A bias is red where positive and blue where negative."""
    metric_map(axes, result, name)
    mesh, values = axes.collections[0], result.data[name]
    assert mesh.colorbar is not None
    title = mesh.colorbar.ax.get_ylabel()
    if name in ("bias", *hooks(result.device).bias_maps):
        mesh.colorbar.ax.set_yscale("linear")
        mesh.set(cmap="coolwarm", norm=CenteredNorm())
        if not np.nanmax(np.abs(values)) > 0:
            title = f"{display_name(name)}: none"
            mesh.set_clim(-1, 1)
            mesh.colorbar.set_ticks([0])
    mesh.colorbar.set_label("")
    axes.set(title=title.replace(" (", "\n("), aspect="equal")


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
    # Under the axis label, where it hides no pixel.
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4}
    axes.legend(handles=patches, ncols=1, labelspacing=0.2, **place)
    title = f"limiter of the\n{'RMSE' if metric == 'rmse' else metric}"
    axes.set(title=title, xlabel=x_label, ylabel=y_label, aspect="equal")
