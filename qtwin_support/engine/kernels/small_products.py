"""The product of two small matrices in compiled code, with a batch of them across the lanes.

The instructions are written out for each size, so that a row of the product, and a right-hand matrix of
up to 5 x 5, stay in registers. One loop for all sizes would load two values for every multiplication.
"""

from typing import Any

from numba import types
from numba.core import cgutils

from qtwin_support.engine.kernels.lanes import ROWS, Lanes, primitive
from qtwin_support.engine.propagate.reduction import SMALL_BLOCK

# One register of the widest processors. Wider rows would push the matrices out of the first cache.
WIDTH = 8
_HELD_UP_TO_SIZE = 5

_LANES = Lanes(WIDTH)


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
