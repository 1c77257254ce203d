"""The figures of Note 4: intervals on the shares, and the limiters over design planes."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from qtwin_support.display import palette
from qtwin_support.plot.panels import share_bars, sweep_axis
from qtwin_support.plot.style import colours, display_name, styled
from qtwin_support.results.budget import Budget, contributors

_TINT = 0.4


@styled
def intervals(budget: Budget, resampled: Any, parametric: Any) -> Figure:
    """The bias shares, with their intervals from shot noise and from uncertain inputs."""
    figure, panels = plt.subplots(1, 2, figsize=(6.5, 2.9), sharex=True, sharey=True)
    found = {"(a) Noise of one shot": resampled, "(b) Uncertain inputs": parametric}
    for axes, (title, bounds) in zip(panels, found.items(), strict=True):
        share_bars(axes, budget, "bias", bounds.bias_share)
        axes.set_title(title)
        axes.margins(x=0.35)
    return figure


@styled
def design_planes(planes: Sequence[Budget], metric: str) -> Figure:
    """Five two-axis budgets, each coloured by the limiter of `metric`, under curves of equal size."""
    # Fixed margins: laying out ten logarithmic axes takes far longer than the physics.
    figure, panels = plt.subplots(3, 2, figsize=(6.2, 6.6), layout="none")
    figure.subplots_adjust(left=0.13, right=0.96, bottom=0.08, top=0.98, hspace=0.46, wspace=0.42)
    *maps, key = panels.flat
    fills: dict[str, str] = {}
    for axes, plane in zip(maps, planes, strict=True):
        fills |= _plane(axes, plane, metric)
    patches = [Patch(color=fill, alpha=_TINT, label=display_name(name)) for name, fill in fills.items()]
    key.legend(handles=patches, title=f"limiter of the {metric}", loc="center")
    key.set_axis_off()
    return figure


def _plane(axes: Axes, plane: Budget, metric: str) -> dict[str, str]:
    """Draw one plane, and return the colour of each limiter that occurs in it."""
    data = plane.data
    dims = [str(dim) for dim in data.sensitivity.dims]
    (x, x_label, _), (y, y_label, _) = (sweep_axis(plane, dim) for dim in dims)
    axes.set(xlabel=x_label, ylabel=y_label, xscale="log", yscale="log")
    axes.minorticks_off()

    sizes, fills = np.abs(data[f"{metric}_share"].values), {}
    for k, name in enumerate(contributors(plane, metric)):
        # A border is where the lead over the runner-up passes zero, which falls between the grid's points.
        lead = (sizes[k] - np.delete(sizes, k, axis=0).max(axis=0)) / sizes.sum(axis=0)
        if lead.max() > 0:
            fills[name] = colours(plane.device)[name]
            axes.contourf(x, y, lead.T, [0, 1], colors=[fills[name]], alpha=_TINT)
            if lead.min() < 0:
                axes.contour(x, y, lead.T, [0], colors="white", linewidths=2)

    heights = {
        "sensitivity": data.sensitivity.values * 1e12,
        "bias": data.rmse.values * 1e9,
        "robustness": 100 * np.sqrt(data.robustness.values**2 - 1),
    }[metric]
    levels = sorted({float(f"{level:.2g}") for level in np.quantile(heights, [0.15, 0.5, 0.85])})
    curves = axes.contour(x, y, heights.T, levels, colors=palette.BLACK, linewidths=0.8)
    longest = [max(pieces, key=len) for pieces in curves.allsegs]
    axes.clabel(curves, fmt="%g", fontsize=10, manual=[line[len(line) // 3] for line in longest if len(line)])
    plt.setp(curves.labelTexts, clip_on=False)
    here = (plane.device.get(dim) * at[0] / data[dim].values[0] for dim, at in zip(dims, (x, y), strict=True))
    axes.plot(*here, "o", color=palette.BLACK, markersize=4, clip_on=False)
    return fills
