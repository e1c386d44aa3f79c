"""Households whose expectations are taken for them, over the aggregate state and their own.

What they look `ahead` to is the expected continuation at the end of a period, in units that can be averaged.
"""

import copy
import dataclasses
from collections.abc import Callable
from itertools import takewhile
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxha.cycles.declaration import BusinessCycle
from jaxha.households.discrete import egm
from jaxha.households.discrete.saver import Saver
from jaxha.households.interface import Household, Prices, State
from jaxha.households.staged.draws import Draw
from jaxha.households.staged.household import StageHousehold
from jaxha.households.staged.moves import Chain, Move, Stay
from jaxha.households.staged.stage import require_axis
from jaxha.numerics.interpolation import interpolate, spread, take, within_segment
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
        return self.own if matrix is None else Chain(matrix, self.own.axis)  # type: ignore[attr-defined]

    def expect(self, draw: Move, x: Array) -> Array:
        """Of continuations, which have an axis for their entries after that of the type."""
        return (Chain(draw.transition, draw.axis + 1) if isinstance(draw, Chain) else draw).expect(x)

    def steady(self, state: State) -> State:
        """What stationary households look ahead to, and their distribution after the draw."""
        if self.draws_first:
            return State(state.continuation, self.own.push(state.distribution))
        return State(self.expect(self.own, state.continuation), state.distribution)

    def continuation(self, ahead: Array) -> Array:
        """What they look ahead to, in the form in which `household` takes it."""
        return ahead

    def step(self, ahead: Array, prices: Prices) -> tuple[Array, Any]:
        """The continuation after today's draw, and the policy."""
        return self.household.backward(ahead, prices)

    def linear_step(self, ahead: Array, prices: Prices) -> Callable[[Array], Array]:
        """The derivative of that continuation, as a pytree."""
        return jax.linearize(lambda ahead: self.step(ahead, prices)[0], ahead)[1]

    def move(self, mass: Array, policy: Any) -> Array:
        """The distribution before tomorrow's draw."""
        return self.household.forward(mass, policy)

    def euler_errors(self, policy: Any, expected: Expected, prices: Prices) -> Array:
        """The relative change in consumption that tomorrow's `expected` continuation calls for."""
        best = self.step(expected(type(self).expect), prices)[1]
        found, called_for = self.household.outputs(policy), self.household.outputs(best)
        return jnp.abs(called_for["C"] / found["C"] - 1) if "C" in found else jnp.full((), jnp.nan)


class Savers(Agents):
    """They look ahead to the marginal value of assets."""

    def between(self, matrix: Array | None) -> Move:
        own = self.own.transition  # type: ignore[attr-defined]
        if matrix is not None and len(matrix) < len(own):
            blocks = own.reshape(-1, len(matrix), len(own) // len(matrix), len(matrix))
            matrix = jnp.kron(blocks[:, 0].sum(axis=-1), matrix)
        return super().between(matrix)

    def expect(self, draw: Move, x: Array) -> Array:
        return draw.expect(x)

    def steady(self, state: State) -> State:
        marginal_value = self.household.utility.marginal(state.continuation)
        return State(self.own.expect(marginal_value), state.distribution)

    def continuation(self, ahead: Array) -> Array:
        return self.household.utility.inverse_marginal(ahead)

    def step(self, ahead: Array, prices: Prices) -> tuple[Array, egm.Policy]:
        problem = self.household.problem(prices)
        policy = egm.policy_of(problem, egm.knots_of(problem, ahead), self.household.can_be_insolvent)
        return problem.return_on(problem.wealth) * problem.utility.marginal(policy.consumption), policy

    def linear_step(self, ahead: Array, prices: Prices) -> Callable[[Array], Array]:
        if self.household.risk_aversion is None:
            return super().linear_step(ahead, prices)
        problem, (today, policy) = self.household.problem(prices), self.step(ahead, prices)
        node, lower, upper, *_ = egm.derivative(
            problem, egm.Step(policy, ahead, ahead, egm.knots_of(problem, ahead))
        )
        return jax.tree_util.Partial(_between_nodes, node, today * lower, today * upper)

    def move(self, mass: Array, policy: egm.Policy) -> Array:
        upper = within_segment(policy.weight) * mass
        return spread(policy.node, mass - upper, upper)

    def euler_errors(self, policy: egm.Policy, expected: Expected, prices: Prices) -> Array:
        problem, utility = self.household.problem(prices), self.household.utility

        def at_assets_chosen(_: Agents, draw: Any, marginal_value: Array) -> Array:
            def drawn(chances: Array, consumption: Array) -> Array:
                rows = jnp.broadcast_to(consumption[:, None], policy.node.shape)
                return chances[:, None] * utility.marginal(interpolate(rows, policy.node, policy.weight))

            return jax.vmap(drawn, 1)(draw.transition, utility.inverse_marginal(marginal_value)).sum(axis=0)

        gap = egm.knots_of(problem, expected(at_assets_chosen)).chosen / policy.consumption - 1
        return jnp.where((policy.node == 0) & (policy.weight == 0) & (gap > 0), 0, jnp.abs(gap))


def _between_nodes(node: Array, lower: Array, upper: Array, x: Array) -> Array:
    return lower * take(x, node) + upper * take(x, node + 1)


def agents_of(household: Household, cycle: BusinessCycle, prices: Prices) -> Agents:
    if isinstance(household, Saver):
        return _savers(household, cycle)
    require(
        isinstance(household, StageHousehold),
        "solve_global needs a Saver, a StageHousehold or a CustomHousehold; it does not combine with ages, "
        "blocks of households, continuous time or a representative agent",
    )
    return _staged(household, cycle, prices)


def _require_size(cycle: BusinessCycle, *sizes: int) -> None:
    size = sizes[0] if cycle.chances is None else cycle.chances.shape[-1]
    require(size in sizes, f"the cycle's chances are for {size} levels of {cycle.axis}, which has {sizes[0]}")


def _savers(household: Saver, cycle: BusinessCycle) -> Savers:
    require(
        not household.natural_limit, "solve_global and the natural limit do not combine; set a_min instead"
    )
    require_axis("state of the households", cycle.axis, ["z"])
    transition = household.chain.transition
    _require_size(cycle, household.income_states, len(transition))
    still = eqx.tree_at(lambda saver: saver.chain.transition, household, jnp.eye(len(transition)))
    return Savers(still, Chain(transition, 1), draws_first=False)


def _staged(household: Any, cycle: BusinessCycle, prices: Prices) -> Agents:
    stages = household.recipe.stages
    require(
        not any(isinstance(stage, Draw) and stage.risk_aversion is not None for stage in stages.values()),
        "solve_global and Epstein-Zin preferences do not combine",
    )
    if cycle.chances is None:
        return Agents(household, Stay(), draws_first=False)
    require_axis("state of the households", cycle.axis, household.levels)
    _require_size(cycle, len(household.levels[cycle.axis]))

    def is_independent_draw(name: str) -> bool:
        return isinstance(stages[name], Draw) and {*stages[name].asks_for()}.isdisjoint(
            household._own_names()
        )

    first, last = (list(takewhile(is_independent_draw, names)) for names in (stages, reversed(stages)))
    draws = [name for name in (*first, *last) if stages[name].axis == cycle.axis]
    require(
        len(draws) == 1,
        f"the cycle's chances replace a Draw of {cycle.axis} that reads no other state, at the start or the "
        "end of the period, and these households need exactly one such",
    )
    own, _ = stages[draws[0]].move(household._space(prices))
    still = copy.copy(household)
    kept = {name: stage for name, stage in stages.items() if name != draws[0]}
    object.__setattr__(still, "recipe", dataclasses.replace(household.recipe, stages=kept))
    return Agents(still, Chain(own.transition, own.axis + 1), draws_first=draws[0] in first)
