"""National Instruments' TDMS files, with what their channels say of their clocks, scales and units."""

import logging
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qtwin_support.errors import InputError, InputWarning, quoted
from qtwin_support.readers.packed import open_content
from qtwin_support.readers.stored import Stored, attributes_of, unit_of
from qtwin_support.units import to_si

# LabVIEW writes the zero of its calendar, in local time, for a waveform that has no date.
_NO_DATE = np.datetime64("1904-01-03")
_OWN_SCALE = re.compile(r"(?i)(?!NI_)(.*[ _])?(scal(e|ing)([ _]?factor)?|gain|slope|multiplier)")
_NEGLIGIBLE_STEPS = 0.01


def tdms_arrays(path: Path, stack: ExitStack) -> Iterator[Stored]:
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise InputError("a TDMS file needs npTDMS. Install it with: pip install nptdms") from None

    # npTDMS only logs that a file is cut short, or that it cannot scale a channel. Both are refused below.
    quiet = logging.Filter("nothing")
    for log in map(logging.getLogger, ("nptdms.reader", "nptdms.scaling")):
        log.addFilter(quiet)
        stack.callback(log.removeFilter, quiet)
    file = stack.enter_context(TdmsFile.open(stack.enter_context(open_content(path))))
    if file.file_status.incomplete_final_segment:
        raise InputError(
            "is cut short, as if it was still being written. Close it in LabVIEW, and copy again."
        )
    yield from attributes_of("", file.properties)
    for group in file.groups():
        yield from attributes_of(group.name, group.properties)
        shared = {key: x for key, x in group.properties.items() if key.startswith("wf_")}
        dates = [_date(shared | channel.properties) for channel in group.channels() if len(channel)]
        earliest = min((date for date in dates if date is not None), default=None)
        arrays = []
        for channel in group.channels():
            notes, name = shared | channel.properties, f"{group.name}.{channel.name}"
            load = partial(_scaled, path, channel, (channel.properties, group.properties, file.properties))
            clock = _clock(notes, earliest)
            arrays.append(
                Stored(name, (len(channel),), channel.dtype, load, unit_of(notes), clock, group.name)
            )
        yield from _aligned(path, arrays)


def _date(notes: dict[str, Any]) -> np.datetime64 | None:
    date = notes.get("wf_start_time")
    return date if isinstance(date, np.datetime64) and date > _NO_DATE else None


def _clock(notes: dict[str, Any], earliest: np.datetime64 | None) -> tuple[float, float, str] | None:
    """A waveform's start and step. The start counts from that of the first channel in its group."""
    if "wf_increment" not in notes:
        return None
    # LabVIEW's waveforms count in seconds unless they say otherwise.
    start, unit = float(notes.get("wf_start_offset", 0)), str(notes.get("wf_xunit_string") or "s")
    if earliest is not None and (date := _date(notes)) is not None:
        with suppress(InputError):
            start += float((date - earliest) / np.timedelta64(1, "s")) / to_si(1.0, unit, "s")
    return start, float(notes["wf_increment"]), unit


def _scaled(path: Path, channel: Any, levels: tuple[dict[str, Any], ...]) -> np.ndarray:
    """npTDMS applies NI's scales. Properties of the author's own have no fixed meaning."""
    from nptdms.scaling import get_scaling

    notes = levels[0]
    kinds = [x for key, x in notes.items() if re.fullmatch(r"NI_Scale\[\d+\]_Scale_Type", key)]
    if kinds and notes.get("NI_Scaling_Status") != "scaled" and get_scaling(*levels) is None:
        raise InputError(
            f"the scale of {quoted(channel.name)} ({quoted(kinds[-1])}) cannot be applied. Save scaled data."
        )
    for key, x in notes.items():
        if _OWN_SCALE.fullmatch(key) and isinstance(x, int | float) and x != 1:
            message = f"{path}: '{channel.name}' has the property {key} = {x:g}, which is no scale of NI's"
            warnings.warn(f"{message} and was not applied.", InputWarning, stacklevel=2)
    return channel.read_data()


def _aligned(path: Path, arrays: list[Stored]) -> list[Stored]:
    """Waveforms of one rate that start apart, on one clock, with blanks where each has no sample."""
    by_rate = defaultdict(list)
    for array in arrays:
        if array.clock and array.size and array.clock[1] > 0 and array.dtype.kind in "fiub":
            by_rate[array.clock[1:]].append((array, array.clock[0]))
    moved = {}
    for (step, unit), started in by_rate.items():
        first = min(start for _, start in started)
        lags = {array: (start - first) / step for array, start in started}
        # Those that never run together remain tables of their own.
        if not 0 < max(lags.values()) < min(lag + array.size for array, lag in lags.items()):
            continue
        length = max(round(lag) + array.size for array, lag in lags.items())
        for array, lag in lags.items():
            load = partial(_padded, array, round(lag), length)
            moved[array] = replace(array, shape=(length,), load=load, clock=(first, step, unit))
            if (off := abs(lag - round(lag))) > _NEGLIGIBLE_STEPS:
                message = f"{path}: '{array.leaf}' is sampled between the other channels, and was moved by"
                warnings.warn(f"{message} {off * step:.3g} {unit}.", InputWarning, stacklevel=2)
    return [moved.get(array, array) for array in arrays]


def _padded(array: Stored, lag: int, length: int) -> np.ndarray:
    values = np.full(length, np.nan)
    values[lag : lag + array.size] = array.load()
    return values
