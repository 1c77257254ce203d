"""The exact propagator of one block, with its derivatives.

Scaling and squaring runs in the arithmetic of jets, which yields the Frechet derivatives along with
the exponential. It works on exp(A) - 1 and not on exp(A): after scaling by 2^-40, a rate of 1/ms
beside one of 100/ps would otherwise be lost against the 1 on the diagonal.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from qtwin_support.engine.jet import Batched, closed_keys, common_shape, packed, product_rule, unpacked
from qtwin_support.engine.propagate.reduction import SMALL_BLOCK, Block
from qtwin_support.engine.propagate.rotation import is_rotation, rotation, turn, turn_of

# At this norm the 16 terms below leave less than 1e-16 in the second derivative too.
SCALED_NORM = 0.5
TAYLOR = np.array([0.0, *(1 / math.factorial(k) for k in range(1, 17))])

# With fewer matrices in a product, loading the compiler costs more than it saves.
COMPILE_FROM = 768
# Whether it is loaded already plays no part, or a result's last digits would depend on what ran before.
_COMPILE_IN_LONG_SOLVES_FROM = 24
_SLAB_ELEMENTS = 2**16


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
