"""What each kind of fit means for a device: the parameters that it gives, and where the two may differ."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.errors import InputError
from qtwin_support.lab.fits.estimates import CurveFit, Estimate, Fit
from qtwin_support.lab.fits.odmr.spectrum import OdmrFit

Found = dict[str, Estimate | float | str]
"""Parameters of a device. One that the fit's model held fixed has no error."""

# For each kind of fit, its names for what it measures, and the device's.
_NV_NAMES = {
    "ramsey": {"t2_star": "t2_star", "stretch": "stretch"},
    "echo": {"t2": "t2", "stretch": "t2_stretch"},
    "t1": {"t1": "t1"},
    "rabi": {"rabi": "rabi"},
    "contrast": {"contrast": "contrast"},
    "saturation": {"saturation_power": "saturation_power"},
    "odmr": {"linewidth": "linewidth", "dip": "dip"},
}
_LEVELS = {"1/s": "count_rate", "A": "photocurrent"}
# In hertz. A line this narrow would take a T2* of 3 ms.
_NARROWEST_LINE = 100.0


class Findings(NamedTuple):
    parameters: Found
    cautions: list[str]


def check_determined(fit: Fit) -> None:
    """Refuse a fit that the data leave open."""
    if fit.objection:
        raise InputError(f"the fit is not determined: {fit.objection}.")
    for name in fit.parameters.keys() & _NV_NAMES.get(fit.kind, {"frequency", "t2", "amplitude"}):
        estimate = fit.parameters[name]
        faint = name == "contrast" and estimate.value < 4 * estimate.error
        if faint or not estimate.is_determined or estimate.value <= 0:
            raise InputError(f"{name} = {estimate} is not determined by the data.")


def diamond_findings(fit: Fit, settings: Mapping[str, Any]) -> Findings:
    """What a fit gives to an NV device whose files hold `settings`."""
    known: Found = {**fit.held, **fit.parameters}
    found: Found = {ours: known[name] for name, ours in _NV_NAMES[fit.kind].items() if name in known}
    if not found:
        raise InputError(
            "a device takes a saturation power, and has no parameter for a saturation intensity."
        )
    if float(fit.held.get("waits", 1)) > 2:
        raise InputError("t2 is that of a Hahn echo, and a train of pulses lasts longer. Set t2_scaling.")
    if fit.kind == "odmr" and (width := fit.parameters["linewidth"]).value < _NARROWEST_LINE:
        raise InputError(f"no NV line is as narrow as {width}. Check the unit of the frequencies.")
    if fit.kind == "ramsey" and fit.held.get("hyperfine", "none") != "none":
        found["hyperfine"] = fit.held["hyperfine"]
    if "dip" in found and (level := fit.parameters["level"]).unit in _LEVELS:
        found[_LEVELS[level.unit]] = level._replace(value=abs(level.value))
    return Findings(found, list(_cautions(fit, found, settings)))


def _cautions(fit: Fit, found: Found, settings: Mapping[str, Any]) -> Iterator[str]:
    """Where the device's model means something else by a parameter than the measurement does."""

    def written(name: str, default: str) -> str:
        return str(settings.get(name, default)).strip().lower()

    stretch = fit.parameters.get("stretch")
    if stretch and fit.kind == "t1" and abs(stretch.value - 1) > max(0.1, 3 * stretch.error):
        yield f"the decay has a stretch of {stretch}, but a device takes only its 1/e time"
    if fit.kind == "ramsey" and "hyperfine" not in found and written("hyperfine", "none") != "none":
        yield (
            "it has hyperfine lines but the fit has none, so their beats may count twice. "
            "Fit again with --hyperfine"
        )
    if fit.kind == "contrast" and (fraction := written("nv_minus_fraction", "1")) not in (
        "1",
        "1.0",
        "100 %",
    ):
        yield (
            f"its nv_minus_fraction of {fraction} dilutes this contrast. If the transients already include "
            "the light of NV0, set it to 1"
        )
    if isinstance(fit, OdmrFit):
        if written("sequence", "") != "cw":
            yield "linewidth and dip play a part only with 'sequence: cw'"
        if len(fit.lines) < 8 and _is_inner(fit):
            yield (
                "the deepest line is an inner one, in which several orientations that lie off the bias may "
                "coincide, so its dip would flatter the device. Fit an outermost line with --range"
            )
        if "dip" not in found:
            yield "this spectrum gives no dip and no level, so those stay as they were. Give your own"
            return
        if not found.keys() & _LEVELS.values():
            yield (
                "the level is neither in counts/s nor a current, so the light stays as it was. "
                "Give count_rate or photocurrent, or name the unit in the signal's heading"
            )
        if abs((ratio := _steepness(fit)) - 1) > 0.15:
            yield (
                f"the fitted line is {ratio:.2f} times as steep as the lone Lorentzian that the device "
                "takes it for. Divide the device's sensitivity by that"
            )


def _is_inner(fit: OdmrFit) -> bool:
    return bool(fit.lines[0]["centre"].value < fit.parameters["centre"].value < fit.lines[-1]["centre"].value)


def _steepness(fit: CurveFit) -> float:
    """The fitted spectrum's steepest slope at its deepest line, over that of a Lorentzian."""
    centre, width, dip, level = (fit.parameters[n].value for n in ("centre", "linewidth", "dip", "level"))
    reach = width + fit.parameters.get("hyperfine", Estimate(0, 0)).value
    f = centre + reach * np.linspace(-1, 1, 2001)
    return float(np.abs(np.gradient(fit.curve(f), f)).max() / abs(3 * math.sqrt(3) / 4 * dip * level / width))
