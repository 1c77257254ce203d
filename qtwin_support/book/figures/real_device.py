"""The figures of a device that was measured against intensity."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from qtwin_support.display import palette
from qtwin_support.plot.style import colours, display_name, literal, mark_synthetic, styled
from qtwin_support.results.budget import Budget

_MEGAWATTS, _NANO = 1e10, 1e-9
_INTENSITY = "intensity (MW/cm²)"
_LINES: tuple[Any, ...] = ("-", "--", "-.", ":")
_VISIBLE_SHARE = 0.005


def _finish(axes: Axes, title: str, synthetic: bool, **labels: Any) -> None:
    axes.set(**{"title": title, "xscale": "log", "xlabel": _INTENSITY, **labels})
    if synthetic:
        mark_synthetic(axes)


def _devices_legend(figure: Figure, budgets: Sequence[Budget]) -> None:
    handles = [
        Line2D([], [], color=palette.BLACK, linestyle=line, label=literal(budget.device.name))
        for budget, line in zip(budgets, cycle(_LINES))
    ]
    figure.legend(handles=handles, loc="outside upper center", ncols=4)


@styled
def inputs(budgets: Sequence[Budget], knees: Sequence[float]) -> Figure:
    """The charge fraction, the contrast and the photons, marked at the saturation intensities `knees`."""
    figure, (charge, light) = plt.subplots(1, 2, figsize=(6.4, 3.4))
    for budget, knee, line in zip(budgets, knees, cycle(_LINES)):
        data, x = budget.data, budget.data.intensity / _MEGAWATTS
        charge.plot(x, data.charge_fraction, line, color=palette.BLACK, label="NV$^-$ fraction")
        charge.plot(x, data.effective_contrast, line, color=palette.VIOLET, label="effective contrast")
        if table := getattr(budget.device, "measured", {}).get("nv_minus_fraction"):
            rows = np.array(table.intensity) / _MEGAWATTS
            charge.errorbar(rows, table.values, table.errors, fmt="o", color=palette.BLACK, markersize=3.5)
        light.plot(x, data.photon_budget, line, color=palette.BLACK)
        at_knee = np.interp(knee, data.intensity, data.photon_budget, left=np.nan, right=np.nan)
        light.plot(knee / _MEGAWATTS, at_knee, "D", color=palette.BLACK, markersize=5)
    synthetic = any(budget.device.synthetic for budget in budgets)
    _finish(charge, "Charge and contrast", False, ylim=(0, 1))
    _finish(light, "Photons in a shot", synthetic, yscale="log")
    charge.legend(handles=charge.get_lines()[:2], loc="upper right", borderaxespad=0)
    _devices_legend(figure, budgets)
    return figure


@styled
def stacks(budgets: Sequence[Budget]) -> Figure:
    """The shares of the sensitivity on the shot floor, against intensity, for each device."""
    figure, panels = plt.subplots(1, len(budgets), figsize=(6.4, 3.4), squeeze=False, sharey=True)
    handles: dict[str, Any] = {}
    for axes, budget in zip(panels[0], budgets, strict=True):
        data, x = budget.data, budget.data.intensity / _MEGAWATTS
        shares = data.sensitivity_share
        names = [
            str(n)
            for n in shares.mechanism.values
            if (abs(shares.loc[n]) > _VISIBLE_SHARE * data.sensitivity).any()
        ]
        names.sort(key=lambda name: name == "charge")
        layers = np.array([data.coalition_sensitivity[0], *(shares.loc[name] for name in names)]) / _NANO
        fills = ["#CCCCCC", *(colours(budget.device)[name] for name in names)]
        labels = ["shot floor", *map(display_name, names)]
        handles |= dict(zip(labels, axes.stackplot(x, layers, colors=fills), strict=True))
        axes.plot(x, data.sensitivity / _NANO, color=palette.BLACK)
        axes.axvline(
            budget.optimum().intensity / _MEGAWATTS, color=palette.BLACK, linewidth=0.8, linestyle=":"
        )
        _finish(axes, literal(budget.device.name), False)
    if any(budget.device.synthetic for budget in budgets):
        panels[0, -1].set_title("synthetic data", loc="right", size=10, style="italic")
    panels[0, 0].set_ylabel("sensitivity (nT/√Hz)")
    figure.legend(list(handles.values()), list(handles), loc="outside upper center", ncols=5)
    return figure
