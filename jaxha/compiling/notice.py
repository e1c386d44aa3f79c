"""A sign of life during a long compilation, where someone watches: in a terminal or a notebook."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_PATIENCE = 1.5
# A pause shorter than this, as for tracing the next part, is the same wait to the user.
_PAUSE = 2.0


class _Notice:
    """One line on standard error that counts the seconds, and is wiped when nothing is being compiled."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.running = self.silenced = self.width = 0
        self.since = self.until = 0.0
        self.is_ticking = False

    @contextmanager
    def compiling(self) -> Iterator[None]:
        with self.lock:
            if not self.running and time.monotonic() - self.until > _PAUSE:
                self.since = time.monotonic()
            self.running += 1
            if not self.is_ticking and _is_watched():
                self.is_ticking = True
                threading.Thread(target=self._tick, daemon=True).start()
        try:
            yield
        finally:
            with self.lock:
                self.running, self.until = self.running - 1, time.monotonic()
                if not self.running:
                    self._show("")

    def _tick(self) -> None:
        while True:
            time.sleep(0.5)
            with self.lock:
                if not self.running:
                    self.is_ticking = False
                    return
                seconds = time.monotonic() - self.since
                if seconds > _PATIENCE and not self.silenced and _is_watched():
                    self._show(f"jaxha: compiling, {seconds:.0f} s")

    def _show(self, text: str) -> None:
        if text or self.width:
            with suppress(OSError, ValueError):
                sys.stderr.write(f"\r{text:<{self.width}}" + ("" if text else "\r"))
                sys.stderr.flush()
        self.width = len(text)


_notice = _Notice()
compiling = _notice.compiling


def _is_watched() -> bool:
    try:
        return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False


@contextmanager
def silenced() -> Iterator[None]:
    """While a progress bar shows life, or was refused."""
    _notice.silenced += 1
    try:
        yield
    finally:
        _notice.silenced -= 1
