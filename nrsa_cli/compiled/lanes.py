"""Eight integers at a time: the few vector operations that boxes need.

LLVM's own vectoriser gives up on rows as short as 30 numbers, so these emit vector instructions directly.
They are portable: LLVM maps them to SSE, AVX or NEON. Arrays are flat and contiguous.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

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


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=1)

    return _Lanes(array.dtype)(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=1)

    return types.void(array, types.intp, _Lanes(array.dtype)), emit


@intrinsic
def prefetch(_: Any, array: Any, start: Any) -> Any:
    """Asks for memory that will soon be written. Past the array's end it does nothing."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        data, number = context.make_array(array)(context, builder, values[0]).data, ir.IntType(32)
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, number(1), number(3), number(1)])  # for writing, to keep, of data

    return types.void(array, types.intp), emit


@intrinsic
def repeat(_: Any, number: Any, like: Any) -> Any:
    """`number` in every lane, in the element type of the array `like`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _splat(builder, context.get_value_type(signature.return_type), values[0])

    return _Lanes(like.dtype)(types.int64, like), emit


def _lanewise(operation: Callable[[Any, Any, Any], Any]) -> Any:
    def define(_: Any, left: Any, right: Any) -> Any:
        return left(left, left), lambda _context, builder, _signature, values: operation(builder, *values)

    return intrinsic(define)


def _lesser(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.icmp_signed("<", left, right), left, right)


def _greater(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.icmp_signed(">", left, right), left, right)


lesser = _lanewise(_lesser)
greater = _lanewise(_greater)
distance = _lanewise(lambda builder, a, b: _greater(builder, builder.sub(a, b), builder.sub(b, a)))


@intrinsic
def replace(_: Any, lanes: Any, old: Any, new: Any) -> Any:
    def emit(_context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.select(builder.icmp_signed("==", values[0], values[1]), values[2], values[0])

    return lanes(lanes, lanes, lanes), emit


@intrinsic
def unequal(_: Any, left: Any, right: Any) -> Any:
    """A number whose bit i is set where lane i differs."""

    def emit(_context: Any, builder: Any, _: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.icmp_signed("!=", *values), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(left, left), emit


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
