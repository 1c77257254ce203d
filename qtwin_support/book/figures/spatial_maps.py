"""Figures of the chapter on per-pixel budgets."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from qtwin_support.book.figures.stamp import stamp
from qtwin_support.display import palette
from qtwin_support.plot.map import pixel_map
from qtwin_support.plot.style import colours, display_name, styled
from qtwin_support.results.map import BudgetMap


@styled
def six_maps(result: BudgetMap, calibrated_rabi: float) -> Figure:
    """The paper's six maps. A dashed contour marks where the drive has its calibrated strength."""
    figure, grid = plt.subplots(3, 2, figsize=(6, 8), sharex=True, sharey=True, layout="compressed")
    for axes, name in zip(
        grid.flat,
        ["sensitivity", "t2_star", "rmse", "shot_noise", "strain_bias", "control_bias"],
        strict=True,
    ):
        pixel_map(axes, result, name)
        axes.label_outer()
    grid[2, 1].contour(
        result.data.rabi, [calibrated_rabi], colors=palette.BLACK, linestyles="--", linewidths=1
    )
    stamp(figure)
    return figure


@styled
def limiters(result: BudgetMap) -> Figure:
    """Where each mechanism leads the sensitivity, and how far the bias exceeds the shot noise."""
    figure, (leader, margin) = plt.subplots(1, 2, figsize=(6.5, 3.7), sharey=True, layout="compressed")
    data, known = result.data, colours(result.device)
    shares, patches = data.sensitivity_share, []
    for name in shares.mechanism.values:
        lead = shares.sel(mechanism=name) - shares.drop_sel(mechanism=name).max("mechanism")
        if lead.max() > 0:
            # The zero of the lead lies between pixels, so the border is no staircase.
            leader.contourf(lead, [0, np.inf], colors=[known[name]])
            leader.contour(lead, [0], colors="white", linewidths=1.5)
            patches.append(Patch(color=known[name], label=display_name(name)))
    figure.legend(handles=patches, loc="outside upper left", ncols=3)
    ratio = np.maximum(abs(data.bias) / data.shot_noise, 1)
    image = margin.imshow(ratio, norm=LogNorm(1), origin="lower", interpolation="bilinear")
    figure.colorbar(image, ax=margin)
    leader.set(title="(a) Limiter of the sensitivity", xlabel="x (index)", ylabel="y (index)", aspect="equal")
    margin.set(title="(b) |Bias| / shot noise", xlabel="x (index)")
    stamp(figure)
    return figure


@styled
def wire(field: Any) -> Figure:
    """The field over (axis, y, x), as `wire_field` gives it."""
    figure, panels = plt.subplots(2, 2, figsize=(5.6, 5), sharex=True, sharey=True, layout="compressed")
    limit = float(np.abs(field).max()) * 1e6
    for axes, along in zip(panels.flat, field, strict=True):
        mesh = axes.pcolormesh(
            field.x * 1e6,
            field.y * 1e6,
            along * 1e6,
            cmap="coolwarm",
            vmin=-limit,
            vmax=limit,
            rasterized=True,
        )
        miller = along.axis.item().replace("-1", r"\bar{1}")
        axes.set(title=f"$[{miller}]$", xlabel="x (µm)", ylabel="y (µm)", aspect="equal")
        axes.label_outer()
    figure.colorbar(mesh, ax=panels, label="magnetic field (µT)")
    stamp(figure, "synthetic: a made-up wire")
    return figure
