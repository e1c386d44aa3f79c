"""Waiting for XLA in such a way that Ctrl-C ends the wait. XLA itself cannot be stopped inside a piece."""

import ctypes
import functools
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax

from jaxha.numerics import platform

# With more states than this, one piece can run for seconds.
_MANY_STATES = 50_000
_SECONDS_BETWEEN_LOOKS = 0.002

_stop: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


@contextmanager
def stopped_by(event: threading.Event) -> Iterator[None]:
    """Ctrl-C reaches only the main thread. This one's programs raise CancelledError once `event` is set."""
    token = _stop.set(event)
    try:
        yield
    finally:
        _stop.reset(token)


def check_stop() -> None:
    if (stop := _stop.get()) is not None and stop.is_set():
        raise CancelledError


def is_slow(states: int) -> bool:
    return states > _MANY_STATES


def finished(results: Any, watchfully: bool) -> Any:
    """`results`, once they are computed. Only a thread that waits `watchfully` can be stopped meanwhile."""
    if watchfully and (stop := _stop.get()) is not None:
        for array in jax.tree.leaves(results):
            while not array.is_ready():
                if stop.wait(_SECONDS_BETWEEN_LOOKS):
                    raise CancelledError
    return jax.block_until_ready(results)


@contextmanager
def abandonable() -> Iterator[None]:
    """After an interruption, the process may exit while XLA is still at work."""
    try:
        yield
    except (KeyboardInterrupt, CancelledError):
        _never_free(platform.devices()[0].client)
        raise


@functools.cache
def _never_free(client: Any) -> None:
    # Python frees it on exit, and that waits for all that it runs.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(client))
