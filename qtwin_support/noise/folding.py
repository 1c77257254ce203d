"""The Dick sum: what a noise leaves in a stream of shots, sum_k S(|f + k/T|) |G(f + k/T)|^2.

A long dead time makes the sum long, so it is taken in three parts.

1. The first harmonics are summed one by one.
2. |G|^2 changes only over 1/L, where L is the length of g. So the stride grows smoothly until it is
   1/(8 L), and each term stands for the harmonics that it skips.
3. Far out, the pieces of g no longer interfere, and their powers are integrated on a logarithmic grid.

Parseval's theorem gives the whole sum for a flat spectrum. The level of the far spectrum is taken that
way, so white noise is exact, and only the departure from it meets the approximation of part 3.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.noise.cache import cached_in_study
from qtwin_support.noise.profile import Profile, bessel
from qtwin_support.noise.spectra import Line, Spectrum, White

HARMONICS = 160
"""The terms on each side before the tail, for a g of one piece and a dead time that is not long."""

_EXACT, _GROWTH, _PER_CYCLE, _PER_PIECE = 48, 6.0, 8, 8
_TAIL_NODES, _TAIL_STEP = 72, 0.22
# A period this many times the length of g leaves one shot alone with the noise.
_ALONE = 1e13
_ELEMENTS, _REMEMBERED = 2**20, 2**16

Weight = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""A factor on the spectrum, from the frequency and a batched time."""


def folded_density(
    profile: Profile, parts: Sequence[Spectrum], period: Any, frequency: Any, harmonics: int = HARMONICS
) -> np.ndarray:
    """The one-sided density at `frequency` (Hz) of shots `period` (s) apart. Lines are left out.

    Everything is batched, the parameters of the spectra included.
    """
    return _sum(profile, parts, period, frequency - np.round(frequency * period) / period, harmonics)


def shot_variance(
    profile: Profile, parts: Sequence[Spectrum], weight: Weight | None = None, time: Any = 0.0
) -> np.ndarray:
    """The integral of S |G|^2 over positive frequencies, without any lines."""
    if not profile:
        return np.zeros(())
    first, last = _span(profile)
    period = _ALONE * np.maximum(last - first, 1e-12)
    return _sum(profile, parts, period, None, HARMONICS, weight, time) / (2 * period)


def _span(profile: Profile) -> tuple[np.ndarray, np.ndarray]:
    ends = np.broadcast_arrays(*(x for piece in profile for x in (piece.start, piece.start + piece.duration)))
    return np.min(ends, axis=0), np.max(ends, axis=0)


class _Panels(NamedTuple):
    """The timing of every panel, (cells, panels), and where each term of the polynomials belongs."""

    middle: np.ndarray
    width: np.ndarray
    duration: np.ndarray
    """Of the panel's piece."""
    panel: np.ndarray
    order: np.ndarray
    piece: np.ndarray

    def cut(self, cells: slice) -> "_Panels":
        return self._replace(
            middle=self.middle[cells], width=self.width[cells], duration=self.duration[cells]
        )

    def basis(self, frequency: np.ndarray) -> np.ndarray:
        """The transform of each term, (cells, terms, nodes), at frequencies (cells, 1 or panels, nodes)."""
        if frequency.shape[-1] * len(frequency) * len(self.order) > _REMEMBERED:
            return self._solve_basis(frequency)
        key = tuple(x.tobytes() for x in (frequency, self.middle, self.width, self.order))
        return _remembered(_Keyed((frequency.shape, *key), lambda: self._solve_basis(frequency)))

    def _solve_basis(self, frequency: np.ndarray) -> np.ndarray:
        shapes = np.array(bessel(np.pi * frequency * self.width[..., None], self.order.max() + 1))
        turned = np.exp(-2j * np.pi * (frequency * self.middle[..., None]))
        basis = turned[:, self.panel] * shapes[self.order, :, self.panel].swapaxes(0, 1)
        basis *= ((-1j) ** self.order)[:, None]
        return basis


@dataclass(frozen=True)
class _Keyed:
    key: tuple[Any, ...]
    solve: Callable[[], np.ndarray] = field(compare=False)


# A budget folds with the same timing for its coalitions and again for its drifts.
@cached_in_study(maxsize=24)
def _remembered(work: _Keyed) -> np.ndarray:
    return work.solve()


def _panels(profile: Profile, flat: Callable[[Any], np.ndarray]) -> _Panels:
    middles, widths, durations = [], [], []
    terms: list[tuple[int, int, int]] = []
    for k, (start, duration, moments, edges) in enumerate(profile):
        length, fractions = flat(duration), np.array(edges)
        first = terms[-1][0] + 1 if terms else 0
        widths.append(length * (fractions[1:] - fractions[:-1]))
        middles.append(flat(start) + length * (fractions[1:] + fractions[:-1]) / 2)
        durations.append(np.repeat(length, len(edges) - 1, axis=1))
        terms += [(first + p, n, k) for p in range(len(edges) - 1) for n in range(moments.shape[-1])]
    panel, order, piece = np.array(terms).T
    return _Panels(np.hstack(middles), np.hstack(widths), np.hstack(durations), panel, order, piece)


def _numbers(part: Spectrum) -> dict[str, np.ndarray]:
    """The parameters of a spectrum that are batched."""
    held = ((declared.name, getattr(part, declared.name)) for declared in fields(part))
    return {name: x for name, x in held if isinstance(x, np.ndarray) and x.ndim}


def _sum(
    profile: Profile,
    parts: Sequence[Spectrum],
    period: Any,
    offset: Any,
    harmonics: int,
    weight: Weight | None = None,
    time: Any = 0.0,
) -> np.ndarray:
    """With no `offset` the comb is symmetric about zero, and one side of it will do."""
    parts = [part for part in parts if not isinstance(part, Line)]
    if not (parts and profile):
        return np.zeros(np.shape(offset))
    first, last = _span(profile)
    swept = [x for part in parts for x in _numbers(part).values()]
    timing = np.broadcast_shapes(*map(np.shape, (first, period, offset, time, *swept)))
    shape = np.broadcast_shapes(timing, *(piece.moments.shape[:-2] for piece in profile))
    timing = (1,) * (len(shape) - len(timing)) + timing

    def flat(x: Any) -> np.ndarray:
        return np.full(timing, x, dtype=float).reshape(-1, 1)

    # Cells that share their timing and their spectrum share the sum over frequencies too.
    axes = sorted(range(len(shape)), key=lambda axis: timing[axis] == 1)
    panels, cells = _panels(profile, flat), math.prod(timing)
    kind = np.result_type(*{piece.moments.dtype for piece in profile})
    moments = np.empty((*(shape[axis] for axis in axes), len(panels.order)), kind)
    filled, place = moments.transpose(*np.argsort(axes), len(shape)), 0
    for piece in profile:
        own = piece.moments.reshape(*piece.moments.shape[:-2], -1)
        filled[..., place : (place := place + own.shape[-1])] = own
    by_cell = moments.reshape(cells, -1, len(panels.order))

    def restored(total: np.ndarray) -> np.ndarray:
        return total.reshape(moments.shape[:-1]).transpose(np.argsort(axes))

    period, length, time = flat(period), flat(last - first), flat(time)
    # Parseval's theorem needs no impulses, and pieces that do not reach into the next shot.
    has_parseval = (panels.width > 0).all(axis=1, keepdims=True) & (length <= period * (1 + 1e-9))
    if has_parseval.all() and not weight and all(_is_flat(part) for part in parts):
        level = flat(sum(part.asd**2 for part in parts if isinstance(part, White)))
        return restored(_parseval(panels, by_cell, level * period))
    offsets = None if offset is None else flat(offset)
    numbers: list[dict[str, Any]] = [{name: flat(x) for name, x in _numbers(part).items()} for part in parts]
    count = harmonics + _PER_PIECE * len(profile)
    total, size = np.empty(by_cell.shape[:2]), max(_ELEMENTS // (2 * count * len(panels.order)), 1)
    for span in (slice(start, start + size) for start in range(0, cells, size)):

        def density(centre: np.ndarray, width: np.ndarray, span: slice = span) -> np.ndarray:
            own = (
                replace(part, **{name: x[span] for name, x in held.items()}) if held else part
                for part, held in zip(parts, numbers, strict=True)
            )
            found = sum(part._band_density(np.abs(centre), width) for part in own)
            return found * weight(centre, time[span]) if weight else np.asarray(found)

        comb = _comb(period[span], length[span], None if offsets is None else offsets[span], count)
        total[span] = _power(panels.cut(span), by_cell[span], comb, density, has_parseval[span], period[span])
    return restored(np.maximum(total, 0))


def _is_flat(part: Spectrum) -> bool:
    return isinstance(part, White) and bool(np.isinf(part.cutoff).all())


def _parseval(panels: _Panels, moments: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """The integral of |g|^2, times a factor for each cell."""
    squares = factor / np.where(panels.width > 0, panels.width, 1.0)
    return np.einsum("cdt,ct->cd", np.abs(moments) ** 2, squares[:, panels.panel] / (2 * panels.order + 1))


class _Comb(NamedTuple):
    """Frequencies (cells, nodes), the harmonics that each stands for, and the frequency at which they end."""

    frequency: np.ndarray
    stride: np.ndarray
    blur: np.ndarray
    end: np.ndarray


def _comb(period: np.ndarray, length: np.ndarray, offset: np.ndarray | None, count: int) -> _Comb:
    stride = np.maximum(period / (_PER_CYCLE * np.maximum(length, period / _ALONE)), 1.0)
    # One shot alone has no comb whose first teeth need to be hit.
    knee = (0 if offset is None else _EXACT) + _GROWTH * np.log(stride)
    steps = np.arange(count + math.ceil(knee.max()) - (0 if offset is None else _EXACT) + 1.0)

    def harmonic(step: Any) -> np.ndarray:
        bent = np.logaddexp(0, (step - knee) / _GROWTH) - np.logaddexp(0, -knee / _GROWTH)
        return step + (stride - 1) * _GROWTH * bent

    frequency, end = harmonic(steps) / period, harmonic(steps[-1] + 0.5) / period
    skipped = (stride - 1) / (1 + np.exp((knee - steps) / _GROWTH))
    if offset is None:
        return _Comb(frequency, (1 + skipped) * np.where(steps > 0, 2, 1), skipped / period, end)
    skipped = np.hstack([skipped, skipped[:, 1:]])
    # The first teeth are sharp, so that the edge of a spectrum falls on one side of each.
    blur = np.where(skipped > 0.05, skipped / period, 0.0)
    return _Comb(offset + np.hstack([frequency, -frequency[:, 1:]]), 1 + skipped, blur, end)


def _power(
    panels: _Panels,
    moments: np.ndarray,
    comb: _Comb,
    density: Callable[[np.ndarray, np.ndarray], np.ndarray],
    has_parseval: np.ndarray,
    period: np.ndarray,
) -> np.ndarray:
    """The sum for moments (cells, devices, terms)."""
    far = comb.end * np.exp(_TAIL_STEP * (np.arange(_TAIL_NODES) + 0.5))
    far_density = density(far, _TAIL_STEP * far)
    level = np.where(has_parseval, np.average(far_density, axis=1, weights=1 / far, keepdims=True), 0.0)
    flat = _parseval(panels, moments, level * period)

    near = comb.stride * (density(comb.frequency, comb.blur) - level)
    beyond = np.tile(period * _TAIL_STEP * far * (far_density - level), 2)
    if not (near.any() or beyond.any()):
        return flat

    # The two ends of a long piece beat too fast for the grid. Two frequencies half a beat apart average it.
    beats = far[:, None] * panels.duration[..., None]
    blend = np.clip((beats - 1) / 1.5, 0, 1)
    shift = blend * blend * (3 - 2 * blend) / (4 * np.maximum(beats, 1))
    tail = panels.basis(np.concatenate([far[:, None] * (1 - shift), far[:, None] * (1 + shift)], axis=-1))

    terms = len(panels.order)
    size = max(_ELEMENTS // (terms * len(moments)), 1)
    spans = [slice(start, start + size) for start in range(0, near.shape[1], size)]
    heads = ((panels.basis(comb.frequency[:, None, span]), near[:, None, span]) for span in spans)
    if 4 * moments.shape[1] > terms:
        form = _gram(tail, beyond[:, None]) * (panels.piece[:, None] == panels.piece)
        form = form + sum(_gram(basis, weights) for basis, weights in heads)
        form = form if np.iscomplexobj(moments) else np.ascontiguousarray(form.real)
        return flat + np.einsum("cdt,cdt->cd", moments @ form, moments.conj()).real
    starts = np.flatnonzero(np.diff(panels.piece, prepend=-1))
    for device in range(moments.shape[1]):
        pieces = np.add.reduceat(moments[:, device, :, None] * tail, starts, axis=1)
        flat[:, device] += ((np.abs(pieces) ** 2).sum(axis=1) * beyond).sum(axis=-1)
    return flat + sum((np.abs(moments @ basis) ** 2 * weights).sum(axis=-1) for basis, weights in heads)


def _gram(basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (basis * weights) @ basis.conj().swapaxes(1, 2)
