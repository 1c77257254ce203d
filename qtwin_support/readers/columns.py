"""A column of a table, and what its numbers show about its role."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from qtwin_support.errors import InputError, InputWarning, quoted
from qtwin_support.units import si_unit, to_si
from qtwin_support.units.parsing import written_to_si

ERROR_NAME = re.compile(r"(?i)(.*[ _.])?(err(or)?s?|sigma|std(ev)?|sem|uncertainty)")
COUNTER_NAME = re.compile(
    r"(?i)(sample|point|step|scan|sweep|run|shot|row)s?([ _]?(index|number|no\.?|#))?"
    r"|[nik]|id|idx|doy|chunk|unnamed: 0"
)
WALL_CLOCK_NAME = re.compile(r"(?i).*(elapsed|stamp|unix|epoch|wall|clock|utc).*")
TICKS = "ticks"
"""The unit of timestamps that count the cycles of an instrument's clock, whose rate the file leaves out."""

_MILLI_OR_MEGA = re.compile(r"(M[Gg]|[mM][VTAWKvtawk])((?i:[ _]?rms)?(?:(?:\^?2|²)? ?/.*(?i:hz)\)?)?)")


@dataclass(frozen=True, eq=False)
class Column:
    """Floats with NaN for blanks, or text. `unit` is as the file writes it, and `name` is without it."""

    name: str
    unit: str | None
    values: np.ndarray
    heading: str = field(default="", repr=False)
    implied: bool = field(default=False, repr=False)
    """Whether it is an abscissa made from the header. It stands last, and the others keep their numbers."""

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
        if self.unit == TICKS:
            return self._ticks_in_seconds(unit)
        if target and not (unit or self.unit):
            raise InputError(f"the column {quoted(self.name)} has no unit. {remedy}")
        try:
            values = to_si(self.values, unit or self.unit or "", target)
        except InputError as error:
            raise InputError(f"the column {quoted(self.name)}: {error} {remedy}") from None
        if unit and self.unit:
            warn_if_overruled(quoted(self.name), self.unit, unit, target)
        return values

    def _ticks_in_seconds(self, clock: str | None) -> np.ndarray:
        with suppress(InputError):
            if 0 < (rate := written_to_si(clock or "", "Hz")) < np.inf:
                return self.values / rate
        raise InputError(
            f"the column {quoted(self.name)} counts the ticks of the lock-in's clock. Give the rate of that "
            "clock (its node 'clockbase'): --unit 60MHz for an MFLI, 210MHz for an HF2LI, 1.8GHz for a UHFLI."
        )


def as_meant(name: str, unit: str | None) -> str | None:
    """A unit from a file, where its letter case leaves milli and mega open. The other cases need no guess.

    Instruments write in capitals, and no sensor gives megavolts. MHz and MW/cm^2 are left as they are.
    """
    if not (found := _MILLI_OR_MEGA.fullmatch(unit or "")):
        return unit
    meant = f"m{found[1][1].upper()}{found[2]}"
    if found[1][0] == "M":
        message = f"the file gives {name} in {unit}, which was read as {meant}: milli, and not mega."
        warnings.warn(message, InputWarning, stacklevel=3)
    return meant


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
