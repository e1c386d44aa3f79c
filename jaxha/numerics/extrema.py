"""Maxima and minima for code that is differentiated.

JAX's own derivatives of `max` and `maximum` look for the operand that equals the result. XLA may compute an
operand twice, with and without fused multiply-adds. Then none is equal, and the derivative is NaN or zero.
"""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def larger(x: ArrayLike, y: ArrayLike) -> Array:
    """`jnp.maximum`. At a tie each side has half of the derivative."""
    return jnp.where(jnp.greater(x, y), x, jnp.where(jnp.less(x, y), y, jnp.add(x, y) / 2))


def smaller(x: ArrayLike, y: ArrayLike) -> Array:
    """`jnp.minimum`. At a tie each side has half of the derivative."""
    return jnp.where(jnp.less(x, y), x, jnp.where(jnp.greater(x, y), y, jnp.add(x, y) / 2))


def largest(x: Array) -> Array:
    """`jnp.max` over all axes."""
    return jnp.ravel(x)[jnp.argmax(x)]


def smallest(x: Array) -> Array:
    """`jnp.min` over all axes."""
    return jnp.ravel(x)[jnp.argmin(x)]
