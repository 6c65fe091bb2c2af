"""Explicit vectors for kernels, as LLVM vector types, which LLVM lowers for any processor.

A vector holds `FLOAT32_LANES` float32 or `FLOAT64_LANES` float64 values and supports + - * /.
One of `INT16_LANES` int16 values supports + alone.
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
BITS = 512 if "+avx512f" in _FEATURES else 256
FLOAT32_LANES = BITS // 32
FLOAT64_LANES = BITS // 64
INT16_LANES = 16  # on every processor, since their one use seldom has more columns
_INT32 = ir.IntType(32)
_LLVM_VECTORS = {
    types.float32: ir.VectorType(ir.FloatType(), FLOAT32_LANES),
    types.float64: ir.VectorType(ir.DoubleType(), FLOAT64_LANES),
    types.int16: ir.VectorType(ir.IntType(16), INT16_LANES),
}


@register_jitable
def aligned_zeros(rows: int, columns: int) -> Array:
    """Float32 zeros that start on a cache line, so that no vector straddles two."""
    raw = np.zeros(rows * columns + 16, dtype=np.float32)
    skip = (64 - np.int64(raw.ctypes.data) % 64) // 4
    return raw[skip : skip + rows * columns].reshape((rows, columns))


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.llvm = _LLVM_VECTORS[dtype]
        super().__init__(name=f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def data_of(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    return context.make_array(array_type)(context, builder, array).data


def pointer(builder: Any, data: Any, offset: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def broadcast(builder: Any, scalar: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(ir.Undefined), scalar, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, vector.count)(None))


def call(builder: Any, name: str, *arguments: Any) -> Any:
    vector = arguments[0].type
    suffix = f"v{vector.count}f{BITS // vector.count}"
    signature = ir.FunctionType(vector, [vector] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, arguments)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    vector = Vector(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = data_of(context, builder, array, args[0])
        return builder.load(pointer(builder, data, args[1], vector.llvm), align=4)

    return vector(array, types.intp), emit


@intrinsic
def gather(_: Any, array: Any, places: Any, offset: Any, step: Any) -> Any:
    """Lane i has array[places[offset + i·step]], where `places` are unsigned."""
    vector = Vector(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = data_of(context, builder, array, args[0])
        first = builder.gep(data_of(context, builder, places, args[1]), [args[2]])
        index = args[2].type
        gathered = vector.llvm(ir.Undefined)
        for lane in range(vector.llvm.count):
            place = builder.load(builder.gep(first, [builder.mul(args[3], index(lane))]))
            value = builder.load(builder.gep(values, [builder.zext(place, index)]))
            gathered = builder.insert_element(gathered, value, _INT32(lane))
        return gathered

    return vector(array, places, types.intp, types.intp), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = data_of(context, builder, array, args[0])
        builder.store(args[2], pointer(builder, data, args[1], vector.llvm), align=4)

    return types.void(array, types.intp, vector), emit


@intrinsic
def splat(_: Any, scalar: Any) -> Any:
    """A vector with `scalar` in every lane."""
    vector = Vector(scalar)
    return vector(scalar), lambda _c, builder, _s, args: broadcast(builder, args[0], vector.llvm)


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    return a(a, b, c), lambda _c, builder, _s, args: call(builder, "fmuladd", *args)


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    """For float32. With AVX-512, an estimate and one Newton step are as accurate, and leave the divider free."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if BITS != 512:
            return call(builder, "sqrt", *args)
        vector = a.llvm
        mask = ir.IntType(16)
        kind = ir.FunctionType(vector, [vector, vector, mask])
        estimate = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.rsqrt14.ps.512")
        inverse = builder.call(estimate, [builder.fadd(args[0], vector([2.0**-120] * 16)), vector(None), mask(-1)])
        root = builder.fmul(args[0], inverse)
        error = call(builder, "fmuladd", builder.fneg(root), root, args[0])
        return call(builder, "fmuladd", builder.fmul(inverse, vector([0.5] * 16)), error, root)

    return a(a), emit


@intrinsic
def if_greater(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, `then if a > b else otherwise`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", args[0], args[1]), args[2], args[3])

    return then(a, b, then, otherwise), emit


@intrinsic
def add_if_greater(_: Any, a: Any, b: Any, total: Any, term: Any) -> Any:
    """Lane by lane, `total + term if a > b else total`. Only AVX-512 can skip a lane for free; others add zero."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        greater = builder.fcmp_ordered(">", args[0], args[1])
        if BITS == 512:
            return builder.select(greater, builder.fadd(args[2], args[3]), args[2])
        return builder.fadd(args[2], builder.select(greater, args[3], term.llvm(None)))

    return total(a, b, total, term), emit


def _across_lanes(combine: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def reduce(_: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            value = args[0]
            count = vector.llvm.count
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
def add_widened(_: Any, totals: Any, offset: Any, vector: Any) -> Any:
    """Add a vector of int16 to these int32 totals, from `offset` on."""
    wide = ir.VectorType(_INT32, INT16_LANES)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target = pointer(builder, data_of(context, builder, totals, args[0]), args[1], wide)
        builder.store(builder.add(builder.load(target, align=4), builder.sext(args[2], wide)), target, align=4)

    return types.void(totals, types.intp, vector), emit


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _c, builder, _s, args: builder.ctpop(args[0])


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The position of the lowest set bit."""
    return types.int64(types.uint64), lambda _c, builder, _s, args: builder.cttz(args[0], cgutils.true_bit)


def _define(operation: Any, for_floats: str, for_integers: str | None = None) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        instruction = for_floats if isinstance(a.dtype, types.Float) else for_integers
        return instruction and (a(a, b), lambda _c, builder, _s, args: getattr(builder, instruction)(*args))

    @overload(operation)
    def for_vectors(a: Any, b: Any) -> Any:
        def implementation(a: Any, b: Any) -> Any:
            return apply(a, b)

        return implementation if isinstance(a, Vector) and a == b else None


_define(operator.add, "fadd", "add")
_define(operator.iadd, "fadd", "add")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
