"""The upper envelope: the best among several choices that all meet the first-order conditions."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.households.stages import egm
from jaxha.numerics.interpolation import bisect, take
from jaxha.numerics.precision import epsilon
from jaxha.primitives.utility import Quadratic


def never_zero(problem: egm.Problem, marginal_value: Array) -> Array:
    """Those with no future spend all. Their knots must still be finite, and rise."""
    if isinstance(problem.utility, Quadratic):
        return marginal_value
    plenty = (problem.grid[-1] - problem.grid[0]) / epsilon() ** 0.7
    least = lax.stop_gradient(problem.utility.marginal(plenty) + jnp.finfo(plenty.dtype).tiny ** 0.8)
    least *= np.linspace(1, 0.01, problem.grid.size)
    return jnp.where(marginal_value < least, least, marginal_value)


def worth_of(problem: egm.Problem, policy: egm.Policy, value: Array) -> Array:
    """u(c, h) + beta V(a'), with V linear between the nodes."""
    later = (1 - policy.weight) * take(value, policy.node) + policy.weight * take(value, policy.node + 1)
    return problem.felicity(policy.consumption, policy.hours)[0] + problem.beta * later


def best_policy(problem: egm.Problem, knots: egm.Knots, resources: Array, value: Array) -> egm.Policy:
    """Among the choices that meet the first-order conditions at these `knots`, the one that is worth most."""

    def worth(
        problem: egm.Problem, knots: egm.Knots, resources: Array, value: Array, *choice: Array
    ) -> Array:
        return worth_of(problem, egm.along(problem, knots, resources, *choice), value)

    frozen = lax.stop_gradient((problem, knots, resources, value))
    choice = best_segment(egm.needed_for(*frozen[:2]), frozen[2], partial(worth, *frozen))
    return egm.along(problem, knots, resources, *choice)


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
