"""A stream of estimates with a known density: its Allan deviation, its means, and records drawn from it."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

_TINY = 1e-300
# A table starts with this many points a decade, and is refined until interpolation errs by this part.
_FIRST_POINTS, _TOLERANCE, _MOST_POINTS, _REFINEMENTS = 8, 2e-3, 3000, 10
_CELLS_PER_DECADE, _ALIASES = 200, 48
# Below this many cycles in a record, noise is drawn as separate tones, and above it by one transform.
_SLOW_CYCLES, _SLOW_KNOTS = 8, 2049


class Stream(NamedTuple):
    """One-sided power densities, a row for each source, joined by power laws. They end at the last frequency.

    Estimates come every `period` seconds, or without a break if that is zero.
    """

    frequency: np.ndarray
    power: np.ndarray
    period: float

    def density(self, frequency: np.ndarray) -> np.ndarray:
        at, known = np.log(np.maximum(frequency, _TINY)), np.log(self.frequency)
        found = np.exp([np.interp(at, known, np.log(np.maximum(row, _TINY))) for row in self.power])
        return np.where(found > 10 * _TINY, found, 0.0)

    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The edges of narrow bands from 0 Hz up, and the variance of each source in each band."""
        fine = ladder(self.frequency[0], self.frequency[-1], _CELLS_PER_DECADE)
        edges = np.unique([0, *self.frequency, *fine])
        return edges, self.density((edges[1:] + edges[:-1]) / 2) * np.diff(edges)

    def mean_gain(self, frequency: Any, time: Any) -> np.ndarray:
        """What a mean over `time` keeps of a tone's amplitude."""
        return np.sinc(frequency * time) / np.sinc(frequency * self.period)

    def allan_variance(self, times: np.ndarray) -> np.ndarray:
        """Of each source, (sources, times): the integral of 2 S sin^2(pi f t) `mean_gain`^2."""
        edges, variances = self.cells()
        middle, width = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        weighted = 2 * variances / (np.pi * middle * np.sinc(middle * self.period)) ** 2

        def sine_to_the_fourth(time: float) -> np.ndarray:
            """Its mean over each band, which may hold many periods."""
            turns, spread = 2 * np.pi * middle * time, width * time
            mean = 3 / 8 - np.cos(turns) * np.sinc(spread) / 2 + np.cos(2 * turns) * np.sinc(2 * spread) / 8
            return np.where(spread < 0.01, np.sin(turns / 2) ** 4, mean)

        return np.array([weighted @ sine_to_the_fourth(time) / time**2 for time in times]).T

    def slowed(self, step: float, averaged: bool = True) -> "Stream":
        """The stream of its means over `step`, a whole number of periods, or else of one value in each."""
        if step == self.period:
            return self
        low, top = self.frequency[[0, -1]]
        nodes = np.concatenate([folded(self.frequency, step), ladder(low, 0.5 / step, 40)])
        nodes = np.unique(np.append(nodes[nodes >= low], np.linspace(0.1, 0.5, 41) / step))
        power = np.zeros((len(self.power), len(nodes)))
        for k in range(-_ALIASES, _ALIASES + 1):
            alias = np.abs(nodes + k / step)
            # An alias on the last frequency is met from both sides, or is the mirror of its own.
            inside = alias <= top * (1 + (1e-9 if k >= 0 else -1e-9))
            gain = self.mean_gain(alias[inside], step) if averaged else 1.0
            power[:, inside] += self.density(alias[inside]) * gain**2
        # The further aliases lie so close that their sum is an integral.
        edges, variances = self.cells()
        middle = (edges[1:] + edges[:-1]) / 2
        beyond = np.clip((edges[1:] - (_ALIASES + 0.5) / step) / np.diff(edges), 0, 1)
        if not averaged:
            return Stream(nodes, power + 2 * step * (variances @ beyond)[:, None], step)
        far = variances @ (2 * beyond / step / (np.pi * middle * np.sinc(middle * self.period)) ** 2)
        return Stream(nodes, power + far[:, None] * np.sin(np.pi * nodes * step) ** 2, step)

    def record(self, samples: int, generator: np.random.Generator) -> np.ndarray:
        """Gaussian samples with the summed density, down to 0 Hz."""
        from scipy.fft import irfft, next_fast_len
        from scipy.interpolate import CubicSpline

        edges, variances = self.cells()
        # Summed from the top, so that strong slow noise does not round the floor away.
        above = np.append(np.cumsum(variances.sum(axis=0)[::-1])[::-1], 0)

        def amplitudes(cuts: np.ndarray) -> np.ndarray:
            sizes = np.sqrt(np.maximum(-np.diff(np.interp(cuts, edges, above)), 0))
            drawn = generator.standard_normal(2 * len(sizes)).view(complex)
            drawn *= sizes
            return drawn

        # The transform is twice as long as the record, whose end must not join its start.
        half = next_fast_len(max(samples, 4 * _SLOW_CYCLES), real=True)
        spacing, first = 0.5 / (half * self.period), 2 * _SLOW_CYCLES
        fast = amplitudes(spacing * np.maximum(np.arange(-0.5, half + 1), first - 0.5))
        fast[:-1] /= 2
        values = irfft(fast, norm="forward", overwrite_x=True)[:samples].copy()
        del fast

        cuts = spacing * np.concatenate([[0], ladder(1e-4, 1, 10)[:-1], np.arange(1, first - 0.4, 0.125)])
        knots = np.linspace(0, half * self.period, _SLOW_KNOTS)
        slow = np.exp(1j * np.pi * np.outer(knots, cuts[1:] + cuts[:-1])) @ amplitudes(cuts)
        values += CubicSpline(knots, slow.real)(np.arange(samples) * self.period)
        return values


def ladder(low: float, high: float, per_decade: int) -> np.ndarray:
    return np.geomspace(low, high, math.ceil(per_decade * math.log10(high / low)) + 1)


def folded(frequency: Any, period: float) -> Any:
    """Where a frequency appears in samples that are `period` apart."""
    return np.abs(frequency - np.round(frequency * period) / period) if period else frequency


def tabulate(
    densities: Callable[[np.ndarray], np.ndarray],
    low: float,
    top: float,
    features: Sequence[float],
    period: float,
) -> Stream:
    """The stream with these `densities`, which may jump or bend at the frequencies `features`."""
    sides = np.outer(features, [1 - 1e-10, 1 + 1e-10]).ravel()
    nodes = np.unique(np.append(ladder(low, top, _FIRST_POINTS), sides[(sides > low) & (sides < top)]))
    stream = Stream(nodes, densities(nodes), period)
    unresolved, most = np.diff(np.log(nodes)) > 1e-3, len(nodes) + _MOST_POINTS
    for _ in range(_REFINEMENTS):
        if not unresolved.any() or len(nodes) + unresolved.sum() > most:
            break
        middles = np.sqrt(nodes[1:] * nodes[:-1])[unresolved]
        exact = densities(middles)
        allowed = _TOLERANCE * (exact + 1e-4 * exact.sum(axis=0))
        missed = (np.abs(stream.density(middles) - exact) > allowed).any(axis=0)
        order = np.argsort(np.append(nodes, middles))
        nodes, marked = np.append(nodes, middles)[order], np.append(np.zeros(len(nodes), bool), missed)[order]
        stream = Stream(nodes, np.hstack([stream.power, exact])[:, order], period)
        unresolved = marked[1:] | marked[:-1]
    return stream
