"""Figures of the chapter on the ten-level model."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from scipy.linalg import block_diag

from qtwin_support.display import palette
from qtwin_support.plot.style import styled

Point = tuple[float, float]


@styled
def levels(strains: np.ndarray, energies: np.ndarray, zero_character: np.ndarray) -> Figure:
    """The level scheme, and the excited `energies` (strains, 6) coloured by their m_s = 0 content."""
    figure, (scheme, fan) = plt.subplots(2, 1, figsize=(5.2, 6.2))
    _level_scheme(scheme)
    across = np.broadcast_to(strains[:, None], energies.shape)
    dots = fan.scatter(across / 1e9, energies / 1e9, c=zero_character, s=4, vmin=0, vmax=1, cmap="cividis")
    figure.colorbar(dots, ax=fan, label="weight of $m_s = 0$")
    fan.set(xlabel=r"strain $E_\perp$ (GHz)", ylabel="energy (GHz)", title="(b) The six excited levels")
    return figure


def _level_scheme(axes: Axes) -> None:
    def arrow(start: Point, end: Point, colour: str, style: str = "-|>", width: float = 1.6) -> None:
        line = {"arrowstyle": style, "color": colour, "linewidth": width, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", end, start, arrowprops=line)

    for name, floor in (("ground", 0.0), ("$E_y$", 5.6), ("$E_x$", 8.2)):
        axes.hlines(floor + np.array([0, 0.7, 0.9]), 0, 4, color=palette.BLACK, linewidth=1.3)
        axes.text(-0.15, floor, "0", ha="right", va="center", size=10)
        axes.text(-0.15, floor + 0.8, "±1", ha="right", va="center", size=10)
        axes.text(-1.1, floor + 0.4, name, ha="right", va="center")
    axes.hlines(3.6, 5.8, 7.8, color=palette.BLACK, linewidth=1.3)
    axes.text(7.95, 3.6, "singlet", va="center")

    arrow((1.0, 0.9), (1.0, 5.6), palette.LIME)
    axes.text(0.8, 3.25, "pump", color=palette.LIME, rotation=90, ha="right", va="center")
    arrow((2.8, 5.6), (2.8, 0.9), palette.MAGENTA)
    axes.text(2.6, 3.25, "fluorescence", color=palette.MAGENTA, rotation=90, ha="right", va="center")
    arrow((1.0, 6.5), (1.0, 8.2), palette.CYAN, "<|-|>")
    axes.text(1.3, 7.35, "hopping", color=palette.CYAN, va="center")
    arrow((4.1, 6.4), (7.0, 3.7), palette.VIOLET, width=2.6)
    arrow((4.1, 5.6), (6.1, 3.7), palette.VIOLET, width=0.8)
    axes.text(5.6, 5.5, "crossing, from\nboth orbitals", color=palette.VIOLET)
    arrow((7.0, 3.5), (4.1, 0.0), palette.BLACK, width=2.6)
    arrow((6.1, 3.5), (4.1, 0.9), palette.BLACK, width=1.2)
    axes.text(6.0, 1.2, "singlet decay", color=palette.BLACK)
    axes.set(xlim=(-3.1, 10), ylim=(-0.6, 9.6), title="(a) Levels and jumps (not to scale)")
    axes.set_axis_off()


@styled
def reduction(whole: np.ndarray, blocks: Sequence[np.ndarray], labels: Sequence[str]) -> Figure:
    """Where the whole generator is non-zero, beside the `blocks` that are left of it."""
    figure, (before, after) = plt.subplots(1, 2, figsize=(6.5, 3.7))
    small = block_diag(*blocks)
    for axes, matrix in ((before, whole), (after, small)):
        axes.imshow(matrix != 0, cmap=ListedColormap(["white", palette.VIOLET]), interpolation="nearest")
        axes.spines[:].set_visible(True)
    before.set(title=f"(a) {len(whole)} unknowns", xlabel="from coordinate", ylabel="to coordinate")
    edges = np.arange(len(small) + 1) - 0.5
    after.hlines(edges, edges[0], edges[-1], color="white", linewidth=1.5)
    after.vlines(edges, edges[0], edges[-1], color="white", linewidth=1.5)
    for edge in np.cumsum([len(block) for block in blocks[:-1]]) - 0.5:
        after.axhline(edge, color=palette.BLACK, linewidth=0.8)
        after.axvline(edge, color=palette.BLACK, linewidth=0.8)
    after.set_xticks(range(len(small)), labels, rotation=55, ha="right", rotation_mode="anchor", size=10)
    after.set_yticks(range(len(small)), labels, size=10)
    after.set_title(f"(b) {' + '.join(str(len(block)) for block in blocks)} unknowns")
    return figure
