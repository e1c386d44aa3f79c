"""Consumption over a horizon, and the propensity to consume over it."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxha.numerics.extrema import larger, smaller
from jaxha.numerics.interpolation import interpolate, locate
from jaxha.numerics.tridiagonal import Solver

# With this weight the two-stage implicit Runge-Kutta step is of second order and damps stiff modes fully.
_WEIGHT = 1 - 0.5**0.5


def steps_for(delay: int) -> int:
    if delay:
        raise ValueError("the propensity to consume out of news is for discrete time; use ha.jacobian")
    return 64


def accumulate(resolvent: Callable[[Array], Solver], flow: Array, horizon: ArrayLike, steps: int) -> Array:
    """E[integral of `flow` from 0 to `horizon`] from each state: G(horizon) for dG/dt = flow + A G, G(0) = 0.

    `resolvent(d)` solves (d - A) x = b; one factorisation serves all steps.
    """
    discount = jnp.asarray(steps / (_WEIGHT * horizon))
    solve = resolvent(discount)

    def half_step(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        total, source = carry
        stage = solve(discount * source + flow)
        is_first = k % 2 == 0
        return jnp.where(is_first, total, stage), jnp.where(
            is_first, total + (stage - total) * (1 / _WEIGHT - 1), stage
        )

    return lax.fori_loop(0, 2 * steps, half_step, (jnp.zeros_like(flow), jnp.zeros_like(flow)))[0]


def propensity(spending: Array, grid: Array, windfall: ArrayLike | None) -> Array:
    """(spending(a + windfall) - spending(a)) / windfall along the last axis, or the forward difference.

    A loss that would breach the borrowing limit is met by spending less at once.
    """
    if windfall is None:
        slope = jnp.diff(spending) / jnp.diff(grid)
        return jnp.concatenate([slope, slope[..., -1:]], axis=-1)
    wealth = grid + windfall
    node, weight = locate(grid, jnp.broadcast_to(larger(wealth, grid[0]), spending.shape))
    return (interpolate(spending, node, weight) + smaller(wealth - grid[0], 0) - spending) / windfall
