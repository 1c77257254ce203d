"""From a table to the points of one curve: which columns, which rows, and in which units."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from qtwin_support.errors import InputError, naming
from qtwin_support.lab.fits.cautions import FitCaution
from qtwin_support.lab.fits.estimates import setting
from qtwin_support.lab.fits.separable import Points
from qtwin_support.lab.fits.sweeps import Sweeps, sweep_columns, sweeps_along_rows
from qtwin_support.lab.flaws import screened
from qtwin_support.lab.ranges import Range, in_range, range_ends
from qtwin_support.readers.columns import ERROR_NAME, WALL_CLOCK_NAME, Column
from qtwin_support.readers.tables import Selector, Table, measured_pair
from qtwin_support.units import Quantity, format_quantity, to_si

MAX_POINTS = 50_000

_ABSCISSAE = {"saturation": ("W", "W/m^2"), "odmr": ("Hz",)}
_SIGNAL_UNITS = ("1/s", "A", "V", "W", "T", "rad")
_DELAY_NAME = re.compile(r"(?i)(.*[ _])?(tau|τ|delay|wait)s?([ _].*)?")
# In seconds. Beside a column of delays, times beyond this are those of the whole measurement.
_LONG_TIME = 10.0
_COUNT_RATE = re.compile(r"(?i).*(cps|/ ?s(ec)?)")


@dataclass(frozen=True)
class MeasuredCurve:
    """The points of a fit, with `x` in SI and rising. `read` says where they came from."""

    x: Column
    y: Column
    sigma: np.ndarray | None
    read: str
    has_start: bool
    """Whether the user said where the curve starts."""
    deviations: np.ndarray | None = None
    """Where `y` is the mean of several sweeps, how far each lies from it: (sweeps, points)."""
    cautions: tuple[FitCaution, ...] = ()

    @property
    def sweeps(self) -> int:
        return 1 if self.deviations is None else len(self.deviations)

    @property
    def points(self) -> Points:
        sigma = np.ones_like(self.y.values) if self.sigma is None else self.sigma
        return Points(self.x.values, self.y.values, sigma)

    @property
    def signal_unit(self) -> str:
        """The unit of the signal if it is in SI, and otherwise none."""
        return self.y.unit if self.y.unit in _SIGNAL_UNITS else ""

    def where(self, kept: np.ndarray | slice) -> "MeasuredCurve":
        x, y = (replace(column, values=column.values[kept]) for column in (self.x, self.y))
        sigma, deviations = (None if z is None else z[..., kept] for z in (self.sigma, self.deviations))
        return replace(self, x=x, y=y, sigma=sigma, deviations=deviations)

    def without_flaws(self, waits: float) -> tuple["MeasuredCurve", list[FitCaution]]:
        """Without the points that are no measurement. Sweeps have lost theirs before they were averaged."""
        if self.deviations is not None:
            return self, []
        values, flaws = _screened(self.y, self.x.values / waits, self.x.unit)
        curve = replace(self, y=replace(self.y, values=values)).where(np.isfinite(values))
        if np.unique(curve.x.values).size < 5:
            raise InputError(f"too few points are left for a fit, since {flaws[0].message}.")
        return curve, flaws

    def averaged(self, sweeps: Sweeps) -> "MeasuredCurve":
        """The mean of the sweeps that make up this curve. Points that have errors of their own all stay."""
        if self.sigma is not None:
            return replace(self, cautions=sweeps.cautions())
        in_turn = replace(self.y, values=sweeps.values.ravel())
        values, flaws = _screened(in_turn, np.tile(sweeps.settings, len(sweeps.values)), self.x.unit)
        sweeps = sweeps.with_values(values.reshape(sweeps.values.shape))
        compared = replace(self, cautions=(*flaws, *sweeps.cautions()))
        x, y = replace(self.x, values=sweeps.settings), replace(self.y, values=sweeps.mean)
        read = f"{self.read} Averaged {len(sweeps.values):,} sweeps, whose scatter gives the errors."
        return replace(compared, x=x, y=y, sigma=sweeps.errors(), deviations=sweeps.deviations, read=read)

    def with_si_signal(self) -> "MeasuredCurve":
        """With the signal in SI, if it has a unit that is known."""
        for target in _SIGNAL_UNITS if self.y.unit else ():
            # An angle has no dimension, so that a ratio or a count would pass for one.
            if target != "rad" or re.search("rad|deg|°", self.y.unit or ""):
                with suppress(InputError):
                    factor = to_si(1.0, self.y.unit or "", target)
                    if np.isclose(to_si(2.0, self.y.unit or "", target), 2 * factor, atol=0):
                        y = replace(self.y, unit=target, values=factor * self.y.values)
                        sigma, each = (
                            None if z is None else factor * z for z in (self.sigma, self.deviations)
                        )
                        return replace(self, y=y, sigma=sigma, deviations=each)
        return self


def _screened(signal: Column, x: np.ndarray, unit: str | None) -> tuple[np.ndarray, list[FitCaution]]:
    """The signal with NaN where it is no measurement. A flaw that stays leaves a fit undetermined."""
    values, mended, unmended = screened(
        signal, lambda row: format_quantity(x[row], unit or ""), is_curve=True
    )
    return values, [*map(FitCaution, mended), *(FitCaution(message, True) for message in unmended)]


@dataclass(frozen=True)
class Selection:
    """The user's choice of columns and rows. See `fit_curve`."""

    x: Selector
    y: Selector
    minus: Selector
    error: Selector
    unit: str | None
    range: Range


def read_curve(table: Table, kind: str, chosen: Selection) -> MeasuredCurve:
    targets = _ABSCISSAE.get(kind, ("s",))
    if kind == "odmr":
        # No spectrum is swept in millihertz.
        proper = [replace(c, unit="MHz") if c.unit in ("MHZ", "Mhz", "mhz") else c for c in table.columns]
        table = replace(table, columns=proper)
    if chosen.x is None and chosen.y is None:
        table = sweeps_along_rows(table)
    x = _swept(table, targets, chosen.unit) if chosen.x is None else chosen.x
    across, up, errors = _columns(table, kind, replace(chosen, x=x))
    target = targets[-1] if "/" in (chosen.unit or across.unit or "") else targets[0]
    alone = errors or chosen.y is not None or not any(up is column for column in table.columns)
    signals = [up] if alone else sweep_columns(table, across, up, kind == "odmr")
    others = f" to '{signals[-1]}'" if len(signals) > 1 else ""
    read = f"{table.describe()}. Fitted '{up}'{others} against '{across}'"
    values = np.array([np.where(_never_measured(c.values), np.nan, c.values) for c in signals])
    if errors:
        read += f", with errors from '{errors}'"
    with naming(table.path):
        across = replace(across, unit=target, values=across.si(target, chosen.unit, "--unit"))
        if kind == "fid" and (even := _unrounded(across.values)) is not None:
            across, read = replace(across, values=even), f"{read}; rounded times put back on an even clock"
        has_start = bool(np.isfinite(range_ends(chosen.range, target)[0]))
        # A free decay counts its time from its first point, so it may start before the trigger.
        timed = target == "s" and not (kind == "fid" and has_start)
        kept = np.ones(len(across.values), bool)
        for allowed, reason in (
            (np.isfinite([across.values, (errors or across).values]).all(axis=0), "with blanks"),
            (np.isfinite([c.values for c in signals]).any(axis=0), "with blanks"),
            (np.isfinite(values).any(axis=0), "of zeros at the end"),
            (in_range(across.values, chosen.range, target), "outside the range"),
            ((across.values >= 0) | (not timed), "before the trigger"),
        ):
            if dropped := int((kept & ~allowed).sum()):
                read += f"; {dropped:,} row(s) {reason} left out"
            kept &= allowed
        rows = np.flatnonzero(kept)[np.argsort(across.values[kept], kind="stable")]
        curve = MeasuredCurve(across, up, errors.values if errors else None, f"{read}.", has_start).where(
            rows
        )
        if curve.sigma is not None and (curve.sigma <= 0).any():
            raise InputError(f"the errors in '{errors}' must be positive numbers. Choose others, or 'none'.")
        if sweeps := Sweeps.among(across.values[kept], values[:, kept], kind == "odmr"):
            curve = curve.averaged(sweeps)
        _check(curve.x, curve.y, kind, bool(timed and (across.values < 0).any()))
    return curve


def _swept(table: Table, targets: tuple[str, ...], unit: str | None) -> int | None:
    """The number of the column that was swept, by its unit or its name. None leaves it to the order."""
    varying = [c for c in table.columns if c.varies]
    # A count rate is in hertz too.
    found = [c for c in varying if any(map(c.is_in, targets)) and not _COUNT_RATE.fullmatch(c.unit or "")]
    delays = [c for c in varying if _DELAY_NAME.fullmatch(c.name) and (c.is_in("s") or not c.unit)]
    if targets == ("s",) and delays:
        # A logger's own clock may stand before the delay.
        found = [c for c in found if c in delays or not _is_wall_clock(c)] or delays
        first = table.abscissa()
        if unit and not _is_wall_clock(first) and (first.is_in("s") or not first.unit):
            return None
    elif unit:
        return None
    return table.columns.index(found[0]) + 1 if found else None


def _is_wall_clock(column: Column) -> bool:
    if column.is_in("s") and np.fmax.reduce(column.si("s")) > _LONG_TIME:
        return True
    return bool(WALL_CLOCK_NAME.fullmatch(column.name))


def _unrounded(times: np.ndarray) -> np.ndarray | None:
    """The even clock behind times that were written with too few digits, if they were."""
    steps, rows = np.diff(times), np.arange(len(times))
    if len(times) < 50 or not np.isfinite(times).all() or steps.min() < 0:
        return None
    tick, even = np.ptp(steps), np.polyval(np.polyfit(rows, times, 1), rows)
    # Rounding moves many steps, each by one tick at most. A few lost samples and bursts do otherwise.
    rounded = tick > 1e-3 * steps.max() and np.mean(np.abs(steps - np.median(steps)) > 0.05 * tick) > 0.02
    small = steps.min() == 0 or tick < 1.01 * steps.min()
    return even if rounded and small and np.abs(times - even).max() < 0.55 * tick else None


def _never_measured(signal: np.ndarray) -> np.ndarray:
    """The zeros that a scan leaves after it was stopped, where the signal was nowhere near zero."""
    unwritten = np.logical_and.accumulate(signal[::-1] == 0)[::-1]
    sizes = np.abs(signal[~unwritten & np.isfinite(signal)])
    if not unwritten.any() or len(sizes) < 5:
        return np.zeros_like(unwritten)
    return unwritten & (sizes.min() > max(0.1 * sizes.max(), 10 * np.median(np.abs(np.diff(sizes)))))


def _columns(table: Table, kind: str, chosen: Selection) -> tuple[Column, Column, Column | None]:
    """The abscissa, the signal less its reference, and its errors."""
    across, up = measured_pair(table, chosen.x, chosen.y)
    following = table.columns[table.columns.index(up) + 1 :]
    if chosen.y is None and kind == "saturation" and following and _is_power(up):
        up, following = table.pair(chosen.x, table.columns.index(up) + 2)[1], following[1:]
    reference = None if chosen.minus is None else table.pair(chosen.x, chosen.minus)[1]
    errors = None
    alternating = _qudi_alternating(table)
    if alternating is not None and up is table.columns[1] and reference in (None, *following[:1]):
        # qudi saves each signal, and then the error of each.
        if alternating and chosen.y is None and following:
            reference = following[0]
        spreads = following[1:3] if alternating else following[:1]
        errors = _combined(spreads if reference else spreads[:1])
    elif reference is None and following and ERROR_NAME.fullmatch(following[0].name):
        errors = _combined(following[:1])
    if chosen.error is not None:
        errors = None if chosen.error == "none" else table.column(chosen.error)
        if errors and errors.is_text:
            raise InputError(f"{table.path}: the errors in '{errors}' are text. Choose others, or 'none'.")
    if kind == "odmr" and chosen.y is None and not (reference or errors):
        up = _over_reference(up, following)
    if reference:
        up = Column(f"{up.name} - {reference.name}", up.unit, up.values - _in_unit_of(up, reference, table))
    return across, up, errors and replace(errors, values=_in_unit_of(up, errors, table))


def _over_reference(signal: Column, following: list[Column]) -> Column:
    """Where a file holds a signal, a reference and their ratio: that ratio, at the level of the signal."""
    if len(following) < 2 or not all(column.varies for column in following[:2]):
        return signal
    reference, ratio = (column.values for column in following[:2])
    if not np.allclose(ratio * reference, signal.values, rtol=1e-5, atol=0, equal_nan=True):
        return signal
    return Column(f"{signal.name} over {following[0].name}", signal.unit, ratio * np.nanmedian(reference))


def _in_unit_of(signal: Column, other: Column, table: Table) -> np.ndarray:
    if not (signal.unit and other.unit) or signal.unit == other.unit:
        return other.values
    with naming(f"{table.path}: '{other}' beside '{signal}'"):
        return to_si(other.values, other.unit, signal.unit)


def _combined(errors: list[Column]) -> Column | None:
    """The errors of a difference, if all of these columns can be errors."""
    if not errors or any(column.is_text or not (column.values > 0).all() for column in errors):
        return None
    total = np.linalg.norm([column.values for column in errors], axis=0)
    return Column(" and ".join(column.name for column in errors), errors[0].unit, total)


def _qudi_alternating(table: Table) -> bool | None:
    """Whether a pulsed measurement of qudi's holds a second signal. It is None for any other file."""
    stated = table.settings.get("alternating") if table.qudi else None
    return None if stated is None else stated.strip().lower() == "true"


def as_whole_echo(
    curve: MeasuredCurve, table: Table, waits: float | str | None
) -> tuple[MeasuredCurve, float]:
    """The curve against the whole time between the pi/2 pulses, and the number of waits in that time."""
    source = ""
    if waits is None and _qudi_alternating(table) is not None:
        if re.search(r"(?i)xy-?(4|8|16)|cpmg", "\n".join(table.preamble)):
            raise InputError(
                f"{table.path}: is qudi's record of a train of pulses. Say with --waits how many times "
                "its time fits between the two pi/2 pulses: 8 for each order of XY8."
            )
        waits, source = 2, " (qudi saves the wait on one side of the pi pulse; --waits 1 if this is not so)"
    count = 1.0 if waits is None else setting("waits", Quantity(low=1, high=1e6), waits)
    if count == 1:
        return curve, count
    whole = replace(curve.x, name=f"{count:g} x {curve.x.name}", values=count * curve.x.values)
    return replace(curve, x=whole, read=f"{curve.read} The echo lasts {whole.name}{source}."), count


def _is_power(column: Column) -> bool:
    return bool(re.search(r"(?i)power|leistung|puissance", column.name) or "W" in (column.unit or ""))


def _check(across: Column, up: Column, kind: str, triggered: bool) -> None:
    if not 5 <= (settings := np.unique(across.values).size) <= across.values.size <= MAX_POINTS:
        counted = " from time zero on" if triggered else ""
        raise InputError(
            f"a fit takes 5 to {MAX_POINTS:,} points, at 5 settings or more, but has "
            f"{across.values.size:,}{counted}, at {settings:,} of '{across.name}'. "
            "Add or bin some, or choose them with --range."
        )
    if across.values[0] < 0 and kind == "saturation":
        raise InputError(f"'{across.name}' has negative values. Leave them out with --range 0{across.unit}:")
    if np.ptp(up.values) == 0:
        raise InputError(f"'{up.name}' never changes. Choose another column with --y.")
    if not all(1e-30 < np.abs(c.values).max() < 1e30 for c in (across, up)):
        raise InputError("its values must have sizes between 1e-30 and 1e30. Check for placeholders.")
