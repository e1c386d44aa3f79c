"""Running a sweep's chunks on threads, processes or a cluster, any of which may be lost."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

import numpy as np

from jaxha.compiling.compiler import cores
from jaxha.experiments import chunks, shipping
from jaxha.numerics import platform

Arrays = dict[str, np.ndarray]
# Enough chunks to keep a large cluster busy, without holding all of a sweep's at once.
_IN_FLIGHT = 2048
_SECONDS_BETWEEN_LOOKS = 1.0


def check_executor(executor: Any) -> None:
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ValueError(f"executor must be a Dask client or a concurrent.futures executor, not {executor!r}")
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() == "fork":
        raise ValueError(
            "this executor forks, and JAX hangs in a forked process. Leave out executor= to use every core, "
            'or pass ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) from under '
            '`if __name__ == "__main__":`'
        )


class Workers:
    """An executor. The loss of its workers raises a BrokenExecutor of one line."""

    def __init__(self, pool: Any) -> None:
        self.pool = pool

    def run(
        self, tasks: Iterable[tuple[np.ndarray, chunks.Chunk]], on_hold: Callable[[str | None], None]
    ) -> Iterator[tuple[np.ndarray, Arrays]]:
        """Chunks as they finish. `on_hold` hears what the work waits for, and None when it goes on."""
        tasks, held_by = iter(tasks), None
        pending: dict[Future[Arrays], np.ndarray] = {}
        try:
            with self._naming_losses():
                while True:
                    for indices, chunk in itertools.islice(tasks, _IN_FLIGHT - len(pending)):
                        pending[self._submit(chunk)] = indices
                    if not pending:
                        return
                    done = wait(pending, _SECONDS_BETWEEN_LOOKS, FIRST_COMPLETED).done
                    if not done and (hold := self._hold()) != held_by:
                        on_hold(held_by := hold)
                    # Failures last, so that the checkpoint gets all that has finished.
                    for future in sorted(done, key=_has_failed):
                        yield pending.pop(future), future.result()
                        held_by = None
        finally:
            self._cancel(pending)

    def _cancel(self, futures: Iterable[Future[Arrays]]) -> None:
        for future in futures:
            future.cancel()

    def _submit(self, chunk: chunks.Chunk) -> Future[Arrays]:
        if isinstance(self.pool, ThreadPoolExecutor):
            return self.pool.submit(platform.with_these_settings(chunks.solve_chunk), chunk)
        return self.pool.submit(shipping.solve_packed, shipping.pack(chunk))

    def _hold(self) -> str | None:
        """Why no chunk can finish for now, if that is known."""
        return None

    @contextmanager
    def _naming_losses(self) -> Iterator[None]:
        try:
            yield
        except BrokenExecutor as error:
            raise type(error)("a worker was killed or could not start, as when memory runs out") from None


@contextmanager
def open_workers(executor: Any) -> Iterator[Workers]:
    """The workers of `executor`, which stays open, or else threads for all local cores."""
    if executor is None:
        with ThreadPoolExecutor(_local_threads()) as pool:
            yield Workers(pool)
    elif hasattr(executor, "get_executor"):
        from jaxha.experiments.cluster import Cluster

        yield Cluster(executor)
    else:
        yield Workers(executor)


def _has_failed(future: Future[Arrays]) -> bool:
    return future.cancelled() or future.exception() is not None


def _local_threads() -> int:
    if platform.is_parallel() or len(platform.devices()) > 1:
        return 1
    return cores()
