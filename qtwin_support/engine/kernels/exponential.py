"""Scaling and squaring for many small matrices at once, compiled.

Each entry of a slot (see `exponential_layout`) is a row of WIDTH cells of the batch: one vector register.

A product's instructions are written out for each size, so that one of its rows, and a right-hand matrix of
up to 5 x 5, stay in registers. One loop for all sizes would load two values for every multiplication.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from qtwin_support.engine.jet import Batched, closed_keys, common_shape, parts_of, unpacked
from qtwin_support.engine.kernels.compiled import compiled
from qtwin_support.engine.kernels.exponential_layout import Action, action_layout, slot_layout
from qtwin_support.engine.kernels.lanes import (
    ROWS,
    Lanes,
    at_least,
    larger,
    magnitude,
    power_of_two,
    primitive,
    row_operations,
)
from qtwin_support.engine.kernels.threads import run_in_threads
from qtwin_support.engine.propagate.reduction import SMALL_BLOCK, Block

# One register of the widest processors. Wider rows would push the matrices out of the first cache.
WIDTH = 8
_HELD_UP_TO_SIZE = 5

_LANES = Lanes(WIDTH)

load, store, fill = row_operations(WIDTH)

# The first four powers, two results that take turns, and zeros. The propagator comes after them.
_SLOTS = 7
# A thread costs as much to start as this many products take.
_PRODUCTS_PER_THREAD = 4096
_LARGEST_SCALE = 2.0**1023
_NO_ACTION = Action(np.zeros((0, 2), dtype=np.int64), np.zeros(0, dtype=np.int64))


@primitive
def multiply_add(
    _: Any, work: Any, rows: Any, size: Any, out: Any, base: Any, left: Any, right: Any, gain: Any
) -> Any:
    """out = base + gain left right, where each name is the row of `work` at which a matrix starts.

    `right` is (size, size) and the others are (rows, size). `out` may be `base`, but not a factor.
    """

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        work, rows, size, *starts, gain = arguments
        matrices = [_LANES.address(context, builder, work, start) for start in starts]
        done = builder.append_basic_block()
        cases = builder.switch(size, done)
        for n in range(1, SMALL_BLOCK + 1):
            cases.add_case(n, case := builder.append_basic_block())
            builder.position_at_end(case)
            _write_product(builder, n, rows, matrices, gain)
            builder.branch(done)
        builder.position_at_end(done)
        return context.get_dummy_value()

    return types.none(ROWS, *[types.int64] * 6, _LANES), generate


def _write_product(builder: Any, n: int, rows: Any, matrices: list[Any], gain: Any) -> None:
    def at(matrix: Any, k: int) -> Any:
        return builder.gep(matrix, [rows.type(k)])

    def load(matrix: Any, k: int) -> Any:
        return builder.load(at(matrix, k), align=8)

    right = matrices[3]
    held = [load(right, k) for k in range(n * n)] if n <= _HELD_UP_TO_SIZE else None
    with cgutils.for_range(builder, rows) as loop:
        out, base, left = (builder.gep(x, [builder.mul(loop.index, rows.type(n))]) for x in matrices[:3])
        totals = [load(base, j) for j in range(n)]
        for k in range(n):
            factor = builder.fmul(load(left, k), gain)
            for j in range(n):
                element = held[k * n + j] if held else load(right, k * n + j)
                term = builder.fmul(factor, element, flags=["contract"])
                totals[j] = builder.fadd(totals[j], term, flags=["contract"])
        for j, total in enumerate(totals):
            builder.store(total, at(out, j), align=8)


def compiled_exponential(
    block: Block,
    weights: Sequence[Batched],
    taylor: np.ndarray,
    scaled_norm: float,
    state: Sequence[Batched] = (),
) -> Batched:
    """The propagator (outputs, inputs, *batch) or, given the `state` at the inputs, the (outputs, *batch)."""
    keys, batch = tuple(closed_keys(weights)), common_shape(weights)
    present = {(keys.index(key), k): x for k, w in enumerate(weights) for key, x in parts_of(w).items()}
    rows = {(key, j): x for j, source in enumerate(state) for key, x in parts_of(source).items()}
    layout = slot_layout(block, tuple(present), keys)
    parts, action = action_layout(block, keys, tuple(rows)) if rows else (list(keys), _NO_ACTION)
    shape = (len(parts), len(block.outputs), *(() if rows else (len(block.inputs),)))
    cells = math.prod(batch)
    groups = math.ceil(cells / WIDTH)
    inputs = [_in_lanes(list(arrays.values()), batch, groups) for arrays in (present, rows)]
    result = _aligned(math.prod(shape) * groups)

    def work(start: int, stop: int) -> None:
        slots = _aligned(_SLOTS * layout.entries + len(layout.factors))
        slots.fill(0.0)
        _exponentiate(*layout, *action, taylor, scaled_norm, *inputs, slots, result, groups, start, stop)

    run_in_threads(work, groups, math.ceil(_PRODUCTS_PER_THREAD / len(layout.products)))
    return unpacked(parts, result.reshape(*shape, -1)[..., :cells].reshape(*shape, *batch))


def _in_lanes(arrays: Sequence[Batched], batch: tuple[int, ...], groups: int) -> np.ndarray:
    """Each array over the whole batch, as `groups` rows of lanes."""
    lanes, cells = _aligned(len(arrays) * groups), math.prod(batch)
    padded = lanes.reshape(len(arrays), groups * WIDTH)
    padded[:, cells:] = 0.0
    for row, x in zip(padded, arrays, strict=True):
        row[:cells].reshape(batch)[...] = x
    return lanes


def _aligned(rows: int) -> np.ndarray:
    """An empty (rows, WIDTH) array that starts on a cache line, so that no vector straddles two."""
    spare = np.empty(rows * WIDTH + 8)
    skip = -spare.ctypes.data // 8 % 8
    return spare[skip : skip + rows * WIDTH].reshape(rows, WIDTH)


@compiled(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _multiply(
    slots: np.ndarray, products: np.ndarray, out: int, base: int, left: int, right: int, gain: Batched
) -> None:
    """out = base + gain left right, for the slots that start at these rows."""
    for p in range(len(products)):
        rows, size, part = products[p, 0], products[p, 1], products[p, 2]
        start = base if products[p, 5] else out
        multiply_add(
            slots, rows, size, out + part, start + part, left + products[p, 3], right + products[p, 4], gain
        )


@compiled(_nrt=False, error_model="numpy")
def _exponentiate(
    n: int,
    assembly: np.ndarray,
    elements: np.ndarray,
    products: np.ndarray,
    gathered: np.ndarray,
    factors: np.ndarray,
    terms: np.ndarray,
    ends: np.ndarray,
    taylor: np.ndarray,
    scaled_norm: float,
    weights: np.ndarray,
    state: np.ndarray,
    slots: np.ndarray,
    result: np.ndarray,
    groups: int,
    start: int,
    stop: int,
) -> None:
    one = fill(1.0)
    a, fourth, x, y, zeros, spare = 0 * n, 3 * n, 4 * n, 5 * n, 6 * n, 7 * n
    for group in range(start, stop):
        for e in range(n):
            store(slots, e, fill(0.0))
        for t in range(len(assembly)):
            term = fill(elements[t]) * load(weights, assembly[t, 1] * groups + group)
            store(slots, assembly[t, 0], load(slots, assembly[t, 0]) + term)

        # Each cell is scaled by its own norm, so that its result does not depend on its neighbours.
        norm = fill(0.0)
        for p in range(len(products)):
            if products[p, 3] == products[p, 4]:
                rows, size, first = products[p, 0], products[p, 1], products[p, 2]
                for j in range(size):
                    total = fill(0.0)
                    for i in range(rows):
                        total = total + magnitude(load(slots, first + i * size + j))
                    norm = larger(total, norm)
        scale = larger(power_of_two(norm * fill(2 / scaled_norm)), one)
        shrink = one / scale
        for e in range(n):
            store(slots, e, load(slots, e) * shrink)

        # Paterson and Stockmeyer's scheme: Horner's rule in A^4. It leaves x = scale (exp(A/scale) - 1).
        for k in range(1, 4):
            _multiply(slots, products, k * n, zeros, (k - 1) * n, a, one)
        for k in range(13, 0, -4):
            c1, c2 = fill(taylor[k]) * scale, fill(taylor[k + 1]) * scale
            c3, c4 = fill(taylor[k + 2]) * scale, fill(taylor[k + 3]) * scale
            for e in range(n):
                high = c4 * load(slots, fourth + e) + c3 * load(slots, 2 * n + e)
                store(slots, y + e, high + c2 * load(slots, n + e) + c1 * load(slots, e))
            if k < 13:
                _multiply(slots, products, y, y, x, fourth, one)
            x, y = y, x

        # A squaring takes x from one scale to half of it. A cell joins in when its own scale is reached.
        store(slots, spare, scale)
        level = 1.0
        for lane in range(WIDTH):
            level = max(level, min(slots[spare, lane], _LARGEST_SCALE))
        while level > 1:
            _multiply(slots, products, y, x, x, x, at_least(scale, fill(level)) * fill(0.5 / level))
            x, y, level = y, x, level / 2

        for r in range(len(factors)):
            element = fill(factors[r, 0]) * load(slots, x + gathered[r, 0])
            element = element + fill(factors[r, 1]) * load(slots, x + gathered[r, 1])
            if len(ends):
                store(slots, spare + r, element + fill(factors[r, 2]))
            else:
                store(result, r * groups + group, element + fill(factors[r, 2]))
        for r in range(len(ends) - 1):
            total = fill(0.0)
            for t in range(ends[r], ends[r + 1]):
                total = total + load(slots, spare + terms[t, 0]) * load(state, terms[t, 1] * groups + group)
            store(result, r * groups + group, total)
