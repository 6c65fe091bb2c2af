"""Explicit vectors for kernels, as LLVM vector types, which LLVM lowers for any processor.

A vector holds `FLOAT32_LANES` float32 or `FLOAT64_LANES` float64 values and supports + - * /.
Offsets count elements from the start of a C-contiguous array, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_jitable, register_model

from rerand._types import Array

_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
_BITS = 512 if "+avx512f" in _FEATURES else 256
FLOAT32_LANES = _BITS // 32
FLOAT64_LANES = _BITS // 64
_TILE_ROWS = 6
_TILE_VECTORS = 4 if _BITS == 512 else 2  # a tile of sums must fit in the registers
_INT32 = ir.IntType(32)


@register_jitable
def aligned_zeros(rows: int, columns: int) -> Array:
    """Float32 zeros that start on a cache line, so that no vector straddles two."""
    raw = np.zeros(rows * columns + 16, dtype=np.float32)
    skip = (64 - np.int64(raw.ctypes.data) % 64) // 4
    return raw[skip : skip + rows * columns].reshape((rows, columns))


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        scalar = ir.FloatType() if dtype.bitwidth == 32 else ir.DoubleType()
        self.llvm = ir.VectorType(scalar, _BITS // dtype.bitwidth)
        super().__init__(name=f"Vector({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _data(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    return context.make_array(array_type)(context, builder, array).data


def _pointer(builder: Any, data: Any, offset: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _broadcast(builder: Any, scalar: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(ir.Undefined), scalar, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, vector.count)(None))


def _call(builder: Any, name: str, *arguments: Any) -> Any:
    vector = arguments[0].type
    suffix = f"v{vector.count}f{_BITS // vector.count}"
    signature = ir.FunctionType(vector, [vector] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, arguments)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    vector = _Vector(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = _data(context, builder, array, args[0])
        return builder.load(_pointer(builder, data, args[1], vector.llvm), align=4)

    return vector(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = _data(context, builder, array, args[0])
        builder.store(args[2], _pointer(builder, data, args[1], vector.llvm), align=4)

    return types.void(array, types.intp, vector), emit


@intrinsic
def splat(_: Any, scalar: Any) -> Any:
    """A vector with `scalar` in every lane."""
    vector = _Vector(scalar)
    return vector(scalar), lambda _c, builder, _s, args: _broadcast(builder, args[0], vector.llvm)


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    return a(a, b, c), lambda _c, builder, _s, args: _call(builder, "fmuladd", *args)


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    """For float32. With AVX-512, an estimate and one Newton step are as accurate, and leave the divider free."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if _BITS != 512:
            return _call(builder, "sqrt", *args)
        vector, mask = a.llvm, ir.IntType(16)
        kind = ir.FunctionType(vector, [vector, vector, mask])
        estimate = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.rsqrt14.ps.512")
        inverse = builder.call(estimate, [builder.fadd(args[0], vector([2.0**-120] * 16)), vector(None), mask(-1)])
        root = builder.fmul(args[0], inverse)
        error = _call(builder, "fmuladd", builder.fneg(root), root, args[0])
        return _call(builder, "fmuladd", builder.fmul(inverse, vector([0.5] * 16)), error, root)

    return a(a), emit


@intrinsic
def if_greater(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, `then if a > b else otherwise`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", args[0], args[1]), args[2], args[3])

    return then(a, b, then, otherwise), emit


def _across_lanes(combine: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def reduce(_: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            value, count = args[0], vector.llvm.count
            while count > 1:
                count //= 2
                low, high = (
                    builder.shuffle_vector(value, value, ir.VectorType(_INT32, count)(list(lanes)))
                    for lanes in (range(count), range(count, 2 * count))
                )
                value = combine(builder, low, high)
            return builder.extract_element(value, _INT32(0))

        return vector.dtype(vector), emit

    return reduce


total = _across_lanes(lambda builder, a, b: builder.fadd(a, b))
largest = _across_lanes(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@intrinsic
def load_bits(_: Any, words: Any, group: Any) -> Any:
    """The `group`-th run of `FLOAT32_LANES` bits of `words`, as float32 zeros and ones."""
    vector = _Vector(types.float32)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        run = ir.IntType(FLOAT32_LANES)
        runs = builder.bitcast(_data(context, builder, words, args[0]), run.as_pointer())
        bits = builder.load(builder.gep(runs, [args[1]]))
        mask = builder.bitcast(bits, ir.VectorType(ir.IntType(1), FLOAT32_LANES))
        return builder.select(mask, vector.llvm([1.0] * FLOAT32_LANES), vector.llvm(None))

    return vector(words, types.intp), emit


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _c, builder, _s, args: builder.ctpop(args[0])


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The position of the lowest set bit."""
    return types.int64(types.uint64), lambda _c, builder, _s, args: builder.cttz(args[0], cgutils.true_bit)


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return a(a, b), lambda _c, builder, _s, args: getattr(builder, instruction)(*args)

    @overload(operation)
    def for_vectors(a: Any, b: Any) -> Any:
        def implementation(a: Any, b: Any) -> Any:
            return apply(a, b)

        return implementation if isinstance(a, _Vector) and a == b else None


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def matrix_product(width: int, *, accumulate: bool) -> Any:
    """Make `product(out, a, row_step, inner_step, b, rows, inner)` for float32 matrices.

    It sets (or adds to) out[i, :] the sum over k < inner of a[i·row_step + k·inner_step] · b[k, :],
    for i < rows. `out` and `b` have `width` columns, a multiple of the lanes. The steps let `a` be
    transposed. Unlike BLAS it packs nothing, which is most of the cost at these sizes.
    """
    vector = _Vector(types.float32).llvm
    starts = range(0, width, FLOAT32_LANES)
    panels = [starts[first : first + _TILE_VECTORS] for first in range(0, len(starts), _TILE_VECTORS)]

    def tile(builder: Any, args: Any, first_row: Any, height: int, panel: range) -> None:
        out, a, row_step, inner_step, b, _, inner = args
        index = inner.type

        def at(matrix: Any, row: Any, column: int) -> Any:
            return _pointer(builder, matrix, builder.add(builder.mul(row, index(width)), index(column)), vector)

        rows = [builder.add(first_row, index(i)) for i in range(height)]
        sums = [[cgutils.alloca_once(builder, vector) for _ in panel] for _ in rows]
        cells = [(sums[i][j], at(out, rows[i], panel[j])) for i in range(height) for j in range(len(panel))]
        for partial, target in cells:
            builder.store(builder.load(target, align=4) if accumulate else vector(None), partial)
        with cgutils.for_range(builder, inner) as loop:
            right = [builder.load(at(b, loop.index, column), align=4) for column in panel]
            for row, row_sums in zip(rows, sums, strict=True):
                offset = builder.add(builder.mul(row, row_step), builder.mul(loop.index, inner_step))
                left = _broadcast(builder, builder.load(builder.gep(a, [offset])), vector)
                for value, partial in zip(right, row_sums, strict=True):
                    builder.store(_call(builder, "fmuladd", left, value, builder.load(partial)), partial)
        for partial, target in cells:
            builder.store(builder.load(partial), target, align=4)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        args = [
            _data(context, builder, kind, value) if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, args, strict=True)
        ]
        rows = args[5]
        tall = rows.type(_TILE_ROWS)
        whole, rest = builder.udiv(rows, tall), builder.urem(rows, tall)
        for panel in panels:
            with cgutils.for_range(builder, whole) as loop:
                tile(builder, args, builder.mul(loop.index, tall), _TILE_ROWS, panel)
            for height in range(1, _TILE_ROWS):
                with builder.if_then(builder.icmp_unsigned("==", rest, rest.type(height))):
                    tile(builder, args, builder.mul(whole, tall), height, panel)

    @intrinsic
    def product(_: Any, out: Any, a: Any, row_step: Any, inner_step: Any, b: Any, rows: Any, inner: Any) -> Any:
        return types.void(out, a, types.intp, types.intp, b, types.intp, types.intp), emit

    return product
