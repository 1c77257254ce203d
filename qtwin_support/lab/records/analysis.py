"""The density, the lines and the Allan deviation of a record."""

import json
import warnings
from typing import Any

import numpy as np

from qtwin_support.errors import InputError, InputWarning, naming
from qtwin_support.lab.ranges import Range
from qtwin_support.lab.records.clock import Samples, evenly_spaced
from qtwin_support.lab.records.reading import Record, as_table, read_record
from qtwin_support.lab.records.result import RecordNoise, band_edges, band_means
from qtwin_support.noise.allan import record_allan, round_times
from qtwin_support.noise.peaks import (
    MAX_LINES,
    Peak,
    covered_by,
    find_lines,
    is_crowded,
    noise_floor,
    without_swing,
)
from qtwin_support.noise.records import (
    FIRST_BIN,
    SHORTEST_SEGMENT,
    Density,
    record_density,
    segment_length,
    stretches,
)
from qtwin_support.results.base import FORMAT
from qtwin_support.units import Quantity, format_quantity
from qtwin_support.units.points import MAX_TIMES, Points, positive_points, time_text
from qtwin_support.version import __version__

_POINTS_PER_DECADE = 100
# Gaps of this many samples are bridged, if that adds less than this part to the lowest floor's power.
_SHORT_GAP, _HARMLESS = 4, 0.1
# A jump is this many times the step that one in ten exceeds: 16 standard deviations of white noise.
_JUMP = 10


def record_noise(
    record: Any,
    *,
    x: str | int | None = None,
    y: str | int | None = None,
    minus: str | int | None = None,
    unit: str | None = None,
    y_unit: str | None = None,
    rate: float | str | None = None,
    slope: str | None = None,
    range: Range = None,
    times: Points | None = None,
    resolution: float | str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
) -> RecordNoise:
    """The noise of a record: its one-sided density, its lines and its Allan deviation, with their errors.

    The density is Welch's, from overlapping segments that span no gap, each less its trend. The window is
    Hann's, or a steeper one beside a strong line. Away from lines, neighbouring bins are averaged, to 100
    points a decade. The Allan deviation is the overlapping one, with no trend taken out. All are in the
    record's SI unit. Placeholders and frozen stretches become gaps, and a phase is unwrapped, with a warning.

    Args:
        record: a file, a result of `simulate`, a pair (times in s, values), or values with a `rate`.
        x, y: the columns of the time and the signal, by name or number. By default, the first two.
        minus: a column to subtract from `y`, such as a second sensor.
        unit, y_unit: the units of `x` and of `y`, if their headings have none.
        rate: the samples in a second (Hz), in place of a column of times.
        slope: what turns the signal into what is sensed, as in '2 mV/nT'.
        range: the times to use, as in '2 s:60 s'. Either end may be left out.
        times: the averaging times, as a list or as 'START:STOP:N:log'. They are rounded to whole samples.
        resolution: the width of a bin (Hz). By default, a segment is about a quarter of the record.
        sheet, decimal: see `read_table`.

    >>> t = np.arange(20_000) / 1000
    >>> field = 5 * np.sin(2 * np.pi * 50 * t) + np.random.default_rng(0).normal(size=t.size)
    >>> lines = record_noise((t, field), y_unit="nT").data
    >>> lines.line_frequency.values.round(1), (lines.line_rms.values * 1e9).round(1)
    (array([50.]), array([3.5]))
    """
    table = as_table(record, sheet, decimal)
    with naming(table.path):
        found = read_record(table, x, y, minus, unit, y_unit, rate, slope, range)
        samples = evenly_spaced(found.time, found.values)
        cautions = _coarseness(found) + _jumps(found, samples.step)
        averaging_time, deviation, deviation_error = _allan(samples, times)
        density = without_swing(_density(samples, resolution))
    read = found.read
    if density.first > FIRST_BIN:
        lowest = format_quantity(density.frequency[0], "Hz", 3)
        read += f" A slow swing covers the bins under {lowest}, which were left out."
    rounding = 10 * np.spacing(max(found.values.max(), -found.values.min()))
    lines = [line for line in find_lines(density) if line.rms > rounding]
    if len(lines) == MAX_LINES:
        samples.cautions.append(f"only the {MAX_LINES} strongest lines are listed. The rest count as floor")
    covered = covered_by(lines, density)
    if density.leaks or is_crowded(density, covered):
        cautions.append(
            "lines or a slow swing are too strong to be kept out of the floor at this resolution. Record "
            "for longer, or ask for a finer --resolution"
        )
    messages = [f"{table.path}: {caution}." for caution in found.cautions + samples.cautions + cautions]
    for message in messages:
        warnings.warn(message, InputWarning, stacklevel=2)

    import xarray as xr

    def described(dim: Any, values: Any, unit: str, long_name: str) -> tuple[Any, Any, dict[str, str]]:
        return dim, values, {"units": unit, "long_name": long_name}

    own, per_root = found.unit, f"{found.unit}/sqrt(Hz)"
    frequency, power, bins, on_line = _thinned(density, lines, covered)
    edges = band_edges(density.frequency[[0, -1]])
    floor, counts = band_means(frequency, np.where(on_line, 0, bins), power, edges)
    filled = counts > 0
    floor, floor_error = np.sqrt(floor[filled]), 0.5 / np.sqrt(density.averages(counts[filled]))
    peaks = np.array([line[:4] for line in lines]).reshape(-1, 4).T
    error = np.sqrt(power / density.averages(bins)) / 2
    variables = {
        "density": described("frequency", np.sqrt(power), per_root, "noise density"),
        "density_error": described("frequency", error, per_root, "standard error of the density"),
        "bins": described("frequency", bins, "1", "bins averaged"),
        "on_line": described("frequency", on_line.astype(np.int8), "1", "whether a line covers it"),
        "allan_deviation": described("averaging_time", deviation, own, "Allan deviation"),
        "allan_deviation_error": described("averaging_time", deviation_error, own, "its standard error"),
        "line_frequency": described("line", peaks[0], "Hz", "frequency of the line"),
        "line_frequency_error": described("line", peaks[1], "Hz", "its standard error"),
        "line_rms": described("line", peaks[2], own, "rms of the line"),
        "line_rms_error": described("line", peaks[3], own, "its standard error"),
        "band_start": described("band", edges[:-1][filled], "Hz", "start of the band"),
        "band_stop": described("band", edges[1:][filled], "Hz", "end of the band"),
        "band_density": described("band", floor, per_root, "rms density between the lines"),
        "band_density_error": described("band", floor * floor_error, per_root, "its standard error"),
        "samples": described((), len(found.values), "1", "samples used"),
        "rate": described((), 1 / samples.step, "Hz", "sampling rate"),
        "duration": described((), samples.duration, "s", "duration"),
        "resolution": described((), density.resolution, "Hz", "width of a bin"),
        "segments": described((), density.segments, "1", "segments averaged"),
    }
    coords = {
        "frequency": described("frequency", frequency, "Hz", "frequency"),
        "averaging_time": described("averaging_time", averaging_time, "s", "averaging time"),
    }
    texts = {"record": table.path.name, "signal": found.name, "read": read}
    attrs = {
        "qtwin_format": FORMAT,
        "qtwin_version": __version__,
        "kind": "noise",
        "window_beta": density.window.beta,
        "synthetic": int(found.synthetic),
        "warnings": json.dumps(messages),
        # A name that came from the file system may not be valid Unicode.
        **{key: text.encode(errors="replace").decode() for key, text in texts.items()},
    }
    return RecordNoise(xr.Dataset(variables, coords, attrs))


def _allan(samples: Samples, times: Points | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    values, step, duration, reach, _ = samples
    if times is None:
        windows = np.unique(
            np.rint(round_times(step, min(len(values) // 4, reach) * step) / step).astype(int)
        )
    else:
        asked = positive_points("times", times, "s", MAX_TIMES)
        if asked.min() < 0.75 * step:
            raise InputError(
                f"times: {time_text(asked.min())} is shorter than the {time_text(step)} between samples. "
                "Start there, or later."
            )
        if np.rint(asked.max() / step) > duration / step / 2 + 1e-3:
            raise InputError(
                f"times: the record is too short for {time_text(asked.max())}. It lasts "
                f"{time_text(duration)}, and must hold two such times. Stop at {time_text(duration / 2)}, "
                "or record for longer."
            )
        windows = np.unique(np.rint(asked / step).astype(int))
    deviation, error = record_allan(values, windows)
    known = np.isfinite(deviation) & (windows <= reach)
    if not known.any() or (times is not None and not known.all()):
        raise InputError(
            "the stretches between the gaps are too short to average for "
            f"{time_text(windows[~known][0] * step)}. Ask for shorter times, or record without gaps."
        )
    return windows[known] * step, deviation[known], error[known]


def _density(samples: Samples, resolution: float | str | None) -> Density:
    """The density between the gaps, or across the short ones if bridging them does no harm."""
    values, step = samples.values, samples.step
    starts, lengths = stretches(values)
    gaps = starts[1:] - (starts + lengths)[:-1]
    if (short := gaps <= _SHORT_GAP).any() and lengths.max() >= SHORTEST_SEGMENT:
        missing, known = np.flatnonzero(np.isnan(values)), np.flatnonzero(~np.isnan(values))
        holes, bridged = missing[np.repeat(short, gaps)], values.copy()
        bridged[holes] = np.interp(holes, known, values[known])
        density = _welch(bridged, step, resolution)
        # A bridge errs as it would on the samples that we have, and its errors are white noise.
        added = 2 * step * np.nanmean(np.diff(values, 2) ** 2) / 4 * (gaps[short] ** 2).sum() / len(known)
        if added < _HARMLESS * np.quantile(noise_floor(density)[0], 0.1):
            samples.cautions[-1] += (
                f". The density bridges those of up to {_SHORT_GAP} samples, which moves it by under "
                f"{50 * _HARMLESS:.0f} %, and spans no other"
            )
            return density
    if len(gaps):
        samples.cautions[-1] += ". The density comes from the stretches between them"
    return _welch(values, step, resolution)


def _welch(values: np.ndarray, step: float, resolution: float | str | None) -> Density:
    lengths = stretches(values)[1]
    if resolution is None:
        length = segment_length(lengths)
    else:
        with naming("resolution"):
            hertz = Quantity("Hz", positive=True, high=1 / (SHORTEST_SEGMENT * step)).parse(resolution)
        length = 2 * round(0.5 / (hertz * step))
    if length > lengths.max():
        raise InputError(
            f"the record is too short for a resolution of {format_quantity(1 / (length * step), 'Hz')}. That "
            f"takes {time_text(length * step)} without a gap, and it has {time_text(lengths.max() * step)}."
        )
    return record_density(values, step, length)


def _thinned(density: Density, lines: list[Peak], on_line: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each point's frequency, mean power and number of bins, and whether it is on a line."""
    size = len(density.power)
    ladder = np.geomspace(1, size + 1, int(_POINTS_PER_DECADE * np.log10(size + 1)) + 2).astype(int) - 1
    cuts = [ladder, np.array([size]), 1 + np.flatnonzero(np.diff(on_line))]
    for line in lines:
        cuts.append(np.linspace(line.bins.start, line.bins.stop, 33).astype(int))
    edges = np.unique(np.concatenate(cuts))
    starts, bins = edges[:-1], np.diff(edges)
    frequency = density.frequency[starts] + (bins - 1) / 2 * density.resolution
    return frequency, np.add.reduceat(density.power, starts) / bins, bins, on_line[starts]


def _jumps(record: Record, step: float) -> list[str]:
    """A caution if a few glitches, placeholders or leaps of the level make much of the floor."""
    power = np.diff(record.values)
    power *= power
    usual = np.quantile(power[:: len(power) // 100_000 + 1], 0.9)
    rows = np.flatnonzero(power > _JUMP**2 * usual) if usual else np.array([], int)
    # No estimate spans a gap, so a leap across one does no harm.
    gaps = np.abs(record.time[rows + 1] - record.time[rows]) > 1.6 * step
    power[rows[gaps]], rows = 0, rows[~gaps]
    if not len(rows) or (share := power[rows].sum() / power.sum()) < 0.2:
        return []
    return [
        f"{len(rows):,} jump(s) make {100 * share:.0f} % of the noise power between neighbouring samples; "
        f"the first is at {time_text(record.time[rows[0] + 1])}. If they are glitches, "
        "empty their cells, or leave them out with --range"
    ]


def _coarseness(record: Record) -> list[str]:
    """A caution if the noise hides under the last digit of the values."""
    changes = np.abs(np.diff(record.values[:100_000]))
    if np.mean(changes == 0) < 0.6 or not changes.any():
        return []
    return [
        f"{100 * np.mean(changes == 0):.0f} % of the samples repeat the one before. The values are "
        f"rounded to about {format_quantity(changes[changes > 0].min(), record.unit, 2)}, or are logged "
        "faster than they are measured, so the floor may not be the sensor's"
    ]
