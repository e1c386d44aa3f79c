"""What a steady state must meet, asked of each state and period of the cycle."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.cycles.agents import Agents
from jaxha.cycles.beliefs import Beliefs
from jaxha.cycles.declaration import in_state
from jaxha.cycles.economy import Economy
from jaxha.cycles.values import Values
from jaxha.dynamics import conditions
from jaxha.equilibrium.result import Equilibrium
from jaxha.households.interface import Prices
from jaxha.numerics.precision import acceptable_error
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import first_failure


def passes_check(economy: Economy) -> Array:
    """Whether the model's `check` holds in every aggregate state."""
    states = jnp.arange(economy.cycle.count)
    return jax.vmap(lambda state: jnp.all(in_state(economy.model, economy.cycle, state).check()))(
        states
    ).all()


class Breach(NamedTuple):
    """The first period in which an unknown is past a bound or else a result is ruled out, or -1.

    Of an unknown there are also its place, its value and the bound.
    """

    period: Array
    unknown: Array
    value: Array
    bound: Array


def breach(
    economy: Economy, equilibrium: Equilibrium, states: Array, results: Mapping[str, Array]
) -> tuple[Array, Breach]:
    """The `Status` of a history's results, by the rules for a path."""
    changes = {name: x[states] - economy.means[name] for name, x in economy.cycle.parameters.items()}
    path = equilibrium, changes, results, jnp.asarray(acceptable_error()), len(states)
    crossing, is_out = conditions.crossing(*path), ~conditions.is_admissible(*path)
    status = first_failure(
        (~crossing.is_past.any(), Status.OUT_OF_BOUNDS), (~is_out.any(), Status.INADMISSIBLE)
    )
    wrong = jnp.where(crossing.is_past.any(), crossing.is_past, is_out)
    return status, Breach(
        jnp.where(wrong.any(), wrong.argmax(), -1), *(x[wrong.argmax()] for x in crossing[1:])
    )


def fault(beliefs: Beliefs, ahead: Array) -> Array:
    """The `Status` of what makes the households' problem ill-posed in some state, as chances above 1 do."""

    def of_period(agents: Agents, entry: Array, prices: Prices) -> Array:
        status = agents.household.troubles(
            beliefs.economy.rest.distribution, agents.step(entry, prices)[1]
        ).fault
        return jnp.asarray(Status.OK if status is None else status)

    status, blocks = beliefs.by_agents(of_period, ahead).max(), range(len(beliefs.economy.at_rest.parts))
    lacks_a_scale = jnp.stack([Values(beliefs, ahead, k).lacks_a_scale() for k in blocks]).any()
    return first_failure((status == Status.OK, status), (~lacks_a_scale, Status.NO_SCALE))
