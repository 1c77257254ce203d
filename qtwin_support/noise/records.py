"""The power density of a record, by Welch's method, under a window that keeps strong lines to themselves."""

from typing import Any, NamedTuple

import numpy as np

from qtwin_support.noise.windows import HANN, WINDOWS, Window

FIRST_BIN, SHORTEST_SEGMENT = 2, 16
_SAMPLES_AT_ONCE = 2**18
# A shorter segment has too few bins to spare for a wider window.
_SHORTEST_TAPERED = 96


def welch(
    values: np.ndarray, step: float, length: int, starts: list[int], detrend: bool, taper: Window = HANN
) -> np.ndarray:
    """The one-sided power density at `rfftfreq(length, step)`, from windowed segments at `starts`.

    Each segment loses its mean or, with `detrend`, a straight line. That is fitted under the window, since
    a plain fit would carry a strong tone down into the lowest bins.
    """
    from scipy.fft import rfft

    ramp, window = np.arange(length) - length / 2, taper.samples(length)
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
    """A one-sided power density at the frequencies k x `resolution` (Hz), from k = `first` up."""

    power: np.ndarray
    resolution: float
    segments: int
    window: Window = HANN
    first: int = FIRST_BIN
    leaks: bool = False
    """Whether no window could keep the strongest bins out of the others."""

    @property
    def frequency(self) -> np.ndarray:
        return (self.first + np.arange(len(self.power))) * self.resolution

    def averages(self, bins: Any = 1) -> Any:
        """How many independent estimates the mean of `bins` neighbours is worth: 1/(relative variance)."""

        def shared(correlations: np.ndarray, count: Any) -> Any:
            return 1 + 2 * sum(c * np.maximum(1 - k / count, 0) for k, c in enumerate(correlations, 1))

        across, along = self.window.bin_correlations, self.window.segment_correlations
        return self.segments * bins / (shared(across, bins) * shared(along, self.segments))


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
    """Welch's estimate from the overlapping segments of even `length` that span no gap.

    The window is Hann's, unless its side lobes would carry a strong line or a slow swing into the floor.
    The two bins that detrending empties are left out, as is the last.
    """
    for window in WINDOWS:
        starts = [
            start
            for first, count in zip(*stretches(values), strict=True)
            for start in range(first, first + count - length + 1, length // window.overlaps)
        ]
        power = welch(values, step, length, starts, True, window)[:-1]
        leaks = window.leaks(power)
        if length < _SHORTEST_TAPERED or not leaks:
            break
    return Density(power[FIRST_BIN:], 1 / (length * step), len(starts), window, FIRST_BIN, leaks)


def tone_density(frequency: float, step: float, length: int, window: Window) -> np.ndarray:
    """What a tone of unit rms adds to each bin of a detrended estimate, on average over its phase."""
    phase = 2 * np.pi * frequency * step * np.arange(length)
    return welch(np.r_[np.cos(phase), np.sin(phase)], step, length, [0, length], True, window) * 2
