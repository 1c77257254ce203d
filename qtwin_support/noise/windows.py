"""The windows of a spectral estimate: Hann's, and its products with Kaiser's, which leak less."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

# A window's properties hardly depend on its length, so they are found at this one.
_LENGTH, _PADDING = 256, 8
# Leakage within this many bins of a line counts as the line's own.
_NEAR, _FAR = 8, 40
_MUCH = 0.3
# Detrending takes most of a slow swing's power out of the first bins, and leaves its side lobes.
_HIDDEN = 100


@dataclass(frozen=True)
class Window:
    """Hann's window times Kaiser's of this `beta`.

    >>> HANN.main_lobe, HANN.bin_correlations[:2].round(4).tolist()
    (2, [0.4444, 0.0278])
    """

    beta: float

    def __str__(self) -> str:
        return f"Hann-Kaiser (β = {self.beta:g})" if self.beta else "Hann"

    def samples(self, length: int) -> np.ndarray:
        from scipy.special import i0

        x = 2 * np.arange(length) / length - 1
        hann = 0.5 + 0.5 * np.cos(np.pi * x)
        return hann * i0(self.beta * np.sqrt(1 - x * x)) / i0(self.beta) if self.beta else hann

    @property
    def overlaps(self) -> int:
        """How many segments hold each sample. A narrow window needs more to use them all."""
        return 4 if self.beta else 2

    @cached_property
    def main_lobe(self) -> int:
        """The bins from a line's centre to its first zero."""
        return int(np.ceil((np.diff(self._response) > 0).argmax() / _PADDING))

    @cached_property
    def bin_correlations(self) -> np.ndarray:
        """Between the powers of noise in bins that lie 1, 2, 3 ... apart."""
        spread = np.abs(np.fft.rfft(self.samples(_LENGTH) ** 2)) ** 2
        return spread[1 : self.main_lobe + 1] / spread[0]

    @cached_property
    def segment_correlations(self) -> np.ndarray:
        """Between the powers of noise in segments that lie 1, 2, 3 ... apart."""
        w, hop = self.samples(_LENGTH), _LENGTH // self.overlaps
        return np.array([w[k:] @ w[:-k] / (w @ w) for k in range(hop, _LENGTH, hop)]) ** 2

    @cached_property
    def beating(self) -> tuple[float, float]:
        """The variances of a line's relative power and of its place in bins, for unit noise in a bin."""
        square = self.samples(_LENGTH) ** 2
        slope = np.diff(square) * _LENGTH / (2 * np.pi)
        return 2 * np.mean(square**2) / square.mean() ** 2, np.mean(slope**2) / square.mean() ** 2 / 2

    def leaks(self, power: np.ndarray) -> bool:
        """Whether side lobes could make a good part of any bin from 0 Hz up, well away from their line."""
        near = max(_NEAR, self.main_lobe + 1)
        sources = np.r_[_HIDDEN * power[:3], power[3:]]
        return bool(self.spoils(sources, np.convolve(power, np.ones(3) / 3, "same"), near)[near:].any())

    def spoils(self, sources: np.ndarray, power: np.ndarray, near: int) -> np.ndarray:
        """The bins of `power` to which the side lobes of `sources`, `near` bins off or more, add much."""
        # A line may lie half a bin nearer than its bin does.
        offsets = np.maximum(_PADDING * np.arange(_FAR) - _PADDING // 2, 0)
        envelope = np.maximum.accumulate(self._response[::-1])[::-1][offsets]
        side = np.where(np.arange(_FAR) < near, 0, envelope)
        # Most records have too little contrast for that, and are spared the sum.
        if 2 * side.sum() * sources.max() < _MUCH * power.min():
            return np.zeros(len(power), bool)
        return np.convolve(sources, np.r_[side[:0:-1], side])[_FAR - 1 : 1 - _FAR] > _MUCH * power

    @cached_property
    def _response(self) -> np.ndarray:
        """The part of a line's power that falls into a bin, against the distance in steps of 1/_PADDING."""
        w = self.samples(_LENGTH)
        return np.abs(np.fft.rfft(w, _PADDING * _LENGTH)) ** 2 / (_LENGTH * w @ w)


WINDOWS = tuple(map(Window, (0.0, 8.0, 16.0, 24.0)))
HANN = WINDOWS[0]
