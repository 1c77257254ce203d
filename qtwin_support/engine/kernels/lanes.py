"""A row of floats as one value in compiled code, with arithmetic that acts on each lane.

LLVM keeps such a value in vector registers on any processor. A loop across the lanes would instead
store every partial sum, and check each time that its arrays do not overlap.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from qtwin_support.engine.kernels.compiled import compiled

LANES = 32

ROWS = types.Array(types.float64, 2, "C")
# numba supplies an intrinsic's first argument itself, which its own annotations do not say.
primitive: Callable[[Callable[..., Any]], Any] = intrinsic

_EXPONENT_BITS = 0x7FF << 52


class Lanes(types.Type):
    """numba's type for `width` floats."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Lanes{width}")

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.DoubleType(), self.width)

    def address(self, context: Any, builder: Any, rows: Any, row: Any) -> Any:
        data = context.make_array(ROWS)(context, builder, rows).data
        return builder.gep(builder.bitcast(data, self.vector.as_pointer()), [row])


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


@compiled()
def scratch(rows: int) -> np.ndarray:
    """Zeros, (rows, LANES), that start on a cache line, so that no vector straddles two."""
    spare = np.zeros(rows * LANES + 8)
    skip = -(np.int64(spare.ctypes.data) // 8) % 8
    return spare[skip : skip + rows * LANES].reshape(rows, LANES)


def row_operations(width: int) -> tuple[Any, Any, Any]:
    """load(rows, row), store(rows, row, lanes) and fill(number), for contiguous (n, width) arrays."""
    kind = Lanes(width)

    def load(_: Any, rows: Any, row: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return builder.load(kind.address(context, builder, *arguments), align=8)

        return kind(ROWS, types.int64), generate

    def store(_: Any, rows: Any, row: Any, lanes: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            builder.store(arguments[2], kind.address(context, builder, *arguments[:2]), align=8)
            return context.get_dummy_value()

        return types.none(ROWS, types.int64, kind), generate

    def fill(_: Any, number: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            index = ir.IntType(32)
            first = builder.insert_element(kind.vector(ir.Undefined), arguments[0], index(0))
            return builder.shuffle_vector(first, first, ir.VectorType(index, width)(None))

        return kind(types.float64), generate

    return primitive(load), primitive(store), primitive(fill)


load, store, fill = row_operations(LANES)


def _binary(instructions: Callable[[Any, Any, Any], Any]) -> Any:
    def typed(_: Any, a: Any, b: Any) -> Any:
        return a(a, a), lambda context, builder, _, arguments: instructions(builder, *arguments)

    return primitive(typed)


def _masked(mask: int) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        (x,) = arguments
        bits = ir.VectorType(ir.IntType(64), x.type.count)
        return builder.bitcast(builder.and_(builder.bitcast(x, bits), bits([mask] * bits.count)), x.type)

    return primitive(lambda _, x: (x(x), generate))


larger = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
"""The larger of two in each lane, or the second if either is not a number."""
at_least = _binary(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">=", a, b), a.type))
"""1 in the lanes where a >= b, and 0 in the others."""
magnitude = _masked(2**63 - 1)
power_of_two = _masked(_EXPONENT_BITS)
"""The largest power of two that does not exceed the magnitude."""


def _define(operation: Callable[..., Any], instruction: str) -> None:
    type_callable(operation)(lambda _: lambda a, b: a if isinstance(a, Lanes) and a == b else None)

    @lower_builtin(operation, Lanes, Lanes)
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
