"""Solving one chunk of a sweep, on all the devices of a machine."""

import math
from collections import OrderedDict
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from jaxha import doubts
from jaxha.compiling.fingerprints import digest
from jaxha.compiling.programs import program
from jaxha.equilibrium.model import Model, state_shape
from jaxha.equilibrium.program import solved
from jaxha.numerics import platform
from jaxha.numerics.precision import acceptable_error

Arrays = dict[str, np.ndarray]

MOST_IN_PARTS = 15
_CPU_CHUNK = 8
_GPU_STATES = 2_000_000


def default_chunk_size(model: Model, count: int) -> int:
    """Small on a CPU, to balance the cores; on a GPU as large as fits in about a gigabyte."""
    per_device = _CPU_CHUNK
    if platform.is_parallel():
        states = math.prod(state_shape(model))
        per_device = max(1, min(_GPU_STATES // states, count))
    return per_device * len(platform.devices())


class Chunk(NamedTuple):
    """Some `points`, for a program that is compiled for `size` of them. No `results` means all."""

    model: Model
    columns: Mapping[str, np.ndarray]
    points: int
    size: int
    results: tuple[str, ...]
    tol: float
    # A short sweep uses the parts that `solve` has compiled. A long one gets a program of its own, since
    # Python's share of each solve does not spread over the cores.
    is_long: bool

    def arguments(self) -> tuple[Any, ...]:
        devices = len(platform.devices())
        lanes = -(-self.size // devices) * devices
        padded = {
            name: np.resize(values, (lanes, *values.shape[1:])) for name, values in self.columns.items()
        }
        # A lane with a NaN tolerance ends at once, so padding costs no time.
        return (
            self.model,
            padded,
            np.where(np.arange(lanes) < self.points, self.tol, np.nan),
        )

    @property
    def options(self) -> dict[str, Any]:
        return {"results": self.results, "devices": tuple(platform.devices())}

    def trace(self) -> Any:
        return _chunk.shapes(*self.arguments(), **self.options)

    def digest(self) -> str | None:
        """The same in two processes only if they would compute the same."""
        return digest(_chunk.whole.trace(*self.arguments(), **self.options).jaxpr)

    def only(self, members: Any) -> "Chunk":
        """Some of the points, for the same program."""
        positions = np.arange(self.points)[members]
        columns = {name: values[positions] for name, values in self.columns.items()}
        return self._replace(columns=columns, points=len(positions))


def differing(ours: Arrays, theirs: Arrays, tol: float) -> str | None:
    """The first result that two solves of the same points both have, and do not agree on."""
    error = 10 * max(tol, acceptable_error())
    for name in [name for name in ours if name in theirs and name not in doubts.DOUBTS]:
        if not np.allclose(ours[name], theirs[name], error, error, equal_nan=True):
            return name
    return None


def solve_chunk(chunk: Chunk) -> Arrays:
    run = _chunk.whole if chunk.is_long or len(platform.devices()) > 1 else _chunk
    rows = run(*chunk.arguments(), **chunk.options)
    return {name: np.asarray(values)[: chunk.points] for name, values in rows.items()}


@program(lambda model, *_, **__: math.prod(state_shape(model)), ("results", "devices"))
def _chunk(
    model: Model, columns: dict[str, Array], tols: Array, *, results: tuple[str, ...], devices: tuple
) -> Mapping[str, Array]:
    def on_one_device(model: Model, columns: dict[str, Array], tols: Array) -> Mapping[str, Array]:
        return platform.map_lanes(partial(_solve_point, model, results), columns, tols)

    if len(devices) == 1:
        return on_one_device(model, columns, tols)
    split = PartitionSpec("points")
    return jax.shard_map(
        on_one_device,
        mesh=Mesh(np.array(devices), ("points",)),
        in_specs=(PartitionSpec(), split, split),
        out_specs=split,
        check_vma=False,
    )(model, columns, tols)


def _solve_point(
    model: Model, results: tuple[str, ...], values: dict[str, Array], tol: Array
) -> Mapping[str, Array]:
    equilibrium = solved(model.replace(**values), tol)
    row = OrderedDict((name, equilibrium[name]) for name in results or equilibrium.results)
    row.update((f"residual_{name}", residual) for name, residual in equilibrium.residuals.items())
    row.update(doubts.fields_of(equilibrium), status=equilibrium.status)
    return row
