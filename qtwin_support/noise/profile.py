"""The sensitivity function g(t) of a shot, as polynomials on panels, and its transform G(f)."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

ORDER = 6
"""The Gauss nodes in a panel. They follow half a turn of a spin, and give its area to 1e-9."""

# Below this argument the recurrence of the Bessel functions loses more than their series leaves out.
_SERIES_BELOW = 0.15


class Piece(NamedTuple):
    """A stretch of time over which g is smooth. `start` and `duration` (s) are batched."""

    start: Any
    duration: Any
    moments: np.ndarray
    """(*batch, panels, orders): each Legendre coefficient of g, times the panel's width.

    So the first is the area, and a piece that takes no time is an impulse.
    """
    edges: tuple[float, ...] = (0.0, 1.0)
    """Of the panels, as fractions of the piece."""

    def times(self, factor: Any) -> "Piece":
        return self._replace(moments=self.moments * np.asarray(factor)[..., None, None])


Profile = Sequence[Piece]
"""A sum of pieces."""


def box(start: Any, duration: Any, area: Any) -> Piece:
    """A constant g."""
    return Piece(start, duration, np.asarray(area)[..., None, None])


def ramp(start: Any, duration: Any, first: Any, last: Any) -> Piece:
    """A g that goes straight from `first` to `last`."""
    moments = np.broadcast_arrays(duration * (last + first) / 2, duration * (last - first) / 2)
    return Piece(start, duration, np.stack(moments, axis=-1)[..., None, :])


@cache
def nodes(edges: tuple[float, ...]) -> np.ndarray:
    """The fractions of a piece at which `sampled` wants g."""
    within = (1 + np.polynomial.legendre.leggauss(ORDER)[0]) / 2
    return (np.array(edges[:-1])[:, None] + np.diff(edges)[:, None] * within).ravel()


def sampled(start: Any, duration: Any, values: np.ndarray, edges: tuple[float, ...]) -> Piece:
    """From g times the duration at the `nodes`, which are the last axis. One value stands for a constant."""
    if values.shape[-1] == 1:
        return Piece(start, duration, values[..., None])
    moments = (values.reshape(-1, ORDER) @ _projection()).reshape(*values.shape[:-1], -1, ORDER)
    return Piece(start, duration, moments * np.diff(edges)[:, None], edges)


@cache
def _projection() -> np.ndarray:
    x, weights = np.polynomial.legendre.leggauss(ORDER)
    return np.polynomial.legendre.legvander(x, ORDER - 1) * weights[:, None] * (np.arange(ORDER) + 0.5)


def scaled(profile: Profile, factor: Any) -> list[Piece]:
    return [piece.times(factor) for piece in profile]


def area(profile: Profile) -> Any:
    """G(0)."""
    return sum((piece.moments[..., 0].sum(axis=-1) for piece in profile), np.float64(0))


def transform(profile: Profile, frequency: Any) -> np.ndarray:
    """G(f), the integral of g(t) exp(-2 pi i f t). The frequencies (Hz) broadcast with the batch.

    A panel of width w and middle m adds exp(-2 pi i f m) sum_n moment_n (-i)^n j_n(pi f w). For a box:

    >>> np.abs(transform([box(0.0, 1e-3, 1.0)], [0, 500, 1000])).round(4).tolist()
    [1.0, 0.6366, 0.0]
    """
    f, total = np.asarray(frequency, dtype=float)[..., None], np.zeros(np.shape(frequency), dtype=complex)
    for start, duration, moments, edges in profile:
        widths = np.asarray(duration)[..., None] * np.diff(edges)
        middles = np.asarray(start)[..., None] + np.cumsum(widths, axis=-1) - widths / 2
        orders = moments.shape[-1]
        shapes = np.stack(bessel(np.pi * f * widths, orders), axis=-1) * (-1j) ** np.arange(orders)
        total = total + ((shapes * moments).sum(axis=-1) * np.exp(-2j * np.pi * f * middles)).sum(axis=-1)
    return total


def bessel(x: np.ndarray, orders: int) -> list[np.ndarray]:
    """The first spherical Bessel functions, which are the transforms of the Legendre polynomials.

    SciPy's take one order at a time, and most of a budget's time.
    """
    if orders == 1:
        return [np.sinc(x / np.pi)]
    small = np.abs(x) < _SERIES_BELOW
    inverse, near = 1 / np.where(small, 1.0, x), x[small]
    found = [np.sin(x) * inverse]
    found.append((found[0] - np.cos(x)) * inverse)
    for n in range(1, orders - 1):
        found.append((2 * n + 1) * inverse * found[n] - found[n - 1])
    leading, square = np.ones_like(near), near * near
    for n, values in enumerate(found):
        values[small] = leading * (1 - square / (4 * n + 6) * (1 - square / (8 * n + 20)))
        leading = leading * near / (2 * n + 3)
    return found
