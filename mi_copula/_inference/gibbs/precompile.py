"""Share the first compilation between two processes, which takes a third off the wait.

Numba compiles one function at a time in a process. When `sweep.run` is not in the disk cache, a
helper process compiles about half of its parts into that cache while this one does the rest.
If the helper fails, or a signature here is out of date, compiling is slower but no less right.
"""

import contextlib
import os
import pickle
import subprocess
import sys
from typing import Any

from numba import boolean, float32, float64, int64, types
from numba.core import event

from mi_copula._base.parallel import core_count
from mi_copula._copula.latents.whole_rows import draw_gaps, draw_latents
from mi_copula._inference.gibbs.regression import Hyperparameters, draw_quadratic
from mi_copula._inference.gibbs.sweep import run, update_latent

_VECTOR, _MATRIX, _SINGLE = float64[::1], float64[:, ::1], float32[:, ::1]


def _compile(function: Any, *signature: Any) -> None:
    function.compile(signature)


def _helpers_share(rng: Any, cells: Any, _: Any, shapes: Any, __: Any, state: Any) -> None:
    cube, room = float64[:, :, ::1], (_SINGLE, _SINGLE)
    _compile(update_latent, rng, cells, int64[:, ::1], shapes, state, cube, int64, *room, cube)
    print("ready", flush=True)
    _compile(draw_latents, rng, cells, _MATRIX, _MATRIX, int64, _SINGLE)


def _own_share(rng: Any, cells: Any, _: Any, __: Any, regressions: Any, ___: Any) -> None:
    span = types.UniTuple(int64, 2)
    _compile(draw_gaps, rng, cells, _MATRIX, span, boolean[::1], _SINGLE)
    hyper = types.NamedTuple((_MATRIX, _VECTOR, _MATRIX, _MATRIX), Hyperparameters)
    _compile(draw_quadratic, rng, regressions, hyper, _MATRIX, int64)


class _Sharing(event.Listener):  # type: ignore[misc]
    """Numba tells a listener of each compilation, and so of each miss of its cache."""

    helper: Any = None

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"]
        if function is not run or started.data["dispatcher"].stats.cache_path is None:
            return
        argument_types = started.data["args"][:6]
        command = [sys.executable, "-m", __name__]
        paths = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        pipe = subprocess.PIPE
        with contextlib.suppress(OSError):
            self.helper = subprocess.Popen(
                command, bufsize=0, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=paths
            )
            self.helper.stdin.write(pickle.dumps(argument_types))
            _own_share(*argument_types)
            self.helper.stdout.readline()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] is run and self.helper:
            self.helper.communicate()
            self.helper = None


def share_compilation() -> None:
    """Have a helper started whenever the sampler needs compiling."""
    # In a frozen program the executable is that program, not Python.
    if core_count() > 1 and sys.executable and not getattr(sys, "frozen", False):
        event.register("numba:compile", _Sharing())


if __name__ == "__main__":
    _helpers_share(*pickle.load(sys.stdin.buffer))
