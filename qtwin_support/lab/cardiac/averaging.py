"""The mean beat, its field map at the QRS peak, and the noise that is left in it."""

from dataclasses import dataclass

import numpy as np

from qtwin_support.errors import InputError
from qtwin_support.lab.cardiac.beats import epochs

# In seconds from the R peak: the stretch that is kept, the quiet PR segment, and the QRS complex.
_WINDOW, _BASELINE, _QRS = (-0.3, 0.5), (-0.11, -0.07), (-0.06, 0.06)


@dataclass(frozen=True, eq=False)
class AverageBeat:
    """The mean of the beats that resemble one another, in SI.

    Attributes:
        time: from the R peak.
        field: (channels, time).
        peak: the index in `time` at which the QRS field is strongest.
        maps: (channels, beats), the field of each single beat at that instant.
        scatter: (channels, channels), the covariance of single beats about the mean, over all of `time`.
    """

    time: np.ndarray
    field: np.ndarray
    peak: int
    maps: np.ndarray
    scatter: np.ndarray

    @property
    def count(self) -> int:
        return self.maps.shape[1]

    @property
    def qrs_map(self) -> np.ndarray:
        return self.field[:, self.peak]

    def noise(self, weights: np.ndarray | None = None) -> float:
        """The standard error of `weights @ qrs_map` in a typical row; 0 if one beat leaves it unknown."""
        if self.count < 2:
            return 0.0
        maps = self.maps if weights is None else weights @ self.maps
        return float(np.sqrt(maps.var(axis=1, ddof=1).mean() / self.count))


def average_beats(values: np.ndarray, rate: float, peaks: np.ndarray, spoiled: np.ndarray) -> AverageBeat:
    """Average (channels, samples) about `peaks`, less the beats that are cut short or unlike the others."""
    before, after = round(-_WINDOW[0] * rate), round(_WINDOW[1] * rate)
    peaks = peaks[(peaks >= before) & (peaks + after < values.shape[1])]
    peaks = peaks[~epochs(spoiled[None], peaks, before, after)[0].any(axis=1)]
    if not peaks.size:
        raise InputError(
            f"too few beats: none has {-_WINDOW[0]:g} s of unbroken signal before it and {_WINDOW[1]:g} s "
            "after it. Use a longer recording, or one with fewer gaps."
        )
    time, beats = np.arange(-before, after + 1) / rate, epochs(values, peaks, before, after)
    baseline, qrs = (np.flatnonzero((time >= start) & (time <= stop)) for start, stop in (_BASELINE, _QRS))
    beats -= beats[..., baseline].mean(axis=2, keepdims=True)

    complexes = beats[..., qrs]
    distances = np.linalg.norm(complexes - np.median(complexes, axis=1, keepdims=True), axis=(0, 2))
    beats = beats[:, distances <= 2.5 * np.median(distances)]
    mean = beats.mean(axis=1)
    peak = int(qrs[(mean[:, qrs] ** 2).sum(axis=0).argmax()])
    maps = beats[..., peak].copy()
    beats -= mean[:, None]
    deviations = beats.reshape(len(values), -1)
    return AverageBeat(time, mean, peak, maps, deviations @ deviations.T / deviations.shape[1])
