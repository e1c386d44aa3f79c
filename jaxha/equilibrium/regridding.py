"""Any model on another asset grid, whatever its `household` makes the grid from."""

import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.equilibrium.model import Model, parameter_values, with_values
from jaxha.equilibrium.parameters import Parameter, declarations
from jaxha.households.interface import Household

_MOST_NEW_NODES = 300


class Finer(NamedTuple):
    """Each gap cut into `parts` equal ones."""

    asset: str
    parts: int

    def nodes(self, grid: Array) -> Array:
        return jnp.append(
            grid[:-1, None] + jnp.diff(grid)[:, None] * np.arange(self.parts) / self.parts, grid[-1]
        )

    def adjust(self, model: Model) -> Model:
        return model


class Longer(NamedTuple):
    """The same nodes, and `added` more whose gaps grow at `growth`, out to `factor` times the span."""

    asset: str
    factor: float
    added: int
    growth: float

    @staticmethod
    def of(asset: str, grid: np.ndarray, factor: float) -> "Longer":
        """Gaps go on growing as they did, or faster where that would more than double the nodes."""
        gaps, most = np.diff(grid), min(len(grid), _MOST_NEW_NODES)
        growth = max(round(float(gaps[-1] / gaps[-min(2, len(gaps))]), 3), 1.0)
        distance = (factor - 1) * (grid[-1] - grid[0]) / gaps[-1]
        while (reach := np.cumsum(growth ** np.arange(1.0, most + 1)))[-1] < distance:
            growth += 0.002 * math.ceil(100 * (growth - 0.999))
        return Longer(asset, factor, int(np.searchsorted(reach, distance * (1 - 1e-9))) + 1, growth)

    def nodes(self, grid: Array) -> Array:
        reach = np.cumsum(self.growth ** np.arange(1.0, self.added + 1))
        return jnp.append(grid, grid[-1] + (self.factor - 1) * (grid[-1] - grid[0]) * reach / reach[-1])

    def adjust(self, model: Model) -> Model:
        return with_top(model, self.asset, self.nodes(model.household().asset_grids[self.asset])[-1])


def with_top(model: Model, asset: str, top: Array) -> Model:
    """`model` with another a_max or b_max, if it has one: a budget may taper returns towards it."""
    name = f"{asset}_max"
    return with_values(model, {name: top}) if isinstance(declarations(model).get(name), Parameter) else model


def regridded(model: Model, change: Finer | Longer) -> Model:
    return _as_instance_of(_subclass(type(model), change), model)


@functools.lru_cache
def _subclass(kind: type[Model], change: Finer | Longer) -> type[Model]:
    """One class for each change, so that its compiled program is found again."""

    def household(self: Model) -> Household:
        model = _as_instance_of(kind, self)
        nodes = change.nodes(model.household().asset_grids[change.asset])
        return change.adjust(model).household().with_grid(change.asset, nodes)

    make: Any = type(kind)
    return make(kind.__name__, (kind,), {"household": household, "__module__": kind.__module__})


def _as_instance_of(kind: type[Model], model: Model) -> Model:
    """Without the constructor, whose checks and conversions are done already."""
    twin = object.__new__(kind)
    for name, value in parameter_values(model).items():
        object.__setattr__(twin, name, value)
    return twin
