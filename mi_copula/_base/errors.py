"""The package's error and warning, and helpers that word them."""

import contextlib
import difflib
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextvars import ContextVar
from inspect import currentframe
from pathlib import Path

_INSIDE = str(Path(__file__).parents[1]), contextlib.__file__
_RECORDS: ContextVar[tuple[list[str], ...]] = ContextVar("records", default=())
_IS_QUIET = ContextVar("is_quiet", default=False)


class DataError(ValueError):
    """The data or an option cannot be used. The message names the cause and the fix."""


class ImputationWarning(UserWarning):
    """A decision was taken for the user, or a result needs care."""


def warn(message: str) -> None:
    """Issue an `ImputationWarning` that points at the first caller outside the package."""
    for record in _RECORDS.get():
        record += [message] * (message not in record)
    if _IS_QUIET.get():
        return
    frame, level = currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ImputationWarning, stacklevel=level)


@contextlib.contextmanager
def recorded_warnings(quiet: bool = False) -> Iterator[list[str]]:
    """A list that gains what this thread passes to `warn`. If `quiet`, nobody else hears it."""
    record: list[str] = []
    records = _RECORDS.set((record,) if quiet else (*_RECORDS.get(), record))
    is_quiet = _IS_QUIET.set(quiet or _IS_QUIET.get())
    try:
        yield record
    finally:
        _RECORDS.reset(records)
        _IS_QUIET.reset(is_quiet)


def listing(names: Iterable[object], most: int = 6) -> str:
    """Quote the first few of `names` and count the rest."""
    quoted = [repr(name) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def suggestion(
    name: object, known: Collection[object], cutoff: float = 0.5, otherwise: str | None = None
) -> str:
    """A sentence that offers the nearest of `known`, or by default lists them if none is near."""
    spelled = {str(candidate).lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(str(name).lower(), spelled, n=1, cutoff=cutoff)
    if nearest:
        return f"Did you mean {spelled[nearest[0]]!r}?"
    return f"Choose from {listing(known, most=12)}." if otherwise is None else otherwise


def require_choice(option: str, value: object, choices: Collection[str]) -> None:
    """Refuse `value` unless it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise DataError(f"Unknown {option} {value!r}. {suggestion(value, choices)}")


def require_count(option: str, value: object, least: int = 1) -> None:
    """Refuse `value` unless it is a whole number of at least `least`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise DataError(f"{option} must be a whole number of at least {least}, not {value!r}.")


def require_level(level: float) -> None:
    """Refuse an interval's `level` unless it is a probability."""
    if not 0 < level < 1:
        raise DataError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
