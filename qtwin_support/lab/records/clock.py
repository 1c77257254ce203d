"""From the times that a file gives to evenly spaced samples, with NaN in the gaps."""

from typing import NamedTuple

import numpy as np

from qtwin_support.errors import InputError
from qtwin_support.units import format_quantity
from qtwin_support.units.points import time_text

# Among uneven times, a pause of this many typical steps is a gap. Random arrivals make one in 10^9 steps.
_PAUSE = 30


class Samples(NamedTuple):
    values: np.ndarray
    step: float
    duration: float
    reach: int
    """The most samples that may be averaged. Very long gaps are stored shorter than they were."""
    cautions: list[str]


def evenly_spaced(time: np.ndarray, values: np.ndarray) -> Samples:
    """Put finite samples on an even grid. No value is changed or made up."""
    order, steps = _rising(time)
    time, values = time[order], values[order]
    span = float(time[-1] - time[0])
    if span == 0:
        raise InputError("every row has the same time. Choose the column with --x, or give --rate.")
    mean = span / len(steps)
    if np.ptp(steps) <= 0.2 * mean and _stray(time, mean) < 0.5 * mean:
        return Samples(values, mean, span + mean, len(values), [])
    if steps.min() == 0:
        step, caution = _coarsely_stamped(time, steps)
        return Samples(values, step, step * len(values), len(values), [caution])

    _check_one_rate(steps)
    typical = float(np.median(steps))
    regular = np.mean(np.abs(steps / typical - np.maximum(np.rint(steps / typical), 1)) > 0.3) < 0.01
    gaps = steps > (1.6 if regular else _PAUSE) * typical
    if gaps.mean() > 0.1 and _stray(time, mean) <= steps.min() and steps.max() < 2.1 * steps.min():
        # Steps of one tick and of two, in so even a pattern, come from rounding.
        gaps[:] = False
    step, cautions = float(steps[~gaps].mean()), []
    if (jitter := steps[~gaps].std() / step) > 0.02:
        cautions.append(
            f"the times are uneven: their steps scatter by {100 * jitter:.0f} % about {time_text(step)}. The "
            "samples were taken to be evenly spaced. If they were not, lines are smeared into the floor"
        )
    skipped = np.rint(steps[gaps] / step) - 1
    if gaps.any():
        cautions.append(
            f"{gaps.sum():,} gap(s) take {time_text(skipped.sum() * step)} of the record's "
            f"{time_text(span + step)}; the first is at {time_text(time[gaps.argmax()])}"
        )
    longest = len(values)
    while np.minimum(skipped, longest).sum() > 2 * len(values):
        longest //= 2
    advance = np.ones(len(steps), int)
    advance[gaps] += np.minimum(skipped, longest).astype(int)
    places = np.concatenate([[0], np.cumsum(advance)])
    grid = np.full(places[-1] + 1, np.nan)
    grid[places] = values
    reach = 4 * longest if skipped.max(initial=0) > longest else len(grid)
    return Samples(grid, step, span + step, reach, cautions)


def sample_slots(time: np.ndarray) -> tuple[np.ndarray, float, float, list[str]]:
    """Each row's place on an even grid, the grid's rate (Hz), its start (s), and any cautions.

    This is for timing events such as heartbeats, so gaps keep their length and uneven times are refused.

    >>> sample_slots(np.array([2.0, 2.5, 3.0, 4.5]))
    (array([0., 1., 2., 5.]), 2.0, 2.0, [])
    """
    remedy = "Mend the times, or give --rate to take the rows as evenly spaced."
    if len(time) < 3:
        raise InputError(f"has fewer than three times. {remedy}")
    order, steps = _rising(time)
    time = time[order]
    if steps.min() == 0:
        step, caution = _coarsely_stamped(time, steps)
        slots, cautions = np.arange(len(time)), [caution]
    else:
        # Rounded times alternate between two steps, so only their mean gives the rate.
        plain = steps < 1.75 * np.median(steps)
        slots = np.r_[0, np.cumsum(np.where(plain, 1, np.rint(steps / steps[plain].mean())))]
        step, cautions = (time[-1] - time[0]) / slots[-1], []
        if np.abs(time - time[0] - step * slots).max() > max(step, 0.005):
            raise InputError(f"the samples are not evenly spaced. {remedy}")
    return slots[order], float(f"{1 / step:.12g}"), float(time[0]), cautions


def overruled_clock(time: np.ndarray, rate: float) -> list[str]:
    """A caution if a file's own times (s), one for each row, are not those of the user's `rate` (Hz).

    >>> overruled_clock(np.arange(500) / 100, 100.0)
    []
    """
    rows = np.flatnonzero(np.isfinite(time))
    steps = np.abs(np.diff(time[rows]))
    if not steps.any():
        return []
    span, count = np.ptp(time[rows]), rows[-1] - rows[0]
    # Rounded times may be out by one tick.
    if abs(count / rate - span) <= max(1e-3 * span, 1.01 * steps[steps > 0].min()):
        return []
    return overruled_rate(count / span, rate)


def overruled_rate(own: float, rate: float) -> list[str]:
    """A caution if the rate that a file gives is not the user's."""
    if abs(own / rate - 1) <= 1e-3:
        return []
    return [
        f"the file's own clock gives {format_quantity(own, 'Hz')} on average, but its rows were taken at "
        f"{format_quantity(rate, 'Hz')}, as --rate asks. Leave that out to use the file's times"
    ]


def _rising(time: np.ndarray) -> tuple[slice, np.ndarray]:
    """The order of the rows in which time runs forwards, and its steps in that order."""
    order = slice(None, None, -1 if time[0] > time[-1] else 1)
    steps = np.diff(time[order])
    if steps.min() < 0:
        before, after = (time_text(t) for t in time[order][(steps < 0).argmax() :][:2])
        raise InputError(
            f"the time runs backwards, from {before} to {after}. Sort the rows, or split the runs."
        )
    return order, steps


def _stray(time: np.ndarray, step: float) -> float:
    """How far the times stray from an even clock."""
    stride = len(time) // 100_000 + 1
    return float(np.abs(time[::stride] - time[0] - step * np.arange(0, len(time), stride)).max())


def _coarsely_stamped(time: np.ndarray, steps: np.ndarray) -> tuple[float, str]:
    """The step of times that repeat, and a caution. An even clock may be written with too few digits."""
    ticks = np.flatnonzero(steps) + 1
    tick = mean = 0.0
    if len(ticks) > 2:
        tick = float(np.median(steps[ticks - 1]))
        mean = float(time[ticks[-1]] - time[ticks[0]]) / (ticks[-1] - ticks[0])
    if not tick or steps.max() > 1.5 * tick or _stray(time, mean) > 1.1 * tick:
        raise InputError(
            f"{(steps == 0).sum():,} row(s) repeat the time of the row before, first at "
            f"{time_text(time[steps.argmin()])}. Remove them or, for evenly spaced samples, give --rate."
        )
    caution = f"times repeat, as if rounded to {time_text(tick)}. The step was taken to be {time_text(mean)}"
    return mean, caution


def _check_one_rate(steps: np.ndarray) -> None:
    parts = np.array_split(steps, min(max(len(steps) // 16, 1), 32))
    low, high = np.array([np.quantile(part[:: len(part) // 1000 + 1], [0.2, 0.8]) for part in parts]).T
    if low.max() > 1.1 * high.min():
        raise InputError(
            f"the step between samples changes along the record, from about {time_text(high.min())} to "
            f"{time_text(low.max())}. Choose a part with one rate, with --range."
        )
