"""The results of the closed-loop chapter. Each function takes the `data` of a result."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from qtwin_support.book.figures.stamp import stamp
from qtwin_support.display import palette
from qtwin_support.plot.style import colours, display_name, literal, scaled, styled
from qtwin_support.sensors.device import Device

_NT = 1e-9
_POLICY_COLOURS = {"none": palette.BLACK, "scheduled": palette.LIME, "masked": palette.VIOLET}


@styled
def fisher_matrices(ranking: Any, readouts: Sequence[str]) -> Figure:
    """How alike the drifts look to each readout: the size of the scaled Fisher matrix's entries."""
    figure, panels = plt.subplots(1, len(readouts), figsize=(6.4, 3.4), sharey=True, squeeze=False)
    names = [display_name(name).split()[0] for name in ranking.drift.values]
    for axes, readout in zip(panels[0], readouts, strict=True):
        fisher = ranking.fisher.sel(readout=readout).values
        size = np.sqrt(np.where(np.diag(fisher) > 0, np.diag(fisher), np.inf))
        overlap = np.abs(fisher) / np.outer(size, size)
        axes.imshow(overlap, vmin=0, vmax=1, cmap="Purples", aspect="auto")
        for (row, column), x in np.ndenumerate(overlap):
            ink = "white" if x > 0.6 else palette.BLACK
            axes.text(column, row, f"{x:.2f}", ha="center", va="center", size=10, color=ink)
        axes.set_xticks(range(len(names)), names, rotation=35, ha="right")
        axes.set_yticks(range(len(names)), names)
        axes.set(title=literal(readout))
    stamp(figure)
    return figure


@styled
def gain_law(campaign: Any, device: Device) -> Figure:
    """The gain of each block against the steps taken, and its ceiling against the family's variance."""
    figure, (steps, spread) = plt.subplots(1, 2, figsize=(6.5, 3.8), sharey=True)
    smooth = np.linspace(0, campaign.step.max().item(), 100)
    for block in campaign.block.values:
        law, colour = campaign.sel(block=block), colours(device).get(block, palette.BLACK)
        full = law.isel(variance=-1)
        steps.plot(full.step, full.gain / _NT**2, "o", color=colour, markersize=4)
        fitted = -full.ceiling.item() * np.expm1(-full.rate.item() * smooth)
        steps.plot(smooth, fitted / _NT**2, color=colour, linewidth=1.2)
        spread.plot(law.variance, law.ceiling / _NT**2, "o", color=colour, markersize=4, label=block)
        spread.plot([0, 1], [0, full.ceiling.item() / _NT**2], ":", color=colour, linewidth=1.2)
    steps.set(title="(a) gain and its fit", xlabel="steps $K$", ylabel="mean gain (nT$^2$)")
    spread.set(title="(b) fitted ceiling", xlabel="relative variance of the family")
    figure.legend(loc="outside upper center", ncols=5, handletextpad=0, columnspacing=0.8)
    stamp(figure)
    return figure


@styled
def one_run(comparison: Any, device: Device, parameters: Sequence[str], run: int = 0) -> Figure:
    """One device: what drifted and what was estimated, what the masked loop did, and the error."""
    data = comparison.isel(run=run)
    heights = [*[1] * len(parameters), 0.8, 1.7]
    figure, panels = plt.subplots(len(heights), figsize=(6.2, 6.4), sharex=True, height_ratios=heights)
    *drifts, effort, error = panels
    for axes, name in zip(drifts, parameters, strict=True):
        size = float(np.abs(data[f"true_{name}"]).max())
        true, label = scaled(data[f"true_{name}"], display_name(name).split()[0], size)
        axes.plot(data["round"], true, color=colours(device)[name], label="hidden")
        axes.plot(data["round"], scaled(data[f"estimated_{name}"], size=size)[0], "k.", label="estimated")
        axes.set(ylabel=label.replace(" (", "\n("))
    drifts[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)

    masked = data.sel(policy="masked")
    for block in sorted(set(masked.block.values) - {""}):
        chosen = masked.block.values == block
        effort.bar(data["round"][chosen], masked.steps[chosen], color=colours(device)[block], label=block)
    effort.set(ylabel="steps $K$")
    if effort.patches:
        effort.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0)
    for policy, colour in _POLICY_COLOURS.items():
        error.plot(
            data["round"], np.sqrt(data.objective.sel(policy=policy)) / _NT, color=colour, label=policy
        )
    error.set(xlabel="round", ylabel="rms error (nT)", ylim=(0, None))
    error.xaxis.get_major_locator().set_params(integer=True)
    error.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
    stamp(figure)
    return figure


@styled
def policies(comparison: Any) -> Figure:
    """The error of each policy, and its paired difference from the masked loop."""
    figure, (whole, paired) = plt.subplots(1, 2, figsize=(6.5, 3.9), sharey=True, width_ratios=[1.3, 1])
    rows = np.arange(comparison.sizes["policy"])
    bars = (
        ("rmse", -0.19, palette.VIOLET, "after a round's drift"),
        ("fresh_rmse", 0.19, palette.TAN, "before it"),
    )
    for name, shift, colour, label in bars:
        error = comparison[f"{name}_error"] / _NT
        whole.barh(rows + shift, comparison[name] / _NT, 0.38, xerr=error, color=colour, label=label)
    whole.set_yticks(rows, comparison.policy.values)
    whole.set(title="(a) error", xlabel="rms error (nT)", ylim=(len(rows) - 0.4, -0.6))
    figure.legend(loc="outside upper center", ncols=2)
    paired.axvline(0, color=palette.GREY, linewidth=0.8)
    paired.errorbar(comparison.excess / _NT, rows, xerr=comparison.excess_error / _NT, fmt="o", markersize=4)
    paired.set(title="(b) less masked", xlabel="difference (nT)")
    stamp(figure)
    return figure
