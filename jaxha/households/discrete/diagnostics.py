"""Marginal propensities to consume, and Euler-equation errors."""

import jax.numpy as jnp
from jax import Array, lax

from jaxha.households.discrete import egm
from jaxha.numerics.interpolation import interpolate, locate


def mpc(problem: egm.Problem, consumption: Array) -> Array:
    """dc / d(cash on hand) by forward differences on the grid; the top node repeats its neighbour."""
    slope = jnp.diff(consumption) / (problem.return_on(problem.grid[:-1]) * jnp.diff(problem.grid))
    return jnp.concatenate([slope, slope[..., -1:]], axis=-1)


def euler_errors(problem: egm.Problem, policy: egm.Policy) -> Array:
    """|c* / c - 1| midway between each node and the next, where price u'(c*) = beta E gross_return u'(c').

    Midpoints, because the policy is fitted on the nodes. The error is zero where the limit binds and
    the household would like to borrow, and on the top node.
    """

    def midway(values: Array) -> Array:
        return jnp.concatenate([(values[..., 1:] + values[..., :-1]) / 2, values[..., -1:]], axis=-1)

    consumption = midway(policy.consumption)
    assets = midway(policy.assets)
    index, weight = locate(problem.grid, assets)

    # One z' at a time, so that memory stays linear in the number of states.
    def add_state(total: Array, state: tuple[Array, Array, Array]) -> tuple[Array, None]:
        chance, next_consumption, gross_return = state
        tomorrow = interpolate(jnp.broadcast_to(next_consumption[:, None], index.shape), index, weight)
        earned = problem._replace(gross_return=gross_return[:, None]).return_on(assets)
        return total + chance[:, None] * earned * problem.utility.marginal(tomorrow), None

    returns = jnp.broadcast_to(problem.gross_return, problem.income.shape)
    states = problem.transition.T, policy.consumption.swapaxes(0, 1), returns.swapaxes(0, 1)
    expected, _ = lax.scan(add_state, jnp.zeros_like(consumption), states)
    gap = problem.utility.inverse_marginal(problem.beta / problem.price * expected) / consumption - 1
    slack = (assets <= problem.grid[0]) & (gap > 0)
    if problem.premium is not None:
        # At zero wealth the condition is an inequality too.
        slack |= jnp.abs(assets) <= -jnp.max(jnp.where(problem.grid < 0, problem.grid, -jnp.inf))
    return jnp.where(slack | (problem.grid == problem.grid[-1]), 0, jnp.abs(gap))
