"""Finding heartbeats with no ECG channel, at either polarity, under an ambient field, and their mean."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from qtwin_support.errors import InputError, PhysicsWarning
from qtwin_support.lab.cardiac.channel_spectra import band_pass, principal_modes
from qtwin_support.lab.cardiac.recording import Recording, announce
from qtwin_support.lab.cardiac.screening import Screened, screen

MIN_RATE = 50.0
_QRS_BAND = (7.0, 30.0)
# In seconds: half a QRS complex, the least interval, the reach of a T wave, and a span that holds a beat.
_HALF_QRS, _REFRACTORY, _T_WAVE, _SPAN = 0.05, 0.22, 0.36, 2.0
# Peaks of Gaussian noise stand about 2.2 times above its median envelope.
_NO_BEATS, _FAINT = 3.0, 4.0
# The least `likeness` of a heart's beats.
ALIKE = 0.9

# In seconds from the R peak: the stretch that is kept, the quiet PR segment, and the QRS complex.
_WINDOW, _BASELINE, _QRS = (-0.3, 0.5), (-0.11, -0.07), (-0.06, 0.06)


@dataclass(frozen=True, eq=False)
class Beats:
    """The heartbeats of a recording.

    Attributes:
        times: of the R peaks, in seconds on the recording's own clock.
        intervals: from each beat to the next; NaN across a gap.
        contrast: the height of a typical beat over the background, in the detector's envelope.
        trace: the mix of channels in which the beats were found, in the QRS band, with the R peak near 1.
        faults: 'dead', 'saturated' or 'patchy', for each channel that was left out.
        gaps: (gaps, 2), the start and the end of each, in seconds.
        warnings: the cautions about the result, as they were announced.
        likeness: the median correlation of a beat with the median beat, were there no background noise.

    >>> from qtwin_support.lab.cardiac import synthetic_recording
    >>> beats = find_beats(synthetic_recording(beats=12, peak=500e-12).recording)
    >>> len(beats.times), round(beats.heart_rate, -1)
    (12, 70.0)
    """

    recording: Recording
    times: np.ndarray = field(repr=False)
    intervals: np.ndarray = field(repr=False)
    contrast: float
    trace: np.ndarray = field(repr=False)
    faults: dict[str, str]
    gaps: np.ndarray = field(repr=False)
    warnings: list[str]
    likeness: float = math.nan

    @property
    def heart_rate(self) -> float:
        """Beats per minute; NaN if there is no interval to measure."""
        whole = self.intervals[np.isfinite(self.intervals)]
        return 60 / float(whole.mean()) if whole.size else math.nan

    @property
    def samples(self) -> np.ndarray:
        """The index of each R peak in the recording."""
        return np.rint((self.times - self.recording.start) * self.recording.rate).astype(int)


def find_beats(recording: Recording, channels: Sequence[str] | None = None) -> Beats:
    """The R peaks of a magnetocardiogram or an ECG. For research, and not for diagnosis.

    By default it uses the magnetic channels or, if there are none, those in the unit of the first.

    >>> from qtwin_support.lab.cardiac import synthetic_recording
    >>> beats = find_beats(synthetic_recording(beats=12, peak=500e-12).recording)
    >>> beats.times[:3].round(1).tolist()
    [0.9, 1.7, 2.6]
    """
    unit = "T" if "T" in recording.units else recording.units[0]
    alike = [name for name, own in zip(recording.names, recording.units, strict=True) if own == unit]
    chosen, log = recording.select(channels or alike), list[str]()
    return beats_of(chosen, screen(chosen, log), log)


def beats_of(recording: Recording, screened: Screened, log: list[str]) -> Beats:
    from scipy.ndimage import maximum_filter1d

    rate, half = recording.rate, round(_HALF_QRS * recording.rate)
    if rate < MIN_RATE:
        raise InputError(
            f"a sampling rate of {rate:.4g} Hz is too low for a QRS complex, which needs {MIN_RATE:g} Hz. "
            "Check the rate and the unit of time."
        )
    usable = ~maximum_filter1d(screened.spoiled, 2 * half + 1, mode="constant", cval=True)
    components = _whitened(band_pass(screened.values, rate, _QRS_BAND))
    heart = max(components, key=lambda row: _prominence(_envelope(row[None], half), usable, rate))[None]
    peaks, contrast = _peaks(_envelope(heart, half), usable, rate)
    # With too few beats, some mix of the channels would single out any chosen instants.
    if len(peaks) >= max(len(components), 8):
        for _ in range(2):
            heart = _heart_subspace(components, peaks, half)
            peaks, contrast = _peaks(_envelope(heart, half), usable, rate)
    if contrast < _NO_BEATS:
        raise InputError("no heartbeat stands out from the noise. Check the channels and the sampling rate.")
    if contrast < _FAINT:
        message = f"the beats stand only {contrast:.1f} times above the noise: some will be missed or false."
        announce(message, PhysicsWarning, log)

    peaks = _aligned(heart, _with_odd_beats(peaks, _envelope(components, half) * usable, rate), half)
    broken = np.diff(np.cumsum(screened.spoiled)[peaks]) > 0
    intervals, trace = np.where(broken, np.nan, np.diff(peaks) / rate), heart[0] / np.median(heart[0, peaks])
    times, gaps = (recording.start + samples / rate for samples in (peaks, screened.gaps))
    likeness = _likeness(heart, peaks, half, usable)
    beats = Beats(recording, times, intervals, contrast, trace, screened.faults, gaps, log, likeness)
    if likeness < ALIKE:
        message = (
            f"the beats do not resemble one another (a likeness of {likeness:.2f}, where a heart gives over "
            f"{ALIKE}), so they may be artefacts of motion. Do not trust the heart rate; look at --plot."
        )
        announce(message, PhysicsWarning, log)
    if beats.heart_rate < 25:
        message = f"{beats.heart_rate:.0f} beats a minute is too slow for a heart. Check the sampling rate."
        announce(message, PhysicsWarning, log)
    return beats


def epochs(values: np.ndarray, centres: np.ndarray, before: int, after: int) -> np.ndarray:
    """The stretch around each centre, (channels, centres, samples). The ends of the record are repeated."""
    return values.take(centres[:, None] + np.arange(-before, after + 1), axis=1, mode="clip")


def _likeness(heart: np.ndarray, peaks: np.ndarray, half: int, usable: np.ndarray) -> float:
    """Steady noise is taken out of each beat's power, so that a faint heart does not pass for an artefact."""
    if len(peaks) < 3:
        return math.nan
    # Any two peaks of filtered noise look alike over a QRS complex, and differ only beyond it.
    complexes = epochs(heart, peaks, 3 * half, 3 * half)
    template = np.median(complexes, axis=1)
    background = np.median(_envelope(heart, half)[usable]) ** 2 * template.shape[1]
    powers = (complexes**2).sum(axis=(0, 2))
    sizes = np.sqrt(np.maximum(powers - background, powers / 2) * (template**2).sum())
    return min(float(np.median(np.einsum("cbs,cs->b", complexes, template) / sizes)), 1.0)


def _whitened(values: np.ndarray) -> np.ndarray:
    """Principal components of equal size. The ambient, however strong, is then one among the others."""
    variances, patterns = principal_modes(values)
    real = variances > 1e-13 * variances[0]
    return (patterns[:, real] / np.sqrt(variances[real])).T @ values


def _envelope(rows: np.ndarray, half: int) -> np.ndarray:
    from scipy.ndimage import uniform_filter1d

    # Two passes give a rounded top, with one maximum for each complex.
    power = uniform_filter1d(uniform_filter1d((rows**2).sum(axis=0), half + 1), half + 1)
    return np.sqrt(np.maximum(power, 1e-12))


def _span_maxima(envelope: np.ndarray, usable: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    samples = np.flatnonzero(usable)
    if not samples.size:
        raise InputError("gaps break up the whole recording. Choose the channels that have none.")
    spans = max(int(len(samples) / (_SPAN * rate)), 1)
    starts = np.linspace(0, len(samples), spans, endpoint=False).astype(int)
    return samples[starts], np.maximum.reduceat(envelope[samples], starts)


def _prominence(envelope: np.ndarray, usable: np.ndarray, rate: float) -> float:
    """Large for a signal that peaks in most spans, as a heart does and a rare artefact does not."""
    return float(np.median(_span_maxima(envelope, usable, rate)[1]) / np.median(envelope[usable]))


def _peaks(envelope: np.ndarray, usable: np.ndarray, rate: float) -> tuple[np.ndarray, float]:
    """The maxima that reach 40 % of the way from the background to the nearby beats, and their contrast."""
    from scipy.ndimage import median_filter
    from scipy.signal import find_peaks

    starts, maxima = _span_maxima(envelope, usable, rate)
    background = np.median(envelope[usable])
    nearby = np.maximum(median_filter(maxima, 7, mode="mirror"), 0.4 * np.median(maxima))
    peaks = find_peaks(envelope * usable, distance=_REFRACTORY * rate)[0]
    level = np.interp(peaks, starts + _SPAN * rate / 2, nearby)
    peaks = peaks[envelope[peaks] > np.maximum(0.6 * background + 0.4 * level, 1.5 * background)]
    peaks = peaks[usable[peaks - 1] & usable[peaks + 1]]
    if not peaks.size:
        return peaks, 0.0
    heights, close = envelope[peaks], np.diff(peaks) < _T_WAVE * rate
    shadowed = np.r_[False, close & (heights[1:] < 0.7 * heights[:-1])]
    shadowed |= np.r_[close & (heights[:-1] < 0.7 * heights[1:]), False]
    return peaks[~shadowed], float(np.median(heights[~shadowed]) / background)


def _heart_subspace(components: np.ndarray, peaks: np.ndarray, half: int) -> np.ndarray:
    """The mixes of channels whose power gathers most in the beats, each weighted by its signal-to-noise."""
    complexes = epochs(components, peaks, half, half)
    # Scaling each to one size keeps a single large artefact from choosing the mix.
    sizes = np.linalg.norm(complexes, axis=(0, 2))
    complexes *= (np.median(sizes) / np.maximum(sizes, np.median(sizes)))[:, None]
    mixes = principal_modes(complexes.reshape(len(components), -1))[1][:, :3].T @ components
    envelopes = np.array([_envelope(row[None], half) for row in mixes])
    background = np.median(envelopes, axis=1)
    excess = (np.median(envelopes[:, peaks], axis=1) / background) ** 2 - 1
    order = [k for k in np.argsort(-excess) if excess[k] >= 0.2 * excess.max()] or [0]
    return mixes[order] / background[order, None]


def _with_odd_beats(peaks: np.ndarray, envelope: np.ndarray, rate: float) -> np.ndarray:
    """Search each long interval in the `envelope` of all components: an ectopic beat has its own map."""
    if len(peaks) < 3:
        return peaks
    intervals, margin = np.diff(peaks), round(_REFRACTORY * rate)
    threshold = max(2 * np.median(envelope[envelope > 0]), 0.7 * np.median(envelope[peaks]))
    long = np.flatnonzero(intervals > max(1.5 * np.median(intervals), 2 * margin))
    found = [peaks[k] + margin + envelope[peaks[k] + margin : peaks[k + 1] - margin].argmax() for k in long]
    # The edge of a gap, or of the stretch that was searched, is no peak.
    tops = [k for k in found if envelope[k - 1 : k + 2].argmax() == 1]
    odd = [k for k in tops if envelope[k - 1 : k + 2].min() > threshold]
    return np.union1d(peaks, odd).astype(int)


def _aligned(heart: np.ndarray, peaks: np.ndarray, half: int) -> np.ndarray:
    """Each peak moved to where it best matches the median complex, and then to that complex's extreme."""
    template = np.median(epochs(heart, peaks, half, half), axis=1)
    reach = half // 2
    stretches = epochs(heart, peaks, half + reach, half + reach)
    windows = np.lib.stride_tricks.sliding_window_view(stretches, 2 * half + 1, axis=2)
    peaks = peaks + np.einsum("cbls,cs->bl", windows, template).argmax(axis=1) - reach
    template = np.median(epochs(heart, peaks, half, half), axis=1)
    return np.clip(peaks + (template**2).sum(axis=0).argmax() - half, 0, heart.shape[1] - 1)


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
