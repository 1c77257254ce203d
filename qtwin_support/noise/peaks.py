"""The lines of a measured density, and the floor that they stand on."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qtwin_support.noise.records import Density

MAX_LINES = 200
# The chance that noise alone shows a line, anywhere in one record.
_FALSE_ALARM = 1e-3
# The floor is a median over this part of the frequency on each side, or else over this many bins.
_REACH, _LEAST_REACH = 0.1, 32
_SHOULDER, _FIRST_FLOOR = 16, 9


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

    size, power = len(density.power), density.power
    _, covered = _first_peak(density)
    if covered:
        # No centred window has room for a floor under a line in the first bins.
        power = np.r_[np.full(covered, np.median(power[covered : covered + _FIRST_FLOOR])), power[covered:]]
    knots = np.unique(np.geomspace(1, size, int(40 * np.log(size)) + 2).round().astype(int)) - 1
    reach = np.maximum(np.minimum(_REACH * knots, size - knots), _LEAST_REACH).astype(int)
    reach = np.minimum(reach, knots)
    windows = [power[k - n : k + n + 1 : n // 2048 + 1] for k, n in zip(knots, reach, strict=True)]
    averages, bins = density.averages(), np.arange(size)
    means = np.array([np.median(window) for window in windows]) * averages / gammaincinv(averages, 0.5)
    floor = np.exp(np.interp(bins, knots, np.log(np.maximum(means, np.finfo(float).tiny))))
    behind = np.interp(bins, knots, [len(window) for window in windows])
    behind[:covered] = _FIRST_FLOOR
    return floor, behind


def _first_peak(density: Density) -> tuple[int, int]:
    """The top and the end of a peak in the first bins that falls too steeply to be noise, or else zeros."""
    power, frequency, lobe = density.power, density.frequency, density.window.main_lobe
    top = int(power[: 2 * lobe + 4].argmax())
    rises = np.flatnonzero(np.diff(power[top : top + max(2 * lobe, 12)]) > 0)
    if not len(rises) or (end := top + int(rises[0])) + _FIRST_FLOOR > len(power):
        return 0, 0
    # Noise that a filter cuts off is as high on the near side.
    if top > lobe and np.median(power[: top - lobe + 1]) > 0.1 * power[top]:
        return 0, 0
    steepest = power[end : end + 3].mean() * (frequency[end] / frequency[top]) ** 3
    return (top, end) if power[top] > 10 * steepest else (0, 0)


def without_swing(density: Density) -> Density:
    """Without the first bins, if they hold a swing that is too slow to be measured as a line."""
    top, end = _first_peak(density)
    if density.first + top >= 2 + density.window.main_lobe / 2:
        return density
    return density._replace(power=density.power[end:], first=density.first + end)


def covered_by(lines: list[Peak], density: Density) -> np.ndarray:
    """Which bins hold these lines or their side lobes, and so are no floor."""
    covered, window = np.zeros(len(density.power), bool), density.window
    for line in lines:
        covered[line.bins] = True
    return covered | window.spoils(density.power * covered, density.power, window.main_lobe + 1)


def is_crowded(density: Density, covered: np.ndarray) -> bool:
    """Whether strong lines lie so close that they were taken for floor, which is what `covered` leaves."""
    if not density.window.beta or density.segments < 4:
        return False
    power, lobe = density.power, density.window.main_lobe
    tall = np.flatnonzero(~covered & (power > 1e3 * np.quantile(power, 0.1)))[:1000]
    tall = tall[(tall >= lobe) & (tall < len(power) - lobe)]
    return any(
        power[k] > 30 * max(power[k - lobe : k].min(), power[k + 1 : k + lobe + 1].min()) for k in tall
    )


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
    lobe = density.window.main_lobe
    start = max(min(sunk[sunk < top].max(initial=first - 1) + 1, top - lobe), first)
    stop = min(max(sunk[sunk > top].min(initial=last), top + lobe + 1), last)
    bins = slice(int(start), int(stop))
    excess = (density.power[bins] - floor[bins]) * density.resolution
    if (total := excess.sum()) <= 0:
        return None
    offsets = np.arange(start, stop) - top
    centre = excess @ offsets / total
    # The noise beats with the line, and adds its own scatter.
    noise = floor[top] * density.resolution / total
    beating, own = noise / density.averages(), noise**2 * len(excess) / density.averages(len(excess))
    in_power, in_place = density.window.beating
    variance = in_power * beating + own * len(excess)
    spread = in_place * beating + own * ((offsets - centre) ** 2).sum()
    frequency = (density.first + top + centre) * density.resolution
    rms = np.sqrt(total)
    return Peak(frequency, np.sqrt(spread) * density.resolution, rms, rms * np.sqrt(variance) / 2, bins)
