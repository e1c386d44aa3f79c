"""Sums, and matrix products at full precision, in the form that is fastest for their size."""

from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

_WORTH_WRITING_OUT = 8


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


def folded(operation: Any, x: Array, axis: int = 0) -> Array:
    """operation.reduce(x, axis). A few terms that are written out fuse with their neighbours."""
    if x.shape[axis] > _WORTH_WRITING_OUT:
        return operation.reduce(x, axis=axis)
    return reduce(operation, jnp.moveaxis(x, axis, 0))


def total(x: Array, axis: int) -> Array:
    return folded(jnp.add, x, axis)


def weighted(weights: Array, x: Array) -> Array:
    """The sum of weights * x over the first axis. A product is faster than XLA's long sums."""
    count = max(len(weights), len(x))
    if count <= _WORTH_WRITING_OUT:
        return total(weights * x, 0)
    if weights.size != count or len(x) != count:
        weights, x = jnp.ones(count, x.dtype), weights * x
    return matmul(weights.ravel(), x.reshape(count, -1)).reshape(x.shape[1:])
