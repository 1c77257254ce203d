"""Filters, Welch spectra, and the spatial modes of the ambient field."""

from dataclasses import dataclass

import numpy as np

from qtwin_support.errors import InputError
from qtwin_support.noise.records import welch

FLOOR_BAND = (1.0, 10.0)
CARDIAC_BAND = (0.5, 40.0)
_MAINS = (50.0, 60.0)
_SEGMENT = 4.0  # seconds


def band_pass(values: np.ndarray, rate: float, band: tuple[float, float]) -> np.ndarray:
    """Each row, filtered forwards and backwards so that no peak moves, with notches at both mains."""
    from scipy import signal

    sections = [
        signal.butter(2, band[0], "highpass", fs=rate, output="sos"),
        signal.butter(4, min(band[1], 0.45 * rate), fs=rate, output="sos"),
        *(signal.tf2sos(*signal.iirnotch(hum, 10, fs=rate)) for hum in _MAINS if hum < 0.49 * rate),
    ]
    cascade, padding = np.vstack(sections), min(values.shape[1] - 1, round(3 * rate / band[0]))
    filtered = np.empty_like(values)
    for row, channel in zip(filtered, values, strict=True):
        row[:] = signal.sosfiltfilt(cascade, channel, padtype="even", padlen=padding)
    return filtered


@dataclass(frozen=True, eq=False)
class ChannelSpectra:
    """A one-sided amplitude spectral `density`, (channels, frequencies), in T/sqrt(Hz)."""

    frequency: np.ndarray
    density: np.ndarray

    @property
    def typical(self) -> np.ndarray:
        """The median over the channels."""
        return np.median(self.density, axis=0)

    def floors(self, band: tuple[float, float] = FLOOR_BAND) -> np.ndarray:
        """For each channel, the root of the median power density in a band, which no narrow line moves."""
        inside = (self.frequency >= band[0]) & (self.frequency <= band[1])
        if not inside.any():
            raise InputError(
                f"the band from {band[0]:g} to {band[1]:g} Hz holds no point of the spectrum, which runs to "
                f"{self.frequency[-1]:g} Hz in steps of {self.frequency[1]:.3g} Hz. Widen or move it."
            )
        return np.sqrt(np.median(self.density[:, inside] ** 2, axis=1))

    def floor(self, band: tuple[float, float] = FLOOR_BAND) -> float:
        """The floor of the median channel."""
        return float(np.median(self.floors(band)))


def welch_spectrum(values: np.ndarray, rate: float, spoiled: np.ndarray | None = None) -> ChannelSpectra:
    """The mean over Hann-windowed, half-overlapping segments of 4 s, less those with a `spoiled` sample."""
    length = min(round(_SEGMENT * rate), values.shape[1])
    starts = list(range(0, values.shape[1] - length + 1, length - length // 2))
    if spoiled is not None:
        starts = [k for k in starts if not spoiled[k : k + length].any()] or starts
    power = [welch(row, 1 / rate, length, starts, detrend=False) for row in values]
    return ChannelSpectra(np.fft.rfftfreq(length, 1 / rate), np.sqrt(power))


def principal_modes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variances and the spatial patterns (as columns) of centred (channels, samples), largest first.

    These are the left singular vectors, which, unlike the right ones, can be applied to a lead field.
    """
    variances, patterns = np.linalg.eigh(values @ values.T / values.shape[1])
    return np.maximum(variances[::-1], 0), patterns[:, ::-1]
