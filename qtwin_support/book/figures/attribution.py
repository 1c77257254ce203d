"""The figures of the chapter on metric-dependent attribution."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from qtwin_support.display import palette
from qtwin_support.plot.panels import share_bars, stacked_bar
from qtwin_support.plot.style import colours, styled
from qtwin_support.results.budget import Budget, contributors

_TITLES = {"sensitivity": "Sensitivity", "bias": "Accuracy", "robustness": "Robustness"}
_SYMBOLS = {"sensitivity": r"$\eta$", "bias": r"$\beta$", "robustness": "$R$"}
_TINT = 0.5


def _wander(budget: Budget) -> xr.DataArray:
    """The relative spread of the sensitivity under drift, in per cent."""
    return 100 * (budget.data.robustness**2 - 1) ** 0.5


def _legend(figure: Figure, budget: Budget, names: list[str]) -> None:
    """Name the mechanisms. A drift has the colour of its mechanism, so it needs no entry of its own."""
    handles = [Line2D([], [], color=colours(budget.device)[name], linewidth=4) for name in names]
    figure.legend(handles, names, loc="outside upper center", ncols=len(names), columnspacing=1.2)


@styled
def against_tau(scan: Budget) -> Figure:
    """Each metric against tau, beside its shares. The net bias is drawn among the shares that make it up."""
    figure, panels = plt.subplots(3, 2, figsize=(6.5, 7.0), sharex=True)
    data, tau = scan.data, scan.data.tau.values * 1e6
    loss = data.sensitivity_share / data.sensitivity_share.sum("mechanism")
    rows = (
        (data.sensitivity * 1e12, r"$\eta$ (pT/√Hz)", 100 * loss, "share of the loss (%)"),
        (data.rmse * 1e9, "RMSE of a shot (nT)", data.bias_share * 1e9, "share of the bias (nT)"),
        (_wander(scan), r"wander of $\eta$ (%)", 100 * data.robustness_share, "share of $R^2 - 1$ (%)"),
    )
    for (left, right), metric, (total, quantity, shares, share) in zip(panels, _TITLES, rows, strict=True):
        best = int(total.values.argmin())
        left.plot(tau, total, "o-", color=palette.BLACK, markevery=[best])
        left.set(title=_TITLES[metric], ylabel=quantity, ylim=(0, None))
        for name, values in zip(contributors(scan, metric), shares.values, strict=True):
            right.plot(tau, values, color=colours(scan.device)[name])
        right.set_ylabel(share)
    net = panels[1, 1]
    net.axhline(0, color=palette.BLACK, linewidth=0.6)
    net.plot(tau, data.bias * 1e9, color=palette.BLACK, linewidth=2.4, label="net bias")
    net.legend(loc="upper right", borderaxespad=0)
    for axes in panels[-1]:
        axes.set_xlabel(r"$\tau$ (µs)")
    _legend(figure, scan, contributors(scan, "bias"))
    return figure


@styled
def at_operating_point(result: Budget, intervals: xr.Dataset) -> Figure:
    """The three budgets of one device, with resampled intervals on the bias shares."""
    figure, panels = plt.subplots(3, figsize=(6.2, 6.6), height_ratios=[6, 6, 5])
    for axes, (metric, title) in zip(panels, _TITLES.items(), strict=True):
        share_bars(axes, result, metric, intervals.bias_share if metric == "bias" else None)
        axes.set_title(title)
    panels[1].set_title(f"shot noise: {result.data.shot_noise * 1e9:.1f} nT", loc="right", size=10)
    return figure


@styled
def design_maps(plane: Budget) -> Figure:
    """Contours of each metric over (t2_star, leakage) on its limiters' colours, and the area of each."""
    figure, panels = plt.subplots(2, 2, figsize=(6.5, 6.4))
    data, limiters, areas = plane.data, plane.limiters(), panels[1, 1]
    maps = (
        (data.sensitivity * 1e12, "Sensitivity (pT/√Hz)", [20, 30, 100, 300, 1000]),
        (data.bias * 1e9, "Bias (nT)", [-1000, -500, -200, 0, 100]),
        (_wander(plane), "Robustness: wander (%)", [4.5, 5, 10]),
    )
    for axes, metric, (values, title, levels) in zip(panels.flat, _TITLES, maps, strict=False):
        axes.set(title=title, xscale="log", yscale="log", xlabel="$T_2^*$ (µs)", ylabel="leakage")
        _limiter_regions(axes, plane, metric)
        grid = data.t2_star * 1e6, data.leakage, values.transpose("leakage", "t2_star")
        lines = axes.contour(*grid, levels, colors=palette.BLACK, linewidths=0.9, linestyles="-")
        # Left to itself, Matplotlib may put a label where the frame cuts off its first digits.
        middles = [line[len(line) // 2] for level in lines.allsegs for line in level if len(line)]
        axes.clabel(lines, fmt=lambda level: f"{level:g}".replace("-", "−"), fontsize=10, manual=middles)
        cells = limiters[metric].to_series().value_counts()
        stacked_bar(areas, _SYMBOLS[metric], cells, colours(plane.device))
    areas.set(title="Limiters", xlabel="part of the plane (%)", xlim=(0, 100), ylim=(2.5, -0.5))
    leading = {str(name) for metric in ("sensitivity", "bias") for name in limiters[metric].values.flat}
    _legend(figure, plane, sorted(leading - {"none"}))
    return figure


def _limiter_regions(axes: Axes, plane: Budget, metric: str) -> None:
    """Tint where each share is the largest. Contouring its lead puts borders between grid points."""
    sizes = abs(plane.data[f"{metric}_share"]).transpose(..., "leakage", "t2_star").values
    grid = plane.data.t2_star * 1e6, plane.data.leakage
    for row, name in enumerate(contributors(plane, metric)):
        lead = (sizes[row] - np.delete(sizes, row, axis=0).max(axis=0)) / sizes.sum(axis=0)
        if lead.max() > 0:
            axes.contourf(*grid, lead, [0, 1], colors=[colours(plane.device)[name]], alpha=_TINT)
            axes.contour(*grid, lead, [0], colors="white", linewidths=2)
