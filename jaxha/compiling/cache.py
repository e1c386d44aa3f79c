"""Keeps compiled programs on disk, so that a script's second run is quick.

An entry is found by a hash of the traced program itself, so no change in a model, in a global that it reads,
or in jaxha can meet a stale one. This file chooses the folder, and stores the entries safely.
"""

import functools
import hashlib
import os
import platform
import stat
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache

_MOST_BYTES = 1_000_000_000
_DIGEST_BYTES = hashlib.sha256().digest_size
_OFF = ("off", "0", "false", "no")
_FOLDER, _THRESHOLD = "jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"
_JAX_THRESHOLD = 1.0

_deciding = threading.Lock()


class _State:
    is_decided = False
    folder: str | None = None
    store: "Store | None" = None


def enable() -> None:
    """Use jaxha's folder, unless the user has chosen another or none. They may still do so later."""
    with _deciding:
        if not _State.is_decided:
            _State.is_decided = True
            if _is_wanted() and _use_our_store() and (folder := _private_folder()):
                _State.folder, _State.store = str(folder), Store(folder)
                jax.config.update(_FOLDER, _State.folder)
                if _has_default_threshold():
                    jax.config.update(_THRESHOLD, 0.0)
                reset_cache()
        elif _State.folder and jax.config.values[_FOLDER] != _State.folder:
            _State.folder = _State.store = None
            reset_cache()


def own_store() -> "Store | None":
    """The entries in jaxha's folder, while that is the cache in use."""
    return _State.store if jax.config.values["jax_enable_compilation_cache"] else None


def _is_wanted() -> bool:
    is_off = (
        os.environ.get("JAXHA_CACHE", "").lower() in _OFF
        or not jax.config.values["jax_enable_compilation_cache"]
    )
    return not is_off and jax.config.values[_FOLDER] is None


def _has_default_threshold() -> bool:
    return jax.config.values[_THRESHOLD] == _JAX_THRESHOLD and _THRESHOLD.upper() not in os.environ


@contextmanager
def keeping_small_programs() -> Iterator[None]:
    """Lifts JAX's default of keeping only what took a second to compile, for this thread alone."""
    try:
        from jax._src.config import persistent_cache_min_compile_time_secs as threshold
    except ImportError:
        yield
        return
    with threshold(0.0 if _has_default_threshold() else threshold.value):
        yield


def _use_our_store() -> bool:
    """JAX's own store writes in place, never mends an entry, and has no public hook."""
    try:
        from jax._src import compilation_cache

        theirs: Callable[[str], Any] = compilation_cache.get_file_cache
    except (ImportError, AttributeError):
        return False
    hooks: Any = compilation_cache
    hooks.get_file_cache = lambda path: (_State.store, path) if path == _State.folder else theirs(path)
    return True


def _private_folder() -> Path | None:
    """The user's cache folder or, if that cannot be written, one among the temporary files."""
    for place in (_under_home, _under_temporary):
        with suppress(OSError, RuntimeError):
            folder = place()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # An entry is machine code, so no one else may be able to put one there.
            if _is_ours(folder.lstat()) and _is_ours(folder.stat()) and os.access(folder, os.W_OK):
                if stat.S_IMODE(folder.stat().st_mode) != 0o700:
                    folder.chmod(0o700)
                return folder
    return None


def _under_home() -> Path:
    chosen = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (chosen if chosen.is_absolute() else Path.home() / ".cache") / "jaxha"


def _under_temporary() -> Path:
    return Path(tempfile.gettempdir(), f"jaxha-cache-{os.getuid() if hasattr(os, 'getuid') else ''}")


def _is_ours(status: os.stat_result) -> bool:
    return not hasattr(os, "geteuid") or status.st_uid == os.geteuid()


class Store:
    """Entries that appear whole or not at all, and carry a checksum. Past the limit, the least used go.

    No trouble with the disk is an error: the program is then compiled again.
    """

    def __init__(self, folder: Path) -> None:
        self._path, self._room = folder, 0
        self._is_bypassed = ContextVar("bypassed", default=False)

    @contextmanager
    def bypassed(self) -> Iterator[None]:
        """Meanwhile this thread finds nothing, and keeps nothing."""
        token = self._is_bypassed.set(True)
        try:
            yield
        finally:
            self._is_bypassed.reset(token)

    def _file(self, key: str) -> Path:
        return self._path / f"{key}-{_processor()}"

    def get(self, key: str) -> bytes | None:
        if self._is_bypassed.get():
            return None
        try:
            with self._file(key).open("rb") as file:
                digest, value = file.read(_DIGEST_BYTES), file.read()
                if not _is_ours(os.fstat(file.fileno())) or digest != _digest(key, value):
                    return None
        except OSError:
            return None
        with suppress(OSError):
            os.utime(self._file(key))
        return value

    def put(self, key: str, value: bytes) -> None:
        if self._is_bypassed.get():
            return
        with suppress(OSError):
            self._path.mkdir(mode=0o700, exist_ok=True)
            handle, draft = tempfile.mkstemp(dir=self._path, prefix="draft-")
            try:
                with open(handle, "wb") as file:
                    file.write(_digest(key, value) + value)
                os.replace(draft, self._file(key))
            finally:
                Path(draft).unlink(missing_ok=True)
            self._room -= _DIGEST_BYTES + len(value)
            if self._room < 0:
                self._room = self._make_room()

    def _make_room(self) -> int:
        """How much to write before looking again: a part of the room, since other processes write too."""
        limit = jax.config.values["jax_compilation_cache_max_size"]
        limit, entries = _MOST_BYTES if limit < 0 else limit, []
        for entry in os.scandir(self._path):
            with suppress(OSError):
                if entry.is_file():
                    entries.append((entry.stat().st_mtime, entry.stat().st_size, entry.path))
        total = sum(size for _, size, _ in entries)
        for _, size, path in sorted(entries):
            if total > 0.9 * limit:
                Path(path).unlink(missing_ok=True)
                total -= size
        return (limit - total) // 10


def _digest(key: str, value: bytes) -> bytes:
    return hashlib.sha256(key.encode() + value).digest()


@functools.cache
def _processor() -> str:
    """Machines of a cluster share a home, but may not run each other's instructions."""
    features = platform.machine()
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        features += next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return hashlib.sha256(features.encode()).hexdigest()[:8]
