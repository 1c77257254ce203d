"""Propagators in closed form, for blocks whose operators show that they only turn or decay."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from qtwin_support.engine.jet import Batched, Key, closed_keys, common_shape, linear, packed, unpacked
from qtwin_support.engine.propagate.reduction import Block

# Up to this many cells the time goes into NumPy's calls. Beyond, it pays to keep decay and angle apart.
_FEW_CELLS = 512
_EPSILON = float(np.finfo(float).eps)


@lru_cache(maxsize=1024)
def is_rotation(block: Block) -> bool:
    """Whether the block is one real or one complex number, so that all of its terms commute."""
    g = block.generators
    size = len(block.coordinates)
    return size == 1 or (size == 2 and (g[:, 0, 0] == g[:, 1, 1]).all() and (g[:, 0, 1] == -g[:, 1, 0]).all())


def rotation(block: Block, weights: Sequence[Batched]) -> Batched:
    """The propagator, of shape (outputs, inputs, *batch), of a block for which `is_rotation` holds."""
    batch = common_shape(weights)
    if math.prod(batch) <= _FEW_CELLS:
        return _all_parts_at_once(block, weights, batch)

    def element(row: int) -> Batched:
        terms = [g * w for g, w in zip(block.generators[:, row, 0], weights, strict=True) if g]
        return sum(sorted(terms, key=lambda term: math.prod(np.shape(term))), 0.0)

    matrix = linear(lambda part: part[None, None], np.exp(element(0)) + np.zeros((1,) * len(batch)))
    if len(block.coordinates) == 1:
        return matrix
    angle = element(1) + np.zeros((1,) * len(batch))
    cosine, sine = np.cos(angle), np.sin(angle)
    elements = [[cosine, -sine], [sine, cosine]]
    turned = matrix * np.stack([np.stack([elements[i][j] for j in block.inputs]) for i in block.outputs])
    return linear(lambda part: part, turned)


@lru_cache(maxsize=1024)
def turn_of(block: Block) -> tuple[float, np.ndarray] | None:
    """If the block's one term G has G^3 = -w^2 G, as a pulse has: w, and the wanted part of 1, G and G^2."""
    if len(block.terms) != 1:
        return None
    (g,) = block.generators
    square, cube = g @ g, g @ g @ g
    rate_squared = -np.vdot(g, cube) / np.vdot(g, g)
    if not (rate_squared >= 0 and (np.abs(cube + rate_squared * g) <= 4 * _EPSILON * np.abs(cube)).all()):
        return None
    return math.sqrt(rate_squared), np.array([np.eye(len(g)), g, square])[
        :, block.outputs[:, None], block.inputs
    ]


def turn(rate: float, powers: np.ndarray, weight: Batched) -> Batched:
    """exp(weight G) by Rodrigues's formula, from what `turn_of` gives."""
    if rate:
        first, half = np.sin(rate * weight) / rate, np.sin(rate / 2 * weight) / rate
    else:
        first, half = weight, weight / 2
    one, g, square = powers.reshape(*powers.shape, *(1,) * np.ndim(weight))
    return linear(lambda part: part, one + g * first + square * (2 * half * half))


def _all_parts_at_once(block: Block, weights: Sequence[Batched], batch: tuple[int, ...]) -> Batched:
    keys = closed_keys(weights)
    numbers, picks = _as_complex(block)
    z = np.einsum("k,pk...->p...", numbers, packed(weights, keys, batch))
    # exp(z) has the derivatives exp(z) z_a, and the mixed ones exp(z) (z_ab + z_a z_b).
    inner, outer = _factors_of_mixed(tuple(keys))
    z[len(z) - len(inner) :] += z[inner] * z[outer]
    z[0] = np.exp(z[0])
    z[1:] *= z[0]
    return unpacked(keys, np.einsum("oi,p...->poi...", picks, z).real)


@lru_cache(maxsize=1024)
def _as_complex(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Each term as a number, and the factors of exp(z) whose real parts are the propagator's elements."""
    numbers = block.generators[:, :, 0] @ np.array([1, 1j])[: len(block.coordinates)]
    return numbers, np.array([[1, 1j], [-1j, 1]])[block.outputs[:, None], block.inputs]


@lru_cache(maxsize=1024)
def _factors_of_mixed(keys: tuple[Key, ...]) -> np.ndarray:
    """For each mixed derivative, which come last, the places of its inner and its outer first derivative."""
    places = [(keys.index((a, "")), keys.index(("", b))) for a, b in keys if a and b]
    return np.array(places, dtype=int).reshape(-1, 2).T
