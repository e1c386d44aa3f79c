"""How far the grid of illiquid wealth changes the return that households act on."""

import jax.numpy as jnp
from jax import Array

from jaxha.households.two_assets.generator import Drift
from jaxha.households.two_assets.problem import Problem

# A return that offsets all of the discount rate leaves this part of it as the measure of impatience.
_LEAST_IMPATIENCE = 0.1


def distortions(
    problem: Problem, untapered: Array, value: Array, mass: Array, discount: Array
) -> tuple[Array, Array]:
    """What the gaps add to the return and the top takes off it, as means over wealth, relative to impatience.

    The HJB equation upwinds the return and the withdrawals apart. Where they nearly cancel, households so
    expect a to jump by a gap either way, and save against that risk. A variance s costs s V2 / 2 and is worth
    a return of s V3 / (2 V1), where Vn is the n-th derivative of the value in a. Under CRRA utility
    V3 V1 = (1 + 1/sigma) V2^2. As that return nears the impatience, discount - r, wealth grows until the top
    of the grid stops it, or the taper that takes the `untapered` earnings down to the actual ones.
    """
    a, b, policy = problem.a_grid[:, None], problem.flows.grid, problem.improve(value)[0]

    def slopes(x: Array) -> Array:
        return jnp.diff(jnp.broadcast_to(x, value.shape), axis=1) / jnp.diff(a, axis=0)

    def central(x: Array) -> Array:
        return (x[:, 1:] + x[:, :-1]) / 2

    apart, net = (
        Drift.of(parts, [0 * value], problem.a_grid, b).expect(value)
        for parts in ([policy.earnings, policy.deposit], [policy.earnings + policy.deposit])
    )
    curvature = jnp.diff(slopes(value), axis=1) / ((a[2:] - a[:-2]) / 2)
    premium = (1 + 1 / problem.flows.sigma) * (apart - net)[:, 1:-1] * curvature / central(slopes(value)) ** 2
    taper = central(slopes(untapered - policy.earnings))
    shares = (mass * jnp.abs(a))[:, 1:-1] / (jnp.sum(mass * (jnp.abs(a) + jnp.abs(b))) + 0.01 * (b[1] - b[0]))
    r = jnp.sum(shares * central(slopes(untapered))) / (shares.sum() + 1e-30)
    impatience = jnp.maximum(discount - r, _LEAST_IMPATIENCE * discount)
    return jnp.sum(shares * premium) / impatience, jnp.sum(shares * taper) / impatience
