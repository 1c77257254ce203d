"""The figure of a fit, above its residuals."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qtwin_support.display import palette
from qtwin_support.display.text_tables import with_unit
from qtwin_support.lab.fits.estimates import CurveFit
from qtwin_support.lab.fits.odmr.spectrum import OdmrFit
from qtwin_support.lab.fits.transients import ContrastFit
from qtwin_support.plot.style import display_name, is_logarithmic, literal, mark_synthetic, styled, subplots
from qtwin_support.units import prefixed_unit

_TITLES = {"t2": "$T_2$", "rabi": "Rabi frequency"}


@styled
def figure(fit: CurveFit | ContrastFit) -> Figure:
    """The data and the fit, above the residuals. For a contrast, the transients above their difference."""
    figure, (top, bottom) = subplots(2, sharex=True, figsize=(6.4, 4.4), height_ratios=(3, 1))
    if isinstance(fit, CurveFit):
        _curve(top, bottom, fit)
    else:
        _transients(top, bottom, fit)
    name, estimate = next(iter(fit.parameters.items()))
    if isinstance(fit, OdmrFit):
        name, estimate = ("field", fit.field) if fit.field else ("linewidth", fit.parameters["linewidth"])
    note = " (see warnings)" if fit.warnings else ""
    top.set_title(f"{_TITLES.get(name) or display_name(name)} = {estimate}{note}")
    top.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0, columnspacing=1)
    bottom.axhline(0, color=palette.GREY, linewidth=0.8)
    if fit.synthetic:
        mark_synthetic(top)
    return figure


def _curve(top: Axes, bottom: Axes, fit: CurveFit) -> None:
    x, y = fit.x.values, fit.y.values
    factor, unit = (1e4, "W/cm²") if fit.x.unit == "W/m^2" else prefixed_unit(x[-1], fit.x.unit or "")
    if isinstance(fit, OdmrFit):
        factor, unit = 1e6, "MHz"
    logarithmic = is_logarithmic(np.unique(x))
    fine = (np.geomspace if logarithmic else np.linspace)(x[0], x[-1], max(1000, 4 * len(x)))
    size = 4 if len(x) < 100 else 2
    top.plot(x / factor, y, "o", markersize=size, label="data")
    top.plot(fine / factor, fit.curve(fine), color=palette.VIOLET, linewidth=1.2, label="fit")
    for line in fit.lines if isinstance(fit, OdmrFit) else ():
        top.axvline(line["centre"].value / factor, color=palette.GREY, linewidth=0.6, linestyle=":", zorder=0)
    top.set_ylabel(literal(str(fit.y)))
    bottom.plot(x / factor, y - fit.curve(x), "o", markersize=size)
    label = with_unit(literal(fit.x.name), unit)
    bottom.set(xlabel=label, ylabel="residual", xscale="log" if logarithmic else "linear")


def _transients(top: Axes, bottom: Axes, fit: ContrastFit) -> None:
    factor, unit = prefixed_unit(fit.time[-1], "s")
    time = fit.time / factor
    top.plot(time, fit.bright.values, color=palette.LIME, linewidth=0.9, label="bright")
    top.plot(time, fit.dark.values, color=palette.VIOLET, linewidth=0.9, label="dark")
    bottom.plot(time, fit.bright.values - fit.dark.values, linewidth=0.7)
    for axes in (top, bottom):
        axes.axvspan(fit.gate[0] / factor, fit.gate[1] / factor, color="#E4E4E4", zorder=0, label="gate")
    top.set_ylabel("fluorescence")
    bottom.set(xlabel=f"time ({unit})", ylabel="difference")
