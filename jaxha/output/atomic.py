"""Files that appear whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def check_destination(path: Path) -> None:
    """Raise if `path` is no place for a file."""
    try:
        if path.is_dir():
            raise ValueError(f"{path} is a folder, not a file")
        if path.exists() and not path.is_file():
            raise ValueError(f"cannot write {path}: it is a device or a pipe, not a file")
        if not path.parent.is_dir():
            raise ValueError(f"cannot write {path}: there is no folder {path.parent}")
    except OSError as error:
        raise ValueError(_complaint(path, error)) from None
    if not os.access(path.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: the folder is not writable")


def check_writable(path: Path) -> None:
    """Raise before a long run, if its result could not be written here. Only a trial shows a full disk."""
    check_destination(path)
    with _beside(path) as temporary:
        temporary.write_bytes(b"\0")


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yields a temporary path, which replaces `path` only if the block succeeds."""
    check_destination(path)
    with _beside(path) as temporary:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        os.replace(temporary, path)


@contextmanager
def _beside(path: Path) -> Iterator[Path]:
    """A temporary path that does not outlast the block. An OSError there is retold of `path`."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield temporary
    except OSError as error:
        message = _complaint(path, error)
        raise (OSError(error.errno, message) if error.errno else OSError(message)) from None
    finally:
        # On a read-only disk even a file that does not exist cannot be removed.
        with suppress(OSError):
            temporary.unlink()


def reason(error: BaseException) -> str:
    """An error's words, without the number in front of an OSError's."""
    return getattr(error, "strerror", None) or str(error)


def _complaint(path: Path, error: OSError) -> str:
    return f"cannot write {path}: {reason(error)}"
