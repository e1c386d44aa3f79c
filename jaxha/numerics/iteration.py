"""Plain iteration to a fixed point, for maps about which nothing more is known."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxha.numerics.precision import epsilon

_BLOCK = 20
_MAX_BLOCKS = 5000
# A search that cycles gives up after this many blocks without a gain.
_PATIENCE = 100


class _Search(NamedTuple):
    x: Array
    change: Array
    rate: Array
    error: Array
    lowest: Array
    idle: Array
    blocks: Array


def _own_size(x: Array) -> Array:
    return jnp.abs(x) + 1e-6 * jnp.max(jnp.abs(x))


def iterate(
    step: Callable[[Array], Array], start: Array, tolerance: Array, unit: Callable[[Array], Array] = _own_size
) -> tuple[Array, Array]:
    """The fixed point of a contraction, and its error in its `unit`, by the observed rate of convergence."""

    def advance(s: _Search) -> _Search:
        last, new = lax.fori_loop(0, _BLOCK, lambda _, pair: (pair[1], step(pair[1])), (s.x, s.x))
        # A cycle whose length divides the block would end it where it began.
        change = jnp.max(jnp.maximum(jnp.abs(new - s.x), jnp.abs(new - last)) / unit(new))
        # Of a large array, the compiler's maximum passes over NaN.
        change = jnp.where(jnp.isnan(new.sum()), jnp.nan, change)
        at_rounding = change < 1e3 * epsilon()
        rate = jnp.where(at_rounding, jnp.minimum(s.rate, 0.999), change / s.change)
        slower = jnp.where(at_rounding, rate, jnp.maximum(rate, s.rate))
        error = jnp.where(slower < 1, change / (1 - slower), jnp.inf)
        gains = change < 0.95 * s.lowest
        idle = jnp.where(gains, 0, s.idle + 1)
        stop = (error <= tolerance) | at_rounding | jnp.isnan(change) | (idle > _PATIENCE)
        blocks = jnp.where(stop, _MAX_BLOCKS, s.blocks + 1)
        return _Search(new, change, rate, error, jnp.where(gains, change, s.lowest), idle, blocks)

    one, none = jnp.ones((), start.dtype), jnp.int32(0)
    blocks = jnp.where(jnp.isnan(tolerance), _MAX_BLOCKS, none)
    first = _Search(start, epsilon() * one, one, jnp.inf * one, jnp.inf * one, none, blocks)
    last = lax.while_loop(lambda s: s.blocks < _MAX_BLOCKS, advance, first)
    return last.x, last.error
