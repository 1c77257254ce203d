"""Estimates from a record: its density, the lines above its floor, and its Allan deviation.

The Allan deviation is the rms change between the means of neighbouring windows, over sqrt(2).
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

FIRST_BIN, SHORTEST_SEGMENT = 2, 16
_SAMPLES_AT_ONCE = 2**18

MAX_LINES = 200
# The chance that noise alone shows a line, anywhere in one record.
_FALSE_ALARM = 1e-3
# The floor is a median over this part of the frequency on each side, or else over this many bins.
_REACH, _LEAST_REACH = 0.1, 32
_MAIN_LOBE, _SHOULDER = 2, 16

# A window counts if it holds this part of its samples.
_FILLED = 0.9
_SAMPLES_AT_ONCE = 2**15


def welch(values: np.ndarray, step: float, length: int, starts: list[int], detrend: bool) -> np.ndarray:
    """The one-sided power density at `rfftfreq(length, step)`, from Hann-windowed segments at `starts`.

    Each segment loses its mean or, with `detrend`, a straight line. That is fitted under the window, since
    a plain fit would carry a strong tone down into the lowest bins.
    """
    from scipy.fft import rfft

    ramp = np.arange(length) - length / 2
    window = 0.5 + 0.5 * np.cos(2 * np.pi / length * ramp)
    tilt = window * ramp
    segments, total = np.lib.stride_tricks.sliding_window_view(values, length), np.zeros(length // 2 + 1)
    at_once = max(_SAMPLES_AT_ONCE // length, 1)
    for k in range(0, len(starts), at_once):
        part = segments[starts[k : k + at_once]]
        part -= (part @ window / window.sum() if detrend else part.mean(axis=1))[:, None]
        trend = (part @ tilt / (tilt @ ramp))[:, None] * tilt if detrend else 0.0
        part *= window
        part -= trend
        total += (np.abs(rfft(part, overwrite_x=True)) ** 2).sum(axis=0)
    total[1 : (length + 1) // 2] *= 2
    return total * (step / (window @ window) / len(starts))


class Density(NamedTuple):
    """A one-sided power density at the frequencies k x `resolution` (Hz), from k = `FIRST_BIN` up."""

    power: np.ndarray
    resolution: float
    segments: int

    @property
    def frequency(self) -> np.ndarray:
        return (FIRST_BIN + np.arange(len(self.power))) * self.resolution

    def averages(self, bins: Any = 1) -> Any:
        """How many independent estimates the mean of `bins` neighbours is worth: 1/(its relative variance).

        Under a Hann window, powers correlate by 4/9 one bin apart, and by 1/36 two bins or half a segment
        apart.
        """
        across = 1 + 8 / 9 * (1 - 1 / bins) + np.maximum(1 - 2 / bins, 0) / 18
        return self.segments * bins / (across * (1 + (1 - 1 / self.segments) / 18))


def stretches(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The start and the length of each unbroken stretch of a record whose gaps are NaN.

    >>> [x.tolist() for x in stretches(np.array([1, 2, np.nan, 3]))]
    [[0, 3], [2, 1]]
    """
    edges = np.flatnonzero(np.diff(~np.isnan(values), prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def segment_length(lengths: np.ndarray) -> int:
    """The longest segment, quick to transform, that fits seven times and uses most of these stretches."""
    candidates = sorted(m << k for m in (8, 10, 12, 14) for k in range(1, 32))
    for length in (n for n in reversed(candidates) if n <= lengths.max()):
        halves = lengths[lengths >= length] // (length // 2)
        if (halves - 1).sum() >= 7 and halves.sum() * (length // 2) >= 0.6 * lengths.sum():
            return length
    return SHORTEST_SEGMENT


def record_density(values: np.ndarray, step: float, length: int) -> Density:
    """Welch's estimate from the half-overlapping segments of even `length` that span no gap.

    The two bins that detrending empties are left out, as is the last.
    """
    starts = [
        start
        for first, count in zip(*stretches(values), strict=True)
        for start in range(first, first + count - length + 1, length // 2)
    ]
    power = welch(values, step, length, starts, detrend=True)[FIRST_BIN:-1]
    return Density(power, 1 / (length * step), len(starts))


class Peak(NamedTuple):
    """A line's frequency (Hz) and rms, their standard errors, and the bins that it covers."""

    frequency: float
    frequency_error: float
    rms: float
    rms_error: float
    bins: slice


def noise_floor(density: Density) -> tuple[np.ndarray, np.ndarray]:
    """The power density without its lines, and the number of bins behind each value.

    It is a running median. The window is centred, so that a steep slope does not bias it.
    """
    from scipy.special import gammaincinv

    size = len(density.power)
    knots = np.unique(np.geomspace(1, size, int(40 * np.log(size)) + 2).round().astype(int)) - 1
    reach = np.maximum(np.minimum(_REACH * knots, size - knots), _LEAST_REACH).astype(int)
    reach = np.minimum(reach, knots)
    windows = [density.power[k - n : k + n + 1 : n // 2048 + 1] for k, n in zip(knots, reach, strict=True)]
    averages, bins = density.averages(), np.arange(size)
    means = np.array([np.median(window) for window in windows]) * averages / gammaincinv(averages, 0.5)
    floor = np.exp(np.interp(bins, knots, np.log(np.maximum(means, np.finfo(float).tiny))))
    return floor, np.interp(bins, knots, [len(window) for window in windows])


def find_lines(density: Density) -> list[Peak]:
    """The strongest `MAX_LINES` peaks that noise would not make, by rising frequency."""
    from scipy.special import fdtri

    power, averages = density.power, density.averages()
    floor, behind = noise_floor(density)
    # A bin over its floor follows Fisher's F. A median of correlated bins is worth a third of their number.
    counts = np.geomspace(1, behind.max() + 1, 40)
    ratios = fdtri(2 * averages, 2 * averages * np.maximum(counts / 3, 1), 1 - _FALSE_ALARM / len(power))
    threshold = np.interp(behind, counts, ratios)
    inner = power[1:-1]
    tops = 1 + np.flatnonzero(
        (inner > (threshold * floor)[1:-1]) & (inner > power[:-2]) & (inner >= power[2:])
    )

    # Tops with no deep valley between them are one line, which wanders.
    peaks: list[int] = []
    for top in tops.tolist():
        valley = power[peaks[-1] : top].min() if peaks else 0.0
        if not peaks or valley < floor[top] or valley * ratios[-1] < min(power[top], power[peaks[-1]]):
            peaks.append(top)
        elif power[top] > power[peaks[-1]]:
            peaks[-1] = top
    valleys = [a + int(power[a:b].argmin()) for a, b in pairwise(peaks)]
    bounds = [0, *valleys, len(power)]
    strongest = sorted(np.argsort(-power[peaks])[:MAX_LINES])
    found = (_measured(density, floor, peaks[k], bounds[k], bounds[k + 1]) for k in strongest)
    clearance = float(np.interp(2 * _SHOULDER, counts, ratios))
    return [peak for peak in found if peak and _stands_out(power, peak.bins, clearance)]


def _stands_out(power: np.ndarray, bins: slice, ratio: float) -> bool:
    """Whether a peak clears both of its shoulders. At the knee of a filter, a median of the two is low."""
    shoulders = power[max(bins.start - _SHOULDER, 0) : bins.start], power[bins.stop : bins.stop + _SHOULDER]
    return all(power[bins].max() > ratio * np.median(side) for side in shoulders if len(side))


def _measured(density: Density, floor: np.ndarray, top: int, first: int, last: int) -> Peak | None:
    """The line at the bin `top`. It reaches to where it meets the floor, within `first` and `last`."""
    sunk = first + np.flatnonzero(density.power[first:last] <= floor[first:last])
    start = max(min(sunk[sunk < top].max(initial=first - 1) + 1, top - _MAIN_LOBE), first)
    stop = min(max(sunk[sunk > top].min(initial=last), top + _MAIN_LOBE + 1), last)
    bins = slice(int(start), int(stop))
    excess = (density.power[bins] - floor[bins]) * density.resolution
    if (total := excess.sum()) <= 0:
        return None
    offsets = np.arange(start, stop) - top
    centre = excess @ offsets / total
    # The noise beats with the line, and adds its own scatter. The factors are moments of the Hann window.
    noise = floor[top] * density.resolution / total
    beating, own = noise / density.averages(), noise**2 * len(excess) / density.averages(len(excess))
    variance = 35 / 9 * beating + own * len(excess)
    spread = 5 / 9 * beating + own * ((offsets - centre) ** 2).sum()
    frequency = (FIRST_BIN + top + centre) * density.resolution
    rms = np.sqrt(total)
    return Peak(frequency, np.sqrt(spread) * density.resolution, rms, rms * np.sqrt(variance) / 2, bins)


def record_allan(values: np.ndarray, windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The overlapping Allan deviation for windows of these rising numbers of samples, and its standard error.

    Gaps are NaN. Both results are NaN where no pair of windows fits between the gaps.

    >>> record_allan(np.arange(100.0), np.array([1, 10]))[0].round(3).tolist()
    [0.707, 7.071]
    """
    missing = np.isnan(values)
    sums, counts = np.zeros(len(values) + 1), None
    np.subtract(values, values[missing.argmin()], out=sums[1:])
    if missing.any():
        sums[1:][missing] = 0
        counts = np.concatenate([[0], np.cumsum(~missing)])
    np.cumsum(sums, out=sums)
    squares, pairs = np.array([_squared_changes(sums, counts, int(m)) for m in windows]).T
    with np.errstate(all="ignore"):
        deviation = np.sqrt(squares / (2 * pairs))
        return deviation, deviation / np.sqrt(2 * _degrees_of_freedom(deviation, windows, pairs))


def _squared_changes(sums: np.ndarray, counts: np.ndarray | None, m: int) -> tuple[float, int]:
    """The sum of the squared changes between windows of m samples, and the number of pairs."""
    total, pairs = 0.0, 0
    for start in range(0, len(sums) - 2 * m, _SAMPLES_AT_ONCE):
        stop = min(start + _SAMPLES_AT_ONCE, len(sums) - 2 * m)
        a, b, c = (slice(start + k * m, stop + k * m) for k in range(3))
        early, late = sums[b] - sums[a], sums[c] - sums[b]
        if counts is None:
            late -= early
            total, pairs = total + late @ late / m**2, pairs + len(late)
        else:
            before, after = counts[b] - counts[a], counts[c] - counts[b]
            kept = np.minimum(before, after) >= _FILLED * m
            change = late[kept] / after[kept] - early[kept] / before[kept]
            total, pairs = total + change @ change, pairs + len(change)
    return total, pairs


def _degrees_of_freedom(deviation: np.ndarray, windows: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """The usual approximations for white noise, flicker and a random walk, chosen by the local slope."""
    m = windows.astype(float)
    n = pairs + 2 * m
    slope = np.gradient(np.log(deviation), np.log(m)) if len(m) > 1 else np.zeros(1)
    white = (3 * (n - 1) / (2 * m) - 2 * (n - 2) / n) * 4 * m**2 / (4 * m**2 + 5)
    flicker = np.where(m == 1, 2 * (n - 2) ** 2 / (2.3 * n - 4.9), 5 * n**2 / (4 * m * (n + 3 * m)))
    walk = (n - 2) / m * ((n - 1) ** 2 - 3 * m * (n - 1) + 4 * m**2) / (n - 3) ** 2
    return np.maximum(np.select([slope < -0.25, slope < 0.25], [white, flicker], walk), 1)


def round_times(shortest: float, longest: float, per_decade: int = 3) -> np.ndarray:
    """`shortest`, and the round times after it: 1, 2, 5 and so on, or else even steps in the logarithm.

    >>> round_times(0.3, 10).tolist()
    [0.3, 0.5, 1.0, 2.0, 5.0, 10.0]
    """
    steps = [1, 2, 5] if per_decade == 3 else 10 ** (np.arange(per_decade) / per_decade)
    decades = 10.0 ** np.arange(np.floor(np.log10(shortest)), np.log10(longest) + 1)
    times = np.outer(decades, steps).ravel()
    return np.append(shortest, times[(times > 1.1 * shortest) & (times <= longest * (1 + 1e-9))])
