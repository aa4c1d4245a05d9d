"""SIMD operations: on eight integers (lanes) for the archive's boxes, and on four floats for linear algebra.

LLVM's own vectoriser gives up on rows as short as 30 numbers, so these emit vector instructions directly.
They are portable, since LLVM maps them to SSE, AVX or NEON. Arrays must be flat and contiguous. In uncompiled
code, a vector is a list.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic, models, register_model

from nrsa_cli.algorithms.compiled.uncompiled import also_in_python
from nrsa_cli.problems.space import Array

LANES = 8  # the integers in a vector
QUAD = 4  # the floats in a vector
_Definition = tuple[Signature, Callable[..., ir.Value | None]]  # an intrinsic's types, and its code generator


def padded(length: int) -> int:
    return -(-length // LANES) * LANES


class _Lanes(types.Type):
    def __init__(self, dtype: types.Integer) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: object, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.IntType(lanes.dtype.bitwidth), LANES))


def _address(
    context: BaseContext,
    builder: ir.IRBuilder,
    array_type: types.Array,
    array: ir.Value,
    start: ir.Value,
    count: int = LANES,
) -> ir.Value:
    """Emits a pointer to the vector of `count` elements that begins at `start`."""
    view = context.make_array(array_type)(context, builder, array)
    if context.enable_boundscheck:
        for index in (start, builder.add(start, start.type(count - 1))):
            cgutils.do_boundscheck(context, builder, index, view.nitems)
    vector = ir.VectorType(context.get_value_type(array_type.dtype), count)
    return builder.bitcast(builder.gep(view.data, [start]), vector.as_pointer())


def _splat(builder: ir.IRBuilder, number: ir.Value, count: int) -> ir.Value:
    """Emits a vector that holds `number` in each of its `count` elements."""
    first = builder.insert_element(ir.VectorType(number.type, count)(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), count)(None))


def _store(array: Array, start: int, lanes: list[int]) -> None:
    for place, number in enumerate(lanes, start):
        array[place] = number


@also_in_python(lambda array, start: array[start : start + LANES].tolist())
@intrinsic
def load(_: object, array: types.Array, start: types.Integer) -> _Definition:
    def emit(context: BaseContext, builder: ir.IRBuilder, _: object, values: Sequence[ir.Value]) -> ir.Value:
        return builder.load(_address(context, builder, array, *values), align=1)

    return _Lanes(array.dtype)(array, types.intp), emit


@also_in_python(_store)
@intrinsic
def store(_: object, array: types.Array, start: types.Integer, lanes: _Lanes) -> _Definition:
    def emit(context: BaseContext, builder: ir.IRBuilder, _: object, values: Sequence[ir.Value]) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=1)

    return types.void(array, types.intp, _Lanes(array.dtype)), emit


@also_in_python(lambda array, start: None)
@intrinsic
def prefetch(_: object, array: types.Array, start: types.Integer) -> _Definition:
    """Prefetches memory that will soon be written. Past the array's end it does nothing."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: object, values: Sequence[ir.Value]) -> None:
        data, number = context.make_array(array)(context, builder, values[0]).data, ir.IntType(32)
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        # for writing, with the most locality, into the data cache
        builder.call(function, [address, number(1), number(3), number(1)])

    return types.void(array, types.intp), emit


@also_in_python(lambda number, like: [number] * LANES)
@intrinsic
def repeat(_: object, number: types.Integer, like: types.Array) -> _Definition:
    """Broadcasts `number` to every lane, in the element type of the array `like`."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: object, values: Sequence[ir.Value]) -> ir.Value:
        element = context.get_value_type(like.dtype)
        return _splat(builder, builder.trunc(values[0], element), LANES)

    return _Lanes(like.dtype)(types.int64, like), emit


def _lanewise(
    operation: Callable[[ir.IRBuilder, ir.Value, ir.Value], ir.Value], of_two: Callable[[int, int], int]
) -> Any:
    def define(_: object, left: _Lanes, right: _Lanes) -> _Definition:
        return left(left, left), lambda _context, builder, _signature, values: operation(builder, *values)

    return also_in_python(lambda left, right: list(map(of_two, left, right, strict=True)))(intrinsic(define))


def _lesser(builder: ir.IRBuilder, left: ir.Value, right: ir.Value) -> ir.Value:
    return builder.select(builder.icmp_signed("<", left, right), left, right)


def _greater(builder: ir.IRBuilder, left: ir.Value, right: ir.Value) -> ir.Value:
    return builder.select(builder.icmp_signed(">", left, right), left, right)


lesser = _lanewise(_lesser, min)
greater = _lanewise(_greater, max)
distance = _lanewise(
    lambda builder, a, b: _greater(builder, builder.sub(a, b), builder.sub(b, a)), lambda a, b: abs(a - b)
)


@also_in_python(lambda lanes, old, new: [n if x == o else x for x, o, n in zip(lanes, old, new, strict=True)])
@intrinsic
def replace(_: object, lanes: _Lanes, old: _Lanes, new: _Lanes) -> _Definition:
    def emit(_context: BaseContext, builder: ir.IRBuilder, _: object, values: Sequence[ir.Value]) -> ir.Value:
        return builder.select(builder.icmp_signed("==", values[0], values[1]), values[2], values[0])

    return lanes(lanes, lanes, lanes), emit


@also_in_python(lambda left, right: sum(1 << i for i in range(LANES) if left[i] != right[i]))
@intrinsic
def unequal(_: object, left: _Lanes, right: _Lanes) -> _Definition:
    """Returns a bit mask whose bit i is set if lane i differs."""

    def emit(_context: BaseContext, builder: ir.IRBuilder, _: object, values: Sequence[ir.Value]) -> ir.Value:
        bits = builder.bitcast(builder.icmp_signed("!=", *values), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(left, left), emit


@also_in_python(max)
@intrinsic
def largest(_: object, lanes: _Lanes) -> _Definition:
    def emit(_context: BaseContext, builder: ir.IRBuilder, _: object, values: Sequence[ir.Value]) -> ir.Value:
        vector = values[0].type
        name = f"llvm.vector.reduce.smax.v{LANES}i{vector.element.width}"
        reduce = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector.element, [vector]), name
        )
        return builder.sext(builder.call(reduce, values), ir.IntType(64))

    return types.int64(lanes), emit


def _add_scaled_quad(target: Array, factor: float, source: Array, at: int) -> None:
    target[at : at + QUAD] += factor * source[at : at + QUAD]


@also_in_python(_add_scaled_quad)
@intrinsic
def add_scaled_quad(
    _: object, target: types.Array, factor: types.Float, source: types.Array, at: types.Integer
) -> _Definition | None:
    """Computes target[i] += factor · source[i], for the four i from `at` on."""
    if target.layout != "C" or source.layout != "C":
        return None

    def emit(context: BaseContext, builder: ir.IRBuilder, _: object, values: Sequence[ir.Value]) -> None:
        place = _address(context, builder, target, values[0], values[3], QUAD)
        old = builder.load(place, align=8)
        added = builder.load(_address(context, builder, source, values[2], values[3], QUAD), align=8)
        new = builder.fadd(old, builder.fmul(_splat(builder, values[1], QUAD), added))
        builder.store(new, place, align=8)

    return types.void(target, types.float64, source, types.int64), emit
