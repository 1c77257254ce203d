"""What was found in a recording, as a table, as plain values for JSON, and as netCDF."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from qtwin_support.display.text_tables import Block, TextTable
from qtwin_support.lab.cardiac.analysis import Magnetocardiogram
from qtwin_support.lab.cardiac.beats import ALIKE, Beats
from qtwin_support.lab.cardiac.dipoles import MOMENT_UNITS
from qtwin_support.lab.cardiac.monte_carlo import TARGET, ErrorMap
from qtwin_support.lab.cardiac.recording import NOTICE, counted, listed
from qtwin_support.results.base import Outcome, write_netcdf
from qtwin_support.units import format_quantity
from qtwin_support.version import __version__

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 1
_DENSITY = "T/sqrt(Hz)"
# Too long to print: these are saved only.
_LONG_AXES = {"frequency", "delay"}


def report(found: dict[str, Any]) -> list[Block]:
    """The table and the notice, from what `--json` would print."""
    rows = [*_beat_rows(found), *(_source_rows(found) if "source" in found else [])]
    label = "The recording is synthetic. " if found["synthetic"] else ""
    return [TextTable(["", ""], rows, "ll"), label + found["notice"]]


def _beat_rows(found: dict[str, Any]) -> Iterator[list[str]]:
    without = f", without {listed(list(found['faults']))}" if found["faults"] else ""
    yield ["Channels", f"{len(found['channels'])}{without}"]
    if found["gaps"]:
        yield ["Gaps", f"{len(found['gaps']):,}, {np.diff(found['gaps']).sum():.3g} s in all"]
    averaged = f", of which {found['beats_averaged']:,} averaged" if "source" in found else ""
    first, last = found["times"][0], found["times"][-1]
    when = f"at {first:.2f} s" if first == last else f"from {first:.2f} s to {last:.2f} s"
    yield ["Beats", f"{found['beats']:,} {when}{averaged}"]
    rate = f"{found['heart_rate']:.1f} a minute" if found["heart_rate"] else "unknown"
    unlike = found["likeness"] is not None and found["likeness"] < ALIKE
    yield ["Heart rate", "unknown, as the beats do not resemble one another" if unlike else rate]


def _source_rows(found: dict[str, Any]) -> Iterator[list[str]]:
    def shown(name: str) -> str:
        return "unknown" if found[name] is None else format_quantity(found[name], found["units"][name], 3)

    band = f"between {found['band'][0]:g} and {found['band'][1]:g} Hz"
    if found["modes"]:
        floors = f"{shown('floor_before')} before rejection and {shown('floor_after')} after"
        yield ["Noise floor", f"{floors}, {band}"]
        removal = f"by removing {counted(found['modes'], 'mode')}"
        cost = f"which takes {100 * found['signal_lost']:.2g} % of the QRS field"
        yield ["Rejection", f"{found['rejection']:.3g} times, {removal}, {cost}"]
    else:
        yield ["Noise floor", f"{shown('floor_before')} {band}"]
        yield ["Rejection", "none"]
    peak = format_quantity(np.abs(found["qrs_map"]).max(), "T", 3)
    yield ["QRS field", f"up to {peak}; the noise of the average is {shown('average_noise')}"]
    moment = f"{np.linalg.norm(found['moment']):.3g} {found['units']['moment']}"
    misfit = f"{100 * found['residual']:.2g} %"
    medium = "in free space" if found["conductor"] == "free" else "in a conducting half-space"
    yield ["Source", f"a {found['source']} dipole of {moment} {medium}, with a misfit of {misfit}"]
    position = ", ".join(f"{round(1e3 * x, 1) + 0:.1f}" for x in found["position"])
    error = "on a wall of the search" if found["on_bound"] else f"± {1e3 * found['position_error']:.1f} mm"
    yield ["Position", f"({position}) mm {error}, {1e3 * found['depth']:.0f} mm behind the array"]
    if "target" in found:
        needs = f"{shown('required_noise')} in the average"
        if found["required_floor"]:
            needs += f", or a floor of {shown('required_floor')}"
        if found["required_noise"] is None:
            needs = "a noise outside the range of the map"
        yield [f"{1e3 * found['target']:g} mm needs", f"{needs}, with gains matched to 1 %"]


@dataclass(frozen=True, eq=False, repr=False)
class Findings(Outcome):
    """What `qtwin beats` and `qtwin mcg` print, save and draw. `target` is a localisation error in metres."""

    _kind = "cardiac"
    result: Beats | Magnetocardiogram
    errors: ErrorMap | None = None
    target: float = TARGET

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints, in SI. A value that is unknown is None."""
        every = _variables(self.result, self.errors, self.target)
        variables = {name: v for name, v in every.items() if not _LONG_AXES & {*v[0].split()}}
        plain = {name: np.asarray(values).tolist() for name, (_, values, _) in variables.items()}
        plain = {name: None if isinstance(x, float) and math.isnan(x) else x for name, x in plain.items()}
        return plain | {"units": {name: unit for name, (*_, unit) in variables.items()}} | _notes(self.result)

    def save(self, path: str | PathLike[str]) -> None:
        write_netcdf(to_dataset(self.result, self.errors, self.target), path, for_pint="pint_units")

    def _shown(self) -> list[Block]:
        return report(self.to_dict())


def to_dataset(
    result: Beats | Magnetocardiogram, errors: ErrorMap | None = None, target: float = TARGET
) -> "xr.Dataset":
    """The beats or the analysis of a recording as a data set, in SI with `units` attributes.

    An analysis brings its spectra and its mean beat. With `errors`, the data set also holds that map, and the
    noise at which the localisation error is `target`, in metres.

    >>> from qtwin_support.lab.cardiac import find_beats, synthetic_recording
    >>> to_dataset(find_beats(synthetic_recording(beats=20, peak=200e-12).recording)).times.units
    's'
    """
    import xarray as xr

    notes = _notes(result)
    coords = {"channel": notes.pop("channels")}
    if isinstance(result, Magnetocardiogram):
        coords |= {"component": list("xyz")}
    attrs = {name: x if isinstance(x, str) else json.dumps(x) for name, x in notes.items()}
    variables = {
        name: (dims.split(), values, {"units": unit})
        for name, (dims, values, unit) in _variables(result, errors, target).items()
    }
    return xr.Dataset(
        variables, coords, {"qtwin_cardiac_format": FORMAT, "qtwin_version": __version__, **attrs}
    )


def _notes(result: Beats | Magnetocardiogram) -> dict[str, Any]:
    beats = result if isinstance(result, Beats) else result.beats
    source = (
        {}
        if isinstance(result, Beats)
        else {"source": result.source.kind, "conductor": result.model.conductor}
    )
    return source | {
        "channels": [name for name in beats.recording.names if name not in beats.faults],
        "faults": beats.faults,
        "synthetic": beats.recording.synthetic,
        "warnings": beats.warnings,
        "notice": NOTICE,
    }


def _variables(
    result: Beats | Magnetocardiogram, errors: ErrorMap | None, target: float
) -> dict[str, tuple[str, Any, str]]:
    """For each variable: its axes, its values and its unit."""
    beats = result if isinstance(result, Beats) else result.beats
    variables: dict[str, tuple[str, Any, str]] = {
        "beats": ("", len(beats.times), "1"),
        "heart_rate": ("", beats.heart_rate, "1/min"),
        "likeness": ("", beats.likeness, "1"),
        "times": ("beat", beats.times, "s"),
        "gaps": ("gap end", beats.gaps, "s"),
    }
    if isinstance(result, Beats):
        return variables
    source, average = result.source, result.average
    variables |= {
        "beats_averaged": ("", average.count, "1"),
        "modes": ("", result.rejected.shape[1], "1"),
        "band": ("end", np.array(result.band), "Hz"),
        "floor_before": ("", result.before.floor(result.band), _DENSITY),
        "floor_after": ("", result.after.floor(result.band), _DENSITY),
        "rejection": ("", result.rejection, "1"),
        "signal_lost": ("", result.signal_lost, "1"),
        "average_noise": ("", average.noise() or math.nan, "T"),
        "position": ("component", source.position, "m"),
        "position_error": ("", source.position_error, "m"),
        "position_covariance": ("component partner", source.covariance, "m^2"),
        "depth": ("", source.depth, "m"),
        "moment": ("component", source.moment, MOMENT_UNITS[source.kind]),
        "residual": ("", source.residual, "1"),
        "on_bound": ("", source.on_bound, "1"),
        "sensor_position": ("channel component", result.sensors.positions, "m"),
        "sensor_axis": ("channel component", result.sensors.axes, "1"),
        "qrs_map": ("channel", average.qrs_map, "T"),
        "fitted_map": ("channel", result.fitted_map, "T"),
        "frequency": ("frequency", result.before.frequency, "Hz"),
        "spectrum_before": ("channel frequency", result.before.density, _DENSITY),
        "spectrum_after": ("channel frequency", result.after.density, _DENSITY),
        "delay": ("delay", average.time, "s"),
        "mean_beat": ("channel delay", average.field, "T"),
    }
    if result.sensors.baselines is not None:
        variables["sensor_baseline"] = ("channel", result.sensors.baselines, "m")
    if errors is None:
        return variables
    return variables | {
        "map_noise": ("map_noise", errors.noise, "T"),
        "map_gain": ("map_gain", errors.gain, "1"),
        "error_rms": ("map_noise map_gain", errors.rms, "m"),
        "error_median": ("map_noise map_gain", errors.median, "m"),
        "error_on_bound": ("map_noise map_gain", errors.on_bound, "1"),
        "target": ("", target, "m"),
        "required_noise": ("", errors.required_noise(target), "T"),
        "required_floor": ("", errors.required_floor(result.bandwidth, average.count, target), _DENSITY),
    }
