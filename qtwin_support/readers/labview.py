"""LabVIEW's measurement files (.lvm), after NI's "Specification for the LabVIEW Measurement File".

Each line of a header opens with a tag, and a mark ends the header. The file has one header, and each
segment of data may have another, whose values stand in the columns of their channels.
"""

import math
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from itertools import zip_longest
from pathlib import Path

import numpy as np

from qtwin_support.errors import InputError, InputWarning, quoted, whole_number
from qtwin_support.readers.columns import Column, counts_rows
from qtwin_support.readers.dialect import Dialect, is_number
from qtwin_support.readers.grid import check_size, column_numbers
from qtwin_support.readers.headings import is_unit, name_and_unit
from qtwin_support.units import to_si

_END, _NAMES, _AXIS = "***end_of_header***", "x_value", "X_Value"
_SEPARATOR = re.compile(r'(?i)"?(?:writer_version|separator|x_columns|channels)"?([\t,;])')
_SI_UNITS = {"": "s", "time": "s", "frequency": "Hz"}
_ROWS_AT_ONCE = 20_000
# Delta_X is written with six decimals, unless it is small enough for an exponent.
_ROUNDING = 0.5e-6


@dataclass
class _Segment:
    tags: dict[str, list[str]]
    """The cells of each line of its header, the tag included. It inherits those that it does not give."""
    lines: list[int] = field(default_factory=list)

    def cell(self, tag: str, column: int = 1) -> str:
        return "".join(self.tags.get(tag, [])[column : column + 1])

    def number(self, tag: str, column: int) -> float:
        with suppress(ValueError):
            return float(self.cell(tag, column).replace(",", "."))
        return math.nan

    def began(self, column: int) -> datetime | None:
        with suppress(ValueError):
            date = self.cell("date", column).replace("/", "-")
            return datetime.fromisoformat(f"{date} {self.cell('time', column)}")
        return None

    @property
    def layout(self) -> list[list[str]]:
        return [[*filter(None, self.tags.get(tag, []))] for tag in (_NAMES, "y_unit_label", "x_unit_label")]


def is_lvm(lines: list[str]) -> bool:
    head = lines[:100]
    return any(_END in line.lower() for line in head) and any(map(_SEPARATOR.match, head))


def lvm_columns(path: Path, lines: list[str], wanted: str | int | None) -> tuple[list[Column], list[str]]:
    """The channels, each after its abscissa, and the lines of the first headers. `wanted` is a segment."""
    dialect = Dialect(next(filter(None, map(_SEPARATOR.match, lines)))[1])
    every = _segments(path, lines, dialect)
    if wanted is not None:
        number = int(wanted) if re.fullmatch(r"\d{1,9}", str(wanted)) else wanted
        segments = [every[whole_number("the segment (--sheet)", number, 1, len(every)) - 1]]
    else:
        segments = [segment for segment in every if segment.layout == every[0].layout]
        if len(segments) < len(every):
            _warn(path, f"read the {len(segments)} of {len(every)} segments with the first one's channels")
    first = segments[0]
    rows = [i for segment in segments for i in segment.lines]
    names = first.tags.get(_NAMES) or [_AXIS] + [""] * (len(dialect.split(lines[rows[0]])) - 1)
    while not names[-1] and _NAMES in first.tags:
        names = names[:-1]
    cells = _cells(lines, rows, names, dialect)

    columns: list[Column] = []
    axes = [k for k, name in enumerate(names) if name.lower() == _NAMES]
    channels = [k for k, x in enumerate(cells) if k not in axes and x.dtype == float]
    # A single column of x belongs to the first of the longest channels.
    longest = max(channels, key=lambda k: np.isfinite(cells[k]).sum(), default=1)
    last = None
    for k in channels:
        written = max(axis for axis in axes if axis < k)
        clock = (written, first.cell("x0", k), first.cell("delta_x", k))
        shared = clock[1:] == (first.cell("x0", longest), first.cell("delta_x", longest))
        listed = np.isfinite(cells[written]).any()
        # Without a clock of its own, a channel has the step 1.
        untimed = not shared and (first.number("delta_x", k) == 1 or not clock[2])
        if last is None or (clock != last and (len(axes) > 1 or not untimed)):
            own = listed and (len(axes) > 1 or shared or untimed)
            x = cells[written] if own else _abscissa(path, segments, k)
            if last is not None and not np.array_equal(x, columns[0].values, equal_nan=True):
                message = (
                    f"{path}: '{names[k]}' has other times than the first channel. Do not subtract them."
                )
                warnings.warn(message, InputWarning, stacklevel=2)
            columns.append(Column(_AXIS, _axis_unit(first, k, x), x, _AXIS))
            last = clock
        columns.append(_channel(path, names[k] or f"column {k + 1}", first.cell("y_unit_label", k), cells[k]))
    columns += [
        Column(name, None, x, name) for name, x in zip(names, cells, strict=True) if x.dtype == object
    ]
    return columns, [line for line in lines[: every[0].lines[0]] if line.strip()]


def _warn(path: Path, message: str) -> None:
    warnings.warn(f"{path}: {message}. Choose one segment with --sheet.", InputWarning, stacklevel=3)


def _segments(path: Path, lines: list[str], dialect: Dialect) -> list[_Segment]:
    segments, tags, special = [_Segment({})], dict[str, list[str]](), False
    skipped, filler = list[str](), f' "{dialect.separator}'
    for i, line in enumerate(lines):
        first = line.partition(dialect.separator)[0].strip(' "').lower()
        if special or first == "***start_special***":
            special = first != "***end_special***"
        elif first == _END:
            segments.append(_Segment(segments[-1].tags | tags))
            tags = {}
        elif first == _NAMES:
            names = {_NAMES: [_unescaped(cell) for cell in dialect.split(line)]}
            segments.append(_Segment(segments[-1].tags | names))
        elif first and not first[0].isdigit() and not is_number(first):
            tags[first] = [_unescaped(cell) for cell in dialect.split(line)]
        elif line.strip(filler) and len(segments) > 1:
            skipped += tags
            tags = {}
            segments[-1].lines.append(i)
    if skipped := [*skipped, *tags]:
        message = f"{path}: skipped {len(skipped)} line(s) of text outside the headers"
        warnings.warn(f"{message}, such as {quoted(skipped[0])}.", InputWarning, stacklevel=2)
    if not (filled := [segment for segment in segments if segment.lines]):
        raise InputError("has LabVIEW's header, but no data.")
    return filled


def _unescaped(cell: str) -> str:
    """A separator inside text is written as a backslash and its code."""
    return re.sub(r"\\(09|0A|0D|2C|3B|5C)", lambda code: chr(int(code[1], 16)), cell).strip()


def _cells(lines: list[str], rows: list[int], names: list[str], dialect: Dialect) -> list[np.ndarray]:
    """The numbers under each name, and the comments as text."""
    check_size(len(rows), len(names))
    cells = [np.full(len(rows), np.nan) for _ in names]
    if names[-1].lower() == "comment":
        cells[-1] = np.full(len(rows), "", object)
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        part = rows[start : start + _ROWS_AT_ONCE]
        written = zip_longest(*(dialect.split(lines[i]) for i in part), fillvalue="")
        for k, column in enumerate(written):
            if k >= len(names) or cells[k].dtype == object:
                if extra := next(filter(is_number, column), None) if k >= len(names) else None:
                    raise InputError(f"{quoted(extra)} stands in column {k + 1}, which has no name.")
                if k < len(names):
                    cells[k][start : start + len(part)] = [_unescaped(cell) for cell in column]
                continue
            # LabVIEW parts no thousands, so either mark is a decimal one.
            values = column_numbers(tuple(cell.replace(",", ".") for cell in column), dialect)
            if None in values:
                row = values.index(None)
                raise InputError(
                    f"line {part[row] + 1}, column {k + 1}: {quoted(column[row])} is not a number."
                )
            cells[k][start : start + len(part)] = values
    return cells


def _abscissa(path: Path, segments: list[_Segment], k: int) -> np.ndarray:
    """The x of channel `k`, from the start and the step of each segment."""
    counts = np.array([len(segment.lines) for segment in segments])
    starts, steps = (np.array([s.number(tag, k) for s in segments]) for tag in ("x0", "delta_x"))
    if not np.isfinite(starts + steps).all():
        return np.full(counts.sum(), np.nan)
    before = np.cumsum(counts) - counts
    dates = [date for segment in segments if (date := segment.began(k))]
    if len(segments) > 1 and not np.ptp(starts):
        # X0 counts from each segment's own date.
        delays = np.array([(date - dates[0]).total_seconds() for date in dates])
        dated = len(dates) == len(segments) and (np.diff(delays) > 0).all()
        if dated and (counts.max() == 1 or np.allclose(np.diff(delays), (counts * steps)[:-1], rtol=0.1)):
            starts = starts + delays
        else:
            _warn(path, f"its {len(segments)} segments each start at X0, and were read as repeated sweeps")
    if len(segments) > 1 and not np.ptp(steps):
        # The starts of an unbroken record give the step with more digits.
        step = (starts[-1] - starts[0]) / before[-1]
        unbroken = np.abs(starts - starts[0] - step * before).max() < abs(step) / 2
        if unbroken and abs(step - steps[0]) <= min(_ROUNDING, abs(step) / 100):
            return starts[0] + step * np.arange(counts.sum())
    within = np.arange(counts.sum()) - np.repeat(before, counts)
    return np.repeat(starts, counts) + np.repeat(steps, counts) * within


def _axis_unit(segment: _Segment, k: int, x: np.ndarray) -> str | None:
    if label := segment.cell("x_unit_label", k):
        return label
    # Numbers that came with no clock are saved as if they were a second apart.
    if np.isnan(x).all() or (counts_rows(x[: len(segment.lines)]) and len(segment.lines) > 1):
        return None
    return _SI_UNITS.get(segment.cell("x_dimension", k).lower())


def _channel(path: Path, heading: str, label: str, values: np.ndarray) -> Column:
    name, own = name_and_unit(heading)
    if not label:
        return Column(name, own, values, heading)
    if not (own and is_unit(own)):
        return Column(name if own == label else heading, label, values, heading)
    with suppress(InputError):
        if to_si(1.0, own, label) != 1:
            message = f"{path}: {quoted(heading)} was read in {own}, though its Y_Unit_Label is {label}."
            warnings.warn(message, InputWarning, stacklevel=2)
        return Column(name, own, values, heading)
    return Column(heading, label, values, heading)
