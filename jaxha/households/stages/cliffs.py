"""Saving where the value jumps with wealth, as at an asset test.

Households then bunch beside the jump, where no first-order condition holds, and the marginal value says
nothing of it. So all is read from the value, which is taken to be linear between the nodes.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.households.stages import egm
from jaxha.households.stages.audit import jumps, with_ends_twice
from jaxha.households.stages.envelope import Rival, best_policies, never_zero, worth_of
from jaxha.numerics.interpolation import take
from jaxha.numerics.platform import unless_needless

# The range of what consumption does across a smooth node, in widths of a cell.
_SMOOTH = -0.5, 2.0


class Saving(NamedTuple):
    """A policy, the weights in `kink_mass`, what the very best choice would add, and where knots fall."""

    policy: egm.Policy
    at_kink: Array
    shortfall: Array | None = None
    not_concave: Array | None = None
    rival: Rival | None = None


def across_any_jump(
    problem: egm.Problem, resources: Array, value: Array, slope: Array, smooth: Saving
) -> Saving:
    """The best saving if `value` jumps anywhere, and else that which its `slope` gave."""
    return unless_needless(
        jumps(*lax.stop_gradient((problem.grid, value, slope))).any(),
        lambda: _from_the_value(problem, resources, jnp.broadcast_to(value, resources.shape)),
        smooth._replace(shortfall=jnp.zeros_like(resources)),
    )


def _from_the_value(problem: egm.Problem, resources: Array, value: Array) -> Saving:
    """Today's value is the exact maximum, which makes the step a contraction.

    A policy that fed back into it could flip for ever at the wealth that divides bunchers from the rest.
    """
    rises = with_ends_twice(jnp.diff(value) / jnp.diff(problem.grid))
    exact = _exact(problem, resources, value, rises[..., 1:-1])
    policy = _smoothed(problem, resources, rises, exact)
    shortfall = worth_of(problem, exact, value) - worth_of(problem, policy, value)
    # Derivatives miss all who would start or stop bunching.
    none = jnp.zeros_like(resources)
    return Saving(policy, none + 1, shortfall, rival=Rival(policy, none, (none, none)))


def _exact(problem: egm.Problem, resources: Array, value: Array, rises: Array) -> egm.Policy:
    """With each inner node twice, for the slope on either side, staying on it is a segment like any."""
    grid, value = (jnp.repeat(x, 2, axis=-1)[..., 1:-1] for x in (problem.grid, value))
    doubled = problem._replace(grid=grid)
    knots = egm.knots_of(doubled, never_zero(doubled, jnp.repeat(rises, 2, axis=-1)))
    found = best_policies(doubled, knots, resources, value)[0]
    weight = jnp.where(found.node % 2 == 1, 0, found.weight)
    return found._replace(grid=problem.grid, node=(found.node + 1) // 2, weight=weight)


def _smoothed(problem: egm.Problem, resources: Array, rises: Array, exact: egm.Policy) -> egm.Policy:
    """The exact policy is a staircase. Where the value is smooth, the first-order condition irons it out."""
    gaps, segments = with_ends_twice(jnp.diff(problem.grid)), problem.grid.size - 1
    (below, above), (before, after) = ((x[..., :-1], x[..., 1:]) for x in (rises, gaps))
    knots = egm.knots_of(problem, never_zero(problem, (after * below + before * above) / (before + after)))
    needed = egm.needed_for(problem, knots)
    left, right = (egm.knots_of(problem, never_zero(problem, x)).spending for x in (below, above))
    bend = 2 * (right - left) / (problem.price * (before + after))
    # A small jump shows as a cell that is steeper, or flatter, than both its neighbours.
    stands_out = with_ends_twice(jnp.diff(below) * jnp.diff(above) < 0)
    is_smooth = (bend > _SMOOTH[0]) & (bend < _SMOOTH[1]) & ~stands_out[..., 1:] & ~stands_out[..., :-1]

    nearest = exact.node + (exact.weight > 0.5)
    node = jnp.clip(nearest - (resources < take(needed, nearest)), 0, segments - 1)
    is_inside = (take(needed, node) <= resources) & (resources < take(needed, node + 1))
    takes = is_inside & take(is_smooth, node) & take(is_smooth, node + 1)
    # The others are put at the limit, where all that is computed for them is finite.
    policy = egm.along(problem, knots, resources, jnp.where(takes, node, 0), ~takes)
    shared: Any = {"grid": None, "tax": None}
    chosen = jax.tree.map(
        lambda x, y: jnp.where(takes, x, y), *(x._replace(**shared) for x in (policy, exact))
    )
    return chosen._replace(grid=problem.grid, tax=problem.tax)
