"""Short vectors of numbers as a numba type.

LLVM's loop vectoriser gives up on loops with table look-ups, and spills state between simple
ones. Spelling the vectors out keeps a chart's state in registers. The code is portable: LLVM
maps the vectors to AVX2, AVX-512, NEON or scalars, with the same IEEE results on each.

A vector holds one number for each of LANES runs. An array is contiguous, or a bare pointer, and
positions are flat.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from steinsim.charts import steps
from steinsim.charts.records import PARTS

LANES = 8
_I32 = ir.IntType(32)
_Typed = tuple[Any, Callable[..., Any]]


class Vector(types.Type):
    def __init__(self, element: types.Type) -> None:
        self.element = element
        super().__init__(name=f"Vector({element})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))


def data_of(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    if isinstance(array_type, types.CPointer):
        return array
    return context.make_array(array_type)(context, builder, array).data


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, at: Any, kind: Any) -> Any:
    data = data_of(context, builder, array_type, array)
    return builder.bitcast(builder.gep(data, [at]), kind.as_pointer())


def _repeated(builder: Any, element: Any) -> Any:
    vector = ir.VectorType(element.type, LANES)(ir.Undefined)
    return _shuffle(builder, builder.insert_element(vector, element, _I32(0)), vector, [0] * LANES)


def _shuffle(builder: Any, left: Any, right: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.VectorType(_I32, len(picks))(picks))


def _concatenate(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        both = list(range(2 * parts[0].type.count))
        parts = [_shuffle(builder, parts[i], parts[i + 1], both) for i in range(0, len(parts), 2)]
    return parts[0]


@intrinsic
def load(_: Any, array: Any, at: Any) -> _Typed:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = context.get_value_type(signature.return_type)
        return builder.load(
            _pointer(context, builder, array, arguments[0], arguments[1], kind), align=8
        )

    return Vector(array.dtype)(array, types.intp), build


@intrinsic
def splat(_: Any, scalar: Any) -> _Typed:
    """The same number in every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _repeated(builder, arguments[0])

    return Vector(scalar)(scalar), build


@intrinsic
def store(_: Any, array: Any, at: Any, vector: Any) -> _Typed:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, array, arguments[0], arguments[1], arguments[2].type)
        builder.store(arguments[2], pointer, align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, vector), build


@intrinsic
def view(_: Any, array: Any, at: Any) -> _Typed:
    """A pointer to `array[at:]`, without the checks of slicing."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _pointer(
            context, builder, array, arguments[0], arguments[1], context.get_value_type(array.dtype)
        )

    return types.CPointer(array.dtype)(array, types.intp), build


@intrinsic
def quarters(_: Any, array: Any, at: Any) -> _Typed:
    """A pointer to piece number `at` of an array of words cut into 16-bit pieces, lowest first."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = _pointer(context, builder, array, arguments[0], _I32(0), ir.IntType(16))
        return builder.gep(first, [arguments[1]])

    return types.CPointer(types.uint16)(array, types.intp), build


@intrinsic
def look_up(_: Any, table: Any, offsets: Any, at: Any) -> _Typed:
    """PARTS vectors: for each lane, the entries of `table` from `offsets[at + lane]` on.

    LLVM drops the loads of parts that are not used.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entries, positions, first = arguments
        word, pair = first.type, ir.VectorType(context.get_value_type(table.dtype), 2)
        places = [builder.add(first, word(lane)) for lane in range(LANES)]
        rows = [
            builder.load(_pointer(context, builder, offsets, positions, p, word)) for p in places
        ]
        picks = [lane // 2 * 2 + lane % 2 * LANES for lane in range(LANES)]
        columns = []
        for part in range(0, PARTS, 2):
            starts = [builder.add(row, word(part)) for row in rows]
            pointers = [_pointer(context, builder, table, entries, start, pair) for start in starts]
            pairs = [builder.load(pointer, align=8) for pointer in pointers]
            # Even and odd lanes are joined apart, so that no shuffle crosses a 128-bit boundary.
            even, odd = _concatenate(builder, pairs[0::2]), _concatenate(builder, pairs[1::2])
            columns += [_shuffle(builder, even, odd, [p + side for p in picks]) for side in (0, 1)]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(Vector(table.dtype), PARTS)(table, offsets, types.intp), build


@intrinsic
def lanes_above(_: Any, left: Any, right: Any) -> _Typed:
    """A bit mask of the lanes where `left > right`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", *arguments), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(left, left), build


@intrinsic
def lanes_without_number(_: Any, vector: Any) -> _Typed:
    """A bit mask of the lanes that hold NaN."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_nan = builder.fcmp_unordered("uno", arguments[0], arguments[0])
        return builder.zext(builder.bitcast(is_nan, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(vector), build


@intrinsic
def lowest_bit(_: Any, mask: Any) -> _Typed:
    """The position of the lowest set bit of a mask that is not zero."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.int64(types.int64), build


@intrinsic
def unlikely(_: Any, condition: Any) -> _Typed:
    """The condition, with a hint that moves its branch out of the loop's straight line."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bit = ir.IntType(1)
        expect = builder.module.declare_intrinsic(
            "llvm.expect", [bit], ir.FunctionType(bit, [bit] * 2)
        )
        return builder.call(expect, [arguments[0], bit(0)])

    return types.boolean(types.boolean), build


def _elementwise(emit: Callable[[Any, Any, Any, bool], Any]) -> Any:
    """An operation on two vectors, or on a vector and a number."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> _Typed:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            first, second = arguments
            if not isinstance(right, Vector):
                second = context.cast(builder, second, right, left.element)
                second = _repeated(builder, second)
            return emit(builder, first, second, isinstance(left.element, types.Float))

        return left(left, right), build

    return apply


maximum = _elementwise(lambda ir, a, b, _: ir.select(ir.fcmp_ordered(">", a, b), a, b))
minimum = _elementwise(lambda ir, a, b, _: ir.select(ir.fcmp_ordered("<", a, b), a, b))
_further_from_zero = _elementwise(
    lambda ir, a, b, _: ir.select(ir.fcmp_ordered("<", a, ir.fneg(b)), b, a)
)


def _overload(operation: Any, apply: Any) -> None:
    # Numba compares the two signatures, annotations included, so both go without.
    def select(left, right):  # type: ignore[no-untyped-def]
        return (lambda left, right: apply(left, right)) if isinstance(left, Vector) else None

    overload(operation, inline="always")(select)


def _define(operation: Any, on_floats: str, on_integers: str) -> None:
    _overload(
        operation,
        _elementwise(lambda ir, a, b, real: getattr(ir, on_floats if real else on_integers)(a, b)),
    )


_overload(steps.maximum, maximum)
_overload(steps.minimum, minimum)
_overload(steps.further_from_zero, _further_from_zero)
_define(operator.add, "fadd", "add")
_define(operator.mul, "fmul", "mul")
_define(operator.truediv, "fdiv", "")
_define(operator.xor, "", "xor")
_define(operator.and_, "", "and_")
_define(operator.or_, "", "or_")
_define(operator.lshift, "", "shl")
_define(operator.rshift, "", "lshr")
