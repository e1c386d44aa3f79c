"""Keeps compiled programs on disk, so that a script's second run is quick.

An entry is found by a hash of the traced program itself, so no change in a model, in a global that it reads,
or in jaxha can meet a stale one. This file chooses the folder, and stores the entries safely. JAX's own
cache, which would serve the whole process, is left as the user set it.
"""

import functools
import hashlib
import os
import platform
import stat
import tempfile
from contextlib import suppress
from pathlib import Path

from jaxha.numerics.platform import config

_MOST_BYTES = 1_000_000_000
_DIGEST_BYTES = hashlib.sha256().digest_size
_OFF = ("off", "0", "false", "no")


def own_store() -> "Store | None":
    """The entries in jaxha's folder, unless the user wants no cache."""
    is_off = os.environ.get("JAXHA_CACHE", "").lower() in _OFF or not config.jax_enable_compilation_cache
    return None if is_off else _store(config.jax_compilation_cache_dir)


@functools.cache
def _store(chosen: str | None) -> "Store | None":
    folder = _private_folder(chosen)
    return Store(folder) if folder else None


def _private_folder(chosen: str | None = None) -> Path | None:
    """The first that can be written: in the folder `chosen` for JAX, in the user's, or a temporary one."""
    local = [lambda: Path(chosen, "jaxha").absolute()] if chosen and "://" not in chosen else []
    for place in (*local, _under_home, _under_temporary):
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

    def _file(self, key: str) -> Path:
        return self._path / f"{key}-{_processor()}"

    def get(self, key: str) -> bytes | None:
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
        limit = config.values.get("jax_compilation_cache_max_size", -1)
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
