"""SIMD operations on eight integers (lanes) at a time, for the archive's boxes.

LLVM's own vectoriser gives up on rows as short as 30 numbers, so these emit vector instructions directly.
They are portable, since LLVM maps them to SSE, AVX or NEON. Arrays must be flat and contiguous. In uncompiled
code, a vector is a list.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from nrsa_cli.algorithms.compiled.uncompiled import also_in_python

LANES = 8


def padded(length: int) -> int:
    return -(-length // LANES) * LANES


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.IntType(lanes.dtype.bitwidth), LANES))


def _address(context: Any, builder: Any, array_type: Any, array: Any, start: Any) -> Any:
    view = context.make_array(array_type)(context, builder, array)
    if context.enable_boundscheck:
        for index in (start, builder.add(start, start.type(LANES - 1))):
            cgutils.do_boundscheck(context, builder, index, view.nitems)
    vector = context.get_value_type(_Lanes(array_type.dtype))
    return builder.bitcast(builder.gep(view.data, [start]), vector.as_pointer())


def _splat(builder: Any, vector: Any, number: Any) -> Any:
    first = builder.insert_element(vector(None), builder.trunc(number, vector.element), ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _store(array: Any, start: int, lanes: list[int]) -> None:
    for place, number in enumerate(lanes, start):
        array[place] = number


@also_in_python(lambda array, start: array[start : start + LANES].tolist())
@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=1)

    return _Lanes(array.dtype)(array, types.intp), emit


@also_in_python(_store)
@intrinsic
def store(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=1)

    return types.void(array, types.intp, _Lanes(array.dtype)), emit


@also_in_python(lambda array, start: None)
@intrinsic
def prefetch(_: Any, array: Any, start: Any) -> Any:
    """Prefetches memory that will soon be written. Past the array's end it does nothing."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        data, number = context.make_array(array)(context, builder, values[0]).data, ir.IntType(32)
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        # for writing, with the most locality, into the data cache
        builder.call(function, [address, number(1), number(3), number(1)])

    return types.void(array, types.intp), emit


@also_in_python(lambda number, like: [number] * LANES)
@intrinsic
def repeat(_: Any, number: Any, like: Any) -> Any:
    """Broadcasts `number` to every lane, in the element type of the array `like`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _splat(builder, context.get_value_type(signature.return_type), values[0])

    return _Lanes(like.dtype)(types.int64, like), emit


def _lanewise(operation: Callable[[Any, Any, Any], Any], of_two: Callable[[int, int], int]) -> Any:
    def define(_: Any, left: Any, right: Any) -> Any:
        return left(left, left), lambda _context, builder, _signature, values: operation(builder, *values)

    return also_in_python(lambda left, right: list(map(of_two, left, right)))(intrinsic(define))


def _lesser(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.icmp_signed("<", left, right), left, right)


def _greater(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.icmp_signed(">", left, right), left, right)


lesser = _lanewise(_lesser, min)
greater = _lanewise(_greater, max)
distance = _lanewise(
    lambda builder, a, b: _greater(builder, builder.sub(a, b), builder.sub(b, a)), lambda a, b: abs(a - b)
)


@also_in_python(lambda lanes, old, new: [n if x == o else x for x, o, n in zip(lanes, old, new, strict=True)])
@intrinsic
def replace(_: Any, lanes: Any, old: Any, new: Any) -> Any:
    def emit(_context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.select(builder.icmp_signed("==", values[0], values[1]), values[2], values[0])

    return lanes(lanes, lanes, lanes), emit


@also_in_python(lambda left, right: sum(1 << i for i in range(LANES) if left[i] != right[i]))
@intrinsic
def unequal(_: Any, left: Any, right: Any) -> Any:
    """Returns a bit mask whose bit i is set if lane i differs."""

    def emit(_context: Any, builder: Any, _: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.icmp_signed("!=", *values), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(left, left), emit


@also_in_python(max)
@intrinsic
def largest(_: Any, lanes: Any) -> Any:
    def emit(_context: Any, builder: Any, _: Any, values: Any) -> Any:
        vector = values[0].type
        name = f"llvm.vector.reduce.smax.v{LANES}i{vector.element.width}"
        reduce = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector.element, [vector]), name
        )
        return builder.sext(builder.call(reduce, values), ir.IntType(64))

    return types.int64(lanes), emit


# SIMD operations on four floats at a time, for rows too short for LLVM's own vectorised loops.

QUAD = 4
_FLOATS = ir.VectorType(ir.DoubleType(), QUAD)


def _quad_address(context: Any, builder: Any, array_type: Any, array: Any, at: Any) -> Any:
    view = context.make_array(array_type)(context, builder, array)
    if context.enable_boundscheck:
        for index in (at, builder.add(at, at.type(QUAD - 1))):
            cgutils.do_boundscheck(context, builder, index, view.nitems)
    return builder.bitcast(builder.gep(view.data, [at]), _FLOATS.as_pointer())


def _quad_splat(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, QUAD)(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), QUAD)(None))


def _add_scaled_quad(target: Any, factor: float, source: Any, at: int) -> None:
    target[at : at + QUAD] += factor * source[at : at + QUAD]


@also_in_python(_add_scaled_quad)
@intrinsic
def add_scaled_quad(_: Any, target: Any, factor: Any, source: Any, at: Any) -> Any:
    """Computes target[i] += factor · source[i], for the four i from `at` on."""
    if target.layout != "C" or source.layout != "C":
        return None

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        place = _quad_address(context, builder, target, values[0], values[3])
        old = builder.load(place, align=8)
        added = builder.load(_quad_address(context, builder, source, values[2], values[3]), align=8)
        new = builder.fadd(old, builder.fmul(_quad_splat(builder, values[1]), added))
        builder.store(new, place, align=8)

    return types.void(target, types.float64, source, types.int64), emit
