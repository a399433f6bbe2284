"""Call several compiled functions in turn, many times, without going back to Python.

A compiled loop that named them, or their arguments, would be compiled again for each combination in
use, which takes up to a minute. A loop in Python holds the GIL for a good part of a small table's
sweep. So each call is packed into a row of numbers, and one compiled loop serves all.
"""

import threading
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba._dispatcher import compute_fingerprint
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.random import Generator

from mi_copula._base.arrays import Ints
from mi_copula._numerics.jit import compiled
from mi_copula._numerics.precompile import Job, compile_together

# A compiled function, and its arguments after the generator. What it returns, which may be None or
# a number, is dropped.
Call = tuple[Any, tuple[Any, ...]]

# A packed call holds the address of its function, that of the code which unpacks it, and then its
# arguments as they lie in memory.
_FUNCTION, _UNPACKER, _ARGUMENTS, _WORDS = 0, 1, 2, 1024
_RNG = numba.typeof(np.random.default_rng(0))
_UNPACKING = types.int64, (_RNG, types.CPointer(types.int64))

_ADDRESSES: dict[tuple[Any, ...], list[int]] = {}
_LOCK = threading.Lock()


def prepare(rng: Generator, calls: Sequence[Call], others: Sequence[Call] = ()) -> list[int]:
    """Compile the `calls`, and give their addresses. The `others` take no generator."""
    functions, arguments = zip(*calls, strict=True)
    # The fingerprint is what Numba itself tells types apart by. `typeof` would take a millisecond.
    key = *functions, compute_fingerprint(arguments)
    with _LOCK:
        if key not in _ADDRESSES:
            jobs = [(f, tuple(map(numba.typeof, (rng, *given)))) for f, given in calls]
            more = [(f, tuple(map(numba.typeof, given))) for f, given in others]
            more += [(_pack, (types.int64[::1], numba.typeof(own))) for own in arguments]
            more.append((_repeat, (_RNG, types.int64, types.int64[:, ::1])))
            compile_together([*jobs, *more])
            _ADDRESSES[key] = list(map(_address, jobs))
    return _ADDRESSES[key]


def in_turn(rng: Generator, times: int, calls: Sequence[Call]) -> None:
    """Make the `calls` so many `times`."""
    packed = np.empty((len(calls), _WORDS), np.int64)
    packed[:, _FUNCTION] = prepare(rng, calls)
    for row, (_, own) in zip(packed, calls, strict=True):
        _pack(row, own)
    _repeat(rng, times, packed)


def _address(job: Job) -> int:
    function, argument_types = job
    result = function.overloads[argument_types]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def _borrowed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """The value with arrays that count no references. The caller of `in_turn` keeps them alive."""
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = cgutils.get_null_value(array.meminfo.type)
        return array._getvalue()
    for k, own in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
        part = _borrowed(context, builder, own, builder.extract_value(value, k))
        value = builder.insert_value(value, part, k)
    return value


def _call(context: Any, builder: Any, row: Any, place: int, signature: Any, values: Any) -> None:
    """Call the function whose address is at this `place` of a row, and pass on any error."""
    convention, address = context.call_conv, builder.load(cgutils.gep(builder, row, place))
    function = builder.inttoptr(address, convention.get_function_type(*signature).as_pointer())
    status, _ = convention.call_function(builder, function, *signature, values)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)


def _unpacker(context: Any, module: Any, kinds: Any) -> Any:
    convention, name = context.call_conv, module.get_unique_name("unpack")
    function = ir.Function(module, convention.get_function_type(*_UNPACKING), name)
    function.linkage, builder = "internal", ir.IRBuilder(function.append_basic_block())
    rng, row = convention.decode_arguments(builder, _UNPACKING[1], function)
    place = cgutils.gep(builder, row, _ARGUMENTS)
    given = builder.load(builder.bitcast(place, context.get_value_type(kinds).as_pointer()))
    passed = rng, *cgutils.unpack_tuple(builder, given)
    _call(context, builder, row, _FUNCTION, (types.int64, (_RNG, *kinds)), passed)
    convention.return_native_none(builder)
    return function


@intrinsic  # type: ignore[misc, untyped-decorator]
def _store(_: Any, row: Any, kinds: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        words = context.make_array(row)(context, builder, values[0]).data
        given = _borrowed(context, builder, kinds, values[1])
        assert context.get_abi_sizeof(given.type) <= 8 * (_WORDS - _ARGUMENTS)
        place = cgutils.gep(builder, words, _ARGUMENTS)
        builder.store(given, builder.bitcast(place, given.type.as_pointer()))
        address = builder.ptrtoint(_unpacker(context, builder.module, kinds), ir.IntType(64))
        builder.store(address, cgutils.gep(builder, words, _UNPACKER))
        return context.get_dummy_value()

    return types.none(row, kinds), generate


@intrinsic  # type: ignore[misc, untyped-decorator]
def _run(_: Any, rng: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        words = context.make_array(row)(context, builder, values[1]).data
        _call(context, builder, words, _UNPACKER, _UNPACKING, (values[0], words))
        return context.get_dummy_value()

    return types.none(rng, row), generate


@compiled
def _pack(row: Ints, arguments: Any) -> None:
    _store(row, arguments)


@compiled
def _repeat(rng: Generator, times: int, packed: Ints) -> None:
    for _ in range(times):
        for k in range(len(packed)):
            _run(rng, packed[k])
