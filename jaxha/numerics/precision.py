"""Tolerances that follow the floating-point type, and products at full precision."""

from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array


def epsilon() -> float:
    """The spacing of floats at one, in the type that JAX is set to."""
    return float(jnp.finfo(jnp.result_type(float)).eps)


def _by_type(double: float, single: float) -> float:
    return double if epsilon() < 1e-10 else single


def default_tolerance() -> float:
    """The relative error that a solve aims for."""
    return _by_type(1e-10, 2e-5)


def acceptable_error() -> float:
    """The largest relative error that counts as solved, when rounding keeps a solve from its aim."""
    return _by_type(2e-7, 5e-3)


def matmul(a: Array, b: Array) -> Array:
    """a @ b. By default a GPU would round 32-bit factors to ten bits."""
    return jnp.matmul(a, b, precision=jax.lax.Precision.HIGHEST)


def mix(weights: Array, x: Array) -> Array:
    """weights @ x over the last axis but one. For a few rows, a fused sum beats a library call."""
    if len(weights) > 8:
        return matmul(weights, x)
    return reduce(jnp.add, (weights[:, k, None] * x[..., k, None, :] for k in range(len(weights))))


def row_sums(x: Array) -> Array:
    """x.sum(-1). On a CPU a product with ones takes half the time."""
    return matmul(x, jnp.ones(x.shape[-1], x.dtype))
