"""Lifetime utility on the grid of aggregates, and brute force on the choices that it supports."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.compiling.programs import part
from jaxha.cycles.agents import Agents
from jaxha.cycles.beliefs import Beliefs, settling
from jaxha.households.interface import Prices


def _expected(beliefs: Beliefs, values: Array) -> Array:
    return beliefs.everywhere(
        lambda state, x: beliefs.expected(state, x, values, lambda _, draw, x: draw.expect(x))
    )


def lifetime_values(beliefs: Beliefs, ahead: Array, stationary: Array) -> Array:
    """In each aggregate state and at each node, by one linear solve from the `stationary` values."""
    steps = beliefs.by_agents(lambda agents, entry, prices: agents.step(entry, prices), ahead)

    def value_today(agents: Agents, later: Array, step: Any, prices: Prices) -> Array:
        return agents.household.earlier_value(later, *step)

    start = jnp.broadcast_to(stationary, (*ahead.shape[:2], *stationary.shape))
    first, derivative = jax.linearize(
        lambda x: beliefs.by_agents(value_today, _expected(beliefs, x), steps), start
    )
    return start + part(lambda: settling(derivative, start)(first - start), "cycle_values")()


def choice_error(beliefs: Beliefs, ahead: Array, stationary: Array, distributions: Array) -> Array:
    """The largest part of their consumption that households forgo, with each state's mean distribution."""

    def share(agents: Agents, entry: Array, later: Array, mass: Array, prices: Prices) -> Array:
        return agents.household.forgone(entry, later, prices, False).share(mass)

    later = _expected(beliefs, lifetime_values(beliefs, ahead, stationary))
    return beliefs.by_agents(share, ahead, later, jnp.broadcast_to(distributions[:, None], later.shape)).max()


def change_in_discounting(beliefs: Beliefs, ahead: Array) -> Array:
    """The most by which the weight of tomorrow's utility, with survival, differs from the stationary one."""
    economy = beliefs.economy

    def weight(agents: Agents, entry: Array, prices: Prices) -> Array:
        ones = jnp.ones_like(economy.rest.distribution)
        return agents.household.earlier_lifespan(ones, agents.step(entry, prices)[1])

    steady = weight(economy.at_rest, economy.rest.continuation, economy.steady_prices)
    return jnp.nanmax(jnp.abs(beliefs.by_agents(weight, ahead) - steady))
