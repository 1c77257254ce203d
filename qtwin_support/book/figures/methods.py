"""The figure of the chapter on methods."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from qtwin_support.display import palette
from qtwin_support.plot.style import colours, styled
from qtwin_support.sensors.device import Device

_HALF_BOX = np.array([0.21, 0.0])


@styled
def coalitions(bias: Mapping[frozenset[str], float], device: Device) -> Figure:
    """The bias (T) of each coalition, in columns by size, with an arrow for each mechanism that can join."""
    mechanisms, colour = sorted(frozenset().union(*bias)), colours(device)
    places: dict[frozenset[str], np.ndarray] = {}
    for size in range(len(mechanisms) + 1):
        column = sorted((on for on in bias if len(on) == size), key=sorted)
        places |= {on: np.array([size, (len(column) - 1) / 2 - row]) for row, on in enumerate(column)}

    figure, axes = plt.subplots(figsize=(6.5, 3.9))
    box = {"boxstyle": "round,pad=0.35", "facecolor": "#F4F4F4", "edgecolor": palette.GREY}
    for on, place in places.items():
        label = "\n".join([*(sorted(on) or ["ideal"]), rf"$\bf{{{round(bias[on] * 1e9, 1) + 0:.1f}}}$"])
        axes.text(place[0], place[1], label, ha="center", va="center", size=10, bbox=box)
        for name in (name for name in mechanisms if name not in on):
            tail, head = place + _HALF_BOX, places[on | {name}] - _HALF_BOX
            axes.annotate("", head, tail, arrowprops={"arrowstyle": "-|>", "color": colour[name], "lw": 1.6})
            change = f"{(bias[on | {name}] - bias[on]) * 1e9:+.1f}".replace("-", "−")
            # Arrows that cross do so at their middles, so those carry their labels nearer the tail.
            along = 0.27 if 0 < len(on) < len(mechanisms) - 1 and head[1] != tail[1] else 0.5
            clear = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
            x, y = tail + along * (head - tail)
            axes.text(x, y, change, ha="center", va="center", size=10, bbox=clear)
    axes.set(xlim=(-0.25, len(mechanisms) + 0.27), ylim=(-1.35, 1.35))
    axes.axis("off")
    handles = [Line2D([], [], color=colour[name], label=f"{name} joins") for name in mechanisms]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(mechanisms), fontsize=10)
    return figure
