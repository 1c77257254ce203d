"""The exact propagator of one block, with its derivatives.

Scaling and squaring runs in the arithmetic of jets, which yields the Frechet derivatives along with
the exponential. It works on exp(A) - 1 and not on exp(A): after scaling by 2^-40, a rate of 1/ms
beside one of 100/ps would otherwise be lost against the 1 on the diagonal.

A block whose operators show that it only turns or decays has a closed form instead.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from qtwin_support.engine.jet import (
    Batched,
    Key,
    closed_keys,
    common_shape,
    linear,
    packed,
    product_rule,
    unpacked,
)
from qtwin_support.engine.propagate.reduction import SMALL_BLOCK, Block

# Up to this many cells the time goes into NumPy's calls. Beyond, it pays to keep decay and angle apart.
_FEW_CELLS = 512
_EPSILON = float(np.finfo(float).eps)

# At this norm the 16 terms below leave less than 1e-16 in the second derivative too.
SCALED_NORM = 0.5
TAYLOR = np.array([0.0, *(1 / math.factorial(k) for k in range(1, 17))])

# With fewer matrices in a product, loading the compiler costs more than it saves.
COMPILE_FROM = 768
# Whether it is loaded already plays no part, or a result's last digits would depend on what ran before.
_COMPILE_IN_LONG_SOLVES_FROM = 24
_SLAB_ELEMENTS = 2**16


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


def propagator(block: Block, weights: Sequence[Batched], long_solve: Callable[[], bool] = bool) -> Batched:
    """exp(sum_k weights_k generators_k), of shape (outputs, inputs, *batch).

    The batch is that of the weights alone, so a block is never solved along an axis that it does
    not depend on. `long_solve` says whether the rest of the solve would repay loading the compiler.
    """
    if is_rotation(block):
        return rotation(block, weights)
    if closed_form := turn_of(block):
        return turn(*closed_form, weights[0])
    keys = closed_keys(weights)
    batch = common_shape(weights)
    rule = product_rule(keys)
    products = math.prod(batch) * len(rule)
    worth_it = products >= COMPILE_FROM or (products >= _COMPILE_IN_LONG_SOLVES_FROM and long_solve())
    if worth_it and len(block.coordinates) <= SMALL_BLOCK:
        return _compiled(block, weights)
    flat = packed(weights, keys, batch).reshape(len(keys), len(weights), math.prod(batch))
    result = _array_exponential(block, flat, rule)
    return unpacked(keys, result.reshape(*result.shape[:3], *batch))


def acts_in_place(block: Block, weights: Sequence[Batched], batch: tuple[int, ...]) -> bool:
    """Whether `propagated` takes a state of this batch shape: each of many matrices acts on one cell."""
    own = common_shape(weights)
    if (
        math.prod(own) < COMPILE_FROM
        or len(block.coordinates) > SMALL_BLOCK
        or is_rotation(block)
        or turn_of(block)
    ):
        return False
    return np.broadcast_shapes(own, batch) == own


def propagated(block: Block, weights: Sequence[Batched], state: Sequence[Batched]) -> Batched:
    """The propagator times the `state` at the block's inputs, as (outputs, *batch).

    No propagator leaves the processor's cache, where to write them all out would take a fifth of the time.
    """
    return _compiled(block, weights, state)


def _compiled(block: Block, weights: Sequence[Batched], state: Sequence[Batched] = ()) -> Batched:
    from qtwin_support.engine.kernels.exponential import compiled_exponential

    return compiled_exponential(block, weights, TAYLOR, SCALED_NORM, state)


def _array_exponential(block: Block, weights: np.ndarray, rule: list[tuple[int, int, int]]) -> np.ndarray:
    """(parts, terms, batch) weights to (parts, outputs, inputs, batch), a slab of the batch at a time."""
    (parts, terms, batch), size = weights.shape, len(block.coordinates)
    wanted = (block.outputs[:, None] * size + block.inputs).ravel()
    result = np.empty((parts, len(wanted), batch))
    slab = max(1, _SLAB_ELEMENTS // (parts * size**2))
    for start in range(0, batch, slab):
        span = slice(start, start + slab)
        a = weights[..., span].swapaxes(1, 2) @ block.generators.reshape(terms, -1)
        whole = _expm1(a.reshape(parts, -1, size, size), rule).reshape(a.shape)
        whole[0, :, :: size + 1] += 1
        result[..., span] = whole.take(wanted, axis=2).swapaxes(1, 2)
    return result.reshape(parts, len(block.outputs), len(block.inputs), batch)


def _expm1(a: np.ndarray, rule: list[tuple[int, int, int]]) -> np.ndarray:
    mixed = [(out, i, j) for out, i, j in rule if i and j]

    def of_jets(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        product = left @ right[0]
        tangents = product[1:]
        tangents += left[0] @ right[1:]
        for out, i, j in mixed:
            product[out] += left[i] @ right[j]
        return product

    times = np.matmul if len(a) == 1 else of_jets
    # Each system is scaled by its own norm, so that its result does not depend on its neighbours.
    norms = np.maximum.reduce(np.add.reduce(np.abs(a[0]), axis=1), axis=1)
    squarings = np.maximum(np.frexp(norms / SCALED_NORM)[1], 0)[:, None, None]
    powers = [a * 0.5**squarings]
    for _ in range(3):
        powers.append(times(powers[-1], powers[0]))

    # Paterson and Stockmeyer's scheme: Horner's rule in A^4.
    *lower, x = (TAYLOR[1:].reshape(4, 4) @ np.array(powers).reshape(4, -1)).reshape(4, *a.shape)
    for four_terms in reversed(lower):
        x = times(x, powers[3])
        x += four_terms
    counts = squarings.ravel().tolist()
    fewest = min(counts)
    for step in range(max(counts)):
        squared = times(x, x)
        squared += x + x
        x = squared if step < fewest else np.where(step < squarings, squared, x)
    return x
