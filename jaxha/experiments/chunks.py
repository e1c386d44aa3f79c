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

from jaxha.compiling.fingerprints import digest
from jaxha.compiling.programs import program
from jaxha.equilibrium.model import Model, population_size, state_shape
from jaxha.equilibrium.program import solved
from jaxha.equilibrium.terms import by_entry
from jaxha.numerics import platform
from jaxha.numerics.precision import acceptable_error
from jaxha.outcomes import doubts

Arrays = dict[str, np.ndarray]

MOST_IN_PARTS = 15
_MOST_STATES_WHOLE = 20_000
_RESIDUAL = "residual_"
# For each program that ran out of memory, the smaller size that did not.
_lanes_that_fit: dict[Any, int] = {}


class Chunk(NamedTuple):
    """Some `points`, for a program that is compiled for `size` of them. No `results` means all."""

    model: Model
    columns: Mapping[str, np.ndarray]
    points: int
    size: int
    results: tuple[str, ...]
    tol: float
    # A short sweep uses the parts that `solve` has compiled. A long one of a small model gets a program of
    # its own, since Python's share of each solve does not spread over the cores.
    is_long: bool

    def arguments(self) -> tuple[Any, ...]:
        # A lane with a NaN tolerance ends at once, so padding costs no time.
        dealt = self.dealt()
        columns = {name: values[dealt % len(values)] for name, values in self.columns.items()}
        return self.model, columns, np.where(dealt < self.points, self.tol, np.nan)

    def dealt(self) -> np.ndarray:
        """The point in each lane. The devices get them in turn, so that a short chunk is spread too."""
        devices = len(platform.devices())
        return np.arange(-(-self.size // devices) * devices).reshape(-1, devices).T.ravel()

    @property
    def options(self) -> dict[str, Any]:
        return {"results": self.results, "devices": tuple(platform.devices())}

    def trace(self) -> Any:
        return _chunk.trace(*self.arguments(), **self.options)

    def compiled(self) -> Any:
        return _chunk.compiled(*self.arguments(), **self.options)

    def digest(self) -> str | None:
        """The same in two processes only if they would compute the same."""
        return digest(self.trace().jaxpr)

    def only(self, members: Any) -> "Chunk":
        """Some of the points, for the same program."""
        positions = np.arange(self.points)[members]
        # A chunk of no points, which only compiles, keeps its values as padding.
        columns = {name: x[positions] if self.points else x for name, x in self.columns.items()}
        return self._replace(columns=columns, points=len(positions))


def differing(ours: Arrays, theirs: Arrays, tol: float) -> str | None:
    """The first result that two solves of the same points both have, and do not agree on."""
    error = 10 * max(tol, acceptable_error())
    for name in ours:
        # Residuals and doubts tell how a search went, which rounding may change.
        is_result = name in theirs and name not in doubts.DOUBTS and not name.startswith(_RESIDUAL)
        if is_result and not np.allclose(ours[name], theirs[name], error, error, equal_nan=True):
            return name
    return None


def solve_chunk(chunk: Chunk) -> Arrays:
    """The results at its points. If memory runs out it is solved in halves, and so are the later ones."""
    leaves, structure = jax.tree.flatten(chunk.model)
    key = structure, tuple(map(np.shape, leaves)), chunk.results, chunk.size
    size = _lanes_that_fit.get(key, chunk.size)
    while True:
        try:
            starts = range(0, max(chunk.points, 1), size)
            parts = [_at_once(chunk.only(slice(k, k + size))._replace(size=size)) for k in starts]
            break
        except MemoryError:
            if size <= len(platform.devices()):
                raise
            size = -(-size // 2)
    if size < chunk.size:
        _lanes_that_fit[key] = size
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _at_once(chunk: Chunk) -> Arrays:
    is_small = math.prod(state_shape(chunk.model)) <= _MOST_STATES_WHOLE
    is_whole = (chunk.is_long and is_small) or platform.is_parallel() or len(platform.devices()) > 1
    rows = (_chunk.whole if is_whole else _chunk)(*chunk.arguments(), **chunk.options)
    lanes = np.argsort(chunk.dealt())[: chunk.points]
    return {name: np.asarray(values)[lanes] for name, values in rows.items()}


@program(lambda model, *_, **__: population_size(model), ("results", "devices"))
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
    row.update((_RESIDUAL + name, residual) for name, residual in equilibrium.residuals.items())
    return OrderedDict(by_entry(row), **equilibrium.doubts, status=equilibrium.status)
