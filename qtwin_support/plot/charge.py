"""The figure of a spectrum in its two charge states."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qtwin_support.display import palette
from qtwin_support.lab.charge.result import ChargeState
from qtwin_support.plot.style import literal, mark_synthetic, styled, subplot_mosaic

STATES = {"NV$^0$": palette.VIOLET, "NV$^-$": palette.MAGENTA}


def components(top: Axes, bottom: Axes, result: ChargeState, index: int) -> None:
    """One spectrum with its two components, above the residual."""
    nm, counts, used = 1e9 * result.wavelength, result.counts[index], result.used
    parts, peak = result.intensities[index, :, None] * result.shapes, counts[used].max()
    top.plot(nm, counts / peak, linewidth=0.8, label="spectrum")
    for (state, colour), part in zip(STATES.items(), parts, strict=True):
        top.fill_between(nm, part / peak, color=colour, alpha=0.45, linewidth=0, label=state)
    bottom.plot(nm, np.where(used, 100 * (counts - parts.sum(axis=0)) / peak, np.nan), linewidth=0.6)
    if not used.all():
        for axes in (top, bottom):
            axes.axvspan(*nm[~used][[0, -1]], color="#E4E4E4", zorder=0, label="Raman gap")
    top.set(ylabel="counts over the peak", ylim=(0, 1.3))
    top.legend(loc="upper right")
    bottom.set(xlabel="wavelength (nm)", ylabel="residual (%)")
    if result.synthetic:
        mark_synthetic(top)


@styled
def figure(result: ChargeState) -> Figure:
    """The spectrum that fits worst, and the fraction of each spectrum if there are several."""
    several, worst = len(result.names) > 1, int(np.argmax(result.residual))
    layout: Any = [["top", "top", "all"], ["bottom", "bottom", "all"]] if several else [["top"], ["bottom"]]
    figure, panels = subplot_mosaic(layout, figsize=(6.5, 4.4), height_ratios=(3, 1))
    panels["top"].sharex(panels["bottom"])
    panels["top"].tick_params(labelbottom=False)
    components(panels["top"], panels["bottom"], result, worst)
    title = f"{literal(result.names[worst][-40:])}: NV$^-$ fraction {result.fraction[worst]:.3f}"
    panels["top"].set_title(f"{title} (the worst fit)" if several else title)
    if several:
        axes, numbers = panels["all"], 1 + np.arange(len(result.names))
        axes.errorbar(numbers, result.fraction, result.fraction_error, fmt="o", color=palette.MAGENTA)
        axes.set(xlabel="spectrum", ylabel="NV$^-$ fraction", ylim=(0, 1))
        axes.locator_params("x", integer=True)
    return figure
