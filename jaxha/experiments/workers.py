"""Running a sweep's chunks on threads, processes or a cluster, any of which may be lost."""

import itertools
import math
import pickle
import threading
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

import jaxha
from jaxha.compiling.compiler import cores
from jaxha.compiling.waiting import stopped_by
from jaxha.experiments import chunks, shipping, sizing
from jaxha.experiments.chunks import Arrays, Chunk
from jaxha.numerics import platform

Job = Callable[[Chunk], Any]
OnHold = Callable[[str | None], None]

# Enough chunks to keep a large cluster busy, without holding all of a sweep's at once.
_IN_FLIGHT = 2048
_SECONDS_BETWEEN_LOOKS = 1.0
# For a sweep this short, a worker's best size of chunk would not repay the wait for its answer.
_TOO_FEW_TO_ASK = 64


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


class UnfitWorker(BrokenExecutor):
    """A worker would not compute what this process does."""


class Workers:
    """An executor. The loss of its workers raises a BrokenExecutor of one line."""

    def __init__(self, pool: Any) -> None:
        self.pool, self._closed = pool, threading.Event()
        self.is_local = isinstance(pool, ThreadPoolExecutor)
        self._strange_replies: Counter[str | None] = Counter()

    def chunk_size(self, sample: Chunk, count: int, on_hold: OnHold) -> int:
        """For `count` points like those of `sample`, on the devices that will solve them."""
        share = sample._replace(size=math.ceil(count / self._count()))
        if self.is_local:
            return sizing.chunk_size(share)
        if count <= _TOO_FEW_TO_ASK:
            return sizing.CPU_POINTS
        ((_, _, reply),) = self._finished(sizing.chunk_size, [(None, share)], on_hold)
        return reply.value

    def run(
        self, tasks: Iterable[tuple[np.ndarray, Chunk]], on_hold: OnHold
    ) -> Iterator[tuple[np.ndarray, Arrays]]:
        """Chunks as they finish. `on_hold` hears what the work waits for, and None when it goes on."""
        with closing(self._finished(chunks.solve_chunk, tasks, on_hold)) as finished:
            for indices, chunk, reply in finished:
                yield indices, self._checked(chunk, reply)

    def _finished(
        self, job: Job, tasks: Iterable[tuple[Any, Chunk]], on_hold: OnHold
    ) -> Generator[tuple[Any, Chunk, Any], None, None]:
        tasks, held_by = iter(tasks), None
        pending: dict[Future[Any], tuple[Any, Chunk]] = {}
        try:
            with self._naming_losses():
                while True:
                    for label, chunk in itertools.islice(tasks, _IN_FLIGHT - len(pending)):
                        pending[self._submit(job, chunk)] = label, chunk
                    if not pending:
                        return
                    done = wait(pending, _SECONDS_BETWEEN_LOOKS, FIRST_COMPLETED).done
                    if not done and (hold := self._hold()) != held_by:
                        on_hold(held_by := hold)
                    # Failures last, so that the checkpoint gets all that has finished.
                    for future in sorted(done, key=_has_failed):
                        yield *pending.pop(future), self._result(future)
                        held_by = None
        finally:
            self._cancel(pending)

    def _result(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except Exception as error:
            if self.is_local or not (why := shipping.why_unfit(error)):
                raise
            raise UnfitWorker(
                f"a worker cannot take part ({why}). Every worker needs jaxha {jaxha.__version__}, and the "
                "modules that the model comes from"
            ) from None

    def _checked(self, chunk: Chunk, reply: Arrays | shipping.Reply) -> Arrays:
        """A worker's results. If its program is not ours, we solve the ends of chunks 1, 2, 4... again.

        Another device or version of JAX also gives another program, so only the numbers can tell.
        """
        if not isinstance(reply, shipping.Reply):
            return reply
        if reply.digest is not None and reply.digest == chunk.digest():
            return reply.value
        self._strange_replies[reply.digest] += 1
        if self._strange_replies[reply.digest].bit_count() == 1:
            ends = sorted({0, chunk.points - 1})
            ours = chunks.solve_chunk(chunk.only(ends)._replace(size=2, is_long=False))
            theirs = {name: values[ends] for name, values in reply.value.items()}
            if name := min(ours.keys() ^ theirs.keys(), default=chunks.differing(ours, theirs, chunk.tol)):
                raise UnfitWorker(
                    f"a worker's {type(chunk.model).__name__} gives another {name} than this process's. "
                    "Restart the workers, with the same copy of every module that the model uses; and this "
                    "process too, if a global has changed since it first solved the model"
                )
        return reply.value

    def _cancel(self, futures: Iterable[Future[Any]]) -> None:
        for future in futures:
            future.cancel()

    def _submit(self, job: Job, chunk: Chunk) -> Future[Any]:
        if not self.is_local:
            return self.pool.submit(pickle.loads, shipping.parcel(job, chunk))

        def until_closed(chunk: Chunk) -> Any:
            with stopped_by(self._closed):
                return job(chunk)

        return self.pool.submit(platform.with_these_settings(until_closed), chunk)

    def close(self) -> None:
        """Stop the chunks that threads are still solving. The executor stays open."""
        self._closed.set()

    def _count(self) -> int:
        """How many chunks are solved at once."""
        return getattr(self.pool, "_max_workers", 1)

    def _hold(self) -> str | None:
        """Why no chunk can finish for now, if that is known."""
        return None

    @contextmanager
    def _naming_losses(self) -> Iterator[None]:
        try:
            yield
        except UnfitWorker:
            raise
        except BrokenExecutor as error:
            raise type(error)("a worker was killed or could not start, as when memory runs out") from None


@contextmanager
def open_workers(executor: Any) -> Iterator[Workers]:
    """The workers of `executor`, which stays open, or else threads for all local cores."""
    if executor is None:
        with ThreadPoolExecutor(_local_threads()) as pool, closing(Workers(pool)) as workers:
            yield workers
    elif hasattr(executor, "get_executor"):
        from jaxha.experiments.cluster import Cluster

        yield Cluster(executor)
    else:
        with closing(Workers(executor)) as workers:
            yield workers


def _has_failed(future: Future[Any]) -> bool:
    return future.cancelled() or future.exception() is not None


def _local_threads() -> int:
    if platform.is_parallel() or len(platform.devices()) > 1:
        return 1
    return cores()
