"""A measured record beside the twin of the device that took it."""

from typing import TYPE_CHECKING

import numpy as np

from qtwin_support.batch.evaluate import announce
from qtwin_support.batch.sweep import Sweep
from qtwin_support.errors import InputError, quoted
from qtwin_support.lab.records.comparison import NoiseComparison
from qtwin_support.lab.records.result import RecordNoise, band_means, window_of
from qtwin_support.noise.cache import noise_cache
from qtwin_support.noise.records import tone_density
from qtwin_support.results.result import provenance
from qtwin_support.sensors.declarations import Caution
from qtwin_support.sensors.device import Device
from qtwin_support.sensors.loading.build import DeviceSource, load
from qtwin_support.sensors.scheme import scheme_of
from qtwin_support.studies.estimates import Estimates, described
from qtwin_support.units import format_quantity, to_si

if TYPE_CHECKING:
    import xarray as xr

# A measured line is the twin's if it lies within this part of its frequency, as the mains does.
_SAME_LINE = 0.01
_ROUNDING = 1e-6


def compare_noise(measured: RecordNoise, device: DeviceSource) -> NoiseComparison:
    """A record's noise over its twin's budget, and how much of each band the twin leaves unexplained.

    The unexplained density is the root of the measured power less the twin's, without the lines that were
    found. A line of the twin that was not found counts in its band, as it does in the record's.
    A record that is slower than the shots is taken to hold their means, and a fast record of a lock-in
    to hold its output at each instant. No other filter is assumed.

    Args:
        measured: a result of `lab.record_noise`, in the unit of what the device senses. It may be in
            amperes or volts, if the device has a measured `slope` and, for volts, a `detector_gain`.
        device: a device, a preset's name or a file.

    >>> import qtwin_support as qtwin
    >>> from qtwin_support.lab import record_noise
    >>> measured = record_noise(qtwin.simulate("nv-paper", "20 s", rate="1 kHz"))
    >>> abs(float(compare_noise(measured, "nv-paper").data.band_unexplained_fraction[-1])) < 0.1
    True
    """
    if not isinstance(measured, RecordNoise):
        raise InputError(f"needs a result of lab.record_noise, but got {quoted(measured)}. Call that first.")
    loaded = load(device)
    data = _calibrated(measured.data, loaded)
    _check_unit(data.attrs["record"], data.allan_deviation.units, loaded.quantity(loaded.sensed).unit or "1")
    with noise_cache():
        estimates, step = Estimates(loaded), 1 / float(data.rate)
        period, frequency, times = estimates.period, data.frequency.values, data.averaging_time.values
        if (2 * frequency * period > 1).all():
            raise InputError(
                f"the device makes {1 / period:.4g} estimates a second, so they hold none of the record's "
                "frequencies. Check its timing, or record for longer."
            )
        stream, tones = estimates.recorded(step, float(data.duration))
        reached = 2 * frequency * period <= 1.001
        # A table made from a record starts and ends on that record's frequencies, to within rounding.
        sides = [stream.density(frequency * (1 + shift)) for shift in (-_ROUNDING, _ROUNDING)]
        power = np.where(reached, np.maximum(*sides), np.nan)

        lines, in_floor = np.zeros(data.sizes["line"]), power.copy()
        for (source, own, rms), unfolded in zip(tones, estimates.lines, strict=True):
            distance = np.abs(data.line_frequency.values - own)
            reach = max(_SAME_LINE * min(unfolded.frequency, 1 / step), 2 * float(data.resolution))
            if distance.min(initial=np.inf) < reach:
                lines[distance.argmin()] = np.hypot(lines[distance.argmin()], rms)
            else:
                in_floor[estimates.sources.index(source)] += rms**2 * _as_measured(own, data)
        weights, edges = np.where(data.on_line.values, 0, data.bins.values), data.band_stop.values
        by_source = np.array(
            [band_means(frequency, weights, row, np.append(0, edges))[0] for row in in_floor]
        )
        twin, seen = by_source.sum(axis=0), data.band_density.values**2

        unit, per_root = data.allan_deviation.units, data.density.units
        allan = np.sqrt(estimates.allan_variance(stream, tones, times).sum(axis=0))
        added = {
            "twin_density": described(
                "frequency", np.sqrt(power.sum(axis=0)), per_root, "the twin's density"
            ),
            "source_density": described(
                "source frequency", np.sqrt(power), per_root, "density of each source"
            ),
            "twin_allan_deviation": described("averaging_time", allan, unit, "the twin's Allan deviation"),
            "line_twin": described("line", lines, unit, "rms of the twin's line"),
            "band_twin": described("band", np.sqrt(twin), per_root, "the twin's rms density"),
            "band_unexplained": described(
                "band", np.sqrt(np.maximum(seen - twin, 0)), per_root, "unexplained"
            ),
            "band_unexplained_fraction": described(
                "band", 1 - twin / seen, "1", "unexplained part of the power"
            ),
            "source_band_density": described(
                "source band", np.sqrt(by_source), per_root, "that of each source"
            ),
        }
        beyond = Caution(
            not reached.all(),
            f"the record is sampled faster than the device makes estimates, so the twin ends at "
            f"{format_quantity(0.5 / (period or step), 'Hz')}. Check the device's timing",
        )
        cautions = [*estimates.cautions(frequency[reached]), beyond]
        warnings = [*measured.warnings, *announce(cautions, Sweep(loaded))]
        coords = {name: tuple(x) for name, x in estimates.source_coords().items()}
        whole = data.drop_dims("source", errors="ignore").assign({k: tuple(x) for k, x in added.items()})
        attrs = provenance("comparison", loaded, warnings)
        attrs["synthetic"] = int(data.attrs["synthetic"] or loaded.synthetic)
        return NoiseComparison(whole.assign_coords(coords).assign_attrs(attrs), loaded)


def _calibrated(data: "xr.Dataset", device: Device) -> "xr.Dataset":
    """A record of the instrument's output, in what is sensed."""
    own, sensed = data.allan_deviation.units, device.quantity(device.sensed).unit
    if (slope := scheme_of(device).output_slope(own)) is None:
        return data
    units = {own: sensed, data.density.units: f"{sensed}/sqrt(Hz)"}
    scaled = {name: x for name, x in data.data_vars.items() if x.attrs.get("units") in units}
    return data.assign(
        {n: (x / slope).assign_attrs(x.attrs, units=units[x.units]) for n, x in scaled.items()}
    )


def _as_measured(frequency: float, data: "xr.Dataset") -> np.ndarray:
    """What a line of unit rms adds to the power at each point of a measured density."""
    step, resolution, bins = 1 / float(data.rate), float(data.resolution), data.bins.values.astype(int)
    power = tone_density(frequency, step, round(1 / (step * resolution)), window_of(data))
    starts = np.rint(data.frequency.values / resolution - (bins - 1) / 2).astype(int)
    return np.add.reduceat(power[: starts[-1] + bins[-1]], starts) / bins


def _check_unit(record: str, own: str, sensed: str) -> None:
    try:
        if own == sensed or to_si(1.0, own, "" if sensed == "1" else sensed) == 1:
            return
    except InputError:
        pass
    fault, remedy = ("has no unit", "Give it one with --y-unit") if own == "1" else (f"is in {own}", "")
    remedy = remedy or f"Give the calibration with --slope, as in '2 {own}/{sensed}'"
    raise InputError(f"{record}: {fault}, but the device senses {sensed}. {remedy}.")
