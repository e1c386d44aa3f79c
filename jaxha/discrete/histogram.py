"""The distribution as a histogram over (z, a), moved by lotteries between neighbouring asset nodes."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxha.discrete.transport import Transport
from jaxha.numerics.krylov import solve_gcr


def lottery(index: Array, weight: Array, transition: Array) -> Transport:
    """Save on node index + 1 with probability `weight`, else on node `index`; then draw z'."""
    # Savings beyond the grid stay on its top node. Extrapolating would make mass negative.
    weight = jnp.where(weight > 1, 1, jnp.where(weight < 0, 0, weight))
    return Transport(index, 1 - weight, weight, transition)


def solve_without_mass(
    motion: Transport,
    b: Array,
    carrier: Array,
    *,
    scale: ArrayLike = 1.0,
    atol: ArrayLike = 0.0,
    rtol: ArrayLike = 0.0,
) -> tuple[Array, Array]:
    """The x that sums to zero with (I - P') x = b, for b that sums to zero, and sum(scale |error|).

    I - P' is singular, so any stray mass is taken out along `carrier`, a distribution.
    """
    operator, approximate_inverse = motion.system(transposed=True)

    def massless(x: Array) -> Array:
        return x - carrier * x.sum()

    return solve_gcr(
        operator,
        lambda residual: massless(approximate_inverse(massless(residual))),
        b,
        norm=lambda x: jnp.sum(scale * jnp.abs(x)),
        atol=atol,
        rtol=rtol,
    )


def solve_distribution(
    motion: Transport, start: Array, wealth: Array, tolerance: Array
) -> tuple[Array, Array]:
    """The stationary distribution D = P' D of one type, and its relative error in mass and mean `wealth`."""
    scale = 1 + wealth
    change, error = solve_without_mass(motion, motion.push(start) - start, start, scale=scale, atol=tolerance)
    distribution = jnp.maximum(start + change, 0)
    distribution = distribution / distribution.sum()
    return distribution, error / jnp.sum(scale * distribution)
