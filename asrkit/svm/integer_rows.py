"""The two loops of coordinate descent, between int16 weights and a row of int8.

numba widens small integers to 64 bits and cannot prefetch, so they are written in LLVM's vector instructions. The
arrays are contiguous, and their length is a multiple of `LINE`.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LINE = 64  # The bytes that a processor fetches at once
_LANES = 16
_INT16 = ir.VectorType(ir.IntType(16), _LANES)
_INT32 = ir.VectorType(ir.IntType(32), _LANES)


@intrinsic
def dot(_typing: Any, weights: Any, row: Any, next_row: Any) -> Any:
    """weights . row. Meanwhile `next_row` is fetched, since waiting for memory would take longer than the sum."""
    if not _are_vectors((weights, types.int16), (row, types.int8), (next_row, types.int8)):
        return None
    return types.int64(weights, row, next_row), _build_dot


@intrinsic
def add(_typing: Any, weights: Any, row: Any, factor: Any, shift: Any) -> Any:
    """weights += round(row * factor / 2^shift), for |factor| <= 127 and shift <= 15."""
    if not _are_vectors((weights, types.int16), (row, types.int8)):
        return None
    return types.none(weights, row, types.int16, types.int16), _build_add


def _are_vectors(*arrays: tuple[Any, Any]) -> bool:
    return all(array.dtype == dtype and array.ndim == 1 and array.layout == "C" for array, dtype in arrays)


def _build_dot(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    weights, row, next_row = (context.make_array(signature.args[k])(context, builder, arguments[k]) for k in range(3))
    half = ir.VectorType(ir.IntType(32), _LANES // 2)
    evens, odds = (ir.Constant(half, list(range(first, _LANES, 2))) for first in (0, 1))
    sums = [cgutils.alloca_once_value(builder, half(None)) for _ in range(LINE // _LANES)]
    with cgutils.for_range_slice(builder, row.nitems.type(0), row.nitems, row.nitems.type(LINE)) as (start, _):
        _prefetch(builder, builder.gep(next_row.data, [start]))
        for register, total in enumerate(sums):
            first = builder.sext(builder.load(_lanes(builder, weights, start, register), align=2), _INT32)
            second = builder.sext(builder.load(_lanes(builder, row, start, register), align=1), _INT32)
            products = builder.mul(first, second)
            # Multiplying and adding neighbours is one instruction.
            pairs = builder.add(*(builder.shuffle_vector(products, products, which) for which in (evens, odds)))
            builder.store(builder.add(builder.load(total), pairs), total)

    wide = ir.VectorType(ir.IntType(64), half.count)
    lanes = wide(None)
    for total in sums:
        lanes = builder.add(lanes, builder.sext(builder.load(total), wide))
    result = wide.element(0)
    for lane in range(wide.count):
        result = builder.add(result, builder.extract_element(lanes, half.element(lane)))
    return result


def _build_add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    weights, row = (context.make_array(signature.args[k])(context, builder, arguments[k]) for k in range(2))
    factor, shift = (_in_every_lane(builder, value) for value in arguments[2:])
    one = ir.Constant(_INT16, [1] * _LANES)
    rounding = builder.lshr(builder.shl(one, shift), one)
    with cgutils.for_range_slice(builder, row.nitems.type(0), row.nitems, row.nitems.type(LINE)) as (start, _):
        for register in range(LINE // _LANES):
            values = builder.sext(builder.load(_lanes(builder, row, start, register), align=1), _INT16)
            change = builder.ashr(builder.add(builder.mul(values, factor), rounding), shift)
            target = _lanes(builder, weights, start, register)
            builder.store(builder.add(builder.load(target, align=2), change), target, align=2)
    return context.get_dummy_value()


def _lanes(builder: Any, array: Any, start: Any, register: int) -> Any:
    """A pointer to one register's worth of the line that begins at array[start]."""
    first = builder.gep(array.data, [builder.add(start, start.type(register * _LANES))])
    return builder.bitcast(first, ir.VectorType(array.data.type.pointee, _LANES).as_pointer())


def _in_every_lane(builder: Any, value: Any) -> Any:
    in_lane_0 = builder.insert_element(_INT16(None), value, _INT32.element(0))
    return builder.shuffle_vector(in_lane_0, in_lane_0, _INT32(None))


def _prefetch(builder: Any, address: Any) -> None:
    integer = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [address.type, integer, integer, integer])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    to_read, into_level_2, as_data = integer(0), integer(2), integer(1)
    builder.call(function, [address, to_read, into_level_2, as_data])
