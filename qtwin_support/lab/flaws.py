"""Samples that are no measurement: placeholders, frozen stretches, clipped peaks and wrapped phases.

Each shows in values that repeat exactly, or in where the range ends. Rounding makes values repeat too,
but a rounded signal comes and goes by one last digit, and a flaw does not.
"""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qtwin_support.readers.columns import Column

_NINES = [10.0**digits - last for digits in range(3, 10) for last in (1, 0.1, 0.01)]
_CODES = np.outer([1, -1], [*_NINES, 88888, 32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1]).ravel()
_CUSTOMARY = np.unique([0, *_CODES, *_CODES.astype(np.float32)])
# Instruments report an overload as 9.9e37, and archives a missing value as -1e31.
_OVERLOAD = 1e30
# Parts of the range. Values closer than the first are equal, and a curve without noise settles by
# steps under the second.
_EQUAL, _SETTLED = 1e-9, 1e-4
_FEWEST_LEVELS, _SHORTEST_FREEZE = 6, 5
# Light that fades through this many counts may well go on to give none.
_FEW_COUNTS = 8
_PHASE_NAME = re.compile(r"(?i)(.*[ _])?(phase|theta|phi|angle|θ|φ).*")
_TURNS = {r"deg.*|°": 360.0, "rad.*": 2 * math.pi, "mrad": 2e3 * math.pi, "turns?|cycles?": 1.0}


class ScreenedColumn(NamedTuple):
    """The values, unwrapped and with NaN for those that were not measured, and what was found."""

    values: np.ndarray
    mended: list[str]
    unmended: list[str]


def screened(column: Column, place: Callable[[int], str], is_curve: bool = False) -> ScreenedColumn:
    """Look for every flaw in a column, in its own unit. `place` says where a row is, for the messages.

    A curve, unlike a record of noise, may start at exactly zero and may come to rest on one value.

    >>> field = np.array([48001.2, 48000.7, 99999, 48001.9, 48000.1])
    >>> screened(Column("B", "nT", field), str).values.tolist()
    [48001.2, 48000.7, nan, 48001.9, 48000.1]
    """
    values, mended, unmended = column.values, [], []
    whole = np.isfinite(values)
    rows, live = (None, values) if whole.all() else (np.flatnonzero(whole), values[whole])
    if len(live) < 5:
        return ScreenedColumn(values, [], [])

    def leave_out(flawed: np.ndarray, what: str) -> None:
        nonlocal rows, live
        rows = np.arange(len(values)) if rows is None else rows
        first = place(int(rows[flawed.argmax()]))
        mended.append(f"{flawed.sum():,} sample(s) of '{column.name}' {what}; the first is at {first}")
        rows, live = rows[~flawed], live[~flawed]

    if (marked := _placeholders(live, zero=not is_curve)).any():
        codes = " or ".join(f"{x:.10g}" for x in np.unique(live[marked])[:3])
        leave_out(marked, f"are {codes}, which was taken for a placeholder and left out")
    rails = clipped_at(live)
    if (held := frozen(live, _SETTLED * np.ptp(live) * is_curve) & ~np.isin(live, rails)).any():
        leave_out(held, "keep one value, as if frozen, unwritten or clipped, and were left out")
    if rails:
        unmended.append(clipping_caution(column.name, live, rails))
    if turn := _wraps_at(column, live):
        steps = np.diff(live) / turn
        turns = np.rint(steps)
        if np.mean(np.abs(steps - turns) > 0.35) < 0.002:
            live = live - turn * np.r_[0, np.cumsum(turns)]
            mended.append(
                f"'{column.name}' wraps by {turn:.4g} at {np.count_nonzero(turns):,} place(s), as a phase "
                "does, and was unwrapped"
            )
        elif _is_angle(column):
            unmended.append(
                f"'{column.name}' is a phase that wraps, and moves too far between samples to be unwrapped. "
                "Sample faster, or use the two quadratures"
            )
    if rows is None:
        return ScreenedColumn(live, mended, unmended)
    values = np.full(len(values), np.nan)
    values[rows] = live
    return ScreenedColumn(values, mended, unmended)


def clipping_caution(name: str, values: np.ndarray, rails: list[float]) -> str:
    return (
        f"'{name}' is clipped: {np.isin(values, rails).sum():,} of its {len(values):,} samples lie at "
        f"{' or '.join(f'{x:.6g}' for x in rails)}, so the result is not the sensor's. "
        "Measure with a wider input range, or use a part that is not clipped"
    )


def missing_codes(values: np.ndarray, zero: bool = True) -> np.ndarray:
    """Which of these finite values are a customary code for 'not measured'. `zero` says whether 0 may be.

    A code, such as -999, counts if it lies far from all else or comes far more often than its neighbours.
    """
    marked = np.abs(values) >= _OVERLOAD
    possible = _CUSTOMARY[(values.min() <= _CUSTOMARY) & (values.max() >= _CUSTOMARY)]
    codes = [code for code in possible if (code or zero) and (values == code).any()]
    rest = values[~(marked | np.isin(values, codes))] if codes or marked.any() else values
    if len(rest) < 3 or not (width := np.ptp(rest)):
        return np.zeros_like(marked)
    low, high = rest.min(), rest.max()
    for code in codes:
        far = max(low - code, code - high) > (3 if code else 10) * width
        if far or (low < code < high and _piles_up(values, code, 10)):
            marked |= values == code
    return marked


def _placeholders(values: np.ndarray, zero: bool) -> np.ndarray:
    """The customary codes, and any other value that repeats at an end of the range, apart from the rest."""
    marked = missing_codes(values, zero)
    kept = values[~marked] if marked.any() else values
    for end in (kept.min(), kept.max()):
        if 3 <= np.count_nonzero(kept == end) < len(kept) - 3:
            others = kept[kept != end]
            if np.abs(others - end).min() > 0.5 * np.ptp(others) and _piles_up(kept, end, 2):
                marked |= values == end
    return marked


def clipped_at(values: np.ndarray) -> list[float]:
    """The ends of the range at which these finite values pile up, again and again or for a short while.

    >>> clipped_at(np.sin(np.arange(100.0)).clip(-2, 0.8))
    [0.8]
    """
    rails = []
    for end in (values.min(), values.max()):
        at = values == end
        visits = np.count_nonzero(at[1:] & ~at[:-1]) + at[0]
        # One long visit at the end is a scan that was stopped.
        if _piles_up(values, end, 4) and not (visits == 1 and at[-_SHORTEST_FREEZE:].all()):
            rails.append(float(end))
    return rails


def _piles_up(values: np.ndarray, level: float, ratio: float) -> bool:
    """Whether `level` comes `ratio` times as often as the nearest other value, and is reached by leaps."""
    at = values == level
    if (count := np.count_nonzero(at)) <= ratio:
        return False
    others, width = values[~at], np.ptp(values)
    levels = np.unique(others[:: len(others) // 100_000 + 1])
    if len(levels) < _FEWEST_LEVELS:
        return False
    distance = np.abs(others - level)
    if count <= ratio * np.count_nonzero(distance <= distance.min() + _EQUAL * np.ptp(others)):
        return False
    edges = np.flatnonzero(at[1:] != at[:-1])
    leap = np.median(np.abs(values[edges + 1] - values[edges]))
    least = _FEW_COUNTS if level == 0 and _are_counts(values) else 1.5 * np.diff(levels).min()
    return bool(leap > max(least, _SETTLED * width * (len(edges) < 3)))


def _are_counts(values: np.ndarray) -> bool:
    return bool(values.min() == 0 and not (values % 1).any())


def frozen(values: np.ndarray, least_step: float = 0.0) -> np.ndarray:
    """Which of these finite values lie in a run of equal ones that chance and rounding would not make.

    >>> frozen(np.r_[np.sin(np.arange(50.0)), np.zeros(20)]).sum().item()
    20
    """
    changed = values[1:] != values[:-1]
    if len(changed) - np.count_nonzero(changed) < _SHORTEST_FREEZE - 1 or changed.sum() < 5:
        return np.zeros(len(values), bool)
    changes = np.flatnonzero(changed)
    lengths = np.diff(changes, prepend=-1, append=len(values) - 1)
    # A repeat may be likelier in a quiet part than on average.
    repeats = (np.count_nonzero(lengths > 1) + 1) / (len(lengths) + 2)
    by_chance = 1 + math.log(1e-4 / len(values)) / math.log(min(3 * repeats, (1 + repeats) / 2))
    long = lengths >= max(_SHORTEST_FREEZE, min(by_chance, 20 * np.quantile(lengths, 0.9)))
    steps = np.abs(values[changes + 1] - values[changes])
    leaps = np.r_[0, np.cumsum(steps > max(1.5 * steps.min(), least_step))]
    first, last = (np.clip(np.flatnonzero(long) + side, 0, len(steps)) for side in (-4, 4))
    long[long] = 3 * (leaps[last] - leaps[first]) >= last - first
    if long.any() and _are_counts(values):
        edges = np.maximum(np.r_[0, steps], np.r_[steps, 0])
        long &= (values[np.r_[changes, -1]] > 0) | (edges > _FEW_COUNTS)
    return np.repeat(long, lengths)


def _is_angle(column: Column) -> bool:
    if column.unit:
        return any(re.fullmatch(unit, column.unit, re.I) for unit in _TURNS)
    return bool(_PHASE_NAME.fullmatch(column.name))


def _wraps_at(column: Column, values: np.ndarray) -> float:
    """The turn, or the half turn of an arctangent, whose whole range the values fill and leap across."""
    turns = [turn for unit, turn in _TURNS.items() if re.fullmatch(unit, column.unit or "", re.I)]
    if not column.unit:
        turns = [360.0, 2 * math.pi]
    angle, low, high = _is_angle(column), values.min(), values.max()
    for turn in turns + [turn / 2 for turn in turns if angle]:
        inside = any(start - 1e-3 * turn <= low and high <= start + 1.001 * turn for start in (0, -turn / 2))
        if inside and np.abs(np.diff(values)).max() > (0.8 if angle else 0.95) * turn:
            return turn
    return 0.0
