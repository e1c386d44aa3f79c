"""Bounds the programs that a process keeps in memory. One that was dropped is traced again when it is needed.

JAX keeps all that it compiled for a function as long as the function lives. Each kernel takes some memory
mappings, and Linux aborts a process that has too many.
"""

import gc
import os
import sys
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar

import jax

Kept = TypeVar("Kept")

_LIMIT = "JAXHA_PROGRAMS"
_MOST_PROGRAMS = 24
# Each leaves behind the traces of the library's functions that it called: a quarter of its memory.
_MOST_DROPPED = 48
_MOST_MAPPINGS = 40_000
# Counting them takes milliseconds, and compiling adds only some thousands meanwhile.
_SECONDS_BETWEEN_COUNTS = 5
_MAPPINGS, _MAPPINGS_ALLOWED = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")

_lock = threading.Lock()
_programs: OrderedDict[Hashable, Any] = OrderedDict()


class _State:
    next_count = 0.0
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
        _State.next_count = 0.0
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
    """Now and then drop what jaxha's other jitted functions hold, and near the limit every program too."""
    if time.monotonic() < _State.next_count:
        return
    _State.next_count, most = time.monotonic() + _SECONDS_BETWEEN_COUNTS, _most_mappings()
    is_full = _mappings() > max(most, _State.lasting + most / 8)
    if is_full:
        with _lock:
            _programs.clear()
    if is_full or _State.dropped > _MOST_DROPPED:
        _clear_own_functions()
        gc.collect()
        _State.dropped, _State.lasting = 0, _mappings()


def _clear_own_functions() -> None:
    """One by one, since JAX can otherwise clear only the user's with them."""
    jitted = type(jax.jit(_mappings))
    for module in [module for name, module in sys.modules.copy().items() if name.startswith("jaxha.")]:
        for value in list(vars(module).values()):
            if isinstance(value, jitted) and value.__module__.startswith("jaxha."):
                getattr(value, "clear_cache", lambda: None)()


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
