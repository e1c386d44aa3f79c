"""Flow utility."""

import jax.numpy as jnp
from jax import Array


def crra(consumption: Array, sigma: Array) -> Array:
    """c^(1-sigma) / (1-sigma), and log c at sigma = 1.

    The level has a pole at sigma = 1. There the derivative in sigma is that of (c^(1-sigma) - 1) / (1-sigma).
    """
    log_c = jnp.log(consumption)
    is_log = sigma == 1
    curvature = jnp.where(is_log, 1, 1 - sigma)
    return jnp.where(is_log, log_c + (1 - sigma) * log_c**2 / 2, jnp.exp(curvature * log_c) / curvature)
