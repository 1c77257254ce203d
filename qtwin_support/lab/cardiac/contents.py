"""What a file holds, before its units and its clock are checked: tables, files of arrays and WFDB."""

import math
import re
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from qtwin_support.errors import InputError, InputWarning, quoted, unknown_name
from qtwin_support.files import note_input, read_bytes
from qtwin_support.lab.cardiac.recording import MAX_VALUES, check_size, counted, listed
from qtwin_support.readers.array_columns import RATE_NAMES
from qtwin_support.readers.arrays import array_format, open_arrays
from qtwin_support.readers.columns import as_meant
from qtwin_support.readers.headings import name_and_unit
from qtwin_support.readers.stored import dotted
from qtwin_support.readers.tables import Column, read_table
from qtwin_support.units import to_si

# The names that an array may have, in any letter case. The first of each is the one that messages give.
_ROLES = {
    "field": ("field", "fields", "data", "signal", "signals", "b"),
    "time": ("time", "times", "t", "timestamp"),
    "rate": RATE_NAMES,
    "channel": ("channel", "channels", "names", "ch_names", "sensor"),
    "position": ("position", "positions"),
    "axis": ("axis", "axes"),
    "synthetic": ("synthetic",),
}
_MAX_HEADER_BYTES = 1_000_000
# The Kiel Cardio Database puts positions in comments, and axes in names such as 'Sensor 0  -Y'.
_POSITION = re.compile(
    r"<position sensor (\d+) \[(\w+)\]>: *\[ *" + r"(-?\d+(?:\.\d*)?)[ ,]*" * 3 + r"\]", re.I
)
_CHANNEL = re.compile(r"sensor (\d+) +([+-]?)([xyz])", re.I)


@dataclass
class RecordingFile:
    """`sensors` holds the columns of a sensor table, where the file has the makings of one."""

    channels: list[Column]
    time: Column | None = None
    rate: float | None = None
    sensors: list[Column] = field(default_factory=list)
    synthetic: bool = False


def read_contents(path: Path, sheet: str | None, decimal: str | None) -> RecordingFile:
    if header := header_of(path):
        return wfdb_contents(header)
    # Named arrays can hold the sensors too. The other formats hold one table.
    if (form := array_format(path)) not in (None, "npy", "TDMS"):
        return array_contents(path, str(form), sheet)
    return table_contents(path, sheet, decimal)


def has_unit_of(column: Column, target: str) -> bool:
    # Forgiving letter case would turn an accelerometer's g into gauss.
    return column.unit not in ("g", "mg") and column.is_in(target)


def table_contents(path: Path, sheet: str | None, decimal: str | None) -> RecordingFile:
    table = read_table(path, sheet=sheet, decimal=decimal)
    clocks = [c for c in table.columns if c.name.casefold() in _ROLES["time"] or has_unit_of(c, "s")]
    time = next((c for c in clocks if has_unit_of(c, "s")), clocks[0] if clocks else None)
    # A column that only ever rises counts the rows.
    channels = [
        c for c in table.columns if not (c.is_text or c in clocks or (c.values[1:] > c.values[:-1]).all())
    ]
    synthetic = any(re.match(r"\W*synthetic\b", line, re.I) for line in table.preamble)
    return RecordingFile(channels, time, synthetic=synthetic)


def array_contents(path: Path, form: str, group: str | None) -> RecordingFile:
    with open_arrays(path, form) as arrays:
        inside = dotted(group or "").casefold()
        chosen = [
            a for a in arrays if not a.group or f"{dotted(a.name)}.".casefold().startswith(f"{inside}.")
        ]
        if group and not any(a.group for a in chosen):
            raise unknown_name("group", group, sorted({a.group for a in arrays if a.group}))
        chosen = chosen if group else arrays
        if sum(a.size * max(1, a.dtype.itemsize // 8) for a in chosen) > 1.1 * MAX_VALUES:
            raise InputError(f"is past the limit of {MAX_VALUES:,} values. Split it.")
        leaves = [a.leaf for a in chosen if a.size > 1]
        if len(set(leaves)) < len(leaves):
            raise InputError("has arrays of the same name in several groups. Choose a group with --sheet.")
        # MATLAB makes a matrix of every vector.
        shapes = [a.sides if form == "MATLAB 7.3" else a.shape for a in chosen]
        loaded = (a.load().reshape(shape) for a, shape in zip(chosen, shapes, strict=True))
        return _from_arrays([_labelled(a.leaf, x, a.unit) for a, x in zip(chosen, loaded, strict=True)])


def _labelled(name: str, values: np.ndarray, unit: str | None) -> Column:
    bare, suffix = name_and_unit(name)
    # Alone, 'fs' is a sampling rate, and no femtosecond.
    return Column(bare, as_meant(quoted(bare), unit or (suffix if suffix != bare else None)), values)


def _from_arrays(arrays: list[Column]) -> RecordingFile:
    found = {role: a for role, names in _ROLES.items() for a in arrays if a.name.casefold() in names}
    if "field" in found and found["field"].values.ndim < 2:
        del found["field"]
    time = _numbers(found["time"], None) if "time" in found else None
    others = [a for a in arrays if a not in found.values() and a.values.dtype.kind in "fiu"]
    matrices = [found["field"]] if "field" in found else [a for a in others if a.values.ndim == 2]
    if len(matrices) > 1:
        raise InputError(f"has several matrices: {listed([a.name for a in matrices])}. Call one 'field'.")
    if matrices:
        channels = _rows(matrices[0], time, found.get("channel"))
    else:
        length = len(time.values) if time else max((a.values.size for a in others), default=0)
        channels = [_numbers(a, length) for a in others if a.values.shape == (length,)]

    sensors = [Column("channel", None, np.array([c.name for c in channels]))] if "position" in found else []
    for role, names in (("position", ("x", "y", "z")), ("axis", ("nx", "ny", "nz"))):
        if sensors and (array := found.get(role)):
            values = array.values if array.values.shape[-1:] == (3,) else array.values.T
            if values.shape != (len(channels), 3) or values.dtype.kind not in "fiu":
                raise InputError(
                    f"{quoted(array.name)} needs three numbers for each of {len(channels)} channels."
                )
            sensors += [Column(name, array.unit, x) for name, x in zip(names, values.T * 1.0, strict=True)]
    rate = None
    if array := found.get("rate"):
        rate = float(to_si(_numbers(array, 1).values[0], array.unit or "Hz", "Hz"))
    synthetic = "synthetic" in found and str(found["synthetic"].values).lower() not in ("0", "false", "no")
    return RecordingFile(channels, time, rate, sensors, synthetic)


def _numbers(array: Column, length: int | None) -> Column:
    values = array.values
    if values.dtype.kind not in "fiu" or values.size != (length or max(values.shape, default=0)):
        wanted = "one number" if length == 1 else "a row of numbers"
        raise InputError(f"{quoted(array.name)} must be {wanted}.")
    return replace(array, values=values.astype(float, copy=False).ravel())


def _rows(matrix: Column, time: Column | None, names: Column | None) -> list[Column]:
    """The channels of a matrix. Time runs along its longer axis."""
    values = matrix.values
    if values.ndim > 2 or values.dtype.kind not in "fiu":
        raise InputError(f"{quoted(matrix.name)} must be a matrix of real numbers, channels by samples.")
    values = values.T if values.shape[0] > values.shape[1] else values
    check_size(*values.shape)
    if time and len(time.values) != values.shape[1]:
        raise InputError(f"has {len(time.values):,} times for {values.shape[1]:,} samples. Make them match.")
    labels = np.arange(1, len(values) + 1) if names is None else names.values.ravel()
    if len(labels) != len(values):
        raise InputError(f"has {len(labels):,} channel names for {len(values)} channels. Make them match.")
    return [
        Column(label_text(label), matrix.unit, row.astype(float, copy=False))
        for label, row in zip(labels, values, strict=True)
    ]


def label_text(label: Any) -> str:
    if isinstance(label, bytes):
        return label.decode(errors="replace").strip()
    if isinstance(label, float):
        return "" if math.isnan(label) else f"{label:g}"
    return str(label).strip()


def header_of(path: Path) -> Path | None:
    """The header that goes with a header, its data file or the bare name of a record."""
    if path.suffix == ".hea":
        return path
    header = path.parent / f"{path.stem if path.suffix == '.dat' else path.name}.hea"
    return header if header.is_file() and (path.suffix == ".dat" or not path.exists()) else None


def wfdb_contents(path: Path) -> RecordingFile:
    """A WFDB record, as PhysioNet publishes them. Only local files are read."""
    import wfdb

    name = str(path.absolute().with_suffix(""))
    if "::" in name:
        raise InputError("the WFDB library takes '::' in a path for an address. Rename the file or folder.")
    gains = _gains(path)
    try:
        header = wfdb.rdheader(name, rd_segments=False)
        check_size(header.n_sig, header.sig_len or 0)
        for file in dict.fromkeys(getattr(header, "file_name", None) or []):
            if not (path.parent / file).is_file():
                placed = len(_positions(header))
                places = f" and {counted(placed, 'sensor position')}" if placed else ""
                raise InputError(
                    f"describes {counted(header.n_sig, 'channel')}{places}, but its data file "
                    f"{quoted(file)} is missing. Put it in the same folder."
                )
        record = wfdb.rdrecord(name)
        signals = zip(record.sig_name, record.units, record.p_signal.T, strict=True)
        channels = [
            Column(" ".join((label or str(k)).split()), unit, values)
            for k, (label, unit, values) in enumerate(signals, 1)
        ]
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"its part {quoted(Path(error.filename or '').name)} is missing.") from None
    except Exception as error:  # The library raises plain Exception too.
        raise InputError(
            f"is not a WFDB header, or its data file is cut short or damaged ({quoted(str(error))})."
        ) from None
    channels = _as_calibrated(channels, gains)
    synthetic = any(comment.lower().startswith("synthetic") for comment in record.comments or [])
    return RecordingFile(channels, None, float(record.fs), _sensor_columns(record, channels), synthetic)


def _gains(path: Path, segment: bool = False) -> list[str]:
    """Each signal's gain as it is written, such as '200(0)/mV'. Every file of the record is noted as read."""
    text = read_bytes(path, _MAX_HEADER_BYTES).removeprefix(b"\xef\xbb\xbf")
    lines = [line for line in text.splitlines() if line.strip() and not line.lstrip().startswith(b"#")]
    # The library drops every character outside ASCII, and so would read a microtesla as a tesla.
    for line in lines:
        if not b"".join(line.split()[:3]).isascii():
            raise InputError(f"{quoted(line.decode(errors='replace'))} is not ASCII. Write u for micro.")
    rows = [[*(word.decode() for word in line.split()[:3]), "", ""] for line in lines]
    if rows and "/" in rows[0][0] and not segment:
        parts = [path.parent / f"{name}.hea" for name in dict.fromkeys(row[0] for row in rows[1:])]
        return max((_gains(part, True) for part in parts if part.is_file()), key=len, default=[])
    for row in rows[1:]:
        note_input(path.parent / row[0])
    return [row[2] for row in rows[1:]]


def _as_calibrated(channels: list[Column], gains: list[str]) -> list[Column]:
    """The library fills in mV for a missing unit, and 200 for a missing gain. Neither is a measurement."""
    if len(gains) != len(channels):
        return channels
    result = []
    for channel, gain in zip(channels, gains, strict=True):
        if re.fullmatch(r"[-+0.]*([(/].*)?", gain):
            message = f"the channel {quoted(channel.name)} has no gain, so its scale is arbitrary."
            warnings.warn(message, InputWarning, stacklevel=2)
            result.append(replace(channel, unit="uncalibrated"))
        else:
            result.append(channel if "/" in gain else replace(channel, unit=None))
    return result


def _positions(header: Any) -> dict[str, tuple[str, ...]]:
    matches = filter(None, map(_POSITION.match, header.comments or []))
    return {match[1]: match.groups()[1:] for match in matches}


def _sensor_columns(record: Any, channels: list[Column]) -> list[Column]:
    positions = _positions(record)
    known = [found for c in channels if (found := _CHANNEL.fullmatch(c.name)) and found[1] in positions]
    units = {unit for unit, *_ in positions.values()}
    if not known or len(units) > 1:
        return []
    places = np.array([positions[found[1]][1:] for found in known], dtype=float)
    axes = np.array([float(f"{found[2]}1") * np.eye(3)["xyz".index(found[3].lower())] for found in known])
    return [
        Column("channel", None, np.array([found[0] for found in known])),
        *(Column(name, min(units), values) for name, values in zip("xyz", places.T, strict=True)),
        *(Column(f"n{name}", None, values) for name, values in zip("xyz", axes.T, strict=True)),
    ]
