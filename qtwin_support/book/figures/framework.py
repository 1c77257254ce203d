"""The computed figures of the framework chapter."""

import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from qtwin_support.display import palette
from qtwin_support.plot.panels import stacked_bar
from qtwin_support.plot.style import colours, mark_synthetic, styled
from qtwin_support.results.budget import Budget

_TAU = r"$\tau$ (µs)"
_SENSITIVITY = "sensitivity (pT/√Hz)"
_ENSEMBLE_COLOURS = (palette.BLACK, palette.VIOLET)


@styled
def budget_and_optima(result: Budget, best_taus: dict[str, float], longest: float) -> Figure:
    """Each metric's fractional shares, over a strip with each metric's best tau up to `longest` (s)."""
    figure, (bars, strip) = plt.subplots(2, figsize=(6.4, 3.9), height_ratios=[3, 1])
    titles = {"sensitivity": "sensitivity", "bias": "accuracy", "robustness": "robustness"}
    fills = colours(result.device)
    for metric, title in titles.items():
        stacked_bar(bars, title, abs(result.data[f"{metric}_share"]).to_series(), fills)
    bars.set(xlabel="size of the share (% of the summed sizes)", xlim=(0, 100), ylim=(2.5, -0.5))
    names = [str(name) for name in result.data.mechanism.values]
    handles = [plt.Rectangle((0, 0), 1, 1, color=fills[name]) for name in names]
    figure.legend(handles, names, loc="outside upper center", ncols=len(names), columnspacing=1)

    for title, tau in best_taus.items():
        strip.vlines(tau * 1e6, 0, 0.3, color=palette.BLACK, linewidth=1)
        strip.plot(tau * 1e6, 0.3, "o", color=palette.BLACK)
        strip.text(tau * 1e6, 0.45, f"{title}\n{tau * 1e6:.3g} µs", ha="center", size=10)
    strip.set(xlabel=f"best {_TAU}", xlim=(-0.06e6 * longest, 1e6 * longest), ylim=(0, 1.2), yticks=[])
    strip.spines["left"].set_visible(False)
    return figure


@styled
def pipeline(stages: dict[str, pd.DataFrame]) -> Figure:
    """From the slope to the sensitivity, for two ensembles. Each table has the wait as its index."""
    figure, panels = plt.subplots(2, 2, figsize=(6.4, 5.2), sharex=True)
    drawn = (
        ("slope", 1e-6, "1. Tangent", r"$\partial_b p$ (1/µT)"),
        ("depth", 1, "2. Readout", "depth of the fringe, $CV$"),
        ("fisher", 1e-18, "3. Photon statistics", "information $F$ (1/nT²)"),
        ("sensitivity", 1e12, "4. Sensitivity", _SENSITIVITY),
    )
    for (label, stage), colour in zip(stages.items(), _ENSEMBLE_COLOURS, strict=True):
        for axes, (name, factor, title, quantity) in zip(panels.flat, drawn, strict=True):
            axes.plot(stage.index * 1e6, stage[name] * factor, color=colour, label=label)
            axes.set(title=title, ylabel=quantity)
        few = stage.iloc[2::6]
        (circles,) = panels[0, 0].plot(few.index * 1e6, few.difference * 1e-6, "o", color=colour, mfc="none")
    lines, labels = panels[0, 1].get_legend_handles_labels()
    figure.legend([*lines, circles], [*labels, "finite differences"], loc="outside upper center", ncols=3)
    for axes in (panels[1, 0], panels[1, 1]):
        axes.set(xlabel=_TAU, yscale="log")
    panels[1, 1].set_ylim(bottom=panels[1, 1].get_ylim()[0] / 2)
    mark_synthetic(panels[1, 1], "inferred inputs")
    return figure


@styled
def nitrogen(curves: xr.Dataset, closed_form: xr.DataArray, conversion: xr.DataArray) -> Figure:
    """A budget over (efficiency, ppm, ratio), the closed-form optimum, and the conversion efficiency."""
    figure, (family, best) = plt.subplots(2, figsize=(6.4, 7.0))
    _family(family, curves.sel(efficiency="rolls off"))
    t2_star, floor = curves.t2_star * 1e6, curves.sensitivity.min("ratio") * 1e12
    for efficiency, colour, dashes in (("rolls off", palette.BLACK, "-"), ("constant", palette.VIOLET, "--")):
        at = {"efficiency": efficiency}
        label = rf"$E_\mathrm{{conv}}$ {efficiency}"
        best.plot(t2_star, closed_form.sel(at) * 1e12, dashes, color=colour, label=f"{label}: formula")
        best.plot(t2_star, floor.sel(at), "o", color=colour, mfc="white", label=f"{label}: model")
    best.set(title="The floor of each curve", xlabel="$T_2^*$ (µs)", ylabel=f"best {_SENSITIVITY}")
    best.set(xscale="log", ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=2)
    inset = best.inset_axes((0.6, 0.56, 0.38, 0.42))
    inset.semilogx(conversion.ppm, 100 * conversion.sel(efficiency="rolls off"), color=palette.BLACK)
    inset.semilogx(conversion.ppm, 100 * conversion.sel(efficiency="constant"), "--", color=palette.VIOLET)
    inset.set(xlabel="[N] (ppm)", ylabel=r"$E_\mathrm{conv}$ (%)", ylim=(0, None))
    mark_synthetic(family, "synthetic conversion efficiency")
    return figure


def _family(axes: Axes, curves: xr.Dataset) -> None:
    scale = plt.cm.ScalarMappable(LogNorm(float(curves.ppm.min()), float(curves.ppm.max())), "viridis")
    for ppm in curves.ppm.values:
        curve = curves.sel(ppm=ppm)
        floor = curve.isel(curve.sensitivity.argmin(["ratio"]))
        axes.plot(curve.tau * 1e6, curve.sensitivity * 1e12, color=scale.to_rgba(ppm), linewidth=1.4)
        axes.plot(floor.tau * 1e6, floor.sensitivity * 1e12, "o", color=scale.to_rgba(ppm), markersize=4)
    axes.set(title="One curve for each concentration", xlabel=_TAU, ylabel=_SENSITIVITY)
    axes.set(xscale="log", yscale="log", ylim=(0.6e12 * float(curves.sensitivity.min()), None))
    axes.figure.colorbar(scale, ax=axes, label="[N] (ppm)")
