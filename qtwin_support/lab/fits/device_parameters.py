"""What each kind of fit means for a device: the parameters that it gives, and where the two may differ.

A measured 1/T2 is no parameter of a cell: the nucleus slows spin destruction, and exchange and the probe add
to it. So the cell's own decay is fitted in the same way, and `wall_relaxation` takes what is missing.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, cast

import numpy as np

from qtwin_support.constants import NV_GYROMAGNETIC_RATIO
from qtwin_support.engine.jet import value
from qtwin_support.errors import InputError
from qtwin_support.lab.fits.estimates import CurveFit, Estimate, Fit
from qtwin_support.lab.fits.odmr.spectrum import OdmrFit
from qtwin_support.lab.fits.separable import CurveModel, Points, Shape, solve
from qtwin_support.sensors.loading.build import load
from qtwin_support.sensors.nv.constants import ELEMENTARY_CHARGE
from qtwin_support.sensors.nv.device import NVDevice
from qtwin_support.sensors.nv.sequences import sequence_name
from qtwin_support.sensors.vapour.decay import solve_decay
from qtwin_support.sensors.vapour.device import CaesiumDevice
from qtwin_support.units import format_quantity, to_si

Parameters = dict[str, Estimate | float | str]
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

_ROUNDS = 6
# Beyond this many lifetimes, a decay has no weight in its fit.
_LIFETIMES = 8


class DeviceUpdate(NamedTuple):
    """What to write into a device file, and what to say about it."""

    parameters: Parameters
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


def nv_update(fit: Fit, settings: Mapping[str, Any]) -> DeviceUpdate:
    """What a fit gives to an NV device whose files hold `settings`."""
    known: Parameters = {**fit.held, **fit.parameters}
    found: Parameters = {ours: known[name] for name, ours in _NV_NAMES[fit.kind].items() if name in known}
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
    if "dip" in found and (level := _without_volts(fit.parameters["level"], settings)).unit in _LEVELS:
        found[_LEVELS[level.unit]] = level
    if isinstance(fit, CurveFit) and fit.kind == "saturation" and not settings.get("measured"):
        limit = _without_volts(_in_si(fit.parameters["saturated_rate"], fit.y.unit or ""), settings)
        if limit.unit in _LEVELS:
            found["saturated_rate"] = _scaled(
                limit, 1 if limit.unit == "1/s" else 1 / ELEMENTARY_CHARGE, "1/s"
            )
    return DeviceUpdate(found, list(_nv_cautions(fit, found, settings)))


def _in_si(level: Estimate, unit: str) -> Estimate:
    for target in (*_LEVELS, "V"):
        with suppress(InputError):
            return _scaled(level, to_si(1.0, unit, target), target)
    return level


def _without_volts(level: Estimate, settings: Mapping[str, Any]) -> Estimate:
    """The size of a level, as a current if it is in volts and the device has a detector_gain."""
    gain = NVDevice.quantities()["detector_gain"].parse(settings.get("detector_gain", "none"))
    in_volts = level.unit == "V" and not isinstance(gain, str)
    return _scaled(level, 1 / gain, "A") if in_volts else _scaled(level, 1, level.unit)


def _scaled(level: Estimate, factor: float, unit: str) -> Estimate:
    return Estimate(abs(level.value) * factor, level.error * factor, unit)


def _nv_cautions(fit: Fit, found: Parameters, settings: Mapping[str, Any]) -> Iterator[str]:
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
    if fit.kind == "saturation":
        if "saturated_rate" not in found and not settings.get("measured"):
            yield (
                "the curve is neither in counts/s nor a current, so the light does not follow it. Name the "
                "unit in the signal's heading, and for volts give the device a detector_gain"
            )
        if written("beam_profile", "even") == "gaussian":
            yield (
                "a saturation power stands for an even beam, which replaces its Gaussian one. An ensemble's "
                "wings keep lighting up, so its curve overstates the power that saturates the beam's axis"
            )
    if isinstance(fit, OdmrFit):
        if "linewidth" not in NVDevice.scheme_named(sequence_name(written("sequence", ""))).uses:
            yield "linewidth and dip play a part only with 'sequence: cw'"
        if len(fit.lines) < 8 and _is_inner(fit):
            yield (
                "the deepest line is an inner one, in which several orientations that lie off the bias may "
                "coincide, so its dip would flatter the device. Fit an outermost line with --range"
            )
        along_one_axis = written("orientations", "1") == "4" and written("bias_vector", "none") == "none"
        if along_one_axis and (sharing := _outermost_orientations(fit)) > 1:
            bias, factor = ("along [001]", math.sqrt(3)) if sharing == 4 else ("between two", math.sqrt(1.5))
            yield (
                f"it takes the bias along one axis of four, but {len(fit.lines)} lines point to a bias "
                f"{bias}. Each centre then feels only a part of a field, so the device is flattered "
                f"{factor:.2f} times. Give bias_vector, or 'orientations: 1' if the centres have one axis"
            )
        if "dip" not in found:
            yield "this spectrum gives no dip and no level, so those stay as they were. Give your own"
            return
        if not found.keys() & _LEVELS.values():
            yield (
                "the level is neither in counts/s nor a current, so the light stays as it was. "
                "Name the unit in the signal's heading, and for volts give the device a detector_gain"
            )
        if abs((ratio := _steepness(fit)) - 1) > 0.15:
            yield (
                f"the fitted line is {ratio:.2f} times as steep as the lone Lorentzian that the device "
                "takes it for. Divide the device's sensitivity by that"
            )


def _outermost_orientations(fit: OdmrFit) -> int:
    """How many of an ensemble's four orientations the outermost lines hold, as far as the spectrum shows."""
    if fit.field is None:
        return 1
    if "field_z" not in fit.field_estimates:
        return 4
    # The field's least component parts the two orientations that lie nearest to it.
    gap = 2 / math.sqrt(3) * NV_GYROMAGNETIC_RATIO * fit.field_estimates["field_z"].value
    return 2 if len(fit.lines) < 8 and gap < fit.lines[0]["linewidth"].value / 2 else 1


def _is_inner(fit: OdmrFit) -> bool:
    return bool(fit.lines[0]["centre"].value < fit.parameters["centre"].value < fit.lines[-1]["centre"].value)


def _steepness(fit: CurveFit) -> float:
    """The fitted spectrum's steepest slope at its deepest line, over that of a Lorentzian."""
    centre, width, dip, level = (fit.parameters[n].value for n in ("centre", "linewidth", "dip", "level"))
    reach = width + fit.parameters.get("hyperfine", Estimate(0, 0)).value
    f = centre + reach * np.linspace(-1, 1, 2001)
    return float(np.abs(np.gradient(fit.curve(f), f)).max() / abs(3 * math.sqrt(3) / 4 * dip * level / width))


def cell_update(fit: CurveFit, cell: CaesiumDevice) -> DeviceUpdate:
    """The field, the relaxation and the readout with which `cell` gives the fitted decay."""
    frequency, t2, amplitude, noise = (fit.parameters[n] for n in ("frequency", "t2", "amplitude", "noise"))
    span, ratio = float(np.ptp(fit.x.values)), cell.species.gyromagnetic_ratio
    interval, duration = span / (len(fit.x.values) - 1), min(span, _LIFETIMES * t2.value)
    field, walls, rate_error = frequency.value / ratio, 0.0, t2.error / t2.value**2
    stretch = fit.parameters["stretch"].value if "stretch" in fit.parameters else float(fit.held["stretch"])
    for _ in range(_ROUNDS):
        changes = {"field": field, "wall_relaxation": walls, "window": duration, "sample_interval": interval}
        twin = cast(CaesiumDevice, load(cell, **changes))
        own_frequency, own_rate, spin = _as_fitted(twin, t2.value, stretch)
        field += (frequency.value - own_frequency) / ratio
        walls = max(walls + 1 / t2.value - own_rate, 0.0)

    found: Parameters = {"field": Estimate(field, frequency.error / ratio, "T")}
    cautions = []
    if not 0.5 * field < cell.field < 2 * field:
        cautions.append(
            f"its field was {format_quantity(cell.field, 'T')}. The new one holds only if the record is of "
            "the precession itself, neither mixed down nor undersampled"
        )
    if walls == 0 and own_rate - 1 / t2.value > 3 * rate_error:
        cautions.append(
            f"even with no walls it decays in {format_quantity(1 / own_rate, 's', 3)}, faster than the "
            f"measured {t2}, so its relaxation stays as it was. Check cell_temperature, the probe and "
            "spin_destruction"
        )
    else:
        found["wall_relaxation"] = Estimate(walls, rate_error, "1/s")
    delay = float(fit.held.get("delay", 0))
    if math.isnan(delay):
        cautions.append(
            "readout_noise stays as it was, since it needs the amplitude at the start of the decay, and the "
            "record's times do not count from there. Shift them, or leave out --range"
        )
        return DeviceUpdate(found, cautions)
    lost = math.exp(delay / t2.value)
    if lost > 1.2:
        cautions.append(
            f"the fit begins at {format_quantity(delay, 's')}, so readout_noise rests on an amplitude "
            f"{lost:.3g} times the fitted one. That holds if the decay began at 0 s and is exponential"
        )
    measured = spin * noise.value / (lost * amplitude.value)
    if not cell.derives("readout_noise"):
        parts = noise.error / noise.value, amplitude.error / amplitude.value, delay * rate_error
        error = measured * math.hypot(*parts)
        found |= {
            "readout_noise": Estimate(measured, error),
            "sample_interval": format_quantity(interval, "s", 6),
        }
    elif not 1 / 1.3 < (excess := measured / float(twin.number("readout_noise"))) < 1.3:
        cautions.append(
            f"against the signal, the record has {excess:.3g} times the probe's shot noise. To use it, set "
            f"'readout_noise: {measured:.3g}' and 'sample_interval: {format_quantity(interval, 's')}'"
        )
    return DeviceUpdate(found, cautions)


def _as_fitted(cell: CaesiumDevice, lifetime: float, stretch: float) -> tuple[float, float, float]:
    """The frequency (Hz), 1/T2 (1/s) and amplitude that a fit finds in the cell's own decay."""
    decay, times = solve_decay(cell, cell.window), np.linspace(0, cell.window, 200)
    model = CurveModel(
        "",
        {"t2": Shape([lifetime], 1e-4 * lifetime, 1e6 * lifetime)},
        lambda t, v: {"amplitude": np.exp(-((t / v["t2"]) ** stretch))},
    )
    found = solve(model, Points(times, np.abs(value(decay.spin.at(times))), np.ones_like(times))).values
    return float(value(decay.frequency(cell.window))), 1 / found["t2"], found["amplitude"]
