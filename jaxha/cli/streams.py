"""Standard output and error that cannot stop a run, so that its files are still written."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO


class ForgivingStream:
    """A text stream that keeps the `error` of a closed pipe or a full disk in place of raising it."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._forgiving():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._forgiving():
            self._stream.flush()

    @contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = self.error or error
            # Or else Python's own last flush fails again, aloud.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def forgiving_streams() -> Iterator[ForgivingStream]:
    """Yields standard output. A stream that was closed from the start is None, and its text is dropped."""
    with open(os.devnull, "w") as nowhere:
        out: Any = ForgivingStream(sys.stdout or nowhere)
        err: Any = ForgivingStream(sys.stderr or nowhere)
        with redirect_stdout(out), redirect_stderr(err):
            yield out
