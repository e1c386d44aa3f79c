"""`sweep`: stationary equilibria over many parameter values."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxha.compiling.errors import OutOfMemory
from jaxha.equilibrium.metadata import attributes
from jaxha.equilibrium.model import Model
from jaxha.equilibrium.reading import warn_of_unread_parameters
from jaxha.equilibrium.stationary import require_model, tolerance
from jaxha.experiments import chunks, sizing
from jaxha.experiments.checkpoint import Checkpoint
from jaxha.experiments.chunks import Arrays, Chunk
from jaxha.experiments.points import MAX_POINTS, Points, collect
from jaxha.experiments.workers import OnHold, Workers, check_executor, open_workers
from jaxha.fitting.builder import Builder, require_settable
from jaxha.outcomes.doubts import DOUBTS, warn_of_many
from jaxha.outcomes.failures import Status, warn
from jaxha.output.progress import progress_bar
from jaxha.primitives.checks import as_count, as_names, require_kind


def sweep(
    model: Model,
    /,
    *,
    points: Any = None,
    results: Sequence[str] = (),
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Any = None,
    chunk_size: int | None = None,
    tol: float | None = None,
    progress: bool | None = None,
    **axes: Any,
) -> xr.Dataset:
    """Solve `model` on the grid that `axes` span, as in `tau=[0.11, 0.12]`, or at a list of `points`.

    Each point is solved from scratch, so it equals `solve` there whatever its neighbours are.

    Args:
        model: The model, with the values of all other parameters.
        points: A list of dicts, a dict of lists, a DataFrame or the path of a table.
        results: The names of those to keep; all by default.
        checkpoint: A folder in which finished chunks are kept. A second call resumes from them.
        executor: A Dask client or a `concurrent.futures` executor. By default the work goes to all local
            cores or GPUs.
        chunk_size: How many points are solved, and saved, at a time. On a GPU, by default as many as fit.
        tol: As for `solve`.
        progress: Whether to show it; by default only where someone watches.
        **axes: The values of each parameter of the grid.

    Returns:
        A dataset of the results, with `ok`, `status`, the residuals, and the doubts of an `Equilibrium`, such
        as `top_mass`.
    """
    require_model(model)
    check_executor(executor)
    require_kind("checkpoint", checkpoint or "", str | os.PathLike, "the path of a folder")
    plan = _Plan(model, collect(model, axes, points), results, chunk_size, tol)
    store = Checkpoint(Path(checkpoint), model, plan.points, plan.results, plan.tol) if checkpoint else None
    table = _Table(plan.points.count)
    if store:
        _read(store, table)
    with (
        _telling_how_to_resume(store, table),
        progress_bar("sweep", plan.points.count, progress) as update,
        open_workers(executor) as workers,
    ):

        def on_hold(why: str | None) -> None:
            update(int(table.done.sum()), why or "running", urgent=True)

        if store:
            _verify(store, plan, workers, table, on_hold)
        for indices, arrays in plan.solve(np.flatnonzero(~table.done), workers, on_hold):
            if store:
                store.write(indices, arrays)
            table.add(indices, arrays)
            unkept = store and not store.is_complete
            update(int(table.done.sum()), "points, not all in the checkpoint" if unkept else "points")
    warn_of_many(table.columns, "points", plan.tol, table.columns["status"] == Status.OK)
    return _dataset(model, plan.points, table.columns)


class _Plan:
    """A sweep, cut into chunks."""

    def __init__(
        self, model: Model, points: Points, results: Sequence[str], chunk_size: int | None, tol: float | None
    ) -> None:
        self.model, self.points, self.tol = model, points, tolerance(tol)
        self.results = as_names("results", results)
        self.chunk_size = None if chunk_size is None else as_count("chunk_size", chunk_size, 1, MAX_POINTS)
        self._counts: dict[tuple[Any, ...], int] = {}
        self._sizes: dict[tuple[Any, ...], int] = {}
        # Mistakes in names and shapes should surface now, not hours into the run.
        for settings, members in points.by_setting(np.arange(points.count)):
            first = self._task(settings, members[:1], self.chunk_size or sizing.CPU_POINTS)
            for name, value in settings.items():
                if getattr(first.model, name) != value:
                    raise ValueError(f"{type(model).__name__} sets {name} itself, so it cannot be swept")
            values = {name: x[0] for name, x in first.columns.items()}
            require_settable(Builder(first.model, None, tuple(values)), values, "swept")
            first.trace()
            self._counts[tuple(settings.values())] = len(members)
        # What one setting leaves unread, another may read.
        if not points.settings:
            warn_of_unread_parameters(model.replace(**values), also=values)

    def _task(self, settings: Mapping[str, Any], indices: np.ndarray, size: int) -> Chunk:
        model = self.model.replace(**settings)
        columns = {name: values for name, values in self.points.at(indices).items() if name not in settings}
        is_long = self.points.count > chunks.MOST_IN_PARTS
        return Chunk(model, columns, len(indices), size, self.results, self.tol, is_long)

    def solve(
        self, indices: np.ndarray, workers: Workers, on_hold: OnHold
    ) -> Iterator[tuple[np.ndarray, Arrays]]:
        """These points' results, chunk by chunk."""

        def tasks() -> Iterator[tuple[np.ndarray, Chunk]]:
            for settings, members in self.points.by_setting(indices) if indices.size else ():
                key, idle = tuple(settings.values()), self._task(settings, members[:1], 1)._replace(points=0)
                if key not in self._sizes:
                    self._sizes[key] = self.chunk_size or workers.chunk_size(idle, self._counts[key], on_hold)
                size = self._sizes[key]
                if workers.is_local and len(members) > size:
                    # Or else each thread would start to compile.
                    chunks.solve_chunk(idle._replace(size=size))
                for start in range(0, len(members), size):
                    part = members[start : start + size]
                    yield part, self._task(settings, part, size)

        return workers.run(tasks(), on_hold)


class _Table:
    """The results so far, over the flattened sweep."""

    def __init__(self, count: int) -> None:
        self.done = np.zeros(count, bool)
        self.columns: Arrays = {}
        # Which points have just these columns. Those from a checkpoint may have others than a new solve.
        self._having: dict[frozenset[str], np.ndarray] = defaultdict(lambda: np.zeros(count, bool))

    def add(self, indices: np.ndarray, arrays: Arrays) -> None:
        for name, values in arrays.items():
            if name not in self.columns:
                self.columns[name] = np.full(self.done.size, np.nan)
            self.columns[name][indices] = values
        self.done[indices] = self._having[frozenset(arrays)][indices] = True

    def lacking(self, names: Sequence[str]) -> np.ndarray:
        """Which of the finished points lack some of these columns."""
        lacking = self.done.copy()
        for columns, points in self._having.items():
            if columns.issuperset(names):
                lacking &= ~points
        return lacking


@contextmanager
def _telling_how_to_resume(store: Checkpoint | None, table: _Table) -> Iterator[None]:
    try:
        yield
    except (BrokenExecutor, KeyboardInterrupt, OutOfMemory) as error:
        advice = (
            f"Run the same sweep again to resume from {store.folder}"
            if store
            else "Run it again with a checkpoint folder (checkpoint= or --checkpoint) to be able to resume"
        )
        done = f"{table.done.sum():,} of {table.done.size:,} points were done"
        error.args = (f"{str(error) or 'interrupted'}; {done}. {advice}",)
        raise


def _read(store: Checkpoint, table: _Table) -> None:
    for indices, arrays in store.read():
        table.add(indices, arrays)
    # A finished sweep may be read from a folder that is read-only or full.
    if not table.done.all():
        store.check_writable(int(table.done.argmin()))


def _verify(store: Checkpoint, plan: _Plan, workers: Workers, table: _Table, on_hold: OnHold) -> None:
    """Solve one finished point again: only that shows a change in the equations."""
    if not table.done.any():
        return
    solved = table.columns["status"] == Status.OK
    finished = np.flatnonzero(solved if solved.any() else table.done)
    # Not the first, where a parameter is often zero and hides the terms that it multiplies.
    witness = finished[[len(finished) // 2]]
    ((_, fresh),) = plan.solve(witness, workers, on_hold)
    stored = {name: x[witness] for name, x in table.columns.items() if not table.lacking([name])[witness]}
    if name := chunks.differing(fresh, stored, plan.tol):
        raise store.refusal(f"the model now gives another {name}")
    gained = [name for name in fresh if name not in DOUBTS and table.lacking([name]).any()]
    if not store.is_from_earlier_release:
        table.done &= ~table.lacking(gained)
    elif gained:
        warn(
            f"an earlier release solved {table.lacking(gained).sum():,} of the points in {store.folder}, and "
            f"they have NaN for {', '.join(gained)}; name another folder to solve them again"
        )
    table.columns = {name: np.full(table.done.size, np.nan) for name in fresh} | table.columns


def _dataset(model: Model, points: Points, columns: Arrays) -> xr.Dataset:
    codes = columns.pop("status").astype(int)
    columns |= {
        "ok": codes == Status.OK,
        "status": np.array([str(status) for status in Status], object)[codes],
    }
    dimensions, shape = tuple(points.sizes), tuple(points.sizes.values())
    coordinates = points.coordinates()
    variables = {name: (dimensions, values.reshape(shape)) for name, values in columns.items()}
    return xr.Dataset(
        {name: variable for name, variable in variables.items() if name not in coordinates},
        coordinates,
        attributes("sweep", model),
    )
