"""Call several compiled functions in turn, many times, without going back to Python.

A compiled loop that named them would have Numba copy and optimise all their code again, once for
each combination in use, which doubles the wait after installing. A loop in Python holds the GIL for
a good part of a small table's sweep. So the loop is compiled, and calls them by their addresses.
"""

import threading
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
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

_ADDRESSES: dict[tuple[Any, ...], Ints] = {}
_LOCK = threading.Lock()


def in_turn(rng: Generator, times: int, calls: Sequence[Call], ahead: Sequence[Call] = ()) -> None:
    """Make the `calls` so many `times`. Those `ahead` are only compiled along with them."""
    functions, arguments = zip(*calls, strict=True)
    # The fingerprint is what Numba itself tells types apart by. `typeof` would take a millisecond.
    key = *functions, compute_fingerprint(arguments)
    with _LOCK:
        if key not in _ADDRESSES:
            jobs = [(f, tuple(map(numba.typeof, (rng, *given)))) for f, given in (*calls, *ahead)]
            compile_together(jobs)
            _ADDRESSES[key] = np.array([_address(job) for job in jobs[: len(calls)]], np.intp)
    _repeat(rng, times, _ADDRESSES[key], arguments)


def _address(job: Job) -> int:
    function, argument_types = job
    result = function.overloads[argument_types]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


@intrinsic  # type: ignore[misc, untyped-decorator]
def _call_each(_: Any, rng: Any, addresses: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        convention, table = (
            context.call_conv,
            context.make_array(addresses)(context, builder, values[1]),
        )
        for k, (kinds, given) in enumerate(
            zip(arguments, cgutils.unpack_tuple(builder, values[2]), strict=True)
        ):
            signature = types.int64, (rng, *kinds)
            address = builder.load(cgutils.gep(builder, table.data, k))
            function = builder.inttoptr(
                address, convention.get_function_type(*signature).as_pointer()
            )
            passed = values[0], *cgutils.unpack_tuple(builder, given)
            status, _ = convention.call_function(builder, function, *signature, passed)
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(rng, addresses, arguments), generate


@compiled
def _repeat(rng: Generator, times: int, addresses: Ints, arguments: Any) -> None:
    for _ in range(times):
        _call_each(rng, addresses, arguments)
