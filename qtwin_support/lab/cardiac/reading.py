"""From a file to a recording: one unit, one even clock, and the sensors."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from qtwin_support.errors import InputError, InputWarning, naming
from qtwin_support.lab.cardiac.contents import RecordingFile, has_unit_of, read_contents
from qtwin_support.lab.cardiac.recording import Recording, check_size, counted, listed
from qtwin_support.lab.cardiac.sensor_table import check_distinct, sensors_from
from qtwin_support.lab.records.clock import overruled_clock, overruled_rate, sample_slots
from qtwin_support.readers.tables import Column, read_table
from qtwin_support.units import Quantity, to_si

_RATE = Quantity("Hz", positive=True, high=1e6)


def read_recording(
    path: str | PathLike[str],
    sensors: str | PathLike[str] | None = None,
    *,
    earth_field: ArrayLike | None = None,
    rate: float | str | None = None,
    unit: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    position_unit: str | None = None,
) -> Recording:
    """Read a table, a WFDB record, or a file of arrays: npy, npz, MATLAB, HDF5, netCDF or TDMS.

    Args:
        sensors: a table with the columns channel, x, y, z, nx, ny, nz. It replaces any that the file holds.
        earth_field: for scalar sensors, the direction of the Earth's field. It replaces their axes.
        rate: the sampling rate, as in '1 kHz'. It replaces the file's own clock.
        unit: the magnetic unit of the channels that name none, as in 'pT'.
        sheet, decimal: as for any table; a workbook's sheet, and 'point' or 'comma'.
        position_unit: that of the sensors' positions and baselines, where their headings name none.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "data.csv")
    ...     np.savetxt(path, np.c_[[0, 4, 8, 12], [1, 3, 2, 1]], delimiter=",", header="time (ms),chest (pT)")
    ...     recording = read_recording(path)
    >>> recording.rate, recording.units
    (250.0, ('T',))
    """
    path = Path(path)
    with naming("--rate"):
        given_rate = None if rate is None else _RATE.parse(rate)
    with naming("--unit"):
        to_si(1.0, unit or "T", "T")
    with naming(path):
        contents = read_contents(path, sheet, decimal)
        recording = _assemble(contents, given_rate, unit)
    if sensors is None and not contents.sensors:
        return recording

    magnetic = [name for name, own in zip(recording.names, recording.units, strict=True) if own == "T"]
    if not magnetic:
        raise InputError(
            f"{path}: none of its channels ({listed(recording.names, 3)}) has a magnetic unit. "
            "Put it in their names, as in 'ch1 (pT)' or 'field_pT', or give it with --unit."
        )
    columns = contents.sensors if sensors is None else read_table(sensors, decimal=decimal).columns
    with naming(sensors or path):
        return replace(recording, sensors=sensors_from(columns, magnetic, earth_field, position_unit))


def _assemble(contents: RecordingFile, rate: float | None, unit: str | None) -> Recording:
    channels = [replace(column, unit=column.unit or unit) for column in contents.channels]
    if not channels or len(channels[0].values) < 3:
        raise InputError(
            "holds no channel of samples. Give a column for each channel and a row for each time."
        )
    check_distinct([column.name for column in channels])
    rows: np.ndarray | slice = slice(None)
    slots, start = np.arange(len(channels[0].values)), 0.0
    for caution in _overruled(contents, rate, unit):
        warnings.warn(f"{caution}.", InputWarning, stacklevel=3)
    if rate is None and contents.time is not None:
        times = _seconds(contents.time)
        rows = np.flatnonzero(np.isfinite(times))
        if lost := int((~np.isfinite(times)).sum()):
            warnings.warn(f"skipped {counted(lost, 'row')} with no time.", InputWarning, stacklevel=3)
        slots, rate, start, cautions = sample_slots(times[rows])
        for caution in cautions:
            warnings.warn(f"{caution}.", InputWarning, stacklevel=3)
    rate = rate or contents.rate
    if rate is None:
        raise InputError(
            "has no clock. Add a column such as 'time (s)', or give the sampling rate with --rate."
        )
    with naming("the sampling rate"):
        _RATE.check(rate)
    check_size(len(channels), slots.max() + 1)

    values, units = np.full((len(channels), int(slots.max()) + 1), np.nan), []
    for row, column in zip(values, channels, strict=True):
        magnetic = has_unit_of(column, "T")
        row[slots.astype(int)] = (column.si("T") if magnetic else column.values)[rows]
        units.append("T" if magnetic else column.unit or "")
    values[~(np.abs(values) < 1e30)] = np.nan
    names = tuple(column.name for column in channels)
    return Recording(names, tuple(units), values, rate, start, synthetic=contents.synthetic)


def _overruled(contents: RecordingFile, rate: float | None, unit: str | None) -> Iterator[str]:
    """Where the options and the file say different things."""
    if rate and contents.time is not None and has_unit_of(contents.time, "s"):
        yield from overruled_clock(contents.time.si("s"), rate)
    elif rate and contents.rate:
        yield from overruled_rate(contents.rate, rate)
    if unit and all(column.unit for column in contents.channels):
        units = dict.fromkeys(str(column.unit) for column in contents.channels)
        sizes = {to_si(1.0, str(c.unit), "T") for c in contents.channels if has_unit_of(c, "T")}
        if sizes != {to_si(1.0, unit, "T")}:
            yield f"--unit {unit} was not used, since every channel names its own: {listed([*units])}"


def _seconds(time: Column) -> np.ndarray:
    if time.is_text or not has_unit_of(time, "s"):
        raise InputError(
            f"'{time}' is not numbers with a unit of time. Name it as 'time (s)' or 'time_ms', "
            "or give the sampling rate with --rate."
        )
    return time.si("s")
