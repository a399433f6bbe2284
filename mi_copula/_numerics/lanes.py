"""A value of `WIDTH` numbers, for arithmetic on that many small problems at once.

The compiler vectorises long loops well and short ones badly. This type is a vector from the start,
so it stays in registers. It adds, subtracts, multiplies and divides, also with a plain number.
Its precision is that of the row that it was loaded from.
"""

import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 32
_OPERATIONS = {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv, operator.itruediv),
}


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, number: Any) -> None:
        super().__init__(f"lanes of {number}")
        self.number = number


@register_model(_Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(manager[kind.number].get_value_type(), WIDTH))


_DOUBLE, _SINGLE = _Lanes(types.float64), _Lanes(types.float32)
_OF_ROW = {types.float64[::1]: _DOUBLE, types.float32[::1]: _SINGLE}


def _address(context: Any, builder: Any, kind: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, row).data
    return builder.bitcast(data, context.get_value_type(_OF_ROW[kind]).as_pointer())


def _as_lanes(context: Any, builder: Any, kind: Any, value: Any, wanted: _Lanes) -> Any:
    vector, index = context.get_value_type(wanted), ir.IntType(32)
    if isinstance(kind, _Lanes):
        return (builder.fpext if wanted == _DOUBLE else builder.fptrunc)(value, vector)
    number = context.cast(builder, value, kind, wanted.number)
    first = builder.insert_element(ir.Constant(vector, None), number, index(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(index, WIDTH), None))


@intrinsic  # type: ignore[misc, untyped-decorator]
def load(_: Any, row: Any) -> Any:
    """The first `WIDTH` entries of a contiguous `row`."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, row, values[0]), align=4)

    return (_OF_ROW[row](row), generate) if row in _OF_ROW else None


@intrinsic  # type: ignore[misc, untyped-decorator]
def store(_: Any, value: Any, row: Any) -> Any:
    """Fill those entries with a vector or a number."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        vector = _as_lanes(context, builder, value, values[0], _OF_ROW[row])
        builder.store(vector, _address(context, builder, row, values[1]), align=4)
        return context.get_dummy_value()

    return (types.none(value, row), generate) if row in _OF_ROW else None


@intrinsic  # type: ignore[misc, untyped-decorator]
def inverse_root(_: Any, value: Any) -> Any:
    """1 / √|value|."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        found, vector = values[0], values[0].type
        for name in "fabs", "sqrt":
            function = cgutils.get_or_insert_function(
                builder.module,
                ir.FunctionType(vector, [vector]),
                f"llvm.{name}.v{WIDTH}f{value.number.bitwidth}",
            )
            found = builder.call(function, [found])
        return builder.fdiv(ir.Constant(vector, [1.0] * WIDTH), found)

    return value(value), generate


def _define(instruction: str) -> None:
    @intrinsic  # type: ignore[misc, untyped-decorator]
    def apply(_: Any, left: Any, right: Any) -> Any:
        result = _DOUBLE if _DOUBLE in (left, right) else _SINGLE

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            a = _as_lanes(context, builder, left, values[0], result)
            b = _as_lanes(context, builder, right, values[1], result)
            return getattr(builder, instruction)(a, b, flags=("contract",))

        return result(left, right), generate

    def choose(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if isinstance(left, _Lanes) or isinstance(right, _Lanes) else None

    for operation in _OPERATIONS[instruction]:
        overload(operation, strict=False, jit_options={"forceinline": True})(choose)


for _instruction in _OPERATIONS:
    _define(_instruction)
