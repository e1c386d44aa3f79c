"""What a regression of consumption growth on a tax rebate would find."""

from collections import OrderedDict

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxha.dynamics.arguments import require_solved
from jaxha.equilibrium.result import Equilibrium
from jaxha.households.discrete import windfalls
from jaxha.households.discrete.egm import Policy
from jaxha.primitives.checks import FINITE, as_real, require
from jaxha.toolbox.arguments import unpack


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


@jax.jit
def _program(equilibrium: Equilibrium, rebate: Array) -> dict[str, Array]:
    saver, prices = unpack(equilibrium.model, equilibrium.prices)
    continuation, distribution = equilibrium.state

    def period(mass: Array, policy: Policy) -> tuple[Array, Array]:
        return saver.forward(mass, policy), saver.means(mass, policy).overall["C"]

    def consumption(arrival: Array) -> Array:
        """Mean consumption in the three periods from the news on."""
        policies = windfalls.policies(
            saver.problem(prices), continuation, rebate * (jnp.arange(3) == arrival)
        )
        return lax.scan(period, distribution, policies)[1] - equilibrium["C"]

    now, next_period, in_two = lax.map(consumption, jnp.arange(3))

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
