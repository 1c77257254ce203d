"""From the arrays of a file to the columns of a table, with the abscissa first."""

import math
import re
import warnings
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from qtwin_support.errors import InputError, InputWarning, quoted, unknown_name
from qtwin_support.memory import check_fits
from qtwin_support.readers.columns import ERROR_NAME, TICKS, Column, is_even, is_monotonic
from qtwin_support.readers.grid import MAX_COLUMNS
from qtwin_support.readers.headings import name_and_unit
from qtwin_support.readers.stored import Stored, dotted, text_of
from qtwin_support.units import split_quantity, to_si

MAX_CELLS = 200_000_000
RATE_NAMES = ("rate", "fs", "sampling_rate", "sample_rate", "samplerate", "samplingrate", "sfreq")

_AXIS_NAME = re.compile(
    r"(?i)(.*[ _])?([txf]|times?|timestamps?|taus?|delays?|waits?|durations?|freq(s|uency|uencies)?|powers?"
    r"|wavelengths?|wl)([ _].*)?"
)
_PLOTTED = re.compile(r"(?i)([xy])(?:s|[ _]?(?:data|vals?|values|axis|arr|array|list))?")
_SIGNAL_NAME = re.compile(r"(?i)y|signal|sig|counts|data|values?|estimate|density")
_DEVICE = re.compile(r"(?i)(.*\.)?dev\d+\..*")
_SECONDS = re.compile(r"[pnuµm]?s(ec|econds?)?")
_SECOND = np.timedelta64(1, "s")


def array_columns(
    path: Path, arrays: list[Stored], wanted: str | None
) -> tuple[list[Column], list[str], bool]:
    """The columns, the single values as lines 'name = value', and whether the columns have an order."""
    # A dictionary of settings is often saved beside the data. It is a pickle, and is passed over.
    singles = [a for a in arrays if a.size == 1 and a.dtype.itemsize < 4000 and not a.dtype.hasobject]
    data = [a for a in arrays if a.dtype.kind in "fiubcmM" and a.size > 1 and len(a.sides) <= 2]
    if not data:
        pickled = ", and Python objects are never loaded" * any(a.dtype.hasobject for a in arrays)
        raise InputError(f"holds no row or matrix of numbers{pickled}. Save plain arrays.")
    chosen, length = _choose(path, data, wanted)
    cells = sum(a.size for a in chosen)
    if cells > MAX_CELLS or cells // length > MAX_COLUMNS:
        raise InputError(f"a table may hold {MAX_CELLS:,} cells in {MAX_COLUMNS:,} columns. Split the file.")
    # Numbers of another type are copied into doubles, and samples may need a column of times.
    copies = sum(a.size * a.dtype.itemsize for a in chosen if a.dtype != float)
    check_fits(8 * max(cells, 2 * length) + copies, f"a table of {cells:,} cells", "Split the file.")

    leaves = [a.leaf for a in chosen]
    parts = [
        _columns(a, a.leaf if leaves.count(a.leaf) == 1 else a.name, length, len(chosen) == 1) for a in chosen
    ]
    parts = [_without_ticks(a, part, singles) for a, part in zip(chosen, parts, strict=True)]
    # Values beside the chosen arrays come last, and so win over those of other groups.
    near = {place for a in chosen for place in (a.name, a.group, "")}
    singles.sort(key=lambda a: a.group in near)
    # A group that holds no data holds settings. Its rate counts unless others give one too.
    apart = {a.group for a in singles} - near - {place for a in data for place in (a.name, a.group)}
    noted = [a for a in singles if a.group in apart and _key(a) in RATE_NAMES and _key(a) != "rate"]
    timing = [a for a in singles if a.group in near] + (noted if len(noted) == 1 else [])

    ranks = _axis_ranks(parts)
    clock = _clock(chosen, timing, length) if max(ranks) < 2 else None
    if clock is None and max(ranks) < 2:
        ranks = [2 * (_plotted(part) == "x") + rank for part, rank in zip(parts, ranks, strict=True)]
    first = parts.pop(ranks.index(max(ranks))) if max(ranks) else []
    parts.sort(key=lambda part: (bool(ERROR_NAME.fullmatch(part[0].name)), not _is_signal(part)))
    columns = [column for part in ([clock] if clock else [], first, *parts) for column in part]
    # Beside an x that is no abscissa, y is only one of a lock-in's two outputs.
    quadratures = any(part[0].name.lower() == "x" for part in parts)
    ordered = len(parts) + bool(first) < 2 or (_is_signal(parts[0]) and not quadratures)
    return columns, [f"{a.leaf} = {text_of(a.load())}" for a in singles], ordered


def _choose(path: Path, data: list[Stored], wanted: str | None) -> tuple[list[Stored], int]:
    """The arrays of one length that make the largest table, among those that were asked for."""
    asked = data if wanted is None else _named(data, wanted)
    lengths = {a.size for a in data if len(a.sides) == 1 and _AXIS_NAME.fullmatch(a.leaf)}
    tables: dict[tuple[object, ...], list[Stored]] = defaultdict(list)
    for array in asked:
        length = max(set(array.sides) & lengths or array.sides)
        # A matrix with no axis beside it is a table by itself.
        own = array.name if len(array.sides) == 2 and length not in lengths else None
        tables[length, array.group, array.clock, own].append(array)
    for (size, _, clock, _), members in tables.items():
        # An axis may be saved once, outside the groups that share it.
        axes = [a for a in data if a.sides == (size,) and _AXIS_NAME.fullmatch(a.leaf)]
        if not clock and not any(a in members for a in axes):
            members[:0] = sorted(axes, key=lambda a: a.group != members[0].group)[:1]

    def weight(key: tuple[object, ...]) -> tuple[bool, bool, int]:
        members = tables[key]
        curve = len(members) > 1 or len(members[0].sides) == 2 or members[0].clock is not None
        size = sum(a.size for a in members)
        return size > 9 and curve and max(members[0].sides) > 4, len(members) > 1, size

    best = max(tables, key=weight)
    chosen = tables[best]
    if others := [tables[key][-1].name for key in tables if key != best and weight(key)[0]]:
        read = ", ".join(a.name for a in chosen[:5])
        message = f"{path}: read {read}. It also has {', '.join(others[:10])}: choose with --sheet."
        warnings.warn(message, InputWarning, stacklevel=2)
    return chosen, next(n for n in chosen[-1].sides if n == best[0])


def _named(data: list[Stored], wanted: str) -> list[Stored]:
    name = dotted(wanted)
    for fold in (str, str.casefold):
        found = [a for a in data if f"{fold(dotted(a.name))}.".startswith(f"{fold(name)}.")]
        if found := found or [a for a in data if fold(dotted(a.leaf)) == fold(name)]:
            return found
    raise unknown_name("variable", wanted, [a.name for a in data[:50]])


def _columns(array: Stored, label: str, length: int, alone: bool) -> list[Column]:
    values = np.asarray(array.load()).reshape(array.sides)
    name, unit = name_and_unit(label)
    unit = array.unit or (unit if unit != label else None)
    if values.dtype.kind in "mM":
        values, unit = (values - np.nanmin(values) if values.dtype.kind == "M" else values) / _SECOND, "s"
    if values.ndim == 1:
        named = {name: values}
    else:
        along_rows = len(values) != length or (values.shape[1] == length and is_even(values[0].real * 1.0))
        rows = values if along_rows else values.T
        named = {f"{'column' if alone else name} {k}": row for k, row in enumerate(rows, 1)}
    if values.dtype.kind == "c":
        named = {f"{key} {part}": getattr(x, part) for key, x in named.items() for part in ("real", "imag")}
    if values.ndim == 2 and alone and is_monotonic(next(iter(named.values()))):
        # One unit cannot be that of both the abscissa and the signal.
        unit = None
    heading = "" if values.ndim == 2 and alone else label
    return [
        Column(key, unit, np.asarray(x, float), heading if len(named) == 1 else heading and key)
        for key, x in named.items()
    ]


def _without_ticks(array: Stored, columns: list[Column], singles: list[Stored]) -> list[Column]:
    """LabOne's timestamps count ticks. They become seconds if the file gives the rate of the clock."""
    bases = {float(a.load().item()) for a in singles if _key(a) == "clockbase" and a.dtype.kind in "fiu"}
    if array.leaf != "timestamp" or array.unit or not (bases or _DEVICE.fullmatch(array.name)):
        return columns
    rate, unit = (bases.pop(), "s") if len(bases) == 1 and min(bases) > 0 else (1.0, TICKS)
    return [replace(c, unit=unit, values=(c.values - c.values[0]) / rate) for c in columns]


def _plotted(columns: list[Column]) -> str | None:
    """'x' or 'y', for an array that is named after an axis of a plot."""
    found = _PLOTTED.fullmatch(columns[0].name)
    return found[1].lower() if found and len(columns) == 1 else None


def _axis_ranks(parts: list[list[Column]]) -> list[int]:
    """How surely each array is the abscissa. Beside an x, a y never is, however it runs."""
    has_x = "x" in map(_plotted, parts)
    ranks = [0 if has_x and _plotted(part) == "y" else _axis_rank(part) for part in parts]
    # Beside x, an array that merely runs in even steps is a counter or a setting.
    named = [_is_named_axis(part) or not has_x for part in parts]
    return [rank if own else min(rank, 1) for rank, own in zip(ranks, named, strict=True)]


def _is_named_axis(columns: list[Column]) -> bool:
    name, unit = columns[0].name, columns[0].unit or ""
    named = _AXIS_NAME.fullmatch(name) or _SECONDS.fullmatch(unit) or _plotted(columns) == "x"
    return len(columns) == 1 and bool(named)


def _axis_rank(columns: list[Column]) -> int:
    """How surely an array is the abscissa, or opens with it: by its name, and by running one way."""
    first, named = columns[0], _is_named_axis(columns)
    if is_monotonic(first.values):
        return 1 + 2 * named + is_even(first.values[:1000])
    # Settings may each be measured several times, in a row or sweep after sweep.
    start = first.values[:10_000]
    settings = start[np.sort(np.unique(start, return_index=True)[1])]
    if 5 <= len(settings) <= len(start) / 2 and is_monotonic(settings):
        return 1 + 2 * named
    # A lock-in's 'x' is a signal, and so is a magnetometer's 'B_x'.
    return 2 * (named and not re.fullmatch(r"(?i)(.*[ _])?x([ _].*)?", first.name))


def _is_signal(columns: list[Column]) -> bool:
    return _plotted(columns) == "y" or (len(columns) == 1 and bool(_SIGNAL_NAME.fullmatch(columns[0].name)))


def _key(single: Stored) -> str:
    return single.label[0].lower().replace(" ", "_")


def _quantity(single: Stored) -> tuple[float, str | None]:
    """A single number and its unit, which text such as '1 kHz' may hold too. Other values are NaN."""
    if single.dtype.kind in "fiu":
        return float(single.load().item()), single.label[1]
    with suppress(InputError):
        value, unit = split_quantity(text_of(single.load()))
        return value, unit or single.label[1]
    return math.nan, None


def _clock(chosen: list[Stored], singles: list[Stored], length: int) -> Column | None:
    """The times of samples that were saved with only their rate, or as a waveform."""
    clock = chosen[0].clock
    # A bare 'rate' may be one of counts, so any other name goes first.
    for single in sorted(singles, key=lambda single: single.leaf.lower() == "rate"):
        if clock is None and _key(single) in (*RATE_NAMES, "dt"):
            value, unit = _quantity(single)
            if _key(single) != "dt" and value > 0:
                clock = 0.0, 1 / to_si(value, unit or "Hz", "Hz"), "s"
            elif _key(single) == "dt" and not math.isnan(value):
                clock = 0.0, value, unit or ""
    if clock is None:
        return None
    start, step, unit = clock
    if not (0 < step < math.inf and math.isfinite(start)):
        raise InputError(f"the step between the samples of {quoted(chosen[0].name)} is {step:g}. Mend it.")
    times = np.arange(length, dtype=float)
    times *= step
    times += start
    name = "frequency" if unit.endswith("Hz") else "time"
    return Column(name, unit or None, times, name)
