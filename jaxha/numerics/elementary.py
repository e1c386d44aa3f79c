"""Powers with a traced exponent, at a fraction of the cost of `**` on a CPU."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.numerics import platform

_ROOT_HALF = np.float64(0.5**0.5).view(np.int64)


# Jitted, so that its many operations are traced and lowered once for each shape.
@jax.custom_jvp
@jax.jit
def log(x: Array) -> Array:
    """The natural logarithm of a positive, finite x, within two units in the last place; NaN otherwise.

    XLA calls the C library for each 64-bit logarithm, one at a time; this it can vectorise. With x = 2^k m,
    m in [sqrt(1/2), sqrt(2)) and s = (m - 1) / (m + 1), log x = k log 2 + 2 (s + s^3/3 + s^5/5 + ...).
    """
    if platform.is_parallel() or x.dtype != jnp.float64:
        return jnp.log(x)
    bits = lax.bitcast_convert_type(x, jnp.int64)
    k = (bits - _ROOT_HALF) >> 52
    m = lax.bitcast_convert_type(bits - (k << 52), jnp.float64)
    s = (m - 1) / (m + 1)
    # Estrin's scheme: pairs of terms at a time, so that the multiplications need not wait for each other.
    square, terms = s * s, [jnp.asarray(2 / odd) for odd in range(1, 21, 2)]
    while len(terms) > 1:
        left_over = terms[len(terms) // 2 * 2 :]
        terms = [a + square * b for a, b in zip(terms[::2], terms[1::2], strict=False)] + left_over
        square = square * square
    return jnp.where((x > 0) & (x < jnp.inf), k.astype(jnp.int32) * np.log(2) + s * terms[0], jnp.nan)


log.defjvps(lambda tangent, _, x: tangent / x)


@jax.jit
def power(base: Array, exponent: Array) -> Array:
    """base^exponent for a positive base."""
    return jnp.exp(exponent * log(base))


def off_zero(x: Array) -> Array:
    """x, or a speck above zero where it is not positive, for the side of a `where` that is not taken.

    XLA may round x in two ways, so that a test of its sign passes outside and fails inside. Whatever stands
    in for x then shows in the result, and so must be close to it.
    """
    return jnp.where(x <= 0, jnp.finfo(jnp.result_type(x, float)).tiny ** 0.3, x)


@jax.jit
def power_or_zero(base: Array, exponent: Array) -> Array:
    return jnp.where(base <= 0, 0, power(off_zero(base), exponent))
