"""What a regression of consumption growth on a tax rebate would find."""

from collections import OrderedDict
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxha.compiling.programs import stored
from jaxha.dynamics.arguments import require_solved
from jaxha.equilibrium.model import households_of
from jaxha.equilibrium.result import Equilibrium
from jaxha.households.consumers import require_valued
from jaxha.primitives.checks import FINITE, as_real, require


def rebate_coefficients(equilibrium: Equilibrium, *, rebate: ArrayLike) -> dict[str, Array]:
    """The coefficient (dc_A2 - dc_B2 + dc_B3 - dc_A3) / (2 rebate), under three information structures.

    Group A gets the rebate in period 2 and group B in period 3.

    Args:
        equilibrium: A result of `solve` or `solve_households`.
        rebate: Its size.

    Returns:
        The coefficient for "surprise_for_A", where all learn of it in period 2; for "anticipated_by_all", in
        period 1; and for "surprise_for_all", when it arrives.
    """
    require_solved(equilibrium, markets=False)
    amount = as_real("rebate", rebate)
    FINITE.check("rebate", amount)
    require(amount != 0, "rebate must not be zero")
    return _program(equilibrium, amount)


@stored()
def _program(equilibrium: Equilibrium, rebate: Array) -> dict[str, Array]:
    household: Any = require_valued(
        "rebate_coefficients", households_of(equilibrium.model, equilibrium.prices)
    )
    if not household.traits.is_staged:
        raise ValueError("rebate_coefficients compares three periods, so it needs discrete time; use ha.mpc")
    state, prices, mass = equilibrium.state, equilibrium.prices, equilibrium.distribution

    def spending(case: tuple[Array, Array]) -> Array:
        return jnp.where(mass > 0, mass * household.spending(state, prices, *case), 0).sum() / mass.sum()

    # Mean consumption in each of the three periods from the news on: for each arrival, and then for none.
    payments = jnp.repeat(rebate * jnp.eye(4, 3), 3, axis=0)
    means = lax.map(spending, (payments, jnp.tile(jnp.eye(3), (4, 1)))).reshape(4, 3)
    now, next_period, in_two = means[:3] - means[3]

    def coefficient(early: Array, late: Array) -> Array:
        gap = jnp.diff(early) - jnp.diff(late)
        return (gap[0] - gap[1]) / (2 * rebate)

    def learning_in(period: int, response: Array) -> Array:
        return jnp.pad(response, (period - 1, 0))[:3]

    return OrderedDict(
        surprise_for_A=coefficient(learning_in(2, now), learning_in(2, next_period)),
        anticipated_by_all=coefficient(next_period, in_two),
        surprise_for_all=coefficient(learning_in(2, now), learning_in(3, now)),
    )
