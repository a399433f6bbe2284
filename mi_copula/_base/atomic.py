"""Check paths, and write a file whole or not at all."""

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from mi_copula._base.errors import DataError

PathLike = str | os.PathLike[str]
_NO_ROOM = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "the disk quota is used up",
    errno.EFBIG: "it would exceed the limit on a file's size",
}
_PROBE_BYTES = 2**16


def require_file(path: PathLike) -> Path:
    """`path`, if it is a file that can be read."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise DataError(f"{path} is not a file." if file.exists() else f"There is no file {path}.")
    if not os.access(file, os.R_OK):
        raise DataError(f"You do not have permission to read {path}.")
    return file


def require_destination(path: PathLike) -> Path:
    """`path` with links resolved, if a file can be put there."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise DataError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if target.exists() and not target.is_file():
        raise DataError(f"Cannot write {path}: it is a folder or a device, not a file.")
    return target


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary path beside `path`, which takes its place once it is whole on the disk."""
    target = require_destination(path)
    draft = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        try:
            yield draft
        except Exception:
            _require_room(draft)
            raise
        _flush(draft)
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise _failure(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def replacing_folder(path: PathLike) -> Iterator[Path]:
    """As `replacing`, for a folder. The caller has checked that any old one may go."""
    target = Path(path).expanduser().resolve()
    draft = require_destination(target.with_name(f".{secrets.token_hex(6)}{target.suffix}"))
    old = draft.with_suffix(".old")
    try:
        yield draft
        for file in filter(Path.is_file, draft.rglob("*")):
            _flush(file)
        if target.exists():
            target.rename(old)
        draft.rename(target)
    except OSError as error:
        raise _failure(path, error) from error
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        for folder in draft, old:
            shutil.rmtree(folder, ignore_errors=True)


def _flush(file: Path) -> None:
    """Some file systems report a lack of room only when made to store what they were given."""
    with file.open("r+b") as opened:
        os.fsync(opened.fileno())


def _require_room(draft: Path) -> None:
    """Raise the system's own error if the draft cannot grow, since libraries misreport that."""
    with draft.open("ab") as opened:
        opened.write(os.urandom(_PROBE_BYTES))
    _flush(draft)


def _failure(path: PathLike, error: OSError) -> DataError:
    cause = error.strerror or error
    if error.errno in _NO_ROOM:
        cause = f"{_NO_ROOM[error.errno]} ({os.strerror(error.errno)})"
    return DataError(f"Cannot write {path}: {cause}. Nothing was replaced.")
