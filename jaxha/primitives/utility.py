"""Flow utility."""

import jax.numpy as jnp
from jax import Array

from jaxha.numerics.elementary import log


def crra(consumption: Array, sigma: Array) -> Array:
    """c^(1-sigma) / (1-sigma), and log c at sigma = 1.

    The level has a pole at sigma = 1. There the derivative in sigma is that of (c^(1-sigma) - 1) / (1-sigma).
    """
    log_c = log(consumption)
    is_log = sigma == 1
    curvature = jnp.where(is_log, 1, 1 - sigma)
    return jnp.where(is_log, log_c + (1 - sigma) * log_c**2 / 2, jnp.exp(curvature * log_c) / curvature)


def crra_for_values(log_consumption: Array, sigma: Array) -> Array:
    """`crra` less the constant `level_of_values`, chosen so that differences of values keep their digits."""
    curvature = jnp.where(sigma == 1, 1, 1 - sigma)
    x = (1 - sigma) * log_consumption
    # (e^x - 1) / x by its series, where subtracting one would cancel.
    series = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6))))
    near_one = _is_near_log(sigma)
    return jnp.where(
        near_one & (jnp.abs(x) < 0.01), log_consumption * series, (jnp.exp(x) - near_one) / curvature
    )


def level_of_values(sigma: Array) -> Array:
    return jnp.where(_is_near_log(sigma) & (sigma != 1), 1 / jnp.where(sigma == 1, 1, 1 - sigma), 0)


def _is_near_log(sigma: Array) -> Array:
    return jnp.abs(sigma - 1) < 0.2
