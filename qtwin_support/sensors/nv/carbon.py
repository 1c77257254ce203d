r"""How the carbon-13 nuclei around a centre collapse and revive an echo.

A nucleus precesses about one axis while the electron is in one state, and about another in the other. Each
pi pulse swaps the two, so the electron's two paths turn the nucleus by different rotations U and V, and its
coherence is multiplied by L = Tr(U V^+)/2. The mean over all baths is the product over the lattice sites

    coherence = prod [1 - abundance (1 - L)].

The couplings are those of point dipoles, the pulses are taken as instantaneous, and the nuclei do not
interact with each other, which is what t2 stands for.
"""

from collections.abc import Hashable, Mapping, Sequence
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from qtwin_support.engine.jet import Batched, linear
from qtwin_support.sensors.nv import constants as c

# Within this radius (m) the sites are summed one by one, and beyond it as a continuum.
_NEAR = 1.6e-9
_RADII, _ANGLES = 12, 8

Rotation = tuple[Batched, Batched, Batched, Batched]
"""A unit quaternion."""


def bath_exponent(
    waits: Sequence[Hashable],
    durations: Mapping[Any, Batched],
    field: Batched,
    abundance: Batched,
    spins: tuple[int, int],
) -> Batched:
    """-ln(coherence), after `waits` with a pi pulse between each two, for a coherence between these `spins`.

    Equal waits have one name, whose duration (s) is in `durations`. A train that repeats then costs the
    logarithm of its length. `field` is in T.

    >>> revival = 1 / (c.CARBON_GYROMAGNETIC_RATIO * 3e-3)
    >>> halves = {"half": np.array([4e-6, revival / 2, revival])}
    >>> np.exp(-bath_exponent(["half", "half"], halves, 3e-3, 0.011, (0, -1))).round(2)
    array([0.46, 0.  , 1.  ])
    """
    along, across, count = lattice_sites()
    larmor = _with_sites(c.CARBON_GYROMAGNETIC_RATIO * field)

    @cache
    def turned(part: tuple[Hashable, ...], state: int) -> Rotation:
        if len(part) == 1:
            m = spins[state]
            return _precession(larmor - m * along, -m * across, _with_sites(durations[part[0]]))
        half = len(part) // 2
        return _after(turned(part[half:], (state + half) % 2), turned(part[:half], state))

    overlap = sum(a * b for a, b in zip(turned(tuple(waits), 0), turned(tuple(waits), 1), strict=True))
    kept = np.maximum(np.abs(1 - _with_sites(abundance) * (1 - overlap)), 1e-300)
    return np.maximum(-np.sum(count * np.log(kept), axis=-1), 0.0)


@cache
def lattice_sites() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The couplings (Hz) along and across the centre's axis, and how many sites have each pair of them."""
    # In quarters of the cubic cell, with the vacancy at the origin and the nitrogen at (1, 1, 1).
    quarter = c.LATTICE_CONSTANT / 4
    reach = range(-int(_NEAR / quarter), int(_NEAR / quarter) + 1)
    points = np.array(list(product(reach, repeat=3)))
    parity, height, square = points % 2, points.sum(axis=1), (points**2).sum(axis=1)
    is_site = (parity == parity[:, :1]).all(axis=1) & (height % 4 == 3 * parity[:, 0])
    is_carbon = is_site & (square > 0) & (square <= (_NEAR / quarter) ** 2) & (points != 1).any(axis=1)
    (square, height), count = np.unique(
        np.array([square, np.abs(height)])[:, is_carbon], axis=1, return_counts=True
    )
    cubes, cosines = (np.sqrt(square) * quarter) ** 3, height / np.sqrt(3 * square)

    # Further out, the variable is (r0/r)^3, where r0 holds the sites that were counted.
    (s, ds), (z, dz) = (np.polynomial.legendre.leggauss(n) for n in (_RADII, _ANGLES))
    s, z, counted = (s[:, None] + 1) / 2, (z + 1) / 2, count.sum() + 2
    far = np.broadcast_arrays(
        counted / (4 * np.pi / 3 * c.CARBON_DENSITY) / s, z, counted * np.outer(ds, dz) / (4 * s * s)
    )
    cubes, cosines, count = (np.append(a, b) for a, b in zip((cubes, cosines, count), far, strict=True))
    coupling = c.CARBON_DIPOLE / cubes
    return coupling * (1 - 3 * cosines**2), 3 * coupling * cosines * np.sqrt(np.abs(1 - cosines**2)), count


def _with_sites(x: Batched) -> Batched:
    return linear(lambda part: part[..., None], x)


def _precession(along: Batched, across: Batched, time: Batched) -> Rotation:
    # The floor gives an axis to a nucleus that feels no field.
    frequency = np.sqrt(along * along + across * across + 1e-30)
    sine = np.sin(np.pi * frequency * time) / frequency
    return np.cos(np.pi * frequency * time), sine * across, 0.0, sine * along


def _after(second: Rotation, first: Rotation) -> Rotation:
    (a, b, e, d), (w, x, y, z) = second, first
    return (
        a * w - b * x - e * y - d * z,
        a * x + b * w + e * z - d * y,
        a * y - b * z + e * w + d * x,
        a * z + b * y - e * x + d * w,
    )
