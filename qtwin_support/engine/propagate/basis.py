"""Real coordinates for Hermitian matrices.

Coordinate i*d + j is the real part of element (i, j) on and above the diagonal, and the imaginary
part below it. A d x d density matrix is then d^2 real numbers, and a Lindbladian a real matrix.
"""

from functools import cache

import numpy as np


@cache
def basis_matrices(levels: int) -> np.ndarray:
    """The Hermitian matrix that each coordinate multiplies, shape (d^2, d, d)."""
    return from_coordinates(np.eye(levels**2))


def to_coordinates(matrices: np.ndarray) -> np.ndarray:
    """(..., d, d) Hermitian to (..., d^2) real."""
    levels = matrices.shape[-1]
    index = np.arange(levels)
    packed = np.where(index[:, None] <= index, matrices.real, matrices.imag)
    return packed.reshape(*matrices.shape[:-2], levels**2)


def from_coordinates(coordinates: np.ndarray) -> np.ndarray:
    """(..., d^2) real to (..., d, d) Hermitian."""
    levels = round(coordinates.shape[-1] ** 0.5)
    packed = coordinates.reshape(*coordinates.shape[:-1], levels, levels)
    real, imaginary = np.triu(packed, 1), np.tril(packed, -1)
    return np.triu(packed) + real.swapaxes(-1, -2) + 1j * (imaginary - imaginary.swapaxes(-1, -2))


def expectation_row(observable: np.ndarray) -> np.ndarray:
    """The row that takes coordinates to Tr(observable rho)."""
    return np.einsum("ij,nji->n", observable, basis_matrices(len(observable))).real
