"""A column of a table, and what its numbers show about its role."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from qtwin_support.errors import InputError, InputWarning, quoted
from qtwin_support.units import si_unit, to_si

ERROR_NAME = re.compile(r"(?i)(.*[ _.])?(err(or)?s?|sigma|std(ev)?|sem|uncertainty)")
COUNTER_NAME = re.compile(
    r"(?i)(sample|point|step|scan|sweep|run|shot|row)s?([ _]?(index|number|no\.?|#))?|[nik]|id|idx|unnamed: 0"
)
WALL_CLOCK_NAME = re.compile(r"(?i).*(elapsed|stamp|unix|epoch|wall|clock|utc).*")


@dataclass(frozen=True, eq=False)
class Column:
    """Floats with NaN for blanks, or text. `unit` is as the file writes it, and `name` is without it."""

    name: str
    unit: str | None
    values: np.ndarray
    heading: str = field(default="", repr=False)

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind != "f"

    @property
    def varies(self) -> bool:
        """Whether these are numbers, and not all the same."""
        return not self.is_text and bool(np.fmin.reduce(self.values) < np.fmax.reduce(self.values))

    def __str__(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit and self.unit != self.name else self.name

    def is_in(self, target: str) -> bool:
        """Whether these are numbers in a unit that converts to the SI unit `target`."""
        with suppress(InputError):
            return bool(self.unit and not self.is_text and to_si(1.0, self.unit, target))
        return False

    def si(self, target: str, unit: str | None = None, option: str = "an option") -> np.ndarray:
        """The values in the SI unit `target`. `unit`, from `option`, replaces the file's own."""
        remedy = f"Name the unit in the heading, as in '{self.name} ({target or '%'})', or with {option}."
        if self.is_text:
            raise InputError(f"the column {quoted(self.name)} holds text. Choose a column of numbers.")
        if target and not (unit or self.unit):
            raise InputError(f"the column {quoted(self.name)} has no unit. {remedy}")
        try:
            values = to_si(self.values, unit or self.unit or "", target)
        except InputError as error:
            raise InputError(f"the column {quoted(self.name)}: {error} {remedy}") from None
        if unit and self.unit:
            warn_if_overruled(quoted(self.name), self.unit, unit, target)
        return values


def warn_if_overruled(name: str, own: str, given: str, target: str) -> None:
    """Say so if the user's unit replaces another physical unit, which the file states."""
    with suppress(InputError):
        # A unit of another kind cannot be converted, and is overruled all the more.
        other_kind = si_unit(own) not in ("", si_unit(given))
        if other_kind or to_si(1.0, own, target) != to_si(1.0, given, target):
            message = f"the file gives {name} in {own}, but it was read in {given}, as you asked."
            warnings.warn(message, InputWarning, stacklevel=3)


def is_monotonic(values: np.ndarray) -> bool:
    """Whether three numbers or more only rise or only fall, as the settings of a sweep do."""
    values = values if np.isfinite(values).all() else values[np.isfinite(values)]
    return len(values) > 2 and bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())


@np.errstate(all="ignore")
def counts_rows(values: np.ndarray) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


@np.errstate(all="ignore")
def is_bookkeeping(column: Column, axis: Column) -> bool:
    """Whether a column is a fixed setting, a counter, a further clock, or the abscissa in another unit."""
    if not column.varies:
        return True
    steps, along = np.diff(column.values[:1000]), np.diff(axis.values[:1000])
    named = COUNTER_NAME.fullmatch(column.name) or WALL_CLOCK_NAME.fullmatch(column.name)
    if (named or column.is_in("s")) and not (steps < 0).any():
        return True
    return bool(steps.any() and np.allclose(steps * along[0], along * steps[0], rtol=1e-6, atol=0))


@np.errstate(all="ignore")
def is_even(values: np.ndarray) -> bool:
    """Whether numbers run in equal steps, to within their rounding."""
    steps = np.diff(values)
    return is_monotonic(values) and bool(np.allclose(steps, np.median(steps), rtol=0.02, atol=0))
