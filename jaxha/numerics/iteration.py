"""Plain iteration to a fixed point, for maps about which nothing more is known."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxha.numerics.precision import epsilon

_BLOCK = 20
_MAX_BLOCKS = 5000


def iterate(step: Callable[[Array], Array], start: Array, tolerance: Array) -> tuple[Array, Array]:
    """The fixed point of a contraction, and its relative error by the observed rate of convergence."""

    def advance(search: tuple[Array, ...]) -> tuple[Array, ...]:
        x, last_change, last_rate, _, count = search
        new = lax.fori_loop(0, _BLOCK, lambda _, x: step(x), x)
        change = jnp.max(jnp.abs(new - x) / (jnp.abs(new) + 1e-6 * jnp.max(jnp.abs(new))))
        at_rounding = change < 1e3 * epsilon()
        rate = jnp.where(at_rounding, jnp.minimum(last_rate, 0.999), change / last_change)
        slower = jnp.where(at_rounding, rate, jnp.maximum(rate, last_rate))
        error = jnp.where(slower < 1, change / (1 - slower), jnp.inf)
        stop = (error <= tolerance) | at_rounding | jnp.isnan(change)
        return new, change, rate, error, jnp.where(stop, _MAX_BLOCKS, count + 1)

    one = jnp.ones((), start.dtype)
    first: tuple[Array, ...] = (
        start,
        epsilon() * one,
        one,
        jnp.inf * one,
        jnp.where(jnp.isnan(tolerance), _MAX_BLOCKS, 0),
    )
    x, _, _, error, _ = lax.while_loop(lambda search: search[-1] < _MAX_BLOCKS, advance, first)
    return x, error
