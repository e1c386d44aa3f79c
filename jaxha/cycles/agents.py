"""Households whose expectations are taken for them, over the aggregate state and their own.

What they look `ahead` to is the expected continuation at the end of a period, in units that can be averaged.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from jaxha.cycles.declaration import BusinessCycle
from jaxha.households.discrete import euler
from jaxha.households.discrete.household import StageHousehold
from jaxha.households.interface import Household, Prices, State
from jaxha.households.stages.moves import Chain, Move, Stay
from jaxha.households.stages.stage import require_axis
from jaxha.primitives.checks import require

# Given expect(agents, draw, continuation) for one move of the aggregate state, the mean over all moves.
Expected = Callable[[Callable[[Any, Move, Array], Array]], Array]


class Agents(eqx.Module):
    """`household` takes a period without the draw that `between` makes for it."""

    household: Any
    # The stationary economy's draw, and whether its period begins with that.
    own: Move
    draws_first: bool = eqx.field(static=True)

    def between(self, matrix: Array | None) -> Move:
        """The draw between two periods: by these chances, or else by the households' own."""
        if matrix is None:
            return self.own
        own: Any = self.own
        if len(matrix) < len(own.transition):
            # The state joins another, which moves as it did.
            blocks = own.transition.reshape(-1, len(matrix), len(own.transition) // len(matrix), len(matrix))
            matrix = jnp.kron(blocks[:, 0].sum(axis=-1), matrix)
        return Chain(matrix, own.axis)

    def expect(self, draw: Move, x: Array) -> Array:
        """Of continuations, which have an axis for their entries after that of the type."""
        return (Chain(draw.transition, draw.axis + 1) if isinstance(draw, Chain) else draw).expect(x)

    def steady(self, state: State) -> State:
        """What stationary households look ahead to, and their distribution after the draw."""
        if self.draws_first:
            return State(state.continuation, self.own.push(state.distribution))
        return State(self.expect(self.own, state.continuation), state.distribution)

    def step(self, ahead: Array, prices: Prices) -> tuple[Array, Any]:
        """The continuation after today's draw, and the policy."""
        return self.household.backward(ahead, prices)

    def linear_step(self, ahead: Array, prices: Prices) -> Callable[[Array], Array]:
        """The derivative of that continuation, as a pytree."""
        return Partial(_first, self.household.shortcuts.linear_backward(ahead, prices))

    def move(self, mass: Array, policy: Any) -> Array:
        """The distribution before tomorrow's draw."""
        return self.household.forward(mass, policy)

    def euler_errors(self, policy: Any, expected: Expected, prices: Prices) -> Array:
        """The relative change in consumption that tomorrow's `expected` continuation calls for."""
        if self.household.space({}).is_standard:
            return self._read_between_nodes(policy, expected, prices)
        best = self.step(expected(type(self).expect), prices)[1]
        found, called_for = self.household.outputs(policy), self.household.outputs(best)
        return jnp.abs(called_for["C"] / found["C"] - 1) if "C" in found else jnp.full((), jnp.nan)

    def _read_between_nodes(self, policy: Any, expected: Expected, prices: Prices) -> Array:
        """In the standard problem tomorrow's consumption is read at the assets chosen, before the draw."""

        def marginal_value(_: Agents, draw: Move, tomorrow: Array) -> Array:
            # The lanes have no axis for the type.
            own = Chain(draw.transition, draw.axis - 1) if isinstance(draw, Chain) else draw
            return self.household.each_period(partial(euler.awaited, draw=own), prices, policy, tomorrow)

        return self.household.each_period(euler.on_nodes, prices, policy, expected(marginal_value))


def _first(linear: Callable[[Array], tuple[Array, Any]], change: Array) -> Array:
    return linear(change)[0]


def agents_of(household: Household, cycle: BusinessCycle, prices: Prices) -> Agents:
    if not isinstance(household, StageHousehold):
        raise ValueError(
            "solve_global needs a Saver, a StageHousehold or a CustomHousehold; it does not combine with "
            "ages, blocks of households, continuous time or a representative agent"
        )
    require(
        not household.traits.has_natural_limit,
        "solve_global and the natural limit do not combine; set a_min instead",
    )
    require(
        not any(stage.is_recursive for stage in household.recipe),
        "solve_global and Epstein-Zin preferences do not combine",
    )
    if cycle.chances is None:
        return Agents(household, Stay(), draws_first=False)
    require_axis("state of the households", cycle.axis, household.levels)
    size, sizes = cycle.chances.shape[-1], household.sizes_of(cycle.axis)
    require(size in sizes, f"the cycle's chances are for {size} levels of {cycle.axis}, which has {sizes[0]}")
    still, own, is_first = household.without_draw(cycle.axis, prices)
    return Agents(still, Chain(own.transition, own.axis + 1), draws_first=is_first)
