"""Bounds the programs that a process keeps in memory. One that was dropped is traced again when it is needed.

JAX keeps all that it compiled for a function as long as the function lives. Each kernel takes some memory
mappings, and Linux aborts a process that has too many.
"""

import functools
import gc
import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar

import jax

from jaxha.compiling.notice import COMPILED

Kept = TypeVar("Kept")

_LIMIT = "JAXHA_PROGRAMS"
_MOST_PROGRAMS = 24
# Each leaves behind the traces of the library's functions that it called: a quarter of its memory.
_MOST_DROPPED = 48
_MOST_MAPPINGS = 40_000
_MAPPINGS, _MAPPINGS_ALLOWED = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")

_lock = threading.Lock()
_programs: OrderedDict[Hashable, Any] = OrderedDict()


class _State:
    has_grown = False
    # The programs dropped since the last clearing, and the mappings that outlived it.
    dropped = lasting = 0


def kept(key: Hashable, make: Callable[[], Kept]) -> Kept:
    """make(), or what it gave before if `key` is among those used last."""
    with _lock:
        if (found := _programs.get(key)) is not None:
            _programs.move_to_end(key)
            return found
        most = _most_programs()
        found = _programs[key] = make()
        _State.has_grown = True
        if len(_programs) <= most:
            return found
        # Several at once, since a search for garbage takes a while.
        while len(_programs) > most - most // 4:
            _programs.popitem(last=False)
            _State.dropped += 1
    gc.collect()
    return found


def _most_programs() -> int:
    text = os.environ.get(_LIMIT) or str(_MOST_PROGRAMS)
    if not text.isdecimal() or int(text) < 1:
        raise ValueError(f"{_LIMIT} must be a whole number above 0, not {text!r}")
    return int(text)


def make_room() -> None:
    """Now and then clear all of JAX's caches, which also hold what is no `Program`."""
    _listen()
    if not _State.has_grown:
        return
    _State.has_grown, most = False, _most_mappings()
    if _State.dropped > _MOST_DROPPED or _mappings() > max(most, _State.lasting + most / 8):
        jax.clear_caches()
        gc.collect()
        _State.dropped, _State.lasting = 0, _mappings()


def _mappings() -> int:
    try:
        return _MAPPINGS.read_bytes().count(b"\n")
    except OSError:
        return 0


def _most_mappings() -> float:
    try:
        return min(_MOST_MAPPINGS, 0.6 * int(_MAPPINGS_ALLOWED.read_text()))
    except (OSError, ValueError):
        return _MOST_MAPPINGS


@functools.cache
def _listen() -> None:
    def note(event: str, *_: Any, **__: Any) -> None:
        _State.has_grown |= event == COMPILED

    jax.monitoring.register_event_duration_secs_listener(note)
