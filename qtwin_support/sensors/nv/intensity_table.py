"""A quantity that was measured against the laser's intensity."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from qtwin_support.engine.jet import Batched, value
from qtwin_support.errors import InputError, naming, quoted, unknown_name
from qtwin_support.units import Quantity, to_si

if TYPE_CHECKING:
    from qtwin_support.readers.tables import Column

MAX_POINTS = 5_000
_OPTIONS = ("file", "sheet", "decimal", "x", "y", "error", "x_unit", "unit", "spot", "synthetic")


@dataclass(frozen=True)
class IntensityTable:
    """Values and their standard errors, in SI, at rising intensities."""

    intensity: tuple[float, ...]
    values: tuple[float, ...]
    errors: tuple[float, ...]
    unit: str
    """'1/s' for a rate, and '' for a fraction."""
    synthetic: bool

    def at(self, intensity: Batched, even: Batched = 0.0, odd: Batched = 0.0) -> Batched:
        """A fraction is linear in log intensity between two rows, and a rate is a power law.

        `even` and `odd` move alternate rows by that many standard errors. An intensity lies between
        one row of each kind, so two normal deviates stand for independent errors in every row.
        """
        knots, values, errors = np.log(self.intensity), np.array(self.values), np.array(self.errors)
        x = np.log(intensity)
        left = np.clip(np.searchsorted(knots, value(x), side="right") - 1, 0, len(knots) - 2)

        def row(k: np.ndarray) -> np.ndarray:
            shift = errors[k] * np.where(k % 2, odd, even)
            return np.log(values[k]) + shift / values[k] if self.unit else np.clip(values[k] + shift, 0, 1)

        weight = (x - knots[left]) / (knots[left + 1] - knots[left])
        found = row(left) + weight * (row(left + 1) - row(left))
        return np.exp(found) if self.unit else found

    def settings(self) -> dict[str, Any]:
        """The numbers themselves, so that a saved device needs no file."""
        lists = {"x": list(self.intensity), "y": list(self.values), "error": list(self.errors)}
        return lists | {"x_unit": "W/m^2", "unit": self.unit, "synthetic": self.synthetic}


def read_intensity_table(settings: Mapping[str, Any], unit: str) -> IntensityTable:
    """A table of rates (`unit` '1/s') or fractions (''), from columns of a `file` or from lists."""
    for key in settings:
        if key not in _OPTIONS:
            raise unknown_name("option of a table", key, _OPTIONS)
    (x, y, error), synthetic = _from_file(settings, unit) if "file" in settings else _from_lists(settings)
    intensity = _intensities(x, settings)
    written = str(settings.get("unit") or y.unit or _rate_unit(y))
    values, errors = y.si(unit, written, "`unit`"), np.zeros(len(intensity))
    if error is not None and error.unit == "%" and unit:
        errors = error.si("") * values
    elif error is not None:
        errors = error.si(unit, error.unit or written, "`unit`")

    # A row at zero intensity is the dark count, where nothing is sensed.
    kept = ~np.isnan(intensity + values) & (intensity != 0)
    intensity, values, errors = intensity[kept], values[kept], errors[kept]
    for name, quantity, numbers in (
        (x.name, Quantity("W/m^2", positive=True), intensity),
        (y.name, Quantity(unit, positive=True) if unit else _FRACTION, values),
        ("error", Quantity(unit, low=0, hint="Give every row an error, or set `error: none`."), errors),
    ):
        with naming(quoted(name)):
            quantity.check(numbers)
    points, means, errors = _averaged(intensity, values, errors)
    if not 2 <= len(points) <= MAX_POINTS:
        raise InputError(f"a table needs 2 to {MAX_POINTS:,} intensities, but has {len(points):,}.")
    synthetic |= str(settings.get("synthetic")).lower() in ("true", "yes")
    return IntensityTable(
        tuple(points.tolist()), tuple(means.tolist()), tuple(errors.tolist()), unit, synthetic
    )


_FRACTION = Quantity(low=0, high=1, hint="For percentages, set `unit: '%'`.")
_Columns = tuple[tuple["Column", "Column", "Column | None"], bool]


def _from_file(settings: Mapping[str, Any], unit: str) -> _Columns:
    from qtwin_support.readers.columns import ERROR_NAME
    from qtwin_support.readers.tables import read_table

    table = read_table(str(settings["file"]), sheet=settings.get("sheet"), decimal=settings.get("decimal"))
    likely = (
        number
        for number, c in enumerate(table.columns, 1)
        if (_rate_unit(c) if unit else "fraction" in c.name.lower()) and not ERROR_NAME.fullmatch(c.name)
    )
    x, y = table.pair(
        settings.get("x") or table.measured_in("W/m^2") or table.measured_in("W"),
        settings.get("y") or next(likely, None),
    )
    if (chosen := settings.get("error")) is not None:
        error = None if str(chosen).lower() == "none" else table.column(chosen)
    else:
        others = [c for c in table.columns if c is not x and c is not y]
        own = [c for c in others if len(others) == 1 or y.name.lower() in c.name.lower()]
        following = table.columns[table.columns.index(y) + 1 :][:1]
        error = next((c for c in own + following if ERROR_NAME.fullmatch(c.name)), None)
    return (x, y, error), table.synthetic


def _from_lists(settings: Mapping[str, Any]) -> _Columns:
    from qtwin_support.readers.tables import Column

    names = ["x", "y", *(["error"] if settings.get("error") not in (None, "none") else [])]
    try:
        rows = np.array([settings[name] for name in names], dtype=float)
    except (KeyError, TypeError, ValueError):
        rows = np.empty(0)
    if rows.ndim != 2:
        raise InputError("a table needs a `file`, or lists of numbers `x` and `y` of equal length.")
    x, y, *error = (Column(name, None, row) for name, row in zip(names, rows, strict=True))
    return (x, y, error[0] if error else None), False


def _intensities(x: "Column", settings: Mapping[str, Any]) -> np.ndarray:
    written = str(settings.get("x_unit") or x.unit or "")
    if "/" in written or "-2" in written or not written:
        return x.si("W/m^2", written, "`x_unit`")
    power = x.si("W", written, "`x_unit`")
    if "spot" not in settings:
        raise InputError("is measured against power. Give the beam's diameter, as in `spot: 306 nm`.")
    with naming("spot"):
        return power / (math.pi / 4 * Quantity("m", positive=True).parse(settings["spot"]) ** 2)


def _rate_unit(column: "Column") -> str:
    """The unit of a column of rates, which may be its whole heading; '' for any other column."""
    written = column.unit or column.name
    try:
        to_si(1.0, written, "1/s")
    except InputError:
        return ""
    return written


def _averaged(x: np.ndarray, y: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, ...]:
    """One row for each intensity. The error of repeats is never less than their scatter implies."""
    points, group, repeats = np.unique(x, return_inverse=True, return_counts=True)
    means = np.bincount(group, y) / repeats
    scatter = np.bincount(group, (y - means[group]) ** 2) / np.maximum(repeats - 1, 1)
    return points, means, np.sqrt(np.maximum(np.bincount(group, errors**2) / repeats, scatter) / repeats)
