"""Products of small float32 matrices, written as LLVM vector code. Sizes and offsets are not checked."""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rerand._compiled.simd import BITS, FLOAT32_LANES, Vector, broadcast, call, data_of, pointer

_TILE_ROWS = 6 if BITS == 512 else 4
_TILE_SUMS = 24 if BITS == 512 else 13  # as many vectors as fit in the registers, beside their factors
_MOST_SUMS = 13  # of one row of a masked product


def _panels(width: int, height: int) -> list[list[int]]:
    """The columns at which vectors start, in even groups. A tile with few sums would wait on each addition."""
    starts = np.arange(0, width, FLOAT32_LANES)
    count = math.ceil(len(starts) / (_TILE_SUMS // height))
    return [panel.tolist() for panel in np.array_split(starts, count)]


def matrix_product(width: int, *, accumulate: bool) -> Any:
    """Make `product(out, a, row_step, inner_step, b, rows, inner)` for float32 matrices.

    It sets (or adds to) out[i, :] the sum over k < inner of a[i·row_step + k·inner_step] · b[k, :],
    for i < rows. `out` and `b` have `width` columns, a multiple of the lanes. The steps let `a` be
    transposed. Unlike BLAS it packs nothing, which is most of the cost at these sizes.
    """
    vector = Vector(types.float32).llvm

    def tile(builder: Any, args: Any, first_row: Any, height: int, panel: list[int]) -> None:
        out, a, row_step, inner_step, b, _, inner = args
        index = inner.type

        def at(matrix: Any, row: Any, column: int) -> Any:
            return pointer(builder, matrix, builder.add(builder.mul(row, index(width)), index(column)), vector)

        rows = [builder.add(first_row, index(i)) for i in range(height)]
        places = list(itertools.product(range(height), range(len(panel))))
        if height < len(panel):  # only the factors of the shorter side then stay in registers
            places.sort(key=lambda place: place[1])
        sums = {place: cgutils.alloca_once(builder, vector) for place in places}
        cells = [(sums[i, j], at(out, rows[i], panel[j])) for i, j in places]
        for partial, target in cells:
            builder.store(builder.load(target, align=4) if accumulate else vector(None), partial)
        with cgutils.for_range(builder, inner) as loop:

            @cache
            def left(i: int) -> Any:
                offset = builder.add(builder.mul(rows[i], row_step), builder.mul(loop.index, inner_step))
                return broadcast(builder, builder.load(builder.gep(a, [offset])), vector)

            @cache
            def right(j: int) -> Any:
                return builder.load(at(b, loop.index, panel[j]), align=4)

            for i, j in places:
                builder.store(call(builder, "fmuladd", left(i), right(j), builder.load(sums[i, j])), sums[i, j])
        for partial, target in cells:
            builder.store(builder.load(partial), target, align=4)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        args = [
            data_of(context, builder, kind, value) if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, args, strict=True)
        ]
        rows = args[5]
        tall = rows.type(_TILE_ROWS)
        whole = builder.udiv(rows, tall)
        rest = builder.urem(rows, tall)
        for panel in _panels(width, _TILE_ROWS):
            with cgutils.for_range(builder, whole) as loop:
                tile(builder, args, builder.mul(loop.index, tall), _TILE_ROWS, panel)
        for height in range(1, _TILE_ROWS):
            with builder.if_then(builder.icmp_unsigned("==", rest, rest.type(height))):
                for panel in _panels(width, height):
                    tile(builder, args, builder.mul(whole, tall), height, panel)

    @intrinsic
    def product(_: Any, out: Any, a: Any, row_step: Any, inner_step: Any, b: Any, rows: Any, inner: Any) -> Any:
        return types.void(out, a, types.intp, types.intp, b, types.intp, types.intp), emit

    return product


@intrinsic
def add_masked_product(_: Any, out: Any, masks: Any, scales: Any, b: Any) -> Any:
    """Add to out[i, :] the sum of scales[k] · b[k, :] over the set bits k of masks[i], lowest first.

    `out` and `b` have the same number of columns, a multiple of the lanes. The sums round exactly as those of
    `matrix_product` would, with zeros for the bits that are not set.
    """
    vector = Vector(types.float32).llvm

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        out_data, mask_data, scale_data, b_data = (
            data_of(context, builder, kind, value) for kind, value in zip(signature.args, args, strict=True)
        )
        rows, width = cgutils.unpack_tuple(builder, context.make_array(out)(context, builder, args[0]).shape)
        index = width.type

        def cells(matrix: Any, row: Any, first: Any, count: int) -> list[Any]:
            start = builder.gep(matrix, [builder.add(builder.mul(row, width), first)])
            return [pointer(builder, start, index(j * FLOAT32_LANES), vector) for j in range(count)]

        def add_to_row(row: Any, first: Any, count: int) -> None:
            sums = [cgutils.alloca_once(builder, vector) for _ in range(count)]
            targets = cells(out_data, row, first, count)
            for partial, target in zip(sums, targets, strict=True):
                builder.store(builder.load(target, align=4), partial)
            with _each_set_bit(builder, builder.load(builder.gep(mask_data, [row]))) as k:
                scale = broadcast(builder, builder.load(builder.gep(scale_data, [k])), vector)
                for partial, source in zip(sums, cells(b_data, k, first, count), strict=True):
                    term = builder.load(source, align=4)
                    builder.store(call(builder, "fmuladd", term, scale, builder.load(partial)), partial)
            for partial, target in zip(sums, targets, strict=True):
                builder.store(builder.load(partial), target, align=4)

        with cgutils.for_range_slice(builder, index(0), width, index(_MOST_SUMS * FLOAT32_LANES)) as (first, _):
            left = builder.udiv(builder.sub(width, first), index(FLOAT32_LANES))
            for count in range(1, _MOST_SUMS + 1):
                fits = builder.icmp_unsigned(">=" if count == _MOST_SUMS else "==", left, index(count))
                with builder.if_then(fits), cgutils.for_range(builder, rows) as loop:
                    add_to_row(loop.index, first, count)

    return types.void(out, masks, scales, b), emit


@contextmanager
def _each_set_bit(builder: Any, mask: Any) -> Iterator[Any]:
    """Emits a loop over the positions of the set bits."""
    left = cgutils.alloca_once_value(builder, mask)
    test, body, end = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    bits = builder.load(left)
    builder.cbranch(cgutils.is_not_null(builder, bits), body, end)
    builder.position_at_end(body)
    builder.store(builder.and_(bits, builder.sub(bits, bits.type(1))), left)
    yield builder.cttz(bits, cgutils.true_bit)
    builder.branch(test)
    builder.position_at_end(end)


@intrinsic
def transpose_four(_: Any, out: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Copy the 4 × 4 block that starts at matrix[row, column] to out[column, row], transposed."""
    four = ir.VectorType(ir.FloatType(), 4)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def lines(kind: Any, value: Any, top: Any, left: Any) -> list[Any]:
            array = context.make_array(kind)(context, builder, value)
            width = builder.extract_value(array.shape, 1)
            starts = (builder.add(builder.mul(builder.add(top, top.type(i)), width), left) for i in range(4))
            return [pointer(builder, array.data, start, four) for start in starts]

        block = [builder.load(line, align=4) for line in lines(matrix, args[1], args[2], args[3])]
        for _ in range(2):  # interleaving twice is a transposition
            block = [
                builder.shuffle_vector(block[i], block[i + 2], ir.VectorType(ir.IntType(32), 4)(lanes))
                for i in range(2)
                for lanes in ([0, 4, 1, 5], [2, 6, 3, 7])
            ]
        for value, line in zip(block, lines(out, args[0], args[3], args[2]), strict=True):
            builder.store(value, line, align=4)

    return types.void(out, matrix, types.intp, types.intp), emit
