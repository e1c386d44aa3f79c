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
from jaxha.equilibrium.model import Model, state_shape
from jaxha.equilibrium.stationary import equilibrium_program
from jaxha.numerics import platform

_CPU_CHUNK = 8
_GPU_STATES = 2_000_000


def default_chunk_size(model: Model, count: int) -> int:
    """Small on a CPU, to balance the cores; on a GPU as large as fits in about a gigabyte."""
    per_device = _CPU_CHUNK
    if platform.is_parallel():
        states = math.prod(state_shape(model))
        per_device = max(1, min(_GPU_STATES // states, count))
    return per_device * jax.local_device_count()


class Chunk(NamedTuple):
    """Some `points`, for a program that is compiled for `size` of them. No `results` means all."""

    model: Model
    columns: Mapping[str, np.ndarray]
    points: int
    size: int
    results: tuple[str, ...]
    tol: float

    def arguments(self) -> tuple[Any, ...]:
        devices = tuple(jax.local_devices())
        lanes = -(-self.size // len(devices)) * len(devices)
        padded = {
            name: np.resize(values, (lanes, *values.shape[1:])) for name, values in self.columns.items()
        }
        # A lane with a NaN tolerance ends at once, so padding costs no time.
        return (
            self.model,
            padded,
            np.where(np.arange(lanes) < self.points, self.tol, np.nan),
            self.results,
            devices,
        )

    def trace(self) -> Any:
        return _program.trace(*self.arguments())


def solve_chunk(chunk: Chunk) -> dict[str, np.ndarray]:
    return {name: np.asarray(values)[: chunk.points] for name, values in _program(*chunk.arguments()).items()}


@partial(jax.jit, static_argnums=(3, 4))
def _program(
    model: Model, columns: dict[str, Array], tols: Array, results: tuple[str, ...], devices: tuple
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
    for name in values.keys() & model.unknowns().keys():
        raise ValueError(f"{name} is an unknown of {type(model).__name__}, so it cannot be swept")
    equilibrium = equilibrium_program(model.replace(**values), None, tol)
    row = OrderedDict((name, equilibrium[name]) for name in results or equilibrium.results)
    row.update((f"residual_{name}", residual) for name, residual in equilibrium.residuals.items())
    row.update(doubts.fields_of(equilibrium), status=equilibrium.status)
    return row
