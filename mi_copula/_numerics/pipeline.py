"""Spare Numba the work that changes nothing in the code that runs.

Left to itself, it optimises each function with all that it calls and makes machine code of that,
and then does both again for each caller, and for theirs. Here a *part* goes no further than to
LLVM's language, and only a *whole*, which Python calls, is finished.
"""

import gc
from typing import Any

from numba.core import event, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import infer_global

_INSTRUCTIONS = {"sqrt": "llvm.sqrt.f64", "sqrtf": "llvm.sqrt.f32"}


class _Unloaded:
    """Stands for the generator of machine code, which has no place for a part's environment."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            # Numba calls the C library for a square root, which is one instruction.
            if function.name in _INSTRUCTIONS:
                function.name = _INSTRUCTIONS[function.name]
            # The code that reads Python's arguments is long, and not worth optimising.
            if function.name.startswith("_ZN7cpython"):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)


class _PartLibrary(_Library):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _PartCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        unloaded = _Unloaded(self.state.targetctx.codegen())
        self.state.library = _PartLibrary(unloaded, function.__qualname__)
        return super().compile_extra(function)


class _Part(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """One version serves all the constants that it is called with."""
        plain = {name: types.unliteral(kind) for name, kind in keywords.items()}
        return super().get_call_template(tuple(map(types.unliteral, arguments)), plain)


class _Parts(event.Listener):  # type: ignore[misc]
    """Numba is told of them only once it compiles something, which a warm start is spared."""

    def __init__(self) -> None:
        self.waiting: list[tuple[Any, dict[str, Any]]] = []
        # Numba's own references to them are weak.
        self._known: list[_Part] = []

    def on_start(self, started: Any) -> None:
        while self.waiting:
            function, options = self.waiting.pop()
            self._known.append(_Part(function, targetoptions=options, pipeline_class=_PartCompiler))
            infer_global(function, types.Dispatcher(self._known[-1]))

    def on_end(self, ended: Any) -> None:
        pass


_PARTS = _Parts()
event.register("numba:compile", _PARTS)


def register_part(function: Any, options: dict[str, Any]) -> None:
    """Let compiled code call a plain `function`."""
    _PARTS.waiting.append((function, options | {"nopython": True, "no_cpython_wrapper": True}))


class WholeCompiler(Compiler):  # type: ignore[misc]
    """The `pipeline_class` of a function that Python calls."""

    def compile_extra(self, function: Any) -> Any:
        """The collector waits meanwhile, since it would go through the same objects many times."""
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        was_on = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_on:
                gc.enable()
