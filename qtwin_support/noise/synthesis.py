"""Traces with a given spectrum.

White, slow Ornstein-Uhlenbeck and telegraph noise have exact recursions. Any other spectrum is a
sum of tones with random amplitudes, each holding the *integral* of the spectrum over its band: an
inverse FFT over four times the record for the fast ones, and a few finely spaced tones for all that is
slower, down to zero frequency. So the slow noise that dephases a Ramsey fringe is all there.
"""

import math
import zlib
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.engine.gpu.launch import constant
from qtwin_support.errors import InputError
from qtwin_support.memory import check_fits
from qtwin_support.noise.cache import cached_in_study
from qtwin_support.noise.spectra import Line, OrnsteinUhlenbeck, Spectrum, Telegraph, White, quadrature
from qtwin_support.units import takes_si

# The FFT takes over at this bin; the edges of the slow bands below it are in units of one bin.
_FIRST_BIN = 9
_SLOW_EDGES = np.concatenate([[0], 2.0 ** np.arange(-6, -2), np.arange(0.25, _FIRST_BIN - 0.49, 0.25)])
# Past this decay in a step, sampling an Ornstein-Uhlenbeck process would alias over 1 % of its variance.
_RESOLVED_DECAY = 0.05


class Tones(NamedTuple):
    slow_frequencies: np.ndarray
    slow_variances: np.ndarray
    bin_variances: np.ndarray
    """Of each bin of an FFT over four times the record."""


class SampleGrid(NamedTuple):
    """Samples `step` seconds apart. A trace depends on the length of its `record`, but not on `samples`."""

    step: float
    record: int
    samples: int


@takes_si(step="s")
def traces(
    spectrum: Spectrum | Sequence[Spectrum],
    step: float,
    samples: int,
    realisations: int | range,
    seed: int = 0,
) -> np.ndarray:
    """Realisations of a noise, or of a sum of independent noises, of shape (realisations, samples).

    A Gaussian trace holds the spectrum up to 1/(2 step), and none above. Realisation k depends on
    k and the seed alone, so a `range` of them can be drawn at a time.

    >>> x = traces(White(1e-12), step=1e-3, samples=100, realisations=1000)
    >>> round(float(x.std()) * 1e12)
    22
    """
    chosen = realisations if isinstance(realisations, range) else range(realisations)
    in_a_row = len(chosen) > 0 and chosen.step == 1 and chosen.start >= 0
    if not (0 < step < math.inf and samples > 0 and in_a_row):
        raise InputError(
            "traces need a positive step, and at least one sample and one realisation, in a row."
        )
    if not 0 <= seed < 2**63:
        raise InputError(f"the seed must be a whole number from 0 to 2^63, but is {seed}.")
    check_fits(8 * 8 * samples * len(chosen), f"{len(chosen):,} traces of {samples:,} samples")
    parts = [spectrum] if isinstance(spectrum, Spectrum) else spectrum
    return synthesise(parts, SampleGrid(step, max(samples, 2 * _FIRST_BIN), samples), chosen, seed, "").T


def synthesise(
    parts: Sequence[Spectrum], grid: SampleGrid, realisations: range, seed: int, name: str, xp: Any = np
) -> Any:
    """The sum of independent noises, (samples, realisations). Noises of another `name` are independent."""
    stream = zlib.crc32(name.encode())
    total = _draw(parts[0], grid, realisations, seed, (stream, 0), xp)
    for k, part in enumerate(parts[1:], start=1):
        total += _draw(part, grid, realisations, seed, (stream, k), xp)
    return total


def _draw(
    spectrum: Spectrum, grid: SampleGrid, realisations: range, seed: int, stream: tuple[int, int], xp: Any
) -> Any:
    from qtwin_support.noise.generator import normals, recurse

    unfiltered = spectrum.cutoff >= 0.5 / grid.step
    if isinstance(spectrum, Telegraph):
        if spectrum.cutoff < math.inf:
            raise InputError("telegraph noise cannot have a cutoff: filtering would round off its jumps.")
        z = normals(seed, stream, grid.samples, realisations, xp)
        chance = -math.expm1(-2 * spectrum.rate * grid.step) / 2
        flips = (z < NormalDist().inv_cdf(chance)) * 1.0
        flips[0] = z[0] < 0
        recurse(flips, 1.0, 1.0)
        return spectrum.rms * (1 - 2 * (flips % 2))
    if isinstance(spectrum, Line):
        z = normals(seed, stream, 2, realisations, xp)
        turned = 2 * np.pi * spectrum.frequency * grid.step * xp.arange(grid.samples, dtype=np.float64)
        size = math.sqrt(2 * spectrum._variance()) if spectrum.frequency < 0.5 / grid.step else 0.0
        return size * xp.cos(turned[:, None] + xp.arctan2(z[0], z[1]))
    if unfiltered and isinstance(spectrum, White):
        x = normals(seed, stream, grid.samples, realisations, xp)
        x *= spectrum.asd / math.sqrt(2 * grid.step)
        return x
    if unfiltered and isinstance(spectrum, OrnsteinUhlenbeck):
        decay = 2 * math.pi * spectrum.corner * grid.step
        if decay < _RESOLVED_DECAY:
            x = normals(seed, stream, grid.samples, realisations, xp)
            x[0] *= spectrum.rms
            recurse(x, math.exp(-decay), spectrum.rms * math.sqrt(-math.expm1(-2 * decay)))
            return x

    slow, slow_variances, bin_variances = tones(spectrum, grid.step, grid.record)
    z = normals(seed, stream, 2 * (len(slow) + len(bin_variances)), realisations, xp)
    fast = z[2 * len(slow) :]
    # The transform counts each bin twice, except the last. cuFFT needs that one real, like the first.
    fast[-1] = 0
    amplitudes = np.sqrt(bin_variances) * np.append(np.full(len(bin_variances) - 1, 0.5), 1.0)
    send = np.asarray if xp is np else constant
    bins = (fast[0::2] + 1j * fast[1::2]) * send(amplitudes[:, None])
    x = xp.fft.irfft(bins, axis=0, norm="forward")[: grid.samples]
    phases = 2 * np.pi * grid.step * (xp.arange(grid.samples, dtype=np.float64)[:, None] * send(slow))
    waves = xp.concatenate([xp.cos(phases), xp.sin(phases)], axis=1)
    waves *= send(np.tile(np.sqrt(slow_variances), 2))
    total = waves @ z[: 2 * len(slow)]
    # In place, to keep the product's row order, which the kernels rely on.
    total += x
    return total


@cached_in_study(maxsize=32)
def tones(spectrum: Spectrum, step: float, record: int) -> Tones:
    """The tones that stand for a spectrum. Their variances add up to its integral up to 1/(2 step)."""
    bins = 2 * record
    spacing = 1 / (2 * bins * step)
    edges = spacing * np.concatenate([_SLOW_EDGES, np.arange(_FIRST_BIN + 0.5, bins), [bins]])
    frequencies, variances, bands = quadrature(spectrum, edges)
    total, moment = (np.bincount(bands, variances * f, len(edges) - 1) for f in (1.0, frequencies**2))
    slow = len(_SLOW_EDGES) - 1
    # A slow tone sits at its band's rms frequency, which gets an echo's response right as well.
    centres = np.sqrt(moment[:slow] / np.where(total[:slow] > 0, total[:slow], 1.0))
    return Tones(centres, total[:slow], np.pad(total[slow:], (_FIRST_BIN, 0)))
