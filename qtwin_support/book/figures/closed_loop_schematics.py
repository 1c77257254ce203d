"""The two drawings of the closed-loop chapter, which hold no computed result."""

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

from qtwin_support.book.figures.framework_schematics import Point, arrow
from qtwin_support.display import palette
from qtwin_support.plot.style import styled

_TWIN, _HARDWARE = "white", "#E6E6E6"


@styled
def loop() -> Figure:
    """What is learned once, and what is done in every round."""
    figure, axes = _canvas(3.5, "once, on the twin", "in every round")
    offline = (
        "draw a family\nof devices",
        "solve costs,\nshares, counts",
        "fit the\ngain law",
        "learn\nthe start",
    )
    _row(axes, offline, 4.0)
    online = (
        "probe and\nestimate $\\hat\\xi$",
        "diagnose: shares\nand ceilings",
        "choose a block\nand $K$",
        "adapt:\n$K$ steps",
    )
    _row(axes, online, 1.7)
    for x, label in ((7.5, "$\\lambda_K$"), (10.5, "$\\theta_0$")):
        _path(axes, [(x, 3.45), (x, 2.25)], label, (x + 0.35, 2.55))
    _path(
        axes, [(10.5, 1.15), (10.5, 0.2), (1.5, 0.2), (1.5, 1.15)], "deploy; the device drifts", (4.5, 0.42)
    )
    _path(axes, [(7.5, 1.15), (7.5, 0.2)], "skip if little\nto gain", (8.5, 0.68))
    return figure


@styled
def apparatus() -> Figure:
    """Where the loop would sit in an instrument, and what crosses between its parts."""
    figure, axes = _canvas(4.1, "design time", "run time", bottom=-1.0)
    _box(axes, (1.5, 4.0), "campaign over\nthe family")
    _box(axes, (6, 4.0), "what tuning cannot remove:\nmaterial, modulator, wiring", _HARDWARE, 4.2)
    _path(axes, [(2.7, 4.0), (3.9, 4.0)], "shares", (3.3, 4.25))
    _path(axes, [(2.2, 3.45), (2.2, 2.25)], "$\\theta_0,\\ \\lambda_K$", (2.8, 2.55))
    _path(axes, [(6, 3.45), (6, 2.25)], "next design", (6.95, 2.55))
    _box(axes, (1.5, 1.7), "controller\nholds $\\theta$")
    _box(axes, (6, 1.7), "sensor head, hidden $\\xi$\nlaser, microwaves,\ndiamond, detector", _HARDWARE, 3.4)
    _box(axes, (10.5, 1.7), "estimator\n$\\hat\\xi$ and the field")
    _box(axes, (6, -0.3), "twin: tangents and shares", width=4.0, height=0.8)
    _path(axes, [(2.7, 1.7), (4.3, 1.7)], "knobs", (3.5, 1.95))
    _path(axes, [(7.7, 1.7), (9.3, 1.7)], "counts", (8.5, 1.95))
    _path(axes, [(10.5, 1.15), (10.5, -0.3), (8, -0.3)], "$\\hat\\xi$", (9.3, -0.05))
    _path(axes, [(4, -0.3), (1.5, -0.3), (1.5, 1.15)], "$K$ masked steps", (2.75, -0.05))
    return figure


def _canvas(height: float, above: str, below: str, bottom: float = 0.0) -> tuple[Figure, Axes]:
    figure, axes = plt.subplots(figsize=(6.5, height))
    axes.set(xlim=(0, 12), ylim=(bottom, 4.7))
    axes.axis("off")
    axes.axhline(2.9, color=palette.GREY, linestyle="--", linewidth=1)
    for text, y in ((above, 3.1), (below, 2.65)):
        axes.text(0.05, y, text, style="italic", color="#555555", va="center", size=10)
    return figure, axes


def _box(
    axes: Axes, centre: Point, text: str, fill: str = _TWIN, width: float = 2.4, height: float = 1.1
) -> None:
    corner = (centre[0] - width / 2, centre[1] - height / 2)
    shape = "round,pad=0,rounding_size=0.12"
    axes.add_patch(
        FancyBboxPatch(corner, width, height, boxstyle=shape, facecolor=fill, edgecolor=palette.GREY)
    )
    axes.text(*centre, text, ha="center", va="center", size=10)


def _row(axes: Axes, texts: tuple[str, ...], y: float) -> None:
    for k, text in enumerate(texts):
        _box(axes, (1.5 + 3 * k, y), text)
        if k:
            arrow(axes, (3 * k - 0.3, y), (3 * k + 0.3, y), palette.BLACK, 1.2)


def _path(axes: Axes, corners: list[Point], label: str, at: Point) -> None:
    axes.plot(*zip(*corners[:-1], strict=True), color=palette.BLACK, linewidth=1.2)
    arrow(axes, corners[-2], corners[-1], palette.BLACK, 1.2)
    axes.text(*at, label, ha="center", va="center", size=10)
