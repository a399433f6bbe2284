"""Run a command. Results go to standard output and messages to standard error."""

import contextlib
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from mi_copula._base.errors import DataError, ImputationWarning

_BAD_INPUT, _INTERRUPTED = 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status of the command in `argv`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", ImputationWarning)
            warnings.showwarning = _show_warning
            _run(argv)
            sys.stdout.flush()
    except (DataError, ImportError) as error:
        print(f"mi-copula: error: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("mi-copula: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        # The reader has seen enough, as `head` does. Keep the final flush from failing again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        print(f"mi-copula: error: {error}", file=sys.stderr)
        # The output may be what failed, and would fail again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BAD_INPUT
    return 0


def _run(argv: Sequence[str] | None) -> None:
    # Imported here, so that Ctrl-C during the slow imports is handled like any other.
    from mi_copula._cli.parser import build_parser

    arguments = build_parser().parse_args(argv)
    if sys.modules.get("dask.array", True) is None and "dask" not in sys.modules:
        _import_xarray_without_dask()
    from mi_copula._cli import commands, files

    files.check_outputs(arguments)
    getattr(commands, arguments.command)(arguments)


def _import_xarray_without_dask() -> None:
    """Xarray looks for Dask on import and at its first variable, and remembers the answer."""
    sys.modules["dask"] = None  # type: ignore[assignment]
    try:
        with contextlib.suppress(ImportError):
            importlib.import_module("xarray").Variable("row", [0.0])
    finally:
        del sys.modules["dask"]


def console() -> None:
    """The program."""
    with contextlib.suppress(AttributeError):
        sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    # The imports create many objects and no garbage, so looking for it only costs time.
    gc.set_threshold(100_000)
    if not any(".zarr" in each.lower() for each in sys.argv[1:]):
        # xarray may take half a second to import this, which only a Zarr store needs.
        sys.modules.setdefault("dask.array", None)  # type: ignore[arg-type]
    status = main()
    if status == _INTERRUPTED:
        # A normal exit would wait for threads that are still compiling or sampling.
        os._exit(status)
    # The interpreter would look for garbage once more as it exits.
    gc.freeze()
    sys.exit(status)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"mi-copula: warning: {message}", file=sys.stderr)
