"""Products of a few rows with a matrix that is used again and again.

BLAS repacks both factors on every call, which for so few rows costs as much as multiplying them. Here the matrix is
packed once, into panels of columns, and a tile of the product stays in the processor's registers (Goto and van de
Geijn, 2008). numba cannot be told to do that, so the tile's loop is written in LLVM's vector instructions.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.jit import jit, vectorised
from asrkit.runtime.machine_code import processor

WIDTH = 64
_TILE_ROWS = 6


def _register_shape() -> tuple[int, int]:
    """The floats in a vector register, and the registers in a row of a tile. The tile nearly fills those there are."""
    target, _, features = processor()
    if config.CPU_FEATURES is not None:
        features = config.CPU_FEATURES
    if "+avx512f" in features:
        return 16, 4
    if "+avx" in features:
        return 8, 2
    return (4, 4) if target.startswith(("aarch64", "arm64")) else (4, 2)


_LANES, _REGISTERS = _register_shape()


@jit
def packed(x: FloatArray) -> FloatArray:
    """The vectors `x` [n, D] as the columns of panels [n / WIDTH, D, WIDTH]. Zeros fill the last one."""
    panels = np.zeros((-(-len(x) // WIDTH), x.shape[1], WIDTH), np.float32)
    for number, panel in enumerate(panels):
        _transpose(x[number * WIDTH : (number + 1) * WIDTH], panel)
    return panels


@vectorised
def _transpose(source: FloatArray, target: FloatArray) -> None:
    for d in range(source.shape[1]):
        for k in range(len(source)):
            target[d, k] = source[k, d]


@vectorised
def multiply(rows: FloatArray, panel: FloatArray, out: FloatArray) -> None:
    """out [m, WIDTH] = rows [m, D] @ panel [D, WIDTH]. All three are float32, in C order."""
    for first in range(0, len(rows), _TILE_ROWS):
        for column in range(0, WIDTH, _LANES * _REGISTERS):
            _multiply_tile(rows, panel, out, first, column)


@intrinsic
def _multiply_tile(_typing: Any, rows: Any, panel: Any, out: Any, first: Any, column: Any) -> Any:
    """The tile of `multiply` whose corner is out[first, column]."""
    if not all(one.dtype == types.float32 and one.layout == "C" for one in (rows, panel, out)):
        return None
    return types.none(rows, panel, out, types.intp, types.intp), _build_tile


def _build_tile(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    rows, panel, out = (context.make_array(signature.args[k])(context, builder, arguments[k]) for k in range(3))
    first, column = arguments[3:]
    count, depth = cgutils.unpack_tuple(builder, rows.shape)
    integer = first.type
    vector = ir.VectorType(ir.FloatType(), _LANES)

    def register_at(matrix: Any, row: Any, register: int) -> Any:
        start = builder.add(builder.mul(row, integer(WIDTH)), builder.add(column, integer(register * _LANES)))
        return builder.bitcast(builder.gep(matrix.data, [start]), vector.as_pointer())

    def broadcast(row: Any, d: Any) -> Any:
        value = builder.load(builder.gep(rows.data, [builder.add(builder.mul(row, depth), d)]))
        in_lane_0 = builder.insert_element(vector(None), value, integer(0))
        return builder.shuffle_vector(in_lane_0, vector(None), ir.VectorType(ir.IntType(32), _LANES)(None))

    # A tile that overhangs the last row repeats it.
    last = builder.sub(count, integer(1))
    numbers = [builder.add(first, integer(i)) for i in range(_TILE_ROWS)]
    numbers = [builder.select(builder.icmp_signed("<", number, last), number, last) for number in numbers]

    tile = [[cgutils.alloca_once_value(builder, vector(None)) for _ in range(_REGISTERS)] for _ in numbers]
    with cgutils.for_range(builder, depth) as loop:
        columns = [builder.load(register_at(panel, loop.index, r), align=4) for r in range(_REGISTERS)]
        for number, sums in zip(numbers, tile):
            factor = broadcast(number, loop.index)
            for values, total in zip(columns, sums):
                product = builder.fmul(factor, values, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
    for number, sums in zip(numbers, tile):
        for register, total in enumerate(sums):
            builder.store(builder.load(total), register_at(out, number, register), align=4)
    return context.get_dummy_value()
