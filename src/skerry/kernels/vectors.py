"""Instructions that LLVM would not choose by itself: short vector sums, and prefetches."""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from skerry.kernels.struct import element, tag

LANES = 64  # replicates side by side, one byte each
TILE = 32  # targets summed at once, in four or eight registers
SLICE = 256  # sources whose weights to a tile fit in the cache together
AHEAD = 16  # tries whose random numbers are drawn in advance


def _add(context: Any, builder: Any, signature: Any, args: Any, length: int) -> None:
    """sums[:length] += values[start : start + length], times a scale if one is given."""
    sums, values = signature.args[:2]
    vector = ir.VectorType(context.get_data_type(sums.stored), length)
    target = element(context, builder, sums, args[0], ir.IntType(64)(0))
    source = element(context, builder, values, args[1], args[2])
    target, source = (builder.bitcast(at, vector.as_pointer()) for at in (target, source))
    old = tag(builder, builder.load(target, align=1), sums.field)
    more = tag(builder, builder.load(source, align=1), values.field)
    if len(args) == 4:
        first = builder.insert_element(vector(ir.Undefined), args[3], ir.IntType(32)(0))
        scale = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), length)(None))
        new = builder.fadd(old, builder.fmul(more, scale))
    else:
        new = builder.add(old, more)
    tag(builder, builder.store(new, target, align=1), sums.field)


@extending.intrinsic
def add_lanes(typing_context: Any, sums: Any, values: Any, start: Any) -> Any:
    return types.void(sums, values, types.int64), lambda *call: _add(*call, length=LANES)  # type: ignore[misc]


@extending.intrinsic
def add_tile(typing_context: Any, sums: Any, values: Any, start: Any, scale: Any) -> Any:
    signature = types.void(sums, values, types.int64, types.float64)
    return signature, lambda *call: _add(*call, length=TILE)  # type: ignore[misc]


@extending.intrinsic
def prefetch(typing_context: Any, values: Any, offset: Any) -> Any:
    """Ask for an element of a flattened array. An offset out of range does no harm."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(element(context, builder, values, args[0], args[1]), pointer)
        builder.call(hint, [address, number(0), number(3), number(1)])

    return types.void(values, types.int64), generate
