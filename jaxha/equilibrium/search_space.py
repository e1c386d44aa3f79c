"""The unbounded coordinates t in which a model's unknowns are sought."""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from jaxha.equilibrium.model import Model, with_unknowns
from jaxha.equilibrium.parameters import declarations
from jaxha.equilibrium.unknowns import coordinate
from jaxha.numerics.coordinates import Coordinate


class SearchSpace:
    """Unknowns that replace parameters come first, since the guesses and bounds of the others follow them."""

    def __init__(self, model: Model) -> None:
        self.model, unknowns, declared = model, model.unknowns(), declarations(model)
        self.names = list(unknowns)
        self.parameters = {
            name: coordinate(name, unknown, declared[name])
            for name, unknown in unknowns.items()
            if name in declared
        }
        self._fixed = None if self.parameters else self._given({})

    def _coordinates(self, parameters: dict[str, Array]) -> dict[str, Coordinate]:
        return self._fixed or self._given(parameters)

    def _given(self, parameters: dict[str, Array]) -> dict[str, Coordinate]:
        unknowns = with_unknowns(self.model, parameters).unknowns()
        return {name: self.parameters.get(name) or coordinate(name, unknowns[name]) for name in self.names}

    def unknowns(self, t: Array) -> dict[str, Array]:
        own = dict(zip(self.names, t, strict=True))
        parameters = {name: axis.value(own[name]) for name, axis in self.parameters.items()}
        return {name: axis.value(own[name]) for name, axis in self._coordinates(parameters).items()}

    def position(self, unknowns: Mapping[str, Array]) -> Array:
        axes = self._coordinates({name: unknowns[name] for name in self.parameters})
        return jnp.stack([axis.position(unknowns[name]) for name, axis in axes.items()])
