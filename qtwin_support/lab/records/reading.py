"""A record from a file or from arrays: its times or dates in seconds, and its values in SI."""

import re
import warnings
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.errors import InputError, InputWarning, naming, quoted
from qtwin_support.lab.flaws import screened
from qtwin_support.lab.ranges import Range, in_range
from qtwin_support.lab.records.clock import overruled_clock
from qtwin_support.memory import check_fits
from qtwin_support.readers.columns import as_meant
from qtwin_support.readers.headings import is_unit, name_and_unit
from qtwin_support.readers.tables import Column, Selector, Table, measured_pair, read_table
from qtwin_support.units import Quantity, carried_unit, in_si, si_unit, split_quantity, to_si
from qtwin_support.units.points import time_text

MIN_SAMPLES, MAX_SAMPLES = 64, 100_000_000
_BYTES_PER_SAMPLE = 40
_ARRAYS = "arrays"
_PREFIXED = re.compile(r"(?i)([fpnuµm])([TGVAWK])")
_ARBITRARY = re.compile(r"(?i)a\.? ?u\.?|arb.*")
_CLOCK_NAME = re.compile(r"(?i)t|.*(time|zeit|temps|date).*|index|sample|n|#")

_TIME_OF_DAY = re.compile(r"\d\d?:\d\d:\d\d(?:[.,]\d+)?(?: [AP]M)?")
_DATE = re.compile(r"\d{1,4}[-./ ](?:\d\d?|[A-Za-z]{3,9})[-./ ]\d{1,4}.*")


class Record(NamedTuple):
    time: np.ndarray
    values: np.ndarray
    name: str
    unit: str
    """SI, or the file's own word where that is no physical unit, or '1'."""
    synthetic: bool
    read: str
    cautions: list[str]


def as_table(record: Any, sheet: str | int | None, decimal: str | None) -> Table:
    """A file, a simulated record, a DataArray or Series over time, (times, values), or values alone."""
    if isinstance(record, str | PathLike):
        return read_table(Path(record), sheet=sheet, decimal=decimal)
    if hasattr(getattr(record, "data", None), "estimate"):
        record = record.data.estimate
    if getattr(record, "ndim", 0) == 1 and getattr(record, "coords", None):
        given = [record[record.dims[0]], record]
    elif hasattr(record, "iloc") and type(record.index).__name__ != "RangeIndex":
        given = [record.index, record]
    else:
        given = list(record) if isinstance(record, tuple) and len(record) == 2 else [record]
    columns = [_column("time", x, "s") for x in given[:-1]] + [_column("signal", given[-1], None)]
    if len(columns[0].values) != len(columns[-1].values):
        raise InputError("the record needs as many times as values.")
    return Table(Path("the record"), columns, [], _ARRAYS)


def _column(name: str, given: Any, unit: str | None) -> Column:
    heading = str(getattr(given, "name", ""))
    name = getattr(given, "attrs", {}).get("long_name", name)
    if getattr(getattr(given, "dtype", None), "kind", "") == "M":
        given = np.asarray(given - given.min())
    own = carried_unit(given)
    if own and (unit or _is_physical(own)):
        values, own = in_si(given, unit, name), unit or si_unit(own)
    else:
        # The numbers stay as they are, beside a unit such as counts or one that pandas keeps in a name.
        own = own or _unit_in_name(heading)
        values = in_si(np.asarray(given) if own else given, unit, name)
    if np.ndim(values) != 1:
        raise InputError("a record is a file, a pair (times, values), or one row of values with `rate`.")
    return Column(name, own, values, name)


def _unit_in_name(heading: str) -> str | None:
    """A name outlives arithmetic, so a unit other than SI brings a warning."""
    unit = name_and_unit(heading)[1]
    if not (unit and is_unit(unit)):
        return None
    if _is_physical(unit) and to_si(1.0, unit, si_unit(unit)) != 1:
        message = f"{quoted(heading)} was read in {unit}. If it is converted already, rename it."
        warnings.warn(message, InputWarning, stacklevel=4)
    return unit


def _is_physical(unit: str) -> bool:
    try:
        si_unit(unit)
    except InputError:
        return False
    return True


def read_record(
    table: Table,
    x: Selector,
    y: Selector,
    minus: Selector,
    unit: str | None,
    y_unit: str | None,
    rate: float | str | None,
    slope: str | None,
    kept: Range,
) -> Record:
    rows = len(table.columns[0].values)
    # Arrays that carried a unit are in SI by now, and must not be scaled again.
    if table.form == _ARRAYS and (
        (unit and table.columns[0].is_in("s")) or (y_unit and table.columns[-1].unit)
    ):
        raise InputError("carries its own units. Leave out `unit` and `y_unit`, or give bare arrays.")
    if rows > MAX_SAMPLES:
        raise InputError(f"has {rows:,} samples, and {MAX_SAMPLES:,} is the limit. Split it.")
    check_fits(_BYTES_PER_SAMPLE * rows, f"a record of {rows:,} samples", "Split it, or average it down.")
    cautions = []
    if rate is None:
        clock, signal = _clock_and_signal(table, x, y, unit)
        # In Python a bare number is SI.
        unit = unit or clock.unit or ("s" if table.form == _ARRAYS else None)
        time, against = clock.si("s", unit, "--unit (or give --rate)"), f"against '{clock}'"
    elif x is not None or unit is not None:
        raise InputError("--rate stands in for a column of times. Leave out --x and --unit, or --rate.")
    else:
        with naming("rate"):
            hertz = Quantity("Hz", positive=True).parse(rate)
        time, signal, against = np.arange(rows) / hertz, _lone_signal(table, y), f"at {hertz:g} Hz"
        cautions += overruled_clock(_stated_times(table, signal, hertz), hertz)
    used = np.isfinite(time) if kept is None else in_range(time, kept, "s")
    blank = ~np.isfinite(time)

    def measured(column: Column) -> tuple[np.ndarray, str]:
        if column.is_text:
            return _in_si(column, y_unit)
        blank[~np.isfinite(column.values)] = True
        inside = column.values if used.all() else np.where(used, column.values, np.nan)
        found = screened(Column(column.name, y_unit or column.unit, inside), lambda k: time_text(time[k]))
        cautions.extend(found.mended + found.unmended)
        return _in_si(replace(column, values=found.values), y_unit)

    values, own = measured(signal)
    name = signal.name
    if minus is not None:
        reference = table.column(minus)
        others, other = measured(reference)
        if other != own or reference is signal:
            raise InputError(
                f"cannot subtract '{reference}' from '{signal}'. Choose another in the same unit."
            )
        values, name = values - others, f"{name} - {reference.name}"
    read = f"{table.describe()}. Analysed '{replace(signal, name=name)}' {against}"
    if slope is not None:
        with naming("slope"):
            size, own = _calibration(slope, own)
        values, read = values / size, f"{read}, divided by {slope}"

    if blank.any():
        read += f"; {blank.sum():,} row(s) with blanks left out"
    used &= np.isfinite(values) & ~blank
    if not used.all():
        time, values = time[used], values[used]
    if len(values) < MIN_SAMPLES:
        reasons = "".join(f" {caution}." for caution in cautions)
        raise InputError(
            f"{len(values)} samples are too few for a spectrum. It needs {MIN_SAMPLES}.{reasons}"
        )
    if not 1e-100 < np.ptp(values) < 1e100:
        fault = "never changes, so it shows no noise" if np.ptp(values) < 1 else "holds values above 1e100"
        raise InputError(f"'{signal}' {fault}. Check the export, or choose another column with --y.")
    synthetic = (
        table.synthetic or "synthetic" in signal.name.lower() or table.settings.get("synthetic") == "1"
    )
    return Record(time, values, name, own, synthetic, f"{read}.", cautions)


def _stated_times(table: Table, signal: Column, rate: float) -> np.ndarray:
    """The times in seconds that a file gives beside `signal`, or none if it has no clock that can be read."""
    with suppress(InputError):
        table, x = with_elapsed_time(table, table.measured_in("s"))
        if x is not None and (clock := table.column(x)) is not signal:
            return clock.si("s")
    for column in table.columns:
        if column.varies and not column.unit and column.name.lower() in ("t", "time"):
            step = np.nanmedian(np.abs(np.diff(column.values)))
            if step > 0 and step != 1:
                # Times with no unit may be in whichever suits the rate best.
                return column.values / 1e3 ** np.clip(np.rint(np.log10(step * rate) / 3), 0, 3)
    return np.empty(0)


def _clock_and_signal(table: Table, x: Selector, y: Selector, unit: str | None) -> tuple[Column, Column]:
    if x is None and unit is None:
        x = table.measured_in("s")
    if x is not None or unit is None:
        table, x = with_elapsed_time(table, x)
    if sum(not column.is_text for column in table.columns) == 1:
        raise InputError(
            "has one column of numbers, and no times. Give the sampling rate, as in --rate 1kHz."
        )
    return measured_pair(table, x, y)


def _lone_signal(table: Table, y: Selector) -> Column:
    if y is not None:
        return table.column(y)
    numeric = [column for column in table.columns if not column.is_text]
    clock = table.measured_in("s")
    signals = [
        c for c in numeric if not (_CLOCK_NAME.fullmatch(c.name) or (clock and c is table.column(clock)))
    ]
    if len(signals or numeric) != 1:
        raise InputError(f"with --rate, choose the signal with --y. The file is {table.describe()}.")
    return (signals or numeric)[0]


def _in_si(column: Column, unit: str | None) -> tuple[np.ndarray, str]:
    written = unit or _meant(column)
    try:
        target = si_unit("" if written == "1" else written)
    except InputError:
        if unit:
            raise
        # Such as counts, or arbitrary units.
        return replace(column, unit=None).si(""), written
    if unit and unit != "1":
        return column.si(target, unit, "--y-unit"), target or "1"
    return replace(column, unit=None if written == "1" else written).si(target), target or "1"


def _meant(column: Column) -> str:
    """The column's unit, in its proper letter case, or none if it is arbitrary."""
    # Gs is a way to write gauss, and no signal is in gigaseconds.
    written = re.sub(r"^([mk]?G)s$", r"\1", as_meant(quoted(column.name), column.unit) or "")
    if not (found := _PREFIXED.fullmatch(written)) or written == "Pa":
        return "" if _ARBITRARY.fullmatch(written) else written
    return found[1].lower().replace("\u03bc", "µ") + found[2].upper()


def _calibration(slope: str, own: str) -> tuple[float, str]:
    """A slope such as '2 mV/nT' in SI, and the SI unit of what is sensed."""
    size, written = split_quantity(str(slope))
    above, _, below = (part.strip() for part in written.partition("/"))
    if not (below and size and np.isfinite(size)):
        raise InputError(f"{quoted(slope)} needs the record's change for each unit sensed, as in 2mV/nT.")
    if (above or "1") != own:
        if own == "1" and above != "%":
            raise InputError(f"is in {above}, but the record has no unit. Give it one with --y-unit.")
        size = to_si(size, above, "" if own == "1" else own, difference=True)
    sensed = si_unit(below)
    return size / to_si(1.0, below, sensed, difference=True), sensed or "1"


def with_elapsed_time(table: Table, x: Selector) -> tuple[Table, Selector]:
    """The table with its dates, or those of column `x`, as seconds from the first; and the clock's column."""
    stamped = [c for c in table.columns if c.is_text and (_is(_DATE, c) or _is(_TIME_OF_DAY, c))]
    if not stamped or (x is not None and table.column(x) not in stamped):
        return table, x
    clock = stamped[0] if x is None else table.column(x)
    stamps = clock.values
    dates, hours = ([c for c in stamped if _is(form, c)] for form in (_DATE, _TIME_OF_DAY))
    if len(dates) == len(hours) == 1 and ":" not in dates[0].values[0]:
        stamps = dates[0].values + " " + hours[0].values
    elapsed = replace(clock, unit="s", values=_seconds(stamps))
    columns = [elapsed if column is clock else column for column in table.columns]
    return replace(table, columns=columns), columns.index(elapsed) + 1


def _is(form: re.Pattern[str], column: Column) -> bool:
    return bool(form.fullmatch(next(filter(None, column.values), "")))


def _seconds(stamps: np.ndarray) -> np.ndarray:
    """The order of day and month is not guessed: every order that suits the dates must give these times."""
    import pandas as pd
    from pandas.tseries.api import guess_datetime_format

    texts = pd.Series(stamps).str.strip().str.replace(r"(?<=:\d\d),", ".", regex=True)
    # A row of totals, or one whose time is missing, is left out.
    texts = texts.where(texts.str.match(r"\d"))
    first = texts.dropna().iloc[0]
    if undated := bool(_TIME_OF_DAY.fullmatch(first)):
        texts, first = "2000-01-01 " + texts, f"2000-01-01 {first}"
    with warnings.catch_warnings(action="ignore"):
        orders = (False,) if re.match(r"\d{4}", first) else (False, True)
        forms = {guess_datetime_format(first, dayfirst=order) for order in orders}
    readings = []
    for form in ["ISO8601", *filter(None, forms)]:
        with suppress(ValueError):
            times = pd.to_datetime(texts, format=form, utc=True)
            readings.append((times - times.min()).dt.total_seconds().to_numpy(copy=True))
            # It has one order only, so a long log need not be parsed again.
            if form == "ISO8601":
                break
    if not readings or not all(np.array_equal(readings[0], x, equal_nan=True) for x in readings):
        fault = (
            "could have the day or the month first" if readings else "are not all written in one known way"
        )
        raise InputError(
            f"dates such as {quoted(stamps[0])} {fault}. Write them as 2024-03-12 10:15:00, or give --rate."
        )
    seconds, known = readings[0], np.isfinite(readings[0])
    if undated:
        # A time of day starts again at midnight.
        seconds[known] += 86400 * np.r_[0, np.cumsum(np.diff(seconds[known]) < -43200)]
        seconds -= np.nanmin(seconds)
    return seconds
