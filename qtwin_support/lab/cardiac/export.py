"""What was found in a recording, as a table, as plain values for JSON, and as netCDF."""

import json
import math
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from qtwin_support.display.text_tables import Block
from qtwin_support.lab.cardiac.analysis import Magnetocardiogram
from qtwin_support.lab.cardiac.beats import Beats
from qtwin_support.lab.cardiac.dipoles import MOMENT_UNITS
from qtwin_support.lab.cardiac.monte_carlo import TARGET, ErrorMap
from qtwin_support.lab.cardiac.recording import NOTICE
from qtwin_support.lab.cardiac.report import report
from qtwin_support.results.base import Outcome, write_netcdf
from qtwin_support.version import __version__

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 1
_DENSITY = "T/sqrt(Hz)"
# Too long to print: these are saved only.
_LONG_AXES = {"frequency", "delay"}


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
        write_netcdf(to_dataset(self.result, self.errors, self.target), path)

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
