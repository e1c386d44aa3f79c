"""Reasons to doubt a choice of saving in one asset."""

import jax.numpy as jnp
from jax import Array

from jaxha.households.rivals import best_rival, in_goods
from jaxha.households.stages import egm
from jaxha.numerics.interpolation import interpolate, take
from jaxha.numerics.precision import epsilon
from jaxha.primitives.utility import CRRA

# A household is at the limit's kink if a change of this part of its consumption takes it across.
_NEAR = 1e-3
# A node within so many cells of the choice is no rival, unless the value jumps there.
_RESOLVED = 1.5
# By this part the rise of a smooth value may differ from its slope, for the error of interpolating it.
_DRIFT = 0.03


def forgone(problem: egm.Problem, policy: egm.Policy, value: Array, slope: Array, thorough: bool) -> Array:
    """What each state would gain, in goods, at the best node for a', which has this `value` and `slope`.

    A line between two nodes understates a curved value, so the policy is allowed twice that error.
    """
    grid, resources = problem.grid, jnp.broadcast_to(problem.resources, value.shape)
    cliffs = with_ends_twice(jumps(grid, value, slope))
    is_corner = cliffs[..., 1:] | cliffs[..., :-1]

    def worth(node: Array) -> Array:
        left = resources - problem.price * (take(grid, node) - grid[0])
        is_crra = isinstance(problem.utility, CRRA)
        consumption, hours = problem.spend(egm.at_least_half_a_crumb(problem, left) if is_crra else left)
        worth = problem.felicity(consumption, hours)[0] + problem.beta * take(value, node)
        is_open = left > egm.at_least_half_a_crumb(problem, jnp.array(-jnp.inf)) if is_crra else True
        is_distinct = (jnp.abs(node - policy.node - policy.weight) > _RESOLVED) | take(is_corner, node)
        return jnp.where(is_open & is_distinct, worth, jnp.nan)

    node, weight = policy.node, policy.weight
    bend = jnp.abs(take(slope, node + 1) - take(slope, node)) * (take(grid, node + 1) - take(grid, node))
    later = interpolate(value, node, weight) + jnp.abs(weight * (1 - weight)) * bend
    utility, marginal = problem.felicity(policy.consumption, policy.hours)
    return in_goods(
        best_rival(worth, grid.size, value.shape, thorough), utility + problem.beta * later, marginal
    )


def jumps(grid: Array, value: Array, slope: Array) -> Array:
    """The cells across which `value` changes by other than the slopes in and beside them explain."""
    gaps, bends, mean = jnp.diff(grid), jnp.abs(jnp.diff(slope)), (slope[..., 1:] + slope[..., :-1]) / 2
    beside = with_ends_twice(bends)
    rounding = 64 * epsilon() * jnp.abs(value[..., 1:]) / gaps
    allowed = bends + jnp.maximum(beside[..., :-2], beside[..., 2:]) + _DRIFT * jnp.abs(mean) + rounding
    unexplained = jnp.diff(value) / gaps - mean
    # The error of interpolation is much the same in the next cell, and a jump is not.
    steps = jnp.abs(jnp.diff(with_ends_twice(unexplained)))
    return jnp.minimum(jnp.abs(unexplained), jnp.maximum(steps[..., 1:], steps[..., :-1])) > allowed


def with_ends_twice(x: Array) -> Array:
    return jnp.concatenate([x[..., :1], x, x[..., -1:]], axis=-1)


def near_the_limit(resources: Array, knots: egm.Knots) -> Array:
    """The states in which the borrowing limit only just binds, or only just does not."""
    return jnp.abs(resources - knots.spending[..., :1]) < _NEAR * jnp.abs(knots.chosen[..., :1])
