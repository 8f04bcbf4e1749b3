"""Generates the machine code for those instructions of `runtime/simd.py` that are the same on every processor.

That file says what each instruction does. Here each is a numba intrinsic: a function that gets the types of its
arguments, and returns a signature together with a function that emits the LLVM code.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_I32 = ir.IntType(32)


class Vector(types.Type):
    """numba's type for a vector with `lanes` values of one `dtype`."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(name=f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    """Tells numba to represent a `Vector` as one of LLVM's vectors."""

    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.lanes))


def shuffle(builder: Any, a: Any, b: Any, lanes: Any) -> Any:
    """Emit a vector of the given `lanes`, which are numbered through `a` and then on through `b`."""
    chosen = list(lanes)
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, len(chosen)), chosen))


def broadcast(builder: Any, scalar: Any, lanes: int) -> Any:
    """Emit a vector with `scalar` in every lane."""
    one = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined), scalar, _I32(0))
    return shuffle(builder, one, one, [0] * lanes)


def call_llvm(builder: Any, name: str, *arguments: Any) -> Any:
    """Emit a call of an LLVM intrinsic whose result has its arguments' type."""
    kind = arguments[0].type
    suffix = f"v{kind.count}{kind.element.intrinsic_name}" if isinstance(kind, ir.VectorType) else kind.intrinsic_name
    signature = ir.FunctionType(kind, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}"), arguments)


def address(context: Any, builder: Any, kind: Any, memory: Any, offset: Any, lanes: int) -> Any:
    """Emit a pointer to a vector of `lanes` items at `offset` in `memory`, which is a result of `flat`."""
    if isinstance(kind, types.Array):  # `flat` gives an array only when bounds are being checked.
        array = context.make_array(kind)(context, builder, memory)
        for index in (offset, builder.add(offset, offset.type(lanes - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
        memory = array.data
    return builder.bitcast(builder.gep(memory, [offset]), ir.VectorType(memory.type.pointee, lanes).as_pointer())


def _common_type(*kinds: Any) -> Any:
    """Return the type of an operation's result: the first vector type among `kinds`, or else the first type."""
    return next((kind for kind in kinds if isinstance(kind, Vector)), kinds[0])


def _convert(context: Any, builder: Any, values: Any, kinds: Any, target: Any) -> list[Any]:
    """Emit the conversion of `values` from their `kinds` to `target`. A scalar fills every lane of a vector."""

    def convert(value: Any, kind: Any) -> Any:
        if isinstance(target, Vector) and not isinstance(kind, Vector):
            return broadcast(builder, context.cast(builder, value, kind, target.dtype), target.lanes)
        return context.cast(builder, value, kind, target)

    return [convert(value, kind) for value, kind in zip(values, kinds)]


def _define_operator(function: Any, emit: Callable[[Any, bool, Any, Any], Any], gives_mask: bool = False) -> None:
    """Teach numba an operator such as `operator.add`, for two vectors and for a vector with a scalar on either side."""

    @type_callable(function)
    def type_operator(_: Any) -> Any:
        def result(a: Any, b: Any) -> Any:
            vector = _common_type(a, b)
            if not isinstance(vector, Vector):
                return None
            return Vector(types.boolean, vector.lanes) if gives_mask else vector

        return result

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _common_type(*signature.args)
        operands = _convert(context, builder, values, signature.args, vector)
        return emit(builder, isinstance(vector.dtype, types.Float), *operands)

    for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *pair)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    """Return a function that emits LLVM's instruction `name` for integers, or its version for floats."""
    return lambda builder, is_float, a, b: getattr(builder, f"f{name}" if is_float else name)(a, b)


def _comparison(symbol: str) -> Callable[..., Any]:
    """Return a function that emits the comparison `symbol`. Every comparison with NaN is false, even !=."""
    return lambda builder, is_float, a, b: (builder.fcmp_ordered if is_float else builder.icmp_signed)(symbol, a, b)


for _name in ("add", "sub", "mul"):
    _define_operator(getattr(operator, _name), _arithmetic(_name))
    _define_operator(getattr(operator, f"i{_name}"), _arithmetic(_name))
_define_operator(operator.truediv, lambda builder, _, a, b: builder.fdiv(a, b))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define_operator(getattr(operator, _name), _comparison(_symbol), gives_mask=True)


@intrinsic
def flat(_: Any, array: Any) -> Any:
    if array.layout != "C":
        return None
    checked = array.copy(ndim=1)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        if not config.BOUNDSCHECK:
            return source.data
        view = context.make_array(checked)(context, builder)
        size = source.itemsize
        context.populate_array(
            view, data=source.data, shape=[source.nitems], strides=[size], itemsize=size, meminfo=None
        )
        return view._getvalue()

    return (checked if config.BOUNDSCHECK else types.CPointer(array.dtype))(array), emit


@intrinsic(prefer_literal=True)
def load(_: Any, memory: Any, offset: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(address(context, builder, memory, values[0], values[1], lanes.literal_value), align=1)

    return Vector(memory.dtype, lanes.literal_value)(memory, types.intp, lanes), emit


@intrinsic
def store(_: Any, memory: Any, offset: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], address(context, builder, memory, values[0], values[1], vector.lanes), align=1)

    return types.none(memory, types.intp, vector), emit


@intrinsic(prefer_literal=True)
def splat(_: Any, scalar: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return broadcast(builder, values[0], lanes.literal_value)

    return Vector(types.unliteral(scalar), lanes.literal_value)(types.unliteral(scalar), lanes), emit


@intrinsic
def pack(_: Any, scalars: Any) -> Any:
    vector = Vector(scalars.dtype, scalars.count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = ir.Constant(context.get_value_type(vector), ir.Undefined)
        for lane, scalar in enumerate(cgutils.unpack_tuple(builder, values[0])):
            result = builder.insert_element(result, scalar, _I32(lane))
        return result

    return vector(scalars), emit


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], *_convert(context, builder, values[1:], (a, b), signature.return_type))

    return _common_type(a, b)(mask, a, b), emit


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.lanes)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, _, values: builder.cttz(values[0], cgutils.false_bit)


@intrinsic
def leading_zeros(_: Any, word: Any) -> Any:
    return word(word), lambda context, builder, _, values: builder.ctlz(values[0], cgutils.false_bit)


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, _, values: builder.ctpop(values[0])


def _product_and_sum(instruction: str, a: Any, b: Any, c: Any) -> Any:
    """Define an intrinsic that computes a * b + c with this LLVM instruction."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return call_llvm(builder, instruction, *_convert(context, builder, values, (a, b, c), signature.return_type))

    return _common_type(a, b, c)(a, b, c), emit


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    return _product_and_sum("fma", a, b, c)


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    return _product_and_sum("fmuladd", a, b, c)


def _emit_minimum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _emit_maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _lane_wise(combine: Callable[..., Any], a: Any, b: Any) -> Any:
    """Define an intrinsic that applies `combine` to each lane of `a` and the same lane of `b`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return combine(builder, *_convert(context, builder, values, (a, b), signature.return_type))

    return _common_type(a, b)(a, b), emit


def _across_lanes(combine: Callable[..., Any], vector: Any) -> Any:
    """Define an intrinsic that reduces a vector to a scalar, by combining its two halves until one lane is left."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = values[0]
        half = vector.lanes // 2
        while half:
            halves = (shuffle(builder, value, value, range(first, first + half)) for first in (0, half))
            value = combine(builder, *halves)
            half //= 2
        return builder.extract_element(value, _I32(0))

    return vector.dtype(vector), emit


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    return _lane_wise(_emit_minimum, a, b)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    return _lane_wise(_emit_maximum, a, b)


@intrinsic
def least_lane(_: Any, vector: Any) -> Any:
    return _across_lanes(_emit_minimum, vector)


@intrinsic
def greatest_lane(_: Any, vector: Any) -> Any:
    return _across_lanes(_emit_maximum, vector)


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    return _across_lanes(lambda builder, a, b: builder.fadd(a, b), vector)


@intrinsic
def take_ticket(_: Any, tickets: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        counter = context.make_array(tickets)(context, builder, values[0]).data
        return builder.atomic_rmw("add", counter, ir.IntType(64)(1), "monotonic")

    return types.int64(tickets), emit


@intrinsic
def dimension(_: Any, tag: Any, dim: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return values[1].type(len(tag)) if len(tag) else values[1]

    return types.intp(tag, types.intp), emit


@intrinsic
def converted(_: Any, vector: Any, like: Any) -> Any:
    result = Vector(types.unliteral(like), vector.lanes)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        old, new = vector.dtype, result.dtype
        if isinstance(old, types.Float) != isinstance(new, types.Float):
            name = "fptosi" if isinstance(old, types.Float) else "sitofp"
        elif isinstance(old, types.Float):
            name = "fpext" if old.bitwidth < new.bitwidth else "fptrunc"
        else:
            name = "trunc"
        return getattr(builder, name)(values[0], context.get_value_type(result))

    return result(vector, like), emit


@intrinsic
def prefetch(_: Any, memory: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        if not isinstance(memory, types.Array):
            line = builder.bitcast(builder.gep(values[0], [values[1]]), cgutils.voidptr_t)
            kind = ir.FunctionType(ir.VoidType(), [line.type, _I32, _I32, _I32])
            function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
            # The three constants mean: for reading, into the second-level cache, as data and not as code.
            builder.call(function, [line, _I32(0), _I32(2), _I32(1)])

    return types.none(memory, types.intp), emit
