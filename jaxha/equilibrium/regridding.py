"""Any model on another asset grid, whatever its `household` makes the grid from."""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.equilibrium.model import Model, as_instance_of, built, with_values
from jaxha.equilibrium.parameters import Parameter, declarations
from jaxha.equilibrium.variants import with_household
from jaxha.households.interface import Household, Prices

_MOST_NEW_NODES = 300


class Finer(NamedTuple):
    """Each gap cut into `parts` equal ones."""

    asset: str
    parts: int

    def nodes(self, grid: Array) -> Array:
        return jnp.append(
            grid[:-1, None] + jnp.diff(grid)[:, None] * np.arange(self.parts) / self.parts, grid[-1]
        )

    def adjust(self, model: Model, top: Array) -> Model:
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

    def adjust(self, model: Model, top: Array) -> Model:
        return with_top(model, self.asset, top)


def with_top(model: Model, asset: str, top: Array) -> Model:
    """`model` with another a_max or b_max, if it has one: a budget may taper returns towards it."""
    name = f"{asset}_max"
    return with_values(model, {name: top}) if isinstance(declarations(model).get(name), Parameter) else model


def regridded(model: Model, change: Finer | Longer) -> Model:
    return as_instance_of(_subclass(type(model), change), model)


@functools.lru_cache
def _subclass(kind: type[Model], change: Finer | Longer) -> type[Model]:
    """One class for each change, so that its compiled program is found again."""

    def household(model: Model, arguments: Prices) -> Household:
        nodes = change.nodes(built(model, arguments).asset_grids[change.asset])
        return built(change.adjust(model, nodes[-1]), arguments).on_grids({change.asset: nodes})

    return with_household(kind, household, kind.__name__)
