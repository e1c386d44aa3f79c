"""The unbounded coordinates t in which a model's unknowns are sought."""

import math
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.equilibrium.model import Model, with_unknowns
from jaxha.equilibrium.outline import outline, unknowns_of
from jaxha.equilibrium.parameters import declarations
from jaxha.equilibrium.unknowns import coordinate
from jaxha.numerics.coordinates import Coordinate


class SearchSpace:
    """Unknowns that replace parameters come first, since the guesses and bounds of the others follow them."""

    def __init__(self, model: Model) -> None:
        self.model, unknowns, declared = model, unknowns_of(model), declarations(model)
        self._shapes = {name: unknowns[name].shape for name in outline(model).outer}
        self.size = sum(map(math.prod, self._shapes.values()))
        self.parameters = {x: coordinate(x, unknowns[x], declared[x]) for x in self._shapes if x in declared}
        self._fixed = None if self.parameters else self._given({})

    @property
    def has_arrays(self) -> bool:
        return any(self._shapes.values())

    def _coordinates(self, parameters: dict[str, Array]) -> dict[str, Coordinate]:
        return self._fixed or self._given(parameters)

    def _given(self, parameters: dict[str, Array]) -> dict[str, Coordinate]:
        unknowns = unknowns_of(with_unknowns(self.model, parameters))
        return {name: self.parameters.get(name) or coordinate(name, unknowns[name]) for name in self._shapes}

    def unknowns(self, t: Array) -> dict[str, Array]:
        own = unpacked(t, self._shapes)
        parameters = {name: axis.value(own[name]) for name, axis in self.parameters.items()}
        axes = self._coordinates(parameters)
        return {name: axes[name].value(own[name]).reshape(shape) for name, shape in self._shapes.items()}

    def position(self, unknowns: Mapping[str, Array]) -> Array:
        axes = self._coordinates({name: unknowns[name] for name in self.parameters})
        return jnp.concatenate(
            [jnp.zeros(0), *(x.position(unknowns[name]).ravel() for name, x in axes.items())]
        )


def unpacked(rows: Array, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Array]:
    """Arrays of these shapes, whose entries are end to end along the first axis. Any other axis leads."""
    ends, found = np.cumsum([0, *map(math.prod, shapes.values())]), {}
    for (name, shape), first, last in zip(shapes.items(), ends, ends[1:], strict=False):
        found[name] = rows[first:last].T.reshape(*rows.shape[1:], *shape) if shape else rows[first]
    return found
