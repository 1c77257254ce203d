"""The frequencies at which a spectrum is not given, and whether a device listens there.

A spectrum counts as zero beyond the ends of its table and below its `low`. Each such gap is filled with a
continuation of the spectrum, which goes through the channel's own transfer. That only decides whether to
warn: no result holds it. What lies above a `cutoff` is no gap, since the user has called it silent.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.noise.spectra import Line, PowerLaw, Spectrum, Tabulated
from qtwin_support.sensors.channels.channel import Noise
from qtwin_support.sensors.declarations import Caution
from qtwin_support.units import format_quantity

MATTERS = 0.1
"""A gap matters if it could add this part to a noise power, which is 5 % of the amplitude."""

# A spectrum holds its own ends, and rounding must not put a frequency on one into the gap.
_CLEAR = 1e-9
# The level at an end of a table is the median of the points within this ratio of it.
_NEAR = 1.5
_STEEPEST = 2.0


class Gap(NamedTuple):
    """The frequencies (Hz) from `start` to `stop`, which lie `below` one part of a channel, or above it."""

    channel: str
    part: Any
    below: bool
    start: Any
    stop: Any

    def filled(self) -> Spectrum:
        """The part, continued. A law keeps its form. A table keeps its level, or its rise towards 0 Hz."""
        start = np.maximum(self.start, _CLEAR * self.stop) if self.below else self.start
        if not isinstance(self.part, Tabulated):
            return replace(self.part, low=start, cutoff=self.stop)
        return self._continued(start, _rise(self.part) if self.below else 0.0)

    def filled_for_a_shot(self, duration: Any) -> Spectrum:
        """The same for the phase of a shot, to which a rise towards 0 Hz would add without bound.

        What is slower than `low` is left out on purpose, as long as that is much slower than a shot.
        """
        if isinstance(self.part, Tabulated):
            return self._continued(self.start, 0.0)
        return replace(self.part, low=np.maximum(self.start, 0.1 / duration), cutoff=self.stop)

    def caution(self, applies: Any, consequence: str) -> Caution:
        if isinstance(self.part, Tabulated):
            edge = self.part.frequency[0 if self.below else -1]
            remedy = "Extend its table" + ("" if self.below else ", or give it a `cutoff` if it ends there")
        else:
            edge, remedy = self.part.low, "Lower its `low`"
        where = "its `low`" if np.ndim(edge) else format_quantity(float(edge), "Hz")
        return Caution(
            applies,
            f"noise.{self.channel} is not given {'below' if self.below else 'above'} {where} and counts as "
            f"zero there, so {consequence}. {remedy}",
        )

    def _continued(self, start: Any, exponent: float) -> Spectrum:
        end = self.part.frequency[0 if self.below else -1]
        # A table that ends in a zero says that it is silent beyond.
        level = _level(self.part, end) if self.part.psd[0 if self.below else -1] else 0.0
        return PowerLaw(level**0.5, start, exponent, end or 1.0, cutoff=self.stop)


def gaps(noise: Mapping[str, Noise]) -> list[Gap]:
    """Those of every channel. In a sum, a gap ends where another part takes over."""
    found = (gap for name, channel in noise.items() for gap in _gaps(name, channel.parts))
    return [gap for gap in found if np.any(gap.start < gap.stop)]


def _gaps(name: str, parts: Sequence[Spectrum]) -> Iterator[Gap]:
    spans = [(part, *_span(part)) for part in parts if not isinstance(part, Line)]
    for part, first, last in spans:
        start: Any = 0.0
        stop: Any = part.cutoff
        for _, begins, ends in spans:
            start = np.where((begins < first) & (ends < last), np.maximum(start, ends), start)
            stop = np.where((begins > first) & (ends > last), np.minimum(stop, begins), stop)
        yield Gap(name, part, True, start * (1 + _CLEAR), np.minimum(first * (1 - _CLEAR), part.cutoff))
        if isinstance(part, Tabulated):
            yield Gap(name, part, False, part.frequency[-1] * (1 + _CLEAR), stop * (1 - _CLEAR))


def _span(part: Spectrum) -> tuple[Any, Any]:
    if isinstance(part, Tabulated):
        return part.frequency[0], np.minimum(part.frequency[-1], part.cutoff)
    return part._lowest(), part.cutoff


def _level(table: Tabulated, frequency: float) -> float:
    """The density about a frequency. One point of a measured spectrum is too noisy to go by."""
    known = np.array(table.frequency)
    near = np.array(table.psd)[(known >= frequency / _NEAR) & (known <= frequency * _NEAR)]
    return float(np.median(near) if near.size else table._density(np.array(frequency)))


def _rise(table: Tabulated) -> float:
    """The exponent with which a table's first decade rises towards 0 Hz."""
    first = table.frequency[0]
    further = min(10 * first, table.frequency[-1])
    near, far = _level(table, first), _level(table, further)
    if not (further > first and near > far > 0):
        return 0.0
    return min(float(np.log(near / far) / np.log(further / first)), _STEEPEST)
