"""Arrays of older formats, as this release holds them.

Before format 5, a `Saver` kept its marginal value as the consumption that has it, and Epstein-Zin households
with exits kept no span. Before format 3, a step of the user's own had no axis to list its continuations.
"""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxha.cycles.declaration import declared
from jaxha.cycles.economy import Economy
from jaxha.cycles.program import steady_of
from jaxha.cycles.result import GlobalSolution
from jaxha.equilibrium.model import Model, household_shapes, households_of, outline
from jaxha.households.blocks import blocks_in
from jaxha.households.discrete.saver import Saver
from jaxha.households.interface import Prices
from jaxha.numerics.iteration import iterate
from jaxha.numerics.precision import default_tolerance

_ONE_ENGINE = 5


def continuation(stored: Array, version: int, model: Model, prices: Prices) -> Array:
    """That of an equilibrium."""
    households = [block.household for block in blocks_in(household_shapes(model))]
    if version < _ONE_ENGINE and any(isinstance(own, Saver) or _has_span(own) for own in households):
        stored = _of_blocks(stored.ravel(), model, prices)
    return stored.reshape(outline(model).state.continuation.shape)


def _has_span(household: Any) -> bool:
    return household.traits.is_staged and household.space({}).carries_span


@jax.jit
def _of_blocks(stored: Array, model: Model, prices: Prices) -> Array:
    parts = []
    for block in blocks_in(households_of(model, prices)):
        household, shape = block.household, block.household.blank_state().continuation.shape
        own, stored = jnp.split(
            stored, [math.prod(shape) - _has_span(household) * math.prod(household.shape)]
        )
        if isinstance(household, Saver):
            own = household.utility.marginal(own)
        elif _has_span(household):
            own = _with_span(own.reshape(shape[0], -1, *shape[2:]), household, block.own_prices(prices))
        parts.append(own.ravel())
    return jnp.concatenate([*parts, stored])


def _with_span(others: Array, household: Any, prices: Prices) -> Array:
    """It is the last entry, since its name is in small letters."""

    def joined(span: Array) -> Array:
        return jnp.concatenate([others, span], axis=1)

    def earlier(span: Array) -> Array:
        return household.backward(joined(span), prices)[0][:, -1:]

    return joined(iterate(earlier, jnp.ones_like(others[:, :1]), jnp.asarray(default_tolerance()))[0])


def global_solution(solution: GlobalSolution, version: int) -> GlobalSolution:
    if version >= _ONE_ENGINE or not isinstance(household_shapes(solution.model), Saver):
        return solution
    ahead = jnp.expand_dims(solution.found.ahead, -3)
    if declared(solution.model).chances is None:
        ahead = _before_the_draw(solution, ahead)
    return dataclasses.replace(solution, found=solution.found._replace(ahead=ahead))


@jax.jit
def _before_the_draw(solution: GlobalSolution, expected: Array) -> Array:
    """A `Saver` looked ahead over its own chain, which is now a stage of its period. One step undoes that."""

    def today(agents: Any, entry: Array, prices: Prices) -> Array:
        saver = agents.household
        still = eqx.tree_at(lambda own: own.chain.transition, saver, jnp.eye(saver.shape[1]))
        return still.backward(entry, prices)[0]

    economy = Economy(solution.model, steady_of(solution.equilibrium), solution.options.second_moment)
    beliefs = solution.found.beliefs(economy)
    return beliefs.ahead_of(beliefs.by_agents(today, expected))
