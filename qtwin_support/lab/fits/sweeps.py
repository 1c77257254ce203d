"""Repeated sweeps of one curve: finding them in a table, comparing them, and their mean with its errors."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qtwin_support.lab.fits.cautions import FitCaution
from qtwin_support.readers.columns import Column, is_even, is_monotonic
from qtwin_support.readers.tables import Table

_SWEEP_NAME = re.compile(r"(?i)sweep|scan|(?<![a-z])(run|rep(eat|etition)?|trial|shot|pass)(?![a-z])")
_DIRECTION = re.compile(r"(?i)(?<![a-z])(up|down|forwards?|backwards?|fwd|bwd|reverse)(?![a-z])")
# How far sweeps may differ beyond their noise, over the signal's swing: in silence, and at all.
_ALIKE, _UNLIKE = 0.12, 0.25
# An error is pooled over neighbouring settings until it has this many degrees of freedom.
_POOLED = 60


@dataclass(frozen=True, eq=False)
class Sweeps:
    settings: np.ndarray
    values: np.ndarray
    """(sweeps, settings), with NaN where a sweep has no point."""
    has_baseline: bool
    """Whether the curve rides on a smooth baseline, which may differ from one sweep to the next."""

    @classmethod
    def among(cls, x: np.ndarray, columns: np.ndarray, has_baseline: bool) -> "Sweeps | None":
        """The sweeps in (columns, rows) of signal, in the file's order, or None if it holds only one."""
        settings, places, repeats = np.unique(x, return_inverse=True, return_counts=True)
        if len(settings) < 5 or (len(columns) == 1 and np.mean(repeats > 1) < 0.5):
            return None
        numbers = _sweep_numbers(places)
        if (numbers.max() + 1) * len(settings) > 4 * len(x):
            # A reference point that recurs all the time starts no sweeps.
            return None
        values = np.full((len(columns), numbers.max() + 1, len(settings)), np.nan)
        values[:, numbers, places] = columns
        values = values.reshape(-1, len(settings))
        values = values[np.isfinite(values).any(axis=1)]
        return cls(settings, values, has_baseline) if len(values) > 1 else None

    def with_values(self, values: np.ndarray) -> "Sweeps":
        """With these values, and without the sweeps and the settings that have none left."""
        known = np.isfinite(values)
        values = values[known.any(axis=1)][:, known.any(axis=0)]
        return replace(self, settings=self.settings[known.any(axis=0)], values=values)

    @cached_property
    def _levels(self) -> np.ndarray:
        """How far each sweep lies above the others, so that one that stops early leaves no step."""
        fullest = self.values[np.isfinite(self.values).sum(axis=1).argmax()]
        shared = np.isfinite(self.values - fullest)
        levels = np.nansum(self.values - fullest, axis=1) / np.maximum(shared.sum(axis=1), 1)
        return (levels - levels.mean())[:, None]

    @cached_property
    def mean(self) -> np.ndarray:
        return np.nanmean(self.values - self._levels, axis=0)

    @property
    def deviations(self) -> np.ndarray:
        return np.nan_to_num(self.values - self._levels - self.mean) + self._levels

    def errors(self) -> np.ndarray | None:
        """The standard errors of the mean, or None if the sweeps are copies of one."""
        from scipy.ndimage import uniform_filter1d

        counts, squares = np.isfinite(self.values).sum(axis=0), np.sum(self._unexplained**2, axis=0)
        pooled = squares.sum() / max((counts - 1).sum(), 1)
        if pooled <= (1e-9 * np.ptp(self.mean)) ** 2:
            return None
        window = 1 + 2 * (_POOLED // (2 * len(self.values) - 2))
        near, freedom = (uniform_filter1d(z, window) for z in (squares, counts - 1.0))
        variance = np.where(freedom > 0.1, near / np.maximum(freedom, 0.1), pooled)
        return np.sqrt(np.maximum(variance, pooled / 10) / counts)

    @cached_property
    def _unexplained(self) -> np.ndarray:
        """The deviations without each sweep's own level or baseline."""
        return self._detrended(self.deviations - self._levels) * np.isfinite(self.values)

    def _detrended(self, curves: np.ndarray) -> np.ndarray:
        if not self.has_baseline or len(self.settings) < 20:
            return curves
        across = (self.settings - self.settings.mean()) / np.ptp(self.settings)
        smooth = np.linalg.qr(np.vander(across, 3))[0]
        return curves - curves @ smooth @ smooth.T

    def disagreement(self) -> float:
        """The greatest scatter among the sweeps that noise does not explain, over the swing of the signal."""
        from scipy.special import chdtri

        left, swing = self._unexplained, np.ptp(self._detrended(self.mean))
        # Among many sweeps, one glitch does not make the rest disagree.
        kept = len(left) - (len(left) > 4)
        freedom, white, worst = kept - 1, np.mean(np.diff(left, 2) ** 2) / 6 * kept / (kept - 1), 0.0
        while (blocks := left.shape[1]) >= 4:
            scatter = np.sort(left**2, axis=0)[:kept].sum(axis=0) / freedom
            # Noise that is not white shows in the quieter blocks too.
            quiet = np.quantile(scatter, 0.3) * freedom / chdtri(freedom, 0.7)
            noise = np.clip(quiet, white, 4 * white)
            if scatter.max() > 1.5 * noise * chdtri(freedom, 1e-4 / blocks) / freedom:
                worst = max(worst, float(np.sqrt(scatter.max() - noise)))
            left, white = (left[:, : blocks - 1 : 2] + left[:, 1::2]) / 2, white / 2
        return worst / swing if swing else 0.0

    def cautions(self) -> tuple[FitCaution, ...]:
        if len(self.values) < 2 or (size := self.disagreement()) < _ALIKE:
            return ()
        message = (
            f"its {len(self.values):,} sweeps disagree by {100 * size:.0f} % of the signal, beyond their "
            "noise, so the fit is of a blur. Look for a drift, or for a filter too slow for the sweep"
        )
        return (FitCaution(message, size > _UNLIKE),)


def _sweep_numbers(places: np.ndarray) -> np.ndarray:
    """To which sweep each row belongs, from the number of its setting."""
    if np.mean(np.diff(places) == 0) > 0.4:
        # Each setting was measured several times before the next.
        order = np.argsort(places, kind="stable")
        return (np.arange(len(places)) - np.searchsorted(places[order], places[order]))[np.argsort(order)]
    numbers, seen, number = [], set[int](), 0
    for place in places.tolist():
        if place in seen:
            seen, number = set(), number + 1
        seen.add(place)
        numbers.append(number)
    return np.array(numbers)


def sweep_columns(table: Table, across: Column, first: Column, has_baseline: bool) -> list[Column]:
    """`first` and the columns that repeat it: their names differ only in a number or a direction.

    Unless they are called sweeps they may be channels, so they must be three or more and show one curve.
    """

    def stem(column: Column) -> tuple[str, str | None]:
        return re.sub(r"\d+", "", _DIRECTION.sub("", column.name)).casefold(), column.unit

    signals = table.signals(across)
    axes = [c for c in table.columns if c.varies and c not in signals and stem(c) == stem(across)]
    alike = [column for column in signals if column.varies and stem(column) == stem(first)]
    if len(alike) < 2 or not all(np.array_equal(c.values, across.values, equal_nan=True) for c in axes):
        return [first]
    if _SWEEP_NAME.search(first.name) or _DIRECTION.search(first.name):
        return alike
    values = np.array([column.values for column in alike])
    rows = np.isfinite(across.values) & np.isfinite(values).any(axis=0)
    sweeps = Sweeps.among(across.values[rows], values[:, rows], has_baseline) if len(alike) > 2 else None
    if sweeps is None:
        return [first]
    spreads = np.nanstd(values, axis=1)
    level = np.ptp(np.nanmean(values, axis=1)) < max(np.ptp(sweeps.mean), 0.3 * abs(sweeps.mean.mean()))
    return (
        alike if level and spreads.max() < 3 * spreads.min() and sweeps.disagreement() < _UNLIKE else [first]
    )


def sweeps_along_rows(table: Table) -> Table:
    """The table with a column for each sweep, if it is a bare matrix that has a row for each.

    The settings are in its first row or, in the raw ODMR data of old qudi, in the header.
    """
    columns = table.columns
    if len(columns) < 10 or any(column.heading or column.is_text for column in columns):
        return table
    rows = np.transpose([column.values for column in columns])
    stated = [table.settings.get(f"{name} (hz)", "") for name in ("start frequencies", "step sizes")]
    if table.qudi and all(re.fullmatch(r"\[?\d+\.?\d*(e\+?\d+)?\]?", text) for text in stated):
        start, step = (float(text.strip("[]")) for text in stated)
        across = Column("frequency", "Hz", start + step * np.arange(len(columns)), "frequency (Hz)")
        unit = "counts/s" if any("(counts/s)" in line for line in table.preamble) else None
    elif is_even(rows[0]) and not is_monotonic(rows[:, 0]) and len(set(rows[:, 0])) > len(rows) / 2:
        across, rows, unit = Column("row 1", None, rows[0], "row 1"), rows[1:], None
    else:
        return table
    sweeps = [Column(f"sweep {k}", unit, row, f"sweep {k}") for k, row in enumerate(rows, 1) if row.any()]
    return replace(table, columns=[across, *sweeps], form=f"{table.form}, saved along rows")
