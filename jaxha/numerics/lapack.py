"""Keeps LAPACK to one thread while it factors a small matrix.

Its other threads would gain nothing, and then spin for a tenth of a second on the cores that XLA needs.
"""

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_MOST_ROWS = 1000

# A call that overlaps with another leaves the limit to that one.
_limiting = threading.Lock()


@contextmanager
def threads_for(rows: int) -> Iterator[None]:
    """For work on a dense matrix of this many rows, which must be finished inside the block."""
    if not 0 < rows <= _MOST_ROWS or not _limiting.acquire(blocking=False):
        yield
        return
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        _limiting.release()


@functools.cache
def _controller() -> Any:
    # JAX calls SciPy's copy, which must be loaded to be found.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
