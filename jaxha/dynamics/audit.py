"""Brute force along a path: a test of wealth that comes with a shock leaves no trace in the steady state."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.compiling.programs import program
from jaxha.dynamics.households import Households, Inputs
from jaxha.dynamics.members import Members, households_around
from jaxha.dynamics.result import Transition
from jaxha.equilibrium.assembly import one_if
from jaxha.equilibrium.model import household_shapes, population_size
from jaxha.equilibrium.result import Equilibrium
from jaxha.households.blocks import blocks_in, blocks_of
from jaxha.households.consumers import is_audited
from jaxha.households.interface import State
from jaxha.outcomes import doubts
from jaxha.outcomes.failures import Status


def audited(path: Transition) -> Transition:
    """`path` with its `choice_error`, and as a failure if that is gross."""
    is_needed = any(is_audited(block.household) for block in blocks_in(household_shapes(path.model)))
    if path.linear or not is_needed or not jax.tree.leaves(path.inputs):
        return path
    error = _choice_error(*lax.stop_gradient((path.equilibrium, path.inputs, path.scenario.distribution)))
    fails = path.ok & doubts.misses_the_best(error, path.top_mass)
    results, by_type = jax.tree.map(lambda x: one_if(~fails) * x, (path.results, path.by_type))
    return dataclasses.replace(
        path,
        results=results,
        by_type=by_type,
        measured=path.measured | {"choice_error": error},
        ok=path.ok & ~fails,
        status_code=jnp.where(fails, Status.NOT_OPTIMAL, path.status_code),
    )


@program(lambda equilibrium, *_: population_size(equilibrium.model))
def _choice_error(equilibrium: Equilibrium, inputs: Inputs, first: Array) -> Array:
    """The largest part of their consumption that any block of households forgoes in any period."""
    households = households_around(equilibrium, inputs.shocks)
    if isinstance(households, Members):
        return households.each(_of_blocks, inputs, first).max()
    return _of_blocks(households, inputs, first)


def _of_blocks(households: Households, inputs: Inputs, first: Array) -> Array:
    errors = [
        _of_block(households, k, inputs, first)
        for k, block in enumerate(blocks_in(households.steady))
        if is_audited(block.household)
    ]
    return jnp.stack(errors).max()


def _of_block(households: Households, k: int, inputs: Inputs, first: Array) -> Array:
    def own(state: State, now: Inputs) -> tuple[Any, State, Any]:
        block, part = list(blocks_of(households.at(now), state))[k]
        return block.household, part, block.own_prices(now.prices)

    def earlier(later: tuple[Array, Array], now: Inputs) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        household, _, prices = own(households.state, now)
        today, policy = household.backward(later[0], prices)
        return (today, household.earlier_value(later[1], today, policy)), later

    def period(mass: Array, step: tuple[Inputs, tuple[Array, Array]]) -> tuple[Array, Array]:
        (household, _, prices), (continuation, value) = own(households.state, step[0]), step[1]
        policy = household.backward(continuation, prices)[1]
        forgone = household.forgone(continuation, value, prices, False, policy)
        return household.forward(mass, policy), forgone.share(household.population(mass))

    household, state, prices = own(households.state._replace(distribution=first), households.inputs)
    last = state.continuation, household.value_to_audit(state, prices)
    tomorrows = lax.scan(earlier, last, inputs, reverse=True)[1]
    return lax.scan(period, state.distribution, (inputs, tomorrows))[1].max()
