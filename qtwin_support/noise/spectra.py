"""One-sided power spectral densities, in (unit)^2/Hz: the variance is the integral from 0 to infinity."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from qtwin_support.errors import InputError
from qtwin_support.units import in_si

# Bands are integrated in pieces no wider than this ratio, from this far below the lowest feature.
_PIECE_RATIO, _FLOOR = 1.25, 1e-12
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
# Any other parameter has the unit of the noise itself in it.
_UNITS = {
    "exponent": "",
    "rate": "1/s",
    **dict.fromkeys(("cutoff", "low", "at", "corner", "frequency"), "Hz"),
}


@dataclass(frozen=True)
class Spectrum(ABC):
    """A stationary noise. Every spectrum takes `cutoff`: the frequency (Hz) above which it is zero."""

    cutoff: float = field(default=math.inf, kw_only=True)

    def __post_init__(self) -> None:
        for name in (declared.name for declared in fields(self)):
            object.__setattr__(self, name, _checked(name, getattr(self, name)))

    def density(self, frequency: Any) -> np.ndarray:
        """The one-sided power spectral density at `frequency` (Hz). At NaN it is NaN."""
        frequency = np.asarray(in_si(frequency, "Hz", "frequency"), dtype=float)
        found = np.where(frequency <= self.cutoff, self._density(frequency), 0.0)
        return np.where(np.isnan(frequency), np.nan, found)

    @abstractmethod
    def _density(self, frequency: np.ndarray) -> np.ndarray: ...

    def _features(self) -> Sequence[float]:
        """The frequencies at which the density jumps or bends."""
        return ()

    def _bandwidth(self) -> Any:
        """The frequency below which nearly all of the variance lies; infinite if there is none."""
        return self.cutoff

    def _longest_step(self) -> Any:
        return math.inf

    def _lowest(self) -> Any:
        """The frequency below which the density is zero."""
        return getattr(self, "low", 0.0)

    def _band_density(self, centre: np.ndarray, width: np.ndarray) -> np.ndarray:
        """The density that stands for a band. An edge of the spectrum inside the band takes its share."""
        lowest = self._lowest()
        first = np.maximum(centre - width / 2, np.where(lowest > 0, lowest, -np.inf))
        inside = np.minimum(centre + width / 2, self.cutoff) - first
        share = np.clip(inside / np.where(width > 0, width, 1.0), 0, 1)
        blurred = share * self._density(np.maximum(centre, lowest))
        return np.where(width > 1e-6 * centre, blurred, self.density(centre))


def _checked(name: str, given: Any) -> Any:
    """A parameter of a spectrum, in SI."""
    number = in_si(given, _UNITS.get(name), name, difference=True)
    if np.any(np.isnan(number) if name == "cutoff" else ~np.isfinite(number)):
        raise InputError(f"{name}: must be a finite number in a spectrum.")
    if name in ("at", "corner", "rate") and np.any(number <= 0):
        raise InputError(f"{name}: must be greater than zero.")
    if name in ("cutoff", "low", "frequency", "psd") and np.any(number < 0):
        raise InputError(f"{name}: cannot be negative in a one-sided spectrum. Convert any decibels first.")
    return number


def quadrature(spectrum: Spectrum, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Frequencies, the variance that each stands for, and the band between `edges` that each lies in."""
    if isinstance(spectrum, Line):
        tone = np.array([spectrum.frequency] if edges[0] <= spectrum.frequency < edges[-1] else [])
        return tone, np.full(len(tone), spectrum._variance()), np.searchsorted(edges, tone, side="right") - 1
    features = np.array([*spectrum._features(), spectrum.cutoff])
    lowest = _FLOOR * min(edges[edges > 0][0], *features[features > 0])
    ladder = np.geomspace(lowest, edges[-1], math.ceil(math.log(edges[-1] / lowest, _PIECE_RATIO)) + 1)
    cuts = np.unique(np.concatenate([edges, ladder, features]))
    cuts = cuts[(cuts >= edges[0]) & (cuts <= edges[-1])]
    half = np.diff(cuts)[:, None] / 2
    nodes = cuts[:-1, None] + half * (1 + _NODES)
    bands = np.searchsorted(edges, cuts[:-1], side="right") - 1
    return nodes.ravel(), (spectrum.density(nodes) * half * _WEIGHTS).ravel(), np.repeat(bands, len(_NODES))


@dataclass(frozen=True)
class White(Spectrum):
    """A flat spectrum of amplitude density `asd`, in (unit)/sqrt(Hz).

    >>> float(White(3.0).density(50))
    9.0
    """

    asd: float

    def _density(self, frequency: np.ndarray) -> np.ndarray:
        return self.asd**2 * np.ones_like(frequency)


@dataclass(frozen=True)
class PowerLaw(Spectrum):
    """asd^2 (at/f)^exponent above `low`, and zero below it.

    `low` (Hz) is physical: the inverse of the time over which shots are averaged.

    `asd` is the amplitude density, in (unit)/sqrt(Hz), at the frequency `at` (Hz).

    >>> PowerLaw(2.0, low=0.1).density([0.01, 1, 4]).tolist()
    [0.0, 4.0, 1.0]
    """

    asd: float
    low: float
    exponent: float = 1.0
    at: float = 1.0

    def _density(self, frequency: np.ndarray) -> np.ndarray:
        falling = self.asd**2 * (self.at / np.maximum(frequency, self.low)) ** self.exponent
        return np.where(frequency >= self.low, falling, 0.0)

    def _features(self) -> Sequence[float]:
        return (self.low,)

    def _bandwidth(self) -> Any:
        return np.where(self.exponent > 1, np.minimum(self.cutoff, self.low), self.cutoff)


@dataclass(frozen=True)
class OrnsteinUhlenbeck(Spectrum):
    r"""Gaussian noise of spread `rms`, whose correlation decays as exp(-2 pi corner t).

    With the corner :math:`f_c` in Hz, :math:`S = (2/\pi)\,\mathrm{rms}^2 f_c/(f_c^2 + f^2)`.

    >>> OrnsteinUhlenbeck(rms=1.0, corner=1.0).density([0, 1]).round(3).tolist()
    [0.637, 0.318]
    """

    rms: float
    corner: float

    def _density(self, frequency: np.ndarray) -> np.ndarray:
        return _lorentzian(frequency, self.rms, self.corner)

    def _features(self) -> Sequence[float]:
        return (self.corner,)

    def _bandwidth(self) -> Any:
        return np.minimum(self.cutoff, 20 * self.corner)


@dataclass(frozen=True)
class Telegraph(Spectrum):
    r"""A value that jumps between +rms and -rms, `rate` times a second. It is not Gaussian.

    With the rate :math:`r`, :math:`S = 2\,\mathrm{rms}^2 r/(r^2 + \pi^2 f^2)`.

    >>> round(float(Telegraph(rms=1.0, rate=4.0).density(0)), 12)
    0.5
    """

    rms: float
    rate: float

    def _density(self, frequency: np.ndarray) -> np.ndarray:
        return _lorentzian(frequency, self.rms, self.rate / np.pi)

    def _features(self) -> Sequence[float]:
        return (self.rate / np.pi,)

    def _bandwidth(self) -> Any:
        return np.minimum(self.cutoff, self.rate)

    def _longest_step(self) -> Any:
        return 0.05 / self.rate


@dataclass(frozen=True)
class Oscillator(Spectrum):
    """The phase noise of an oscillator above `low`, as a sum of powers from 1/f^3 to f.

    Each coefficient is its term's density at 1 Hz, in rad^2/Hz.

    >>> Oscillator(low=0.1, white_frequency=4.0, white_phase=1.0).density([1, 2]).tolist()
    [5.0, 2.0]
    """

    low: float
    flicker_frequency: float = 0.0
    white_frequency: float = 0.0
    flicker_phase: float = 0.0
    white_phase: float = 0.0
    rising: float = 0.0

    def _density(self, frequency: np.ndarray) -> np.ndarray:
        f = np.maximum(frequency, self.low)
        total = self.flicker_frequency * f**-3 + self.white_frequency * f**-2 + self.flicker_phase * f**-1
        return np.where(frequency >= self.low, total + self.white_phase + self.rising * f, 0.0)

    def _features(self) -> Sequence[float]:
        return (self.low,)

    def _bandwidth(self) -> Any:
        converges = (self.flicker_phase == 0) & (self.white_phase == 0) & (self.rising == 0)
        return np.where(converges, np.minimum(self.cutoff, self.low), self.cutoff)


@dataclass(frozen=True)
class Tabulated(Spectrum):
    """Measured densities `psd` at each `frequency`, joined by power laws, and zero outside their range.

    The frequencies are in Hz, in any order, and the densities in (unit)^2/Hz.

    >>> Tabulated((1.0, 100.0), (1.0, 0.01)).density([10, 200]).round(12).tolist()
    [0.1, 0.0]
    """

    frequency: tuple[float, ...] = field(repr=False)
    psd: tuple[float, ...] = field(repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        frequency, psd = np.asarray(self.frequency), np.asarray(self.psd)
        if frequency.ndim != 1 or frequency.shape != psd.shape or not frequency.size:
            raise InputError(
                f"a table needs one density for each frequency, but has {psd.size} for {frequency.size}."
            )
        # A frequency listed twice is a step, whose sides are known only if the list runs one way.
        steps, order = np.diff(frequency), np.argsort(frequency, kind="stable")
        if (steps < 0).any() and (steps <= 0).all():
            order = np.arange(frequency.size)[::-1]
        elif (steps < 0).any() and not np.diff(frequency[order]).all():
            raise InputError("a table that is out of order lists a frequency twice. Sort it, or keep one.")
        object.__setattr__(self, "frequency", tuple(frequency[order].tolist()))
        object.__setattr__(self, "psd", tuple(psd[order].tolist()))

    def _density(self, frequency: np.ndarray) -> np.ndarray:
        tiny = np.finfo(float).tiny
        at, known = np.log(np.maximum(frequency, tiny)), np.log(np.maximum(self.psd, tiny))
        with np.errstate(divide="ignore"):
            return np.exp(np.interp(at, np.log(self.frequency), known, left=-np.inf, right=-np.inf))

    def _features(self) -> Sequence[float]:
        return self.frequency

    def _bandwidth(self) -> Any:
        return np.minimum(self.cutoff, self.frequency[-1])

    def _band_density(self, centre: np.ndarray, width: np.ndarray) -> np.ndarray:
        # A table may hold a spur that is narrower than the band, so take the mean and not a sample.
        first, last = (np.minimum(centre + side * width / 2, self.cutoff) for side in (-1, 1))
        mean = (self._above(first) - self._above(last)) / np.where(width > 0, width, 1.0)
        return np.where(width > 1e-4 * centre, np.maximum(mean, 0), self.density(centre))

    def _above(self, frequency: np.ndarray) -> np.ndarray:
        """The variance above `frequency`. Summed from the top, a steep table loses nothing to rounding."""
        known, power = self._per_logarithm
        at = np.log(np.clip(frequency, self.frequency[0], self.frequency[-1]))
        following = np.clip(np.searchsorted(known, at), 1, len(known) - 1)
        steps = _exponential_area(np.diff(known), power[:-1], power[1:])
        rest = np.append(np.cumsum(steps[::-1])[::-1], 0.0)
        here = np.interp(at, known, power)
        return rest[following] + _exponential_area(known[following] - at, here, power[following])

    @cached_property
    def _per_logarithm(self) -> tuple[np.ndarray, np.ndarray]:
        """ln f and ln(f S) at each point."""
        known = np.log(self.frequency)
        return known, known + np.log(np.maximum(self.psd, np.finfo(float).tiny))


@dataclass(frozen=True)
class Line(Spectrum):
    """A tone of size `rms` at `frequency` (Hz), such as mains hum, with a random phase. It has no density.

    >>> float(Line(rms=1.0, frequency=50.0).density(50))
    0.0
    """

    rms: float
    frequency: float

    def _density(self, frequency: np.ndarray) -> np.ndarray:
        return np.zeros_like(frequency)

    def _variance(self) -> Any:
        return np.where(self.frequency <= self.cutoff, self.rms**2, 0.0)

    def _bandwidth(self) -> Any:
        return self.frequency

    def _longest_step(self) -> Any:
        return 1 / (16 * self.frequency)


def _exponential_area(width: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The area under an exponential, from the logarithms of its two ends."""
    fall = np.maximum(np.abs(last - first), 1e-300)
    return width * np.exp(np.maximum(first, last)) * -np.expm1(-fall) / fall


def _lorentzian(frequency: np.ndarray, rms: float, corner: float) -> np.ndarray:
    return 2 / np.pi * rms**2 * corner / (corner**2 + frequency**2)
