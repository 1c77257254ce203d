"""The figures of the note on charge states."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from qtwin_support.book.figures.stamp import stamp
from qtwin_support.display import palette
from qtwin_support.lab import ChargeState
from qtwin_support.lab.charge.emission import NV0_LINE, NV_MINUS_LINE
from qtwin_support.plot.charge import STATES, components
from qtwin_support.plot.style import styled

_MARKS = (("o", palette.VIOLET), ("x", palette.LIME), ("s", palette.MAGENTA))


@styled
def decomposition(result: ChargeState, index: int) -> Figure:
    figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(6.4, 4.5), height_ratios=(3, 1))
    components(top, bottom, result, index)
    for line, (state, colour) in zip((NV0_LINE, NV_MINUS_LINE), STATES.items(), strict=True):
        top.axvline(line, ymax=0.9, color=colour, linewidth=0.8, linestyle=":")
        top.text(line + 2, 1.2, f"{state} line", color=colour, size=10)
    if result.synthetic:
        stamp(figure)
    return figure


@styled
def methods(results: dict[str, ChargeState], powers: list[float] | None, truth: np.ndarray | None) -> Figure:
    """The intensity fractions by each method and, where the truth is known, their errors."""
    figure, panels = plt.subplots(1, 1 if truth is None else 2, figsize=(6.5, 3.5), squeeze=False)
    first = next(iter(results.values()))
    x = 1e3 * np.array(powers) if powers else 1 + np.arange(len(first.names))
    left, right = panels[0, 0], panels[0, -1]
    if truth is not None:
        left.plot(x, truth, linewidth=1, label="truth")
        right.axhline(0, color=palette.BLACK, linewidth=1)
        right.set_ylabel("found less true")
        right.margins(y=0.2)
    for (name, result), (marker, colour) in zip(results.items(), _MARKS, strict=False):
        left.plot(x, result.intensity_fraction, marker, color=colour, markersize=5, label=name)
        if truth is not None:
            right.plot(x, result.intensity_fraction - truth, marker, color=colour, markersize=5)
    left.set(ylabel="NV$^-$ share of the light", ylim=(0, 1))
    for axes in panels[0]:
        axes.set(xlabel="laser power (mW)" if powers else "spectrum", xscale="log" if powers else "linear")
    if first.synthetic:
        stamp(figure)
    figure.legend(loc="outside upper center", ncols=4)
    return figure
