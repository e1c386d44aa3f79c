"""The workers of a Dask cluster. Only a sweep that is given a client imports this."""

from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from distributed import KilledWorker

from jaxha.experiments.workers import Workers

_SECONDS_FOR_AN_ANSWER = 5


class SchedulerLost(BrokenExecutor, CancelledError):
    """Also a CancelledError, which is what Dask raises."""


class WorkersKilled(BrokenExecutor, KilledWorker):
    """Also Dask's own error, but with a plain message."""

    def __init__(self, message: str) -> None:
        Exception.__init__(self, message)

    def __str__(self) -> str:
        return self.args[0]


class Cluster(Workers):
    def __init__(self, client: Any) -> None:
        super().__init__(client.get_executor(pure=False))
        # A client forgets the address when it loses its scheduler.
        self.client, self.address = client, getattr(client.scheduler, "address", None)

    def _cancel(self, futures: Iterable[Any]) -> None:
        # Each would wait in vain for a scheduler that is gone.
        if self.client.status == "running":
            super()._cancel(futures)

    def _count(self) -> int:
        with self._naming_losses(), suppress(OSError):
            return max(len(self.client.nthreads(callback_timeout=_SECONDS_FOR_AN_ANSWER)), 1)
        return 1

    def _hold(self) -> str | None:
        if self.client.status != "running":
            raise CancelledError
        try:
            threads = self.client.nthreads(callback_timeout=_SECONDS_FOR_AN_ANSWER)
        except OSError:
            return "waiting for the scheduler"
        return None if threads else "waiting for workers"

    @contextmanager
    def _naming_losses(self) -> Iterator[None]:
        try:
            yield
        except KilledWorker:
            raise WorkersKilled("each worker that took one chunk died, as when memory runs out") from None
        except Exception as error:
            # What a client without a scheduler raises depends on the call and on Dask's version.
            if self.client.status == "running" and not isinstance(error, CancelledError):
                raise
            where = f" at {self.address}" if self.address else ""
            raise SchedulerLost(f"the Dask scheduler{where} was lost, or dropped the work") from None
