"""The lines of the NV centre's ground-state triplet in any field. Fits and devices share them."""

import numpy as np
from numpy.typing import ArrayLike

AXES = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
"""The four orientations of a centre, in the frame of the crystal."""

# The spin in a Cartesian basis, (S_k)_ij = -i epsilon_kij, so that no axis needs a frame of its own.
_SPIN = -1j * np.cross(np.eye(3)[:, None], np.eye(3))
_AXIAL_SQUARED = np.eye(3) - AXES[:, :, None] * AXES[:, None, :]


def odmr_lines(bias_vector: ArrayLike, splitting: ArrayLike, gyromagnetic_ratio: float) -> np.ndarray:
    """The two transitions (Hz) of each orientation, (..., 4, 2), from the eigenvalues of D Sz^2 + gamma B.S.

    `bias_vector` is (..., 3), in T, and `splitting` is D in Hz. The lower transition comes first.

    >>> (odmr_lines(1e-3 * AXES[0], 2.87e9, 28e9)[0] / 1e6).round(6).tolist()
    [2842.0, 2898.0]
    """
    levels, _ = _eigenstates(bias_vector, splitting, gyromagnetic_ratio)
    return levels[..., 1:] - levels[..., :1]


def odmr_slopes(bias_vector: ArrayLike, splitting: ArrayLike, gyromagnetic_ratio: float) -> np.ndarray:
    """How each of `odmr_lines` moves with each component of the field, (..., 4, 2, 3), in Hz/T.

    A level's slope is gamma <S>, by the Hellmann-Feynman theorem.
    """
    _, states = _eigenstates(bias_vector, splitting, gyromagnetic_ratio)
    spin = np.einsum("...il,kij,...jl->...lk", states.conj(), _SPIN, states).real
    return gyromagnetic_ratio * (spin[..., 1:, :] - spin[..., :1, :])


def _eigenstates(field: ArrayLike, splitting: ArrayLike, ratio: float) -> tuple[np.ndarray, np.ndarray]:
    """The levels and the states of each orientation: first the one that is most m_s = 0, then rising."""
    zeeman = ratio * np.einsum("...k,kij->...ij", np.asarray(field, float), _SPIN)
    axial = np.asarray(splitting, float)[..., None, None, None] * _AXIAL_SQUARED
    levels, states = np.linalg.eigh(axial + zeeman[..., None, :, :])
    # Past the level crossing at 102 mT, m_s = 0 is no longer the lowest.
    zero = np.abs(np.einsum("ai,...ail->...al", AXES, states)).argmax(axis=-1)
    order = np.argsort(np.arange(3) != zero[..., None], axis=-1, kind="stable")
    return np.take_along_axis(levels, order, -1), np.take_along_axis(states, order[..., None, :], -1)
