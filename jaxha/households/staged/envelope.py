"""The upper envelope: the best among several choices that all meet the first-order conditions."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxha.numerics.interpolation import bisect, take


class _Search(NamedTuple):
    # In each row, the first segment of the next stretch of rising knots.
    first: Array
    node: Array
    constrained: Array
    value: Array


def best_segment(
    needed: Array, resources: Array, worth: Callable[[Array, Array], Array]
) -> tuple[Array, Array]:
    """For each of the `resources`, the best segment of the knots `needed`, and whether the limit is better.

    `worth(node, constrained)` is the value of a choice. Knots fall only where a choice is a local minimum.
    Each stretch of rising knots offers each point at most one choice, which bisection finds, so the time is
    in proportion to the states times the stretches, and the memory to the states.
    """
    segments = needed.shape[-1] - 1
    index, rises = jnp.arange(segments, dtype=jnp.int32), needed[..., 1:] > needed[..., :-1]

    def next_where(mask: Array, start: Array) -> Array:
        return jnp.min(jnp.where(mask & (index >= start), index, segments), axis=-1, keepdims=True)

    def try_stretch(s: _Search) -> _Search:
        end = next_where(~rises, s.first)
        first = jnp.minimum(s.first, segments - 1)
        node = bisect(
            needed, resources, jnp.broadcast_to(first, resources.shape), segments.bit_length(), end - 1
        )
        value = worth(node, jnp.bool(False))
        is_above = (s.first < segments) & (resources >= take(needed, first))
        offers = is_above & ((resources <= take(needed, end)) | (end == segments))
        # Until a stretch reaches a point, the nearest one below it is continued.
        takes = jnp.where(offers, value > s.value, is_above & (s.value == -jnp.inf))
        return _Search(
            first=next_where(rises, end),
            node=jnp.where(takes, node, s.node),
            constrained=s.constrained & ~takes,
            value=jnp.where(takes & offers, value, s.value),
        )

    zero, binds = jnp.zeros(resources.shape, jnp.int32), resources <= needed[..., :1]
    at_limit = jnp.where(binds, worth(zero, jnp.bool(True)), -jnp.inf)
    start = _Search(next_where(rises, zero[..., :1]), zero, jnp.ones_like(binds), at_limit)
    # Each pass moves every row's `first` on, so there are at most as many as segments.
    found = lax.while_loop(lambda s: jnp.any(s.first < segments), try_stretch, start)
    return found.node, found.constrained
