"""What the exports of instruments say of their columns outside the headings: clocks, units and gaps."""

import math
import re
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from qtwin_support.errors import InputError, InputWarning
from qtwin_support.readers import qudi
from qtwin_support.readers.columns import TICKS, Column, is_even, is_monotonic
from qtwin_support.readers.grid import CellBlock
from qtwin_support.readers.headings import find_settings, name_and_unit
from qtwin_support.units import split_quantity, to_si

_RATE = re.compile(r"sampl(?:e|ing)[ _]?(?:rate|frequency)|fs")
_INTERVAL = re.compile(r"sampl(?:e|ing)[ _]?(?:interval|period)")
_TEKTRONIX_AXIS = re.compile(r"(?i)time|frequency")
# Older Tektronix oscilloscopes list their settings in three columns, beside the first rows.
_SETTINGS_BESIDE, _MOST_SETTINGS = 3, 30
_IAGA_UNITS = dict.fromkeys("XYZHEFGUVW", "nT") | dict.fromkeys("DI", "arcmin")
_IAGA_GAPS = (99999, 88888)


def with_header_applied(path: Path, columns: list[Column], grid: CellBlock) -> list[Column]:
    """The columns with the abscissa and the units that their maker's header gives, if it does."""
    rows = [[cell.strip() for cell in grid.dialect.split(line)] for line in grid.preamble]
    noted = {row[0]: row[1:] for row in rows if len(row) > 1}
    names = [column.name.lower() for column in columns]
    if "Sequence" in noted and {"Start", "Increment"} <= set(noted.get("X", ())):
        return _rigol(columns, noted, grid)
    if names[:2] == ["chunk", "timestamp"] and not columns[1].unit and not columns[1].is_text:
        return _labone_stream(path, columns)
    if any(re.match(r"\s*Format\s+IAGA-?2002", line, re.I) for line in grid.preamble[:3]):
        return [_iaga(column) for column in columns]
    if 0 in grid.texts and "Record Length" in grid.texts[0][:_MOST_SETTINGS]:
        return _tektronix_beside(columns, grid)
    if "Horizontal Units" in noted and _TEKTRONIX_AXIS.fullmatch(names[0]):
        return _tektronix(path, columns, noted, grid)
    return columns + _noted_clock(columns, grid)


def _number(cells: list[str], grid: CellBlock) -> float:
    number = grid.dialect.number(cells[0]) if cells else None
    return math.nan if number is None else number


def _rigol(columns: list[Column], noted: dict[str, list[str]], grid: CellBlock) -> list[Column]:
    """Rigol numbers the samples, and puts their start and step in seconds among the units."""
    clock = dict(zip(noted["X"], noted["Sequence"], strict=False))
    start, step = (_number([clock.get(name, "")], grid) for name in ("Start", "Increment"))
    first, *others = (column for column in columns if column.name not in ("Start", "Increment"))
    if first.is_text or not math.isfinite(start + step):
        return [first, *others]
    return [Column("time", "s", start + step * first.values, "time"), *others]


def _tektronix(
    path: Path, columns: list[Column], noted: dict[str, list[str]], grid: CellBlock
) -> list[Column]:
    """The header has a unit above each channel, or is repeated above each pair of columns."""
    if "IQ_centerFrequency" in noted:
        message = f"{path}: its rows hold I and Q in turn, and were read as one signal."
        warnings.warn(message, InputWarning, stacklevel=2)
    across = next(filter(None, noted["Horizontal Units"]), None)
    vertical = [cell for cell in noted.get("Vertical Units", []) if cell != "Vertical Units"]
    axes = [c for c in columns if _TEKTRONIX_AXIS.fullmatch(c.name)]
    signals = [c for c in columns if c not in axes]
    filled = [unit for unit in vertical if unit]
    units = dict(zip(signals, filled if len(filled) == len(signals) else vertical, strict=False))
    step = _number(noted.get("Sample Interval", []), grid)
    return [
        _timed(c, c.unit or across, step) if c in axes else replace(c, unit=c.unit or units.get(c) or None)
        for c in columns
    ]


def _tektronix_beside(columns: list[Column], grid: CellBlock) -> list[Column]:
    numeric = [c for c in columns if not c.is_text and np.isfinite(c.values[_MOST_SETTINGS:]).any()]
    if len(numeric) < 2 or len(numeric) % 2 or any(c.heading for c in numeric):
        return columns
    cells = [grid.texts.get(k, grid.numbers[:, k])[:_MOST_SETTINGS] for k in range(_SETTINGS_BESIDE)]
    noted = {str(row[0]): [str(cell) for cell in row[1:]] for row in zip(*cells, strict=True)}
    # Some models give no units but that of the interval.
    interval = noted.get("Sample Interval", ["", ""])
    units = noted.get("Horizontal Units", interval[1:])[0], noted.get("Vertical Units", [""])[0]
    across, up = (None if unit in ("", "nan") else unit for unit in units)
    read = {numeric[0]: _timed(numeric[0], across, _number(interval, grid))}
    read[numeric[1]] = replace(numeric[1], unit=up)
    return [read.get(column, column) for column in columns]


def _timed(axis: Column, unit: str | None, step: float) -> Column:
    """Tektronix writes times with three to five digits, too few for a long record. The interval is exact."""
    if axis.is_text or is_even(axis.values) or not step > 0:
        return replace(axis, unit=unit)
    even = step * np.arange(len(axis.values))
    # The time nearest to zero has lost the least.
    nearest = np.abs(axis.values).argmin()
    even += axis.values[nearest] - even[nearest]
    rounded = (np.abs(even - axis.values) <= 0.006 * np.abs(axis.values) + step / 2).all()
    return replace(axis, unit=unit, values=even if rounded else axis.values)


def _labone_stream(path: Path, columns: list[Column]) -> list[Column]:
    """The timestamps count ticks since the instrument was switched on. They are the abscissa."""
    chunk, stamps, *fields = columns
    steps = np.diff(stamps.values)
    if len(steps) and (gaps := int((steps > 1.5 * np.median(steps)).sum())):
        message = f"{path}: its timestamps show {gaps:,} gap(s), which a sampling rate alone would hide."
        warnings.warn(message, InputWarning, stacklevel=2)
    return [chunk, _ticks(stamps), *fields]


def _ticks(stamps: Column) -> Column:
    return replace(stamps, unit=TICKS, values=stamps.values - stamps.values[0])


def _iaga(column: Column) -> Column:
    """A heading is the observatory's three letters and the element. Gaps are filled with nines or eights."""
    if column.is_text or column.name.upper() == "DOY":
        return column
    values = np.where(np.isin(column.values, _IAGA_GAPS), np.nan, column.values)
    return replace(column, unit=column.unit or _IAGA_UNITS.get(column.name[3:].upper()), values=values)


def _noted_clock(columns: list[Column], grid: CellBlock) -> list[Column]:
    """The times of qudi's time series, or of a lone signal, from the rate or the interval above it."""
    settings = find_settings(grid.preamble)
    streamed = qudi.wrote(grid.preamble) and settings.get("sample timing", "").strip("'") == "CONSTANT"
    lone = len(columns) == 1 and not columns[0].is_text and not is_monotonic(columns[0].values)
    if not (streamed or lone) or (streamed and any(column.is_in("s") for column in columns)):
        return []
    for key, text in settings.items():
        name, unit = name_and_unit(key)
        with suppress(InputError):
            number, written = split_quantity(text)
            step, written = math.nan, written or unit or ""
            if _RATE.fullmatch(name) and number > 0:
                step = 1 / to_si(number, written, "Hz")
            elif _INTERVAL.fullmatch(name):
                step = to_si(number, written, "s")
            if 0 < step < math.inf:
                return [Column("time", "s", step * np.arange(len(columns[0].values)), "time", implied=True)]
    return []


def labone_sweeps(grid: CellBlock) -> list[Column]:
    """The fields of LabOne's sweeper, which has a row for each field of each sweep. Others give none."""
    heading = grid.dialect.split(grid.preamble[-1])[:4] if grid.preamble else []
    if heading != ["chunk", "timestamp", "size", "fieldname"] or list(grid.texts) != [3]:
        return []
    names = grid.texts[3]
    # The field 'grid' holds whatever was swept. A triggered record has none.
    axis = "grid" if "grid" in names else "timestamp"
    fields = sorted(dict.fromkeys(filter(None, names)), key=lambda name: name != axis)
    columns = [Column(name, None, grid.numbers[names == name, 4:].ravel(), name) for name in fields]
    columns = [column for column in columns if len(column.values) == len(columns[0].values) > 0]
    return [_ticks(column) if column.name == "timestamp" else column for column in columns]
