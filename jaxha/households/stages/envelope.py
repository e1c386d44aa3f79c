"""The upper envelope: the best among several choices that all meet the first-order conditions."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.households.stages import egm
from jaxha.numerics.extrema import smaller
from jaxha.numerics.interpolation import bisect, take, within_segment
from jaxha.numerics.maxima.problem import either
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


class Rival(NamedTuple):
    """The next best policy, the best one's `lead` over it, and each one's way to its stretch's end."""

    policy: egm.Policy
    lead: Array
    rooms: tuple[Array, Array]


def best_policies(
    problem: egm.Problem, knots: egm.Knots, resources: Array, value: Array
) -> tuple[egm.Policy, Rival]:
    """Among the choices that meet the first-order conditions at these `knots`, the best two."""

    def worth(
        problem: egm.Problem, knots: egm.Knots, resources: Array, value: Array, *choice: Array
    ) -> Array:
        return worth_of(problem, egm.along(problem, knots, resources, *choice), value)

    def room(offer: _Offer) -> Array:
        below = jnp.where(offer.first > 0, resources - take(needed, offer.first), jnp.inf)
        above = jnp.where(offer.end < needed.shape[-1] - 1, take(needed, offer.end) - resources, jnp.inf)
        return jnp.where(offer.value > -jnp.inf, smaller(below, above), 0)

    frozen, needed = lax.stop_gradient((problem, knots, resources, value)), egm.needed_for(problem, knots)
    best, rival = _best_offers(lax.stop_gradient(needed), frozen[2], partial(worth, *frozen))
    rival = either(rival.value > -jnp.inf, rival, best._replace(value=rival.value))
    policy, other = (egm.along(problem, knots, resources, x.node, x.constrained) for x in (best, rival))
    lead = worth_of(problem, policy, value) - worth_of(problem, other, value)
    return policy, Rival(other, lead, (room(best), room(rival)))


def share_of_rival(by_value: Array, own_room: Array, rival_room: Array) -> Array:
    """Its share of a cell fades as either stretch of knots ends, with rooms in cells.

    Where the two overlap by less than a cell, values are too rough to place the switch, and the rooms do.
    """
    own, rival = (within_segment(x) for x in (own_room, rival_room))
    share = 0.5 + within_segment(own + rival) * (by_value - 0.5)
    own, rival = (1 - share) * own, share * rival
    return rival / jnp.where(rival > 0, own + rival, 1)


class _Offer(NamedTuple):
    """A segment of the knots, or the limit, and the knots at which its stretch begins and ends."""

    node: Array
    constrained: Array
    value: Array
    first: Array
    end: Array


def _best_offers(
    needed: Array, resources: Array, worth: Callable[[Array, Array], Array]
) -> tuple[_Offer, _Offer]:
    """For each of the `resources`, the best two on the knots `needed`.

    `worth(node, constrained)` is the value of a choice. Knots fall only where a choice is a local minimum.
    Each stretch of rising knots offers each point at most one choice, which bisection finds, so the time is
    in proportion to the states times the stretches, and the memory to the states.
    """
    segments, zero = needed.shape[-1] - 1, jnp.zeros(resources.shape, jnp.int32)
    index, rises = jnp.arange(segments, dtype=jnp.int32), needed[..., 1:] > needed[..., :-1]

    def next_where(mask: Array, start: Array) -> Array:
        return jnp.min(jnp.where(mask & (index >= start), index, segments), axis=-1, keepdims=True)

    def try_stretch(search: tuple[Array, _Offer, _Offer]) -> tuple[Array, _Offer, _Offer]:
        start, best, rival = search
        end, first = next_where(~rises, start), jnp.minimum(start, segments - 1)
        node = bisect(needed, resources, zero + first, segments.bit_length(), end - 1)
        is_above = (start < segments) & (resources >= take(needed, first))
        offers = is_above & ((resources <= take(needed, end)) | (end == segments))
        value = jnp.where(offers, worth(node, jnp.bool(False)), -jnp.inf)
        new = _Offer(node, zero > 0, value, zero + first, zero + end)
        # Until a stretch reaches a point, the nearest one below it is continued.
        takes = (value > best.value) | (is_above & (best.value == -jnp.inf))
        rival = either(takes, best, either(value > rival.value, new, rival))
        return next_where(rises, end), either(takes, new, best), rival

    at_limit = jnp.where(resources <= needed[..., :1], worth(zero, jnp.bool(True)), -jnp.inf)
    limit = _Offer(zero, zero == 0, at_limit, zero, zero + next_where(~rises, zero[..., :1]))
    start = next_where(rises, zero[..., :1]), limit, limit._replace(value=jnp.full_like(at_limit, -jnp.inf))
    # Each pass moves every row's start on, so there are at most as many as segments.
    return lax.while_loop(lambda search: jnp.any(search[0] < segments), try_stretch, start)[1:]
