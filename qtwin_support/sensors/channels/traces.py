"""The noise of a batch of devices, as traces for the engine.

A cell's grid follows from its own settings alone, rounded to powers of two. So it meets the same
noise alone, in any sweep and in any chunk, and cells within an octave share one synthesis.
"""

import importlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.engine.backend import active_backend
from qtwin_support.engine.modulation import Trace
from qtwin_support.errors import InputError
from qtwin_support.noise.cache import cached_in_study
from qtwin_support.noise.spectra import Spectrum
from qtwin_support.noise.synthesis import SampleGrid, synthesise
from qtwin_support.sensors.channels.channel import Noise

MAX_SAMPLES = 2**21
# Numbers in the table of one block: 34 MB.
_TABLE_SIZE = 2**22


class NoiseRequest(NamedTuple):
    """A channel, wanted for `duration` seconds at samples `step` apart. Both are batched."""

    channel: Noise
    duration: Any
    step: Any
    is_integral: bool = False
    """Whether the noise is itself the integral of what the engine needs, as a phase is of a frequency."""


class _Variant(NamedTuple):
    """One synthesis, which serves every cell with these spectra and this grid."""

    name: str
    parts: tuple[Spectrum, ...]
    grid: SampleGrid
    is_integral: bool


def rounded_step(longest: Any) -> np.ndarray:
    return 2.0 ** np.floor(np.log2(longest))


class TraceSource:
    """Draws the requested channels for any range of realisations."""

    def __init__(self, requests: Mapping[str, NoiseRequest], seed: int) -> None:
        self._seed, self._requests = seed, requests
        self._variants: list[_Variant] = []
        self._first_rows: dict[str, np.ndarray] = {}
        self._rows = 0
        for name, request in requests.items():
            variants, chosen = _variants(name, request)
            ends = self._rows + np.cumsum([variant.grid.samples for variant in variants])
            self._first_rows[name] = np.append(self._rows, ends[:-1])[chosen]
            self._variants += variants
            self._rows = int(ends[-1])

    def pairs_that_fit(self) -> int:
        count = max(_TABLE_SIZE // self._rows, 1)
        return count - count % 64 if count > 64 else count

    def draw(self, pairs: range) -> dict[str, Trace]:
        backend = active_backend()
        xp = importlib.import_module("cupy") if backend and backend.holds_noise else np
        tables = [_running_integral(variant, pairs, self._seed, xp) for variant in self._variants]
        table = tables[0] if len(tables) == 1 else xp.concatenate(tables)
        return {name: Trace(table, self._first_rows[name], r.step) for name, r in self._requests.items()}


def _variants(name: str, request: NoiseRequest) -> tuple[list[_Variant], np.ndarray]:
    """The distinct syntheses of a channel, and which of them each cell reads."""
    # One sample past the end is read, and a running integral has one row more than it has samples.
    samples = np.floor(request.duration / request.step) + 3
    if np.max(samples) > MAX_SAMPLES:
        raise InputError(
            f"noise.{name}: a trace may have {MAX_SAMPLES:,} samples, but needs {np.max(samples):,.0f}. "
            "Set a longer time_step."
        )
    record = 2 ** np.ceil(np.log2(np.maximum(samples, 32)))
    values = {path: x for path, x in request.channel.values().items() if path != "scale"}
    *columns, samples = np.broadcast_arrays(request.step, record, *values.values(), samples)
    distinct, chosen = np.unique(np.reshape(columns, (len(columns), -1)).T, axis=0, return_inverse=True)
    needed = np.zeros(len(distinct))
    np.maximum.at(needed, chosen.ravel(), samples.ravel())
    variants = [
        _Variant(
            name,
            request.channel.with_values(dict(zip(values, parameters, strict=True))).parts,
            SampleGrid(step, int(length), int(count)),
            request.is_integral,
        )
        for (step, length, *parameters), count in zip(distinct.tolist(), needed, strict=True)
    ]
    return variants, chosen.reshape(samples.shape)


# The coalitions of a budget are solved in several passes over the same noise.
@cached_in_study(maxsize=8)
def _running_integral(variant: _Variant, pairs: range, seed: int, xp: Any) -> Any:
    from qtwin_support.noise.generator import recurse

    x = synthesise(variant.parts, variant.grid, pairs, seed, variant.name, xp)
    if not variant.is_integral:
        x[0] = 0
        recurse(x, 1.0, variant.grid.step)
    return x
