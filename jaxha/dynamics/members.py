"""A batch of households along a path: each member is solved by itself, with one compiled program."""

from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.dynamics.households import Around, Households, Inputs, Outcome, around
from jaxha.equilibrium.model import built, members, shifted
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.variants import one_member
from jaxha.households.batch import entry
from jaxha.households.interface import Household
from jaxha.numerics.platform import map_lanes


class Members(Households):
    """Inputs and outcomes have the axes (period, member), but an input may be the same for all."""

    def __init__(self, equilibrium: Equilibrium | Around, shocks: Iterable[str] = ()) -> None:
        self.model, prices, self.state = self.around = around(equilibrium)
        self.steady = built(self.model, prices)
        self.count, self._shocks = self.steady.shape[0], tuple(shocks)
        first = self.member(0)
        self.inputs, self.grid_movers = Inputs(dict(prices), first.inputs.shocks), first.grid_movers
        self._arguments = first._arguments

    def member(self, k: Any) -> Households:
        state = jax.tree.map(lambda x: x[k], self.state)
        return Households(Around(one_member(self.model), entry(self.around.prices, k), state), self._shocks)

    def each(
        self, function: Callable[[Households, Inputs, Array], Any], inputs: Inputs, distribution: Array
    ) -> Any:
        """function(a member, its inputs, its first distribution), stacked."""

        def of_member(k: Array) -> Any:
            return function(self.member(k), inputs_of_member(inputs, k), distribution[k])

        return map_lanes(of_member, jnp.arange(self.count))

    def _check(self, prices: dict[str, Array]) -> None:
        self.steady.spread({name: x[0] for name, x in prices.items()})  # type: ignore[attr-defined]

    def at(self, inputs: Inputs) -> Household:
        """On their steady grids."""
        shocks = {name: inputs.shocks[name] for name in self._shocks if name in inputs.shocks}
        return built(shifted(self.model, shocks), inputs.prices)

    def path(self, inputs: Inputs, distribution: Array) -> Outcome:
        """Summarised already."""
        found = self.each(lambda own, x, mass: own.summarised(own.path(x, mass), x), inputs, distribution)
        troubles = {name: getattr(found, name) for name in ("below_grid", "insolvent", "fault")}
        worst = jax.tree.map(lambda x: x.max(axis=0), troubles)
        return jax.tree.map(lambda x: x.swapaxes(0, 1), found)._replace(**worst)


def inputs_of_member(inputs: Inputs, k: Any) -> Inputs:
    return jax.tree.map(lambda x: x[:, k] if x.ndim > 1 else x, inputs)


def households_around(equilibrium: Equilibrium | Around, shocks: Iterable[str] = ()) -> Households:
    return (Members if members(equilibrium.model) else Households)(equilibrium, shocks)
