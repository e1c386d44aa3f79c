"""Matrix products at full precision, in the form that is fastest for their size."""

from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array


def matmul(a: Array, b: Array) -> Array:
    """a @ b. By default a GPU would round 32-bit factors to ten bits."""
    return jnp.matmul(a, b, precision=jax.lax.Precision.HIGHEST)


# Jitted, so that its many operations are traced once for each shape.
@jax.jit
def mix(weights: Array, x: Array) -> Array:
    """weights @ x over the last axis but one. For a few rows, a fused sum beats a library call."""
    if len(weights) > 8:
        return matmul(weights, x)
    return reduce(jnp.add, (weights[:, k, None] * x[..., k, None, :] for k in range(len(weights))))


def row_sums(x: Array) -> Array:
    """x.sum(-1). On a CPU a product with ones takes half the time."""
    return matmul(x, jnp.ones(x.shape[-1], x.dtype))
