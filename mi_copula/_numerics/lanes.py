"""A value of `WIDTH` doubles, for arithmetic on that many small problems at once.

The compiler vectorises long loops well and short ones badly. This type is a vector from the start,
so it stays in registers. It adds, subtracts, multiplies and divides, also with a plain number.
"""

import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 32
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_ROW = types.Array(types.float64, 1, "C")
_OPERATIONS = {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv, operator.itruediv),
}


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, kind: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, row).data
    return builder.bitcast(data, _VECTOR.as_pointer())


def _spread(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _LANES:
        return value
    number, index = context.cast(builder, value, kind, types.float64), ir.IntType(32)
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, index(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(index, WIDTH), None))


@intrinsic  # type: ignore[misc, untyped-decorator]
def load(_: Any, row: Any) -> Any:
    """The first `WIDTH` entries of a contiguous `row`."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, row, values[0]), align=8)

    return (_LANES(row), generate) if row == _ROW else None


@intrinsic  # type: ignore[misc, untyped-decorator]
def store(_: Any, value: Any, row: Any) -> Any:
    """Fill those entries with a vector or a number."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        vector = _spread(context, builder, value, values[0])
        builder.store(vector, _address(context, builder, row, values[1]), align=8)
        return context.get_dummy_value()

    return (types.none(value, row), generate) if row == _ROW else None


@intrinsic  # type: ignore[misc, untyped-decorator]
def inverse_root(_: Any, value: Any) -> Any:
    """1 / √|value|."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        found, kind = values[0], ir.FunctionType(_VECTOR, [_VECTOR])
        for name in "fabs", "sqrt":
            function = cgutils.get_or_insert_function(
                builder.module, kind, f"llvm.{name}.v{WIDTH}f64"
            )
            found = builder.call(function, [found])
        return builder.fdiv(ir.Constant(_VECTOR, [1.0] * WIDTH), found)

    return _LANES(value), generate


def _define(instruction: str) -> None:
    @intrinsic  # type: ignore[misc, untyped-decorator]
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            a = _spread(context, builder, left, values[0])
            b = _spread(context, builder, right, values[1])
            return getattr(builder, instruction)(a, b, flags=("contract",))

        return _LANES(left, right), generate

    def choose(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if _LANES in (left, right) else None

    for operation in _OPERATIONS[instruction]:
        overload(operation, strict=False, jit_options={"forceinline": True})(choose)


for _instruction in _OPERATIONS:
    _define(_instruction)
