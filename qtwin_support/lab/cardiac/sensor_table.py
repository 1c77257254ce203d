"""The table of sensors: a row for each channel, with its position and its axis."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qtwin_support.errors import InputError, InputWarning, quoted
from qtwin_support.lab.cardiac.contents import label_text
from qtwin_support.lab.cardiac.recording import Sensors, listed, name_key
from qtwin_support.lab.cardiac.region import unit_vector
from qtwin_support.readers.tables import Column

_NAME_HEADINGS = ("channel", "name", "label", "sensor")
# P and O are the position and the orientation in the positions.tsv that MNE-Python reads.
_POSITION_PREFIXES, _AXIS_PREFIXES = (
    ("", "pos", "position", "p"),
    ("n", "e", "axis", "o", "ori", "orientation"),
)
# An array over a chest, and a gradiometer, are neither smaller nor larger than this, in metres.
_EXTENT, _BASELINE = (0.005, 3.0), (0.001, 1.0)


def sensors_from(
    columns: list[Column], channels: Sequence[str], earth_field: ArrayLike | None, unit: str | None = None
) -> Sensors:
    """The sensors of those `channels` that the table names, in the recording's order.

    `unit` is that of the lengths whose headings name none.
    """
    names = _names(columns)
    coordinates = _triple(columns, _POSITION_PREFIXES)
    if coordinates is None:
        raise InputError(
            "needs the columns channel, x (mm), y (mm), z (mm) and, for vector sensors, nx, ny, nz. "
            f"It has {listed([c.name for c in columns])}."
        )
    positions = np.column_stack([_metres(column, unit) for column in coordinates])
    if unit and all(c.unit and c.unit.lower() != unit.lower() for c in coordinates):
        message = (
            f"--position-unit {unit} was not used for the positions, which are in {coordinates[0].unit}."
        )
        warnings.warn(message, InputWarning, stacklevel=3)
    if earth_field is not None:
        axes = np.tile(unit_vector(earth_field, "the direction of the Earth's field"), (len(names), 1))
        own = np.transpose([c.values for c in _triple(columns, _AXIS_PREFIXES) or () if not c.is_text])
        if own.shape == axes.shape and (own @ axes[0] < 0.999 * np.linalg.norm(own, axis=1)).any():
            message = "--earth-field replaces the table's own axes. Leave it out for vector sensors."
            warnings.warn(message, InputWarning, stacklevel=3)
    elif components := _triple(columns, _AXIS_PREFIXES):
        axes = np.column_stack([replace(column, unit=None).si("") for column in components])
    else:
        raise InputError(
            "gives no axes. Add the columns nx, ny and nz or, for scalar sensors, give the direction of the "
            "Earth's field in the same frame (--earth-field 0,0,1)."
        )

    table = Sensors(names, positions, axes, _baselines(columns, unit)).select(
        matched := _matched(names, channels)
    )
    broken = ~np.isfinite(table.positions + table.axes).all(axis=1) | ~table.axes.any(axis=1)
    if broken.any():
        name = table.names[broken.argmax()]
        raise InputError(
            f"the channel {quoted(name)} lacks a position or an axis. Fill in its row, or remove it."
        )
    extent = np.ptp(table.positions, axis=0).max()
    if extent and not _EXTENT[0] <= extent <= _EXTENT[1]:
        raise InputError(f"the array would be {extent:.3g} m across. Check the unit of the positions.")
    if table.baselines is not None:
        _check_baselines(table.baselines)
    return replace(table, names=tuple(matched), axes=np.array([unit_vector(axis) for axis in table.axes]))


def _baselines(columns: list[Column], unit: str | None) -> np.ndarray | None:
    """A blank stands for a magnetometer, as 0 does."""
    found = [column for column in columns if "baseline" in name_key(column.name)]
    if len(found) > 1:
        raise InputError("has two columns called 'baseline'. Keep one.")
    if not found or (not found[0].is_text and not np.nan_to_num(found[0].values).any()):
        return None
    lengths = _metres(found[0], unit)
    return np.where(np.isnan(lengths), 0.0, lengths)


def _check_baselines(baselines: np.ndarray) -> None:
    for length in np.abs(baselines[baselines != 0]):
        if not _BASELINE[0] <= length <= _BASELINE[1]:
            raise InputError(f"a gradiometer's baseline would be {length:.3g} m. Check its unit.")


def check_distinct(names: Sequence[str]) -> None:
    counts = Counter(map(name_key, names))
    if repeated := [name for name in names if counts[name_key(name)] > 1]:
        raise InputError(f"the channel {quoted(repeated[0])} appears twice. Give each its own name.")


def _names(columns: list[Column]) -> tuple[str, ...]:
    named = [c for heading in _NAME_HEADINGS for c in columns if name_key(c.name) == heading]
    column = next(iter(named + [c for c in columns if c.is_text]), None)
    if column is None:
        raise InputError("does not name its channels. Add a column 'channel', with the recording's names.")
    names = tuple(map(label_text, column.values))
    check_distinct(names)
    return names


def _triple(columns: list[Column], prefixes: Sequence[str]) -> list[Column] | None:
    keys = [name_key(column.name) for column in columns]
    for prefix in prefixes:
        wanted = [prefix + axis for axis in "xyz"]
        if keys.count(commonest := max(wanted, key=keys.count)) > 1:
            raise InputError(f"has two columns called '{commonest}'. Keep one.")
        if set(wanted) <= set(keys):
            return [columns[keys.index(key)] for key in wanted]
    return None


def _metres(column: Column, unit: str | None) -> np.ndarray:
    if not (unit := column.unit or unit):
        raise InputError(
            f"{quoted(column.name)} has no unit. Name it so: '{column.name} (mm)', or give "
            "--position-unit mm."
        )
    # No array is measured in megametres, so MM can only be millimetres.
    return column.si("m", unit.lower())


def _matched(names: Sequence[str], channels: Sequence[str]) -> list[str]:
    placed, recorded = set(map(name_key, names)), set(map(name_key, channels))
    if not placed & recorded:
        raise InputError(
            f"names {listed(names, 3)}, but the recording's magnetic channels are {listed(channels, 3)}. "
            "Use the same names in both."
        )
    for reason, strays in (
        ("have no position", [name for name in channels if name_key(name) not in placed]),
        ("are not magnetic channels of the recording", [n for n in names if name_key(n) not in recorded]),
    ):
        if strays:
            warnings.warn(f"left out, because they {reason}: {listed(strays)}.", InputWarning, stacklevel=4)
    return [name for name in channels if name_key(name) in placed]
