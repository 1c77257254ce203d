"""The two drawings of the framework chapter that hold no computed result."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from qtwin_support.display import palette
from qtwin_support.plot.style import mark_synthetic, styled

Point = tuple[float, float]


@styled
def level_scheme() -> Figure:
    """The NV centre's levels, its optical cycle, and where each error mechanism acts."""
    figure, axes = plt.subplots(figsize=(6.5, 4.1))
    axes.set(xlim=(0, 12.2), ylim=(-0.5, 7.2))
    axes.axis("off")
    levels = {r"$|0\rangle$": 0, r"$|{-1}\rangle$": 1.6, r"$|{+1}\rangle$": 2.3, "$0$": 5.8, r"$\pm1$": 6.6}
    for label, height in levels.items():
        axes.hlines(height, 2, 7, color=palette.BLACK, linewidth=2)
        axes.text(1.9, height, label, ha="right", va="center")
    axes.text(0, 0.8, "ground\n$^3A_2$", va="center")
    axes.text(0, 6.2, "excited\n$^3E$", va="center")
    axes.hlines(3.9, 9.2, 10.8, color=palette.BLACK, linewidth=2)
    axes.text(10.9, 3.9, "singlet", va="center")

    arrow(axes, (2.3, 0), (2.3, 5.8), palette.LIME, width=2.4)
    axes.text(2.15, 4.1, "pump\n532 nm", color=palette.LIME, ha="right", va="center")
    arrow(axes, (2.8, 0), (2.8, 5.8), palette.ORANGE)
    axes.text(2.9, 3.1, "leakage\n$\\epsilon$", color=palette.ORANGE, va="center", weight="bold")
    arrow(axes, (4.3, 5.8), (4.3, 0), palette.MAGENTA, width=2.4)
    axes.text(4.45, 4.1, "fluorescence\n$N$ photons", color=palette.MAGENTA, va="center")

    arrow(axes, (7, 6.6), (10, 3.95), palette.TAN, width=2.6)
    arrow(axes, (7, 5.8), (9.4, 3.95), palette.TAN, width=0.8)
    axes.text(8.5, 6.2, "crossing favours $\\pm1$,\nwhich gives contrast $C$", va="center")
    axes.plot([10.4, 10.4], [3.9, 0], color=palette.TAN, linewidth=2)
    arrow(axes, (10.4, 0), (7.05, 0), palette.TAN, width=2)
    axes.text(10.55, 1.9, "decay,\nmostly\nto $|0\\rangle$", va="center")

    arrow(axes, (4.8, 0), (4.8, 1.6), palette.BLACK, heads="<|-|>")
    axes.text(4.95, 0.6, "drive $\\Omega$", va="center")
    along = np.linspace(0, 1, 200)
    axes.plot(6.35 + 0.1 * np.sin(10 * np.pi * along), 1.6 * along, color=palette.BLUE)
    axes.text(6.6, 0.5, "dephasing $T_2^*$", color=palette.BLUE, va="center", weight="bold")
    axes.hlines(1.25, 6.6, 7.6, color=palette.VERMILLION, linestyle="--", linewidth=2)
    shift = "thermal shift\n$\\Delta D(T)$"
    axes.text(7.75, 1.4, shift, color=palette.VERMILLION, va="center", weight="bold")
    return figure


@styled
def inputs() -> Figure:
    """Three kinds of input, the solve that they feed, and the three metrics. The insets are sketches."""
    figure, panels = plt.subplot_mosaic(
        [["pulses", "flow"], ["noise", "flow"], ["maps", "flow"]], figsize=(6.5, 3.9), width_ratios=[1, 1.9]
    )
    generator = np.random.default_rng(1)
    _pulses(panels["pulses"])

    frequencies = np.arange(1, 120)[:, None]
    phases = 2 * np.pi * (frequencies * np.linspace(0, 1, 400) + generator.random(frequencies.shape))
    panels["noise"].plot((np.cos(phases) / np.sqrt(frequencies)).sum(axis=0), linewidth=0.9)
    panels["noise"].set(title=r"environment, $S_b \propto 1/f$", xticks=[], yticks=[], ylim=(-8, 5))

    texture = gaussian_filter(generator.standard_normal((24, 64)), 3)
    panels["maps"].imshow(texture, aspect="auto")
    panels["maps"].set(title="material: $T_2^*$, strain", xticks=[], yticks=[])
    mark_synthetic(panels["flow"], "schematic")
    _flow(panels["flow"])
    return figure


def _pulses(axes: Axes) -> None:
    for start, width, colour, label in (
        (0, 2, palette.LIME, "pump"),
        (2.6, 0.4, palette.BLACK, r"$\pi/2$"),
        (7, 0.4, palette.BLACK, r"$\pi/2$"),
        (8, 2, palette.LIME, "read"),
    ):
        axes.bar(start, 1, width, color=colour, align="edge")
        axes.text(start + width / 2, 1.08, label, ha="center", size=10)
    axes.bar(2, 0.08, 6, color=palette.ORANGE, align="edge", zorder=0)
    arrow(axes, (3, 0.5), (7, 0.5), palette.BLACK, width=1, heads="<|-|>")
    axes.text(5, 0.6, r"$\tau$", ha="center")
    axes.set(title=r"control, $\Omega(t)$", xticks=[], yticks=[], ylim=(0, 1.5))


def _flow(axes: Axes) -> None:
    axes.set(xlim=(0, 1), ylim=(0, 1))
    axes.axis("off")
    box = {"facecolor": "#F2F2F2", "edgecolor": palette.GREY, "boxstyle": "round,pad=0.6"}
    solve = (
        "tangent master\nequation\n\n$\\dot\\rho=\\mathcal{L}\\rho$\n"
        "$\\dot G=\\mathcal{L}G+(\\partial_b\\mathcal{L})\\rho$\n\n"
        "gives $\\rho(\\tau)$, $G(\\tau)$"
    )
    axes.text(0.37, 0.5, solve, ha="center", va="center", bbox=box)
    metrics = ("sensitivity\n$\\eta$", "accuracy\n$\\beta$", "robustness\n$R$")
    for offset, metric in zip((1, 0, -1), metrics, strict=True):
        arrow(axes, (0, 0.5 + 0.37 * offset), (0.15, 0.5 + 0.14 * offset), palette.GREY)
        arrow(axes, (0.59, 0.5 + 0.14 * offset), (0.74, 0.52 + 0.28 * offset), palette.GREY)
        axes.text(0.87, 0.52 + 0.3 * offset, metric, ha="center", va="center", bbox=box)


def arrow(axes: Axes, start: Point, end: Point, colour: str, width: float = 1.5, heads: str = "-|>") -> None:
    style = {"arrowstyle": heads, "color": colour, "linewidth": width, "shrinkA": 0, "shrinkB": 1}
    axes.annotate("", end, start, arrowprops=style)
