"""The ground-state triplet on the crystal's four axes: its lines in any field, and which are driven."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

AXES = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
"""The four orientations of a centre, in the frame of the crystal."""

# The spin in a Cartesian basis, (S_k)_ij = -i epsilon_kij, so that no axis needs a frame of its own.
_SPIN = -1j * np.cross(np.eye(3)[:, None], np.eye(3))
_AXIAL_SQUARED = np.eye(3) - AXES[:, :, None] * AXES[:, None, :]
# Sx^2 - Sy^2 on each axis. Which way x points across it matters only at second order in the field.
_ACROSS = np.cross(AXES, [0, 0, 1]) * np.sqrt(1.5)
_RHOMBIC = sum(
    sign * x[:, :, None] * x[:, None, :] for sign, x in ((-1, _ACROSS), (1, np.cross(AXES, _ACROSS)))
)

Vector = tuple[float, float, float]
# Axial fields that differ by less than this part of the largest count as equal.
ALIKE = 1e-4


class Alignment(NamedTuple):
    """A bias against the crystal. The axes nearest to it are driven, and all sizes are per unit of bias."""

    direction: np.ndarray
    along: float
    """The bias along a driven axis."""
    driven: int
    """How many orientations share that line."""
    projection: float
    """What a driven axis feels of a field along the mean of those axes."""
    gap: float
    """How much less the next orientation feels; inf if all four are driven."""


@lru_cache(maxsize=64)
def alignment(bias: Vector | None) -> Alignment:
    """With no vector, the bias lies along the first axis.

    >>> found = alignment((1e-3, 0.0, 0.0))
    >>> found.driven, round(found.projection**2, 6)
    (4, 0.333333)
    """
    direction = np.array(bias) / np.linalg.norm(bias) if bias and any(bias) else AXES[0]
    axial = AXES @ direction
    along = float(np.abs(axial).max())
    driven = np.abs(axial) >= along * (1 - ALIKE)
    mean_axis = (np.sign(axial)[:, None] * AXES)[driven].mean(axis=0)
    gap = along - np.abs(axial[~driven]).max(initial=-np.inf)
    return Alignment(direction, along, int(driven.sum()), float(np.linalg.norm(mean_axis)), float(gap))


def odmr_lines(
    bias_vector: ArrayLike, splitting: ArrayLike, gyromagnetic_ratio: float, strain: float = 0.0
) -> np.ndarray:
    """The two transitions (Hz) of each orientation, (..., 4, 2), from the eigenvalues of D Sz^2 + gamma B.S.

    `bias_vector` is (..., 3), in T, and `splitting` is D in Hz. `strain` adds E (Sx^2 - Sy^2).
    The lower transition comes first.

    >>> (odmr_lines(1e-3 * AXES[0], 2.87e9, 28e9)[0] / 1e6).round(6).tolist()
    [2842.0, 2898.0]
    """
    levels, _ = _eigenstates(bias_vector, splitting, gyromagnetic_ratio, strain)
    return levels[..., 1:] - levels[..., :1]


def splitting_slopes(
    bias_vector: ArrayLike, splitting: ArrayLike, gyromagnetic_ratio: float, strain: float = 0.0
) -> np.ndarray:
    """How each of `odmr_lines` moves with D and with E, (..., 4, 2, 2): by <Sz^2> and <Sx^2 - Sy^2>."""
    _, states = _eigenstates(bias_vector, splitting, gyromagnetic_ratio, strain)
    means = np.einsum("...ail,kaij,...ajl->...alk", states.conj(), [_AXIAL_SQUARED, _RHOMBIC], states).real
    return means[..., 1:, :] - means[..., :1, :]


def odmr_slopes(
    bias_vector: ArrayLike, splitting: ArrayLike, gyromagnetic_ratio: float, strain: float = 0.0
) -> np.ndarray:
    """How each of `odmr_lines` moves with each component of the field, (..., 4, 2, 3), in Hz/T.

    A level's slope is gamma <S>, by the Hellmann-Feynman theorem.
    """
    _, states = _eigenstates(bias_vector, splitting, gyromagnetic_ratio, strain)
    spin = np.einsum("...il,kij,...jl->...lk", states.conj(), _SPIN, states).real
    return gyromagnetic_ratio * (spin[..., 1:, :] - spin[..., :1, :])


def _eigenstates(
    field: ArrayLike, splitting: ArrayLike, ratio: float, strain: float
) -> tuple[np.ndarray, np.ndarray]:
    """The levels and the states of each orientation: first the one that is most m_s = 0, then rising."""
    zeeman = ratio * np.einsum("...k,kij->...ij", np.asarray(field, float), _SPIN)
    axial = np.asarray(splitting, float)[..., None, None, None] * _AXIAL_SQUARED + strain * _RHOMBIC
    levels, states = np.linalg.eigh(axial + zeeman[..., None, :, :])
    # Past the level crossing at 102 mT, m_s = 0 is no longer the lowest.
    zero = np.abs(np.einsum("ai,...ail->...al", AXES, states)).argmax(axis=-1)
    order = np.argsort(np.arange(3) != zero[..., None], axis=-1, kind="stable")
    return np.take_along_axis(levels, order, -1), np.take_along_axis(states, order[..., None, :], -1)
